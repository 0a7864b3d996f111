"""The folder of recordings, which other daemons may share, and the recording in progress."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from api.daemon.draft import SUMMARY, Draft, blank_recording
from api.daemon.recorder import Recorder
from api.ipc.ring import Ring
from api.setup.config import Config
from api.setup.endpoints import facts_of
from emulator.base.atomic import writing_to
from emulator.base.errors import ConflictError, InvalidValueError, NotFoundError
from emulator.base.schema import shown
from emulator.models.model import check_name
from fadeline.replies import Recording
from hw.files.encoding import CF32
from hw.files.formats import files_of
from hw.files.streams import ASSUMED_RATE

MAX_RECORDINGS = 1000
INPUT = ".input.sigmf-meta"
_GLOBAL = '"global":'
_HEAD_CHARACTERS = 16384


def recordings_in(data_dir: Path) -> Path:
    return (data_dir / "recordings").absolute()


class Recordings:
    def __init__(
        self, config: Config, ring: Ring, present_sample: Callable[[], int], on_end: Callable[[Recording], None]
    ) -> None:
        self._config, self._ring, self._present_sample, self._on_end = config, ring, present_sample, on_end
        self._folder = recordings_in(config.data_dir)
        self._latest: Recorder | None = None
        self._lock = threading.RLock()
        self.notes: list[str] = []
        self._recover()

    @property
    def latest(self) -> Recording | None:
        """The recording in progress, or else the last one that this daemon made."""
        return self._latest.recording if self._latest else None

    def all(self) -> list[Recording]:
        found = []
        for name in self._names():
            with suppress(NotFoundError):
                found.append(self.get(name))
        return found

    def get(self, name: str) -> Recording:
        ours = self._latest.recording if self._latest and self._latest.recording.name == name else None
        if ours and ours.state == "recording":
            return ours
        try:
            blank = blank_recording(self._folder, check_name(name))
            info = _global_of(Path(blank.input))
            return replace(
                blank,
                **{field: info["fadeline:recording"][field] for field in SUMMARY},
                sample_rate_hz=info.get("core:sample_rate", info.get(ASSUMED_RATE)),
                files={
                    path.name: path.stat().st_size
                    for path in self._paths(name)
                    if path.is_file() and not path.is_symlink()  # a link could lead to any file of this host
                },
            )
        except (OSError, ValueError, KeyError, TypeError):
            if ours and not ours.samples:  # it left no files
                return ours
            raise NotFoundError(f"no recording is named {shown(name)}") from None

    def file(self, name: str, file: str) -> Path:
        if (recording := self.get(name)).state == "recording":
            raise ConflictError(f"{name} is being recorded; wait for it, or stop it")
        if file not in recording.files:
            raise NotFoundError(f"{name} has no file {shown(file)}; it has {', '.join(recording.files) or 'none'}")
        return self._folder / file

    def start(self, name: str | None, duration_s: float, carrier_hz: float) -> Recording:
        name = check_name(name) if name is not None else datetime.now(UTC).strftime("%Y%m%d-%H%M%S-%f")[:-3]
        rate_hz, layout = self._config.sample_rate_hz, self._config.layout
        bytes_per_s = CF32.sample_bytes * (layout.inputs + layout.outputs) * rate_hz
        longest_s = self._config.max_recording_mb * 1e6 / bytes_per_s
        if duration_s > longest_s:
            raise InvalidValueError(
                f"duration_s: must be at most {longest_s:.4g} s at this sample rate, under the size cap of "
                f"{self._config.max_recording_mb:g} MB (max_recording_mb); not {duration_s:g}"
            )
        with self._lock:
            if self._latest and self._latest.recording.state == "recording":
                raise ConflictError(f"{self._latest.recording.name} is being recorded; wait for it, or stop it")
            self._recover()
            if len(self._names()) >= MAX_RECORDINGS:
                raise ConflictError(f"the limit of {MAX_RECORDINGS} recordings is reached; delete one first")
            with writing_to(self._folder):
                self._folder.mkdir(parents=True, exist_ok=True)
            recording = replace(blank_recording(self._folder, name), sample_rate_hz=rate_hz)
            facts = facts_of(self._config)
            is_known = facts.carrier_hz or carrier_hz != self._config.carrier_hz
            facts = replace(facts, carrier_hz=carrier_hz if is_known else None)
            draft = Draft.begin(self._folder, name, facts, layout.inputs)
            duration, has_windows = round(duration_s * rate_hz), self._config.mode != "continuous"
            self._latest = Recorder(
                self._ring, recording, draft, duration, has_windows, self._present_sample, self._on_end
            )
            return recording

    def stop(self, reason: str, name: str | None = None) -> None:
        """End the recording in progress, if there is one and it has that name."""
        if (latest := self._latest) and name in (None, latest.recording.name):
            latest.stop(reason)

    def note_outage(self, cause: str) -> None:
        if latest := self._latest:
            latest.note_outage(cause)

    def delete(self, name: str) -> None:
        with self._lock:
            if self.get(name).state == "recording":
                raise ConflictError(f"{name} is being recorded; stop it first")
            for file in self._paths(name):
                with writing_to(file):
                    file.unlink(missing_ok=True)
            if self._latest and self._latest.recording.name == name:
                self._latest = None

    def _paths(self, name: str) -> tuple[Path, ...]:
        blank = blank_recording(self._folder, name)
        return (*files_of(blank.input), *files_of(blank.output))

    def _names(self) -> list[str]:
        names = {path.name.removesuffix(INPUT) for path in self._folder.glob(f"*{INPUT}")}
        return sorted(names | ({self._latest.recording.name} if self._latest else set()))

    def _recover(self) -> None:
        for draft in Draft.abandoned(self._folder):
            try:
                if (recording := draft.recover()) and recording.samples:
                    self.notes.append(f"recovered {recording.samples} samples of the recording {recording.name}")
            except OSError as error:
                self.notes.append(f"cannot recover the recording {shown(draft.name)}: {error.strerror}")


def _global_of(path: Path) -> Any:
    """The global section is at the start of the file, so the annotations (possibly megabytes) are usually not read."""
    with path.open(encoding="utf-8") as file:
        _, found, rest = (head := file.read(_HEAD_CHARACTERS)).partition(_GLOBAL)
        with suppress(ValueError):
            if found:
                return json.JSONDecoder().raw_decode(rest.lstrip())[0]
        return json.loads(head + file.read())["global"]
