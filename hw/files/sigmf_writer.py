"""Writes SigMF pairs and archives, with metadata that the sigmf package has validated."""

import copy
import tarfile
import time
import warnings
from pathlib import Path
from typing import Any

from sigmf import SigMFFile

from emulator.atomic import PendingFile, writing_to
from hw.files.encoding import Encoding
from hw.files.sigmf_reader import pair_of
from hw.files.streams import Description, Writer

EXTENSION = {"name": "fadeline", "version": "1.0.0", "optional": True}
_OF_THE_OLD_FILE = (
    "sha512",
    "dataset",
    "trailing_bytes",
    "metadata_only",
    "data_doi",
    "meta_doi",
    "collection",
    "version",
)


def render_metadata(encoding: Encoding, description: Description) -> bytes:
    """`description.sigmf`, which may come from another file, made true of these samples."""
    meta: dict[str, Any] = {"global": {}, "captures": [], "annotations": []} | copy.deepcopy(description.sigmf)
    info = meta["global"]
    for key in _OF_THE_OLD_FILE:
        info.pop(f"core:{key}", None)
    others = [item for item in info.get("core:extensions", []) if item["name"] != EXTENSION["name"]]
    info |= {
        "core:datatype": encoding.name,
        "core:sample_rate": description.sample_rate_hz,
        "core:recorder": "fadeline",
        "core:extensions": [*others, EXTENSION],
    }
    meta["captures"] = meta["captures"] or [{"core:sample_start": info.get("core:offset", 0)}]
    for capture in meta["captures"]:
        capture.pop("core:header_bytes", None)
        if description.carrier_hz:
            capture.setdefault("core:frequency", description.carrier_hz)
    with warnings.catch_warnings(action="ignore"):  # about extensions that the input did not declare
        recording = SigMFFile(metadata=meta)
        recording.validate()
    return str(recording.dumps()).encode() + b"\n"


class PairWriter(Writer):
    def __init__(self, path: Path, encoding: Encoding, description: Description) -> None:
        meta_path, data_path = pair_of(path)
        super().__init__(data_path, encoding, description)
        try:
            self._meta = PendingFile(meta_path)
        except BaseException:
            super().discard()
            raise

    def describe(self) -> None:
        """Put the metadata on disk, still hidden. It can be tried again after making room."""
        with writing_to(self.path):
            self._meta.cut(0)
            self._meta.write(render_metadata(self.encoding, self.description))
            self._meta.sync()

    def finish(self) -> None:
        self.describe()
        with writing_to(self.path):
            self._pending.commit()
            self._meta.commit()

    def discard(self) -> None:
        super().discard()
        self._meta.discard()


class ArchiveWriter(Writer):
    """A tar file written in one pass: the samples first, their header last."""

    def finish(self) -> None:
        meta = render_metadata(self.encoding, self.description)
        with writing_to(self.path):
            self._pending.write(bytes(-self.count * self.encoding.sample_bytes % tarfile.BLOCKSIZE))
            self._pending.write(self._member("meta", len(meta)).tobuf(tarfile.PAX_FORMAT) + meta)
            self._pending.write(bytes(-len(meta) % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
        super().finish()

    def _header(self) -> bytes:
        member = self._member("data", self.count * self.encoding.sample_bytes)
        member.pax_headers = {"size": f"{member.size:020}"}  # of one length, however large the size
        return member.tobuf(tarfile.PAX_FORMAT)

    def _member(self, kind: str, size: int) -> tarfile.TarInfo:
        member = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}.sigmf-{kind}")
        member.size, member.mtime = size, int(time.time())
        return member
