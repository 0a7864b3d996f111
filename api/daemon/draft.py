"""An unfinished recording, stored so that a later daemon can finish it after a crash.

It is three hidden files: the input, the output, and a journal of JSON lines. The journal's first line describes the
samples. Each later one is an annotation, a capture segment, or a count of samples that the lines before it account
for. The process that is recording holds a lock on the journal, so one that can be locked has been abandoned.
"""

import fcntl
import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, Self

from emulator.base.arrays import Samples
from emulator.base.atomic import PendingFile, write_all, writing_to
from emulator.base.errors import ConflictError, FadelineError
from emulator.base.topology import interleaved
from emulator.control.versions import version_for
from fadeline.replies import Recording
from hw.files.encoding import CF32
from hw.files.streams import Description

MAX_METADATA_BYTES = 48 * 2**20
"""About 150000 changes. The SigMF reader refuses a file that is much larger."""
SUMMARY = ("state", "detail", "samples", "gaps", "first_sample")
"""The fields of a Recording that its metadata stores."""
_SIDES = ("input", "output")
_JOURNAL = ".journal"
_START = "core:sample_start"
_TRIM_SAMPLES = 4096
"""On a full disk, this many samples are cut from the end, then twice as many, until the metadata fits."""
_JUST_CREATED_S = 60.0


def meta_path(folder: Path, name: str, side: str) -> Path:
    return folder / f"{name}.{side}.sigmf-meta"


def blank_recording(folder: Path, name: str) -> Recording:
    input_meta, output_meta = (str(meta_path(folder, name, side)) for side in _SIDES)
    return Recording(name, "recording", "", 0, 0, None, input_meta, output_meta)


