"""Picks a file's format from its name and its first bytes, and opens it. `-` is stdin or stdout."""

import os
import stat
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import check_not_an_input, note_input
from hw.files import text
from hw.files.encoding import ALLOWED, CF32, Encoding
from hw.files.headers import HEAD_BYTES, header_in, is_text
from hw.files.iq_tar import read_iq_tar
from hw.files.mat import MatWriter, read_mat
from hw.files.names import is_from_gqrx
from hw.files.npy import NpyWriter, read_npy
from hw.files.raw import RawReader
from hw.files.sdriq import read_sdriq
from hw.files.streams import READ_ERRORS, Description, Reader, Writer, unreadable
from hw.files.wav import WavWriter, read_wav
from hw.files.wv import read_wv

STANDARD_STREAM = "-"
_RAW = (".cf32", ".fc32", ".cfile", ".ci16", ".cs16", ".sc16", ".cu8")
_OTHER_RAW = {
    **{f".{name}": name for name in ("cf64", "fc64", "ci32", "cs32", "sc32", "cu16", "ci8", "cs8", "sc8")},
    **{".complex": "cf32", ".complex32s": "ci16", ".complex32u": "cu16", ".complex16s": "ci8", ".complex16u": "cu8"},
    **{".c16": "ci16", ".c8": "ci8", ".sc16q11": "ci16"},
}
"""These extensions also imply a format, but `--format` overrides it, for input and output."""
_PAIR = (".sigmf-meta", ".sigmf-data")
_COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_READERS = {".wav": read_wav, ".npy": read_npy, ".mat": read_mat, ".sdriq": read_sdriq}
_READERS |= {".iq.tar": read_iq_tar, ".wv": read_wv}
_WRITERS = {".wav": WavWriter, ".npy": NpyWriter, ".mat": MatWriter}
_EXTENSIONS = (*_RAW, *_PAIR, ".sigmf", *_COMPRESSED, *_READERS)
_RAW_ON_REQUEST = (".iq.tar", ".wv", *text.EXTENSIONS)
"""These formats are only read. With `--format`, a file with such a name can hold raw samples."""


def extension_of(name: str) -> str | None:
    """Return None if the name does not determine the format."""
    return next((extension for extension in _EXTENSIONS if name.lower().endswith(extension)), None)


def _written_extension(name: str) -> str | None:
    return None if name.lower().endswith(_RAW_ON_REQUEST) else extension_of(name)


def _head_of(name: str) -> bytes:
    """The first bytes of a regular file. A pipe is left unread."""
    with suppress(OSError):
        if os.path.isfile(name):
            with open(name, "rb") as file:
                return file.read(HEAD_BYTES)
    return b""


def files_of(name: str) -> list[Path]:
    """Return the files that belong to this name. A SigMF pair has two."""
    if extension_of(name) in _PAIR:
        from hw.files.sigmf_reader import pair_of

        return list(pair_of(Path(name)))
    return [] if name == STANDARD_STREAM else [Path(name)]


def check_output(name: str) -> None:
    """Reject an output that is also an input. Call this before long work, or before another process opens it."""
    for path in files_of(name):
        check_not_an_input(path)


def takes_format(sink: str, for_sink: str | None) -> bool:
    """Whether `--format` applies to this output, because neither its name nor `--out-format` gives one."""
    return _written_extension(sink) is None and for_sink is None


def split_format(source: str, sink: str, given: str | None, for_sink: str | None) -> tuple[str | None, str | None]:
    """`--format` applies to each side whose name gives no format. If both names give one, it overrides the input's."""
    sink_needs_it = takes_format(sink, for_sink)
    return (None if sink_needs_it and extension_of(source) else given), (given if sink_needs_it else for_sink)


def split_full_scale(source: Encoding | None, sink: Encoding | None, given: float | None) -> tuple[float | None, ...]:
    """`--full-scale` applies to each side whose integers can hold it. If none can, it applies to an input of floats."""
    shares = [given if given and side and side.can_hold(given) else None for side in (source, sink)]
    if given and not any(shares):
        if not source or source.part.kind != "f":
            raise InvalidValueError(f"full_scale: {given:.10g} fits the samples of neither the input nor the output")
        return given, None
    return tuple(shares)


def open_reader(
    name: str, sample_format: str | None = None, full_scale: float | None = None, channels: int | None = 1
) -> Reader:
    """Raw samples are read as `channels` channels, and other files must have that number. None accepts any number."""
    extension = extension_of(name)
    if sample_format and extension in _RAW_ON_REQUEST and not header_in(_head_of(name)):
        extension = None
    if sample_format and extension and extension not in _RAW:
        raise InvalidValueError(f"{name} states its own sample format; leave out --format")
    with ExitStack() as resources:
        try:
            reader = _open(name, extension, sample_format, channels or 1, resources)
        except READ_ERRORS as error:
            raise unreadable(name, error) from None
        for path in (*files_of(name), *files_of(reader.name)) if name != STANDARD_STREAM else [Path("/dev/stdin")]:
            note_input(path)
        if channels and (held := reader.description.channels) != channels:
            wanted = "one channel" if channels == 1 else f"{channels} channels"
            raise FadelineError(f"{name}: must hold {wanted}, not {held}; `serve` and `apply` take a --topology")
        reader.resources = resources.pop_all()
        reader.encoding = reader.encoding.scaled(full_scale)
        return reader


