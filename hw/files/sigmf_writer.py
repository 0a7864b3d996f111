"""Writes SigMF pairs and archives, with metadata that the sigmf package has validated."""

import copy
import hashlib
import tarfile
import time
from pathlib import Path
from typing import Any

from sigmf import SigMFFile

from emulator.base.atomic import PendingFile, writing_to
from hw.files.encoding import Encoding
from hw.files.sigmf_reader import FULL_SCALE, SDRANGEL_BITS, pair_of
from hw.files.streams import ASSUMED_RATE, Description, Writer

EXTENSION = {"name": "fadeline", "version": "1.0.0", "optional": True}
_OF_THE_DATA = ("sample_rate", "sha512", "num_channels", "dataset", "trailing_bytes", "metadata_only")
_OF_THE_RECORDING = ("data_doi", "meta_doi", "collection", "version")
_NOT_COPIED = (*_OF_THE_DATA, *_OF_THE_RECORDING)


def render_metadata(encoding: Encoding, description: Description, sha512: str) -> bytes:
    """Update `description.sigmf`, which may come from another file, to describe these samples."""
    meta: dict[str, Any] = {"global": {}, "captures": [], "annotations": []} | copy.deepcopy(description.sigmf)
    info = meta["global"]
    for key in (*(f"core:{key}" for key in _NOT_COPIED), SDRANGEL_BITS, FULL_SCALE, ASSUMED_RATE):
        info.pop(key, None)
    info |= {
        "core:datatype": encoding.name,
        "core:sample_rate" if description.known_rate_hz else ASSUMED_RATE: description.sample_rate_hz,
        "core:sha512": sha512,
        "core:recorder": "fadeline",
        "core:extensions": _extensions(meta),
    } | ({FULL_SCALE: encoding.full_scale} if encoding.full_scale else {})
    info |= {"core:num_channels": description.channels} if description.channels > 1 else {}
    meta["captures"] = meta["captures"] or [{"core:sample_start": info.get("core:offset", 0)}]
    for capture in meta["captures"]:
        capture.pop("core:header_bytes", None)
        if description.carrier_hz:
            capture.setdefault("core:frequency", description.carrier_hz)
    recording = SigMFFile(metadata=meta)
    recording.validate()
    return str(recording.dumps()).encode() + b"\n"


def _extensions(meta: dict[str, Any]) -> list[dict[str, Any]]:
    """List the extensions, including those that the input used without declaring them."""
    keys = (key for fields in (meta["global"], *meta["captures"], *meta["annotations"]) for key in fields)
    used = {key.partition(":")[0]: None for key in keys if ":" in key and not key.startswith("core:")}
    declared = {item["name"]: item for item in meta["global"].get("core:extensions", [])}
    items = {name: {"name": name, "version": "0.0.0", "optional": True} for name in used} | declared
    return list((items | {EXTENSION["name"]: EXTENSION}).values())


class _SigmfWriter(Writer):
    def __init__(self, path: Path, encoding: Encoding, description: Description) -> None:
        super().__init__(path, encoding, description)
        self._hash = hashlib.sha512()

    def _put(self, data: memoryview) -> None:
        super()._put(data)
        self._hash.update(data)

    def _metadata(self) -> bytes:
        return render_metadata(self.encoding, self.description, self._hash.hexdigest())


class PairWriter(_SigmfWriter):
    def __init__(self, path: Path, encoding: Encoding, description: Description) -> None:
        meta_path, data_path = pair_of(path)
        super().__init__(data_path, encoding, description)
        try:
            self._meta = PendingFile(meta_path)
        except BaseException:
            super().discard()
            raise

    def describe(self) -> None:
        """Write the metadata to its hidden file. After a full disk, the call can be repeated."""
        with writing_to(self.path):
            self._meta.cut(0)
            self._meta.write(self._metadata())
            self._meta.sync()

    def finish(self) -> None:
        self.describe()
        with writing_to(self.path):
            self._pending.commit()
            self._meta.commit()

    def discard(self) -> None:
        super().discard()
        self._meta.discard()


class ArchiveWriter(_SigmfWriter):
    """Writes a tar file in one pass. The header of the samples is filled in at the end."""

    def finish(self) -> None:
        meta = self._metadata()
        with writing_to(self.path):
            self._pending.write(bytes(-self.data_bytes % tarfile.BLOCKSIZE))
            self._pending.write(self._member("meta", len(meta)).tobuf(tarfile.PAX_FORMAT) + meta)
            self._pending.write(bytes(-len(meta) % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
        super().finish()

    def _header(self) -> bytes:
        member = self._member("data", self.data_bytes)
        member.pax_headers = {"size": f"{member.size:020}"}  # fixed width, so the header's length is constant
        return member.tobuf(tarfile.PAX_FORMAT)

    def _member(self, kind: str, size: int) -> tarfile.TarInfo:
        member = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}.sigmf-{kind}")
        member.size, member.mtime = size, int(time.time())
        return member
