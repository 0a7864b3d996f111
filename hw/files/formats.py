"""Picks a file's format from its name, and opens it. `-` is stdin or stdout."""

import os
import stat
import sys
from contextlib import ExitStack
from pathlib import Path

from emulator.errors import FadelineError, InvalidValueError
from hw.files.encoding import ALLOWED, CF32, Encoding
from hw.files.npy import NpyWriter, read_npy
from hw.files.streams import READ_ERRORS, Description, Reader, Writer, unreadable
from hw.files.wav import WavWriter, read_wav

STANDARD_STREAM = "-"
_RAW = (".cf32", ".fc32", ".cfile", ".ci16", ".cs16", ".sc16", ".cu8")
_PAIR = (".sigmf-meta", ".sigmf-data")
_COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_EXTENSIONS = (*_RAW, *_PAIR, ".sigmf", *_COMPRESSED, ".wav", ".npy")


def extension_of(name: str) -> str | None:
    """None if the name does not give the format."""
    return next((extension for extension in _EXTENSIONS if name.lower().endswith(extension)), None)


def files_of(name: str) -> list[Path]:
    """Every file that goes by this name."""
    if extension_of(name) in _PAIR:
        from hw.files.sigmf_reader import pair_of

        return list(pair_of(Path(name)))
    return [] if name == STANDARD_STREAM else [Path(name)]


def check_distinct(source: str, sink: str) -> None:
    for read in files_of(source):
        if any(read.exists() and written.is_file() and read.samefile(written) for written in files_of(sink)):
            raise InvalidValueError(f"the output, {sink}, is the same file as the input; give it another name")


def split_format(source: str, sink: str, given: str | None, for_sink: str | None) -> tuple[str | None, str | None]:
    """`--format` is for each side whose name gives none; if both names do, it overrides the input's."""
    sink_needs_it = extension_of(sink) is None and for_sink is None
    return (None if sink_needs_it and extension_of(source) else given), (given if sink_needs_it else for_sink)


def open_reader(name: str, sample_format: str | None = None) -> Reader:
    extension = extension_of(name)
    if sample_format and extension and extension not in _RAW:
        raise InvalidValueError(f"{name} states its own sample format; leave out --format")
    with ExitStack() as resources:
        try:
            reader = _open(name, extension, sample_format, resources)
        except READ_ERRORS as error:
            raise unreadable(name, error) from None
        reader.resources = resources.pop_all()
        return reader


def open_writer(name: str, description: Description, sample_format: str | None = None) -> Writer:
    """SigMF is cf32 unless `sample_format` says otherwise; WAV and .npy always are."""
    extension, path = extension_of(name), Path(name)
    if extension in _COMPRESSED:
        raise InvalidValueError(f"{name}: compressed archives are read, not written; use .sigmf")
    if extension in (".wav", ".npy"):
        if sample_format and Encoding.named(sample_format) != CF32:
            raise InvalidValueError(f"{name}: {extension} files are written as cf32 only")
        return (WavWriter if extension == ".wav" else NpyWriter)(path, CF32, description)
    if extension and extension not in _RAW:
        from hw.files.sigmf_writer import ArchiveWriter, PairWriter

        encoding = Encoding.named(sample_format or "cf32")
        return (PairWriter if extension in _PAIR else ArchiveWriter)(path, encoding, description)
    encoding = _raw_encoding(name, extension, sample_format)
    if name != STANDARD_STREAM:
        return Writer(path, encoding, description)
    if sys.stdout.isatty():
        raise InvalidValueError("stdout is a terminal, which cannot take samples; redirect it")
    return Writer(Path("stdout"), encoding, description, os.fdopen(os.dup(1), "wb", 0))


def _open(name: str, extension: str | None, sample_format: str | None, resources: ExitStack) -> Reader:
    if extension and extension.startswith(".sigmf"):
        from hw.files.sigmf_reader import read_archive, read_pair

        return (read_pair if extension in _PAIR else read_archive)(Path(name), resources)
    if name == STANDARD_STREAM:
        return Reader(
            "stdin",
            resources.enter_context(os.fdopen(os.dup(0), "rb", 0)),
            _raw_encoding(name, None, sample_format),
            None,
        )
    file = resources.enter_context(open(name, "rb", 0))  # noqa: SIM115
    facts = os.fstat(file.fileno())
    size = facts.st_size if stat.S_ISREG(facts.st_mode) else None
    if size == 0:
        raise FadelineError(f"{name} is empty: it holds no samples")
    if extension in (".wav", ".npy"):
        return (read_wav if extension == ".wav" else read_npy)(name, file)
    return Reader(name, file, _raw_encoding(name, extension, sample_format), size)


def _raw_encoding(name: str, extension: str | None, sample_format: str | None) -> Encoding:
    if named := sample_format or extension or ("cf32" if name == STANDARD_STREAM else None):
        return Encoding.named(named)
    raise InvalidValueError(
        f"{name}: unknown extension. Known: {', '.join(_EXTENSIONS)}. For other raw samples give --format: {ALLOWED}"
    )