def encoding_for(name: str, sample_format: str | None) -> Encoding:
    """The encoding of an output. SigMF is cf32 unless `sample_format` is given. WAV, .npy and .mat are always cf32."""
    extension = _written_extension(name)
    if extension in _COMPRESSED:
        raise InvalidValueError(f"{name}: compressed archives can be read, but not written; use .sigmf")
    if name.lower().endswith(_RAW_ON_REQUEST) and not sample_format:
        raise InvalidValueError(f"{name}: this format can be read, but not written; use .sigmf-meta or .cf32")
    if extension in _READERS:
        if extension not in _WRITERS:
            raise InvalidValueError(f"{name}: {extension} files can be read, but not written; use .sigmf-meta or .wav")
        if sample_format and Encoding.named(sample_format) != CF32:
            raise InvalidValueError(f"{name}: {extension} files are written as cf32 only")
    if extension and extension not in _RAW:
        return Encoding.named(sample_format or "cf32")
    return _raw_encoding(name, sample_format)


def belies(name: str, sample_format: str | None) -> bool:
    """Whether the file's extension implies another format than `sample_format`."""
    if name.lower().endswith(_RAW_ON_REQUEST):
        return True
    extension = extension_of(name)
    is_raw_by_name = extension in _RAW or (not extension and Path(name).suffix.lower() in _OTHER_RAW)
    return is_raw_by_name and _raw_encoding(name, sample_format).part != _raw_encoding(name, None).part


def written_like(name: str, encoding: Encoding) -> tuple[str, str | None]:
    """Return the extension and sample format of the writable format that is closest to this input."""
    extension = extension_of(name) or Path(name).suffix
    if extension in _WRITERS:
        return extension, None
    is_read_only = extension in (*_COMPRESSED, *_READERS)
    if not is_read_only and not extension.startswith(".sigmf"):
        is_read_only = is_text(_head_of(name))
    return ".sigmf" if is_read_only else extension, encoding.name


def open_writer(
    name: str, description: Description, sample_format: str | None = None, full_scale: float | None = None
) -> Writer:
    extension, path = _written_extension(name), Path(name)
    encoding = encoding_for(name, sample_format).scaled(full_scale)
    if description.channels > 1 and extension in (".wav", ".mat"):
        raise InvalidValueError(f"{name}: {extension} files hold one channel; use .sigmf, .npy or raw samples")
    if extension in _WRITERS:
        return _WRITERS[extension](path, encoding, description)
    if extension and extension not in _RAW:
        from hw.files.sigmf_writer import ArchiveWriter, PairWriter

        return (PairWriter if extension in _PAIR else ArchiveWriter)(path, encoding, description)
    if name != STANDARD_STREAM:
        return Writer(path, encoding, description)
    if sys.stdout.isatty():
        raise InvalidValueError("stdout is a terminal, which cannot take samples; redirect it")
    return Writer(Path("stdout"), encoding, description, os.fdopen(os.dup(1), "wb", 0))


def _open(name: str, extension: str | None, sample_format: str | None, channels: int, resources: ExitStack) -> Reader:
    if extension and extension.startswith(".sigmf"):
        from hw.files.sigmf_reader import read_archive, read_pair

        return (read_pair if extension in _PAIR else read_archive)(Path(name), resources)
    is_stdin = name == STANDARD_STREAM
    file = resources.enter_context(os.fdopen(os.dup(0), "rb", 0) if is_stdin else open(name, "rb", 0))  # noqa: SIM115
    facts = os.fstat(file.fileno())
    size = facts.st_size if stat.S_ISREG(facts.st_mode) and not is_stdin else None
    if size == 0:
        raise FadelineError(f"{name} is empty: it holds no samples")
    if extension in _READERS:
        return _READERS[extension](name, file)
    if size:
        head = os.pread(file.fileno(), HEAD_BYTES, 0)
        if found := header_in(head):
            raise FadelineError(f"{name} has {found[0]}, so it is not raw samples; {found[1]}")
        if is_text(head):
            return text.read_text(name, file, sample_format)
    return RawReader("stdin" if is_stdin else name, file, _raw_encoding(name, sample_format), size, channels)


def _raw_encoding(name: str, sample_format: str | None) -> Encoding:
    suffix = Path(name).suffix.lower()
    usual = "cf32" if name == STANDARD_STREAM or is_from_gqrx(name) else None
    if named := sample_format or extension_of(name) or _OTHER_RAW.get(suffix) or usual:
        encoding = Encoding.named(named)
        return encoding.scaled(2048) if suffix == ".sc16q11" and encoding.name == "ci16_le" else encoding
    if suffix in text.EXTENSIONS:
        raise InvalidValueError(f"{name} is not a file of samples as text. For raw samples give --format: {ALLOWED}")
    known = ", ".join((*_EXTENSIONS, *_OTHER_RAW, *text.EXTENSIONS))
    raise InvalidValueError(
        f"{name}: unknown extension. Known: {known}. For other raw samples give --format: {ALLOWED}"
    )