class Draft:
    def __init__(self, folder: Path, name: str, journal: IO[bytes]) -> None:
        self._folder, self.name, self._journal = folder, name, journal
        self._parts = {side: folder / f".{name}.{side}.part" for side in _SIDES}
        self._files: list[IO[bytes]] = []
        self._samples = self._metadata_bytes = 0

    @classmethod
    def begin(cls, folder: Path, name: str, description: Description, inputs: int = 1) -> Self:
        """`description` describes the output."""
        with writing_to(folder):
            try:
                draft = cls(folder, name, (folder / f".{name}{_JOURNAL}").open("x+b", 0))
            except FileExistsError:
                raise ConflictError(f"another daemon is recording under the name {name}; use another") from None
            try:
                fcntl.flock(draft._journal, fcntl.LOCK_EX)
                draft._append(asdict(description) | {"inputs": inputs})
                if any(draft._final(side, kind).exists() for side in _SIDES for kind in ("meta", "data")):
                    raise ConflictError(f"a recording named {name} exists; delete it, or use another name")
                draft._files += [part.open("wb", 0) for part in draft._parts.values()]
            except BaseException:
                draft._discard()
                raise
        return draft

    @classmethod
    def abandoned(cls, folder: Path) -> Iterator[Self]:
        for path in sorted(folder.glob(f".*{_JOURNAL}")):
            with suppress(OSError), path.open("rb", 0) as journal:
                fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
                facts = os.fstat(journal.fileno())
                # A new, empty journal may be about to be locked. One with no links has just been finished.
                if facts.st_nlink and (facts.st_size or time.time() - facts.st_mtime > _JUST_CREATED_S):
                    yield cls(folder, path.name[1:].removesuffix(_JOURNAL), journal)

    def annotate(self, annotation: dict[str, Any], capture: dict[str, Any] | None) -> None:
        if capture is not None:
            self._metadata_bytes += self._append({"captures": capture})
        self._metadata_bytes += self._append({"annotations": annotation})
        if self._metadata_bytes > MAX_METADATA_BYTES:
            raise FadelineError(f"its changes and gaps reached the limit of {MAX_METADATA_BYTES >> 20} MiB of metadata")

    def write(self, x: Samples, y: Samples) -> int:
        """Returns the number of samples so far."""
        with writing_to(self._final("input", "data")):
            for file, samples in zip(self._files, (x, y), strict=True):
                write_all(file, CF32.encode(interleaved(samples))[0])
        self._samples += x.shape[-1]
        self._append({"samples": self._samples})
        return self._samples

    def finish(self, problem: str, ends_in_gap: bool = False) -> Recording:
        """Give the files their final names. With a `problem` the recording is `cut short`. An empty one is deleted."""
        blank, trim = replace(blank_recording(self._folder, self.name), gaps=int(ends_in_gap)), _TRIM_SAMPLES
        try:
            count = self._whole_samples()
            while count > 0:
                try:
                    return self._publish(
                        replace(blank, state="cut short" if problem else "complete", detail=problem, samples=count)
                    )
                except FadelineError as error:
                    problem, count, trim = str(error), count - trim, 2 * trim
            return replace(blank, state="cut short", detail=f"nothing was kept: {problem}")
        finally:
            self._discard()

    def recover(self) -> Recording | None:
        """Returns None if the recording was already finished, and only its journal was left."""
        for side in _SIDES:
            for leftover in self._folder.glob(f".{meta_path(self._folder, self.name, side).name}.*.part"):
                leftover.unlink()
        if self._final("input", "meta").exists():
            self._discard()
            return None
        for side, part in self._parts.items():
            if not part.exists() and self._final(side, "data").exists():
                self._final(side, "data").replace(part)
        return self.finish("the daemon was killed")

    def _final(self, side: str, kind: str) -> Path:
        return meta_path(self._folder, self.name, side).with_suffix(f".sigmf-{kind}")

    def _append(self, entry: dict[str, Any]) -> int:
        with writing_to(self._final("input", "meta")):
            write_all(self._journal, line := json.dumps(entry, separators=(",", ":")).encode() + b"\n")
        return len(line)

    def _entries(self) -> Iterator[dict[str, Any]]:
        """The journal's lines, up to the first one that is incomplete."""
        with open(self._journal.name, "rb") as lines, suppress(ValueError):
            for line in lines:
                yield json.loads(line)

    def _items(self, section: str, count: int) -> Iterator[dict[str, Any]]:
        return (entry[section] for entry in self._entries() if section in entry and entry[section][_START] < count)

    def _whole_samples(self) -> int:
        counted = max((entry.get("samples", 0) for entry in self._entries()), default=0)
        if not counted or not all(part.exists() for part in self._parts.values()):
            return 0
        return min(counted, *(part.stat().st_size // self._sample_bytes(side) for side, part in self._parts.items()))

    def _description(self, side: str) -> Description:
        fields = next(self._entries())
        inputs, description = fields.pop("inputs", 1), Description(**fields)
        return replace(description, channels=inputs) if side == "input" else description

    def _sample_bytes(self, side: str) -> int:
        return CF32.sample_bytes * self._description(side).channels

    def _publish(self, recording: Recording) -> Recording:
        """The input's metadata is renamed last, because that file marks a finished recording."""
        count, captures = recording.samples, self._items("captures", recording.samples)
        recording = replace(
            recording, first_sample=next(captures)["core:global_index"], gaps=recording.gaps + sum(1 for _ in captures)
        )
        with ExitStack() as stack, writing_to(recording.input):
            hashes = {}
            for side, part in self._parts.items():
                with part.open("r+b") as file:
                    file.truncate(count * self._sample_bytes(side))
                    os.fsync(file.fileno())
                    hashes[side] = hashlib.file_digest(file, "sha512").hexdigest()  # only now: it is slow
            metas, version = [], max(map(version_for, self._items("annotations", count)), default=2)
            for side in reversed(_SIDES):
                metas.append(meta := PendingFile(self._final(side, "meta")))
                stack.callback(meta.discard)
                for text in self._metadata(recording, side, hashes[side], version):
                    meta.write(text.encode())
                meta.sync()
            for side, part in self._parts.items():
                part.replace(self._final(side, "data"))
            for meta in metas:
                meta.commit()
        return recording

    def _metadata(self, recording: Recording, side: str, sha512: str, version: int) -> Iterator[str]:
        """Piece by piece, so that memory does not grow with the number of changes."""
        from hw.files.sigmf_writer import render_metadata  # the sigmf package is slow to import

        summary = {name: getattr(recording, name) for name in SUMMARY}
        info = {"fadeline:format_version": version, "fadeline:recording": summary}
        description = replace(self._description(side), sigmf={"global": info})
        meta = json.loads(render_metadata(CF32, description, sha512))
        carrier = {"core:frequency": description.carrier_hz} if description.carrier_hz else {}
        yield '{\n"global": ' + json.dumps(meta["global"], indent=2)
        for section, common in (("captures", carrier), ("annotations", {})):
            yield f',\n"{section}": ['
            for index, item in enumerate(self._items(section, recording.samples)):
                yield (",\n" if index else "\n") + json.dumps(item | common, separators=(",", ":"))
            yield "\n]"
        yield "\n}\n"

    def _discard(self) -> None:
        for file in self._files:
            file.close()
        for path in (*self._parts.values(), Path(self._journal.name)):
            with suppress(OSError):
                path.unlink()
        self._journal.close()
