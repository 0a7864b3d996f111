"""Reads SigMF pairs and archives."""

import tarfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from emulator.base.errors import FadelineError
from hw.files import layouts
from hw.files.encoding import Encoding
from hw.files.sigmf_metadata import START, Fields, read_metadata
from hw.files.streams import Description, Reader

FULL_SCALE, SDRANGEL_BITS = "fadeline:full_scale", "sdrangel:rx_bits"


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file, from the name of either."""
    cased = str.upper if path.suffix.isupper() else str.lower
    return path.with_suffix(cased(".sigmf-meta")), path.with_suffix(cased(".sigmf-data"))


def read_pair(path: Path, resources: ExitStack) -> Reader:
    meta_path, data_path = pair_of(path)
    if not meta_path.is_file():
        raise FadelineError(f"cannot read {path}: its metadata, {meta_path}, is missing")
    with meta_path.open("rb") as file:
        meta, notes = read_metadata(str(meta_path), file)
    if named := meta["global"].get("core:dataset"):
        if (meta_path.parent / named).is_file() or not data_path.is_file():
            data_path = meta_path.parent / named
        else:
            notes.append(f"{meta_path}: its core:dataset, {named}, is missing, so {data_path} is read")
    if not data_path.is_file():
        raise FadelineError(f"cannot read {path}: its samples, {data_path}, are missing")
    return _reader(str(data_path), meta, notes, resources.enter_context(data_path.open("rb")), data_path.stat().st_size)


def read_archive(path: Path, resources: ExitStack) -> Reader:
    opener: Any
    if path.suffix.lower() == ".zip":
        zipped = resources.enter_context(zipfile.ZipFile(path))
        if any(item.flag_bits & 1 or item.compress_type not in (0, 8, 12, 14) for item in zipped.infolist()):
            raise FadelineError(f"{path} is encrypted, or compressed in an unusual way; unpack it")
        sizes, opener = {item.filename: item.file_size for item in zipped.infolist()}, zipped.open
    else:
        try:
            tar = resources.enter_context(tarfile.open(path))  # noqa: SIM115
            sizes, opener = {item.name: item.size for item in tar if item.isfile()}, tar.extractfile
        except tarfile.ReadError:
            raise FadelineError(f"{path} is empty, truncated, or not a SigMF archive") from None
    # macOS adds a "._" twin of each file to an archive.
    metas = [name for name in sizes if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise FadelineError(f"{path}: must hold one recording, not {len(metas)}; unpack it and name the one you want")
    meta, notes = read_metadata(str(path), resources.enter_context(opener(metas[0])))
    named = meta["global"].get("core:dataset")
    data = str(Path(metas[0]).parent / named) if named else metas[0].removesuffix("meta") + "data"
    if data not in sizes:
        raise FadelineError(f"{path}: its samples, {data}, are missing")
    return _reader(str(path), meta, notes, resources.enter_context(opener(data)), sizes[data])


def _reader(name: str, meta: Fields, notes: list[str], file: IO[bytes], size: int) -> Reader:
    info, captures = meta["global"], meta["captures"]
    channels = info.get("core:num_channels", 1)
    encoding, offset = _encoding(info), info.get("core:offset", 0)
    spans = _spans(name, captures, offset, encoding.sample_bytes * channels, size - info.get("core:trailing_bytes", 0))
    kept = sum(kept for _, kept in spans)
    carriers = list(dict.fromkeys(capture["core:frequency"] for capture in captures if "core:frequency" in capture))
    description = Description(info.get("core:sample_rate"), carriers[0] if carriers else None, meta, channels=channels)
    if kept == size:
        reader = Reader(name, file, encoding, size, description, info.get("core:sha512"))
    else:
        reader = Reader(name, layouts.as_stream(layouts.between_headers(file.read, spans)), encoding, kept, description)
    reader.notes += notes
    if len(carriers) > 1:
        reader.notes.append(f"{name}: its captures have {len(carriers)} carriers, and only the first is used")
    last = max((item[START] for item in (*captures, *meta["annotations"])), default=0) - offset
    if last > (reader.total or 0):
        words = f"it has {reader.total} samples, but its metadata refers to sample {last}"
        if "fadeline:recording" in info:
            raise FadelineError(f"{name} is truncated: {words}")
        reader.notes.append(f"{name} may be truncated: {words}")
    return reader


def _encoding(info: Fields) -> Encoding:
    encoding, bits = Encoding.named(info["core:datatype"]), str(info.get(SDRANGEL_BITS))
    given = 2 ** (int(bits) - 1) if bits in ("16", "24") else info.get(FULL_SCALE)
    return encoding.scaled(given) if isinstance(given, int | float) and encoding.can_hold(given) else encoding


def _spans(name: str, captures: list[Fields], offset: int, sample_bytes: int, size: int) -> list[tuple[int, int]]:
    """Return (header bytes, sample bytes) for each part of the file."""
    headed = [capture for capture in captures if capture.get("core:header_bytes")]
    # The header of the first capture is at the start of the file.
    first = offset if captures and captures[0][START] >= offset else 0
    starts = [0, *(0 if capture is captures[0] else capture[START] - first for capture in headed)]
    headers = [0, *(capture["core:header_bytes"] for capture in headed)]
    edges = [start * sample_bytes for start in starts] + [size - sum(headers)]
    if edges[-1] < edges[-2]:
        raise FadelineError(f"{name} is truncated: it ends before the last of its captures and headers")
    return [(header, edges[index + 1] - edges[index]) for index, header in enumerate(headers)]
