"""Reads SigMF pairs and archives. The sigmf package interprets the metadata; the samples are streamed."""

import json
import tarfile
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from jsonschema import ValidationError
from sigmf import SigMFFile
from sigmf.error import SigMFError
from sigmf.sigmffile import get_dataset_filename_from_metadata

from emulator.documents import decode
from emulator.errors import FadelineError
from hw.files.encoding import Encoding
from hw.files.streams import Description, Reader

MAX_META_BYTES = 64 * 2**20


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file, from the name of either."""
    upper = path.suffix.isupper()
    return path.with_suffix(".SIGMF-META" if upper else ".sigmf-meta"), path.with_suffix(
        ".SIGMF-DATA" if upper else ".sigmf-data"
    )


def read_pair(path: Path, resources: ExitStack) -> Reader:
    meta_path, data_path = pair_of(path)
    if not meta_path.is_file():
        raise FadelineError(f"cannot read {path}: its metadata, {meta_path}, is missing")
    with meta_path.open("rb") as file:
        meta = _metadata(str(meta_path), file)
    try:
        with warnings.catch_warnings(action="ignore"):
            data_path = get_dataset_filename_from_metadata(meta_path, meta) or data_path
    except SigMFError as error:
        raise FadelineError(f"{meta_path}: {error}") from None
    if not data_path.is_file():
        raise FadelineError(f"cannot read {path}: its samples, {data_path}, are missing")
    return _reader(str(data_path), meta, resources.enter_context(data_path.open("rb")), data_path.stat().st_size)


def read_archive(path: Path, resources: ExitStack) -> Reader:
    opener: Any
    if path.suffix.lower() == ".zip":
        zipped = resources.enter_context(zipfile.ZipFile(path))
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
    meta = _metadata(str(path), resources.enter_context(opener(metas[0])))
    named = meta["global"].get("core:dataset")
    data = str(Path(metas[0]).with_name(named)) if named else metas[0].removesuffix("meta") + "data"
    if data not in sizes:
        raise FadelineError(f"{path}: its samples, {data}, are missing")
    return _reader(str(path), meta, resources.enter_context(opener(data)), sizes[data])


def _metadata(name: str, file: IO[bytes]) -> dict[str, Any]:
    data = file.read(MAX_META_BYTES + 1)
    if len(data) > MAX_META_BYTES:
        raise FadelineError(f"{name}: the metadata is larger than the limit of {MAX_META_BYTES >> 20} MiB")
    try:
        meta = {"captures": [], "annotations": []} | json.loads(decode(data, name))
        for section in ("captures", "annotations"):
            meta[section].sort(key=lambda item: item.get("core:sample_start", 0))
        with warnings.catch_warnings(action="ignore"):
            SigMFFile(metadata=meta).validate()
    except ValidationError as error:
        raise FadelineError(f"{name}: not valid SigMF: {error.json_path}: {error.message[:200]}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, SigMFError) as error:
        raise FadelineError(f"{name}: not valid SigMF metadata: {error}") from None
    return meta


def _reader(name: str, meta: dict[str, Any], file: IO[bytes], size: int) -> Reader:
    info, captures = meta["global"], meta["captures"]
    if info.get("core:num_channels", 1) != 1:
        raise FadelineError(f"{name}: must hold one channel, not {info['core:num_channels']}")
    header, *later_headers = [capture.get("core:header_bytes", 0) for capture in captures] or [0]
    if any(later_headers):
        raise FadelineError(f"{name}: headers between captures (core:header_bytes) are not supported")
    extra = header + info.get("core:trailing_bytes", 0)
    file.read(header)
    carrier_hz = captures[0].get("core:frequency") if captures else None
    reader = Reader(
        name,
        file,
        Encoding.named(info["core:datatype"], name),
        max(size - extra, 0),
        Description(info.get("core:sample_rate"), carrier_hz, meta),
        None if extra else info.get("core:sha512"),
    )
    last = max((note["core:sample_start"] for note in meta["annotations"]), default=0) - info.get("core:offset", 0)
    if last > (reader.total or 0):
        raise FadelineError(f"{name} is truncated: it has {reader.total} samples, and an annotation at sample {last}")
    return reader
