"""Writes one recording from the ring to two SigMF pairs, on a thread of the supervising process."""

import math
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from api.daemon.feed import Piece
from api.daemon.ring import Ring, RingReader, Want
from api.replies import Recording
from emulator import replay
from emulator.arrays import Samples
from emulator.channel.state import State
from emulator.errors import FadelineError
from emulator.schema import FORMAT_VERSION
from hw.files.encoding import CF32
from hw.files.sigmf_writer import PairWriter
from hw.files.streams import Description

MAX_ANNOTATIONS = 5000
_POLL_S = 0.002
_ROOM_SAMPLES = 4096
"""Given up from the end, then twice as many, until the metadata fits on a full disk."""


class Recorder:
    def __init__(
        self,
        ring: Ring,
        recording: Recording,
        duration_samples: int,
        description: Description,
        on_end: Callable[[Recording], None],
    ) -> None:
        self.recording = recording
        self._ring, self._duration, self._on_end = ring, duration_samples, on_end
        self._description = description
        self._annotations: list[dict[str, Any]] = []
        self._captures: list[dict[str, Any]] = []
        self._next_sample = 0
        self._state: State | None = None
        self._pickled: bytes | None = None
        self._stop_reason, self._stop_at = "", math.inf
        with ExitStack() as stack:
            self._writers = [
                stack.enter_context(PairWriter(Path(path), CF32, description))
                for path in (recording.input, recording.output)
            ]
            self._files = stack.pop_all()
        self._reader = RingReader(ring)
        ring.wants[Want.RECORDING] = 1
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def stop(self, reason: str) -> None:
        """End early, keeping what there is."""
        if not self._stop_reason:
            self._stop_reason, self._stop_at = reason, self._ring.written
        self._thread.join()

    def _run(self) -> None:
        with self._files:
            try:
                problem = self._follow()
            except FadelineError as error:
                problem = str(error)
            self._ring.wants[Want.RECORDING] = 0
            try:
                ended = self._finish(problem)
            except FadelineError as error:
                ended = replace(self.recording, state="cut short", detail=f"nothing was kept: {error}", samples=0)
        self.recording = ended
        self._on_end(ended)

    def _follow(self) -> str:
        """Until the duration has passed; returns why not, if it has not."""
        while self._reader.position < self._stop_at:
            if not (record := self._reader.next()):
                time.sleep(_POLL_S)
                continue
            piece = record.header
            if not isinstance(piece, Piece) or not piece.state or (payload := self._reader.samples(record)) is None:
                continue
            follows = self._state is not None and piece.sample == self._next_sample
            if piece.blending and not follows:
                continue  # the cross-fade began in samples that are not recorded, so it could not be replayed
            first = piece.sample if self.recording.first_sample is None else self.recording.first_sample
            if (left := first + self._duration - piece.sample) > 0:
                x, y, history = piece.split(payload)
                self._annotate(piece, follows, history)
                for writer, samples in zip(self._writers, (x, y), strict=True):
                    writer.write(samples[:left])
                self._next_sample = piece.sample + piece.count_
                self.recording = replace(self.recording, first_sample=first, samples=self._writers[1].count)
            if left <= piece.count_:
                return ""
        return self._stop_reason

    def _annotate(self, piece: Piece, follows: bool, history: Samples) -> None:
        if follows and piece.state == self._pickled:
            return
        old, state = self._state, pickle.loads(piece.state or b"")
        self._state, self._pickled, index = state, piece.state, self.recording.samples
        if len(self._annotations) == MAX_ANNOTATIONS:
            raise FadelineError(f"the limit of {MAX_ANNOTATIONS} changes and gaps in one recording was reached")
        if old and follows:
            label, comment = "change", replay.differences(old, state)
        else:
            self._captures.append({"core:sample_start": index, "core:global_index": piece.sample})
            if old:
                label, comment = "gap", f"{piece.sample - self._next_sample} samples are missing before this one"
                self.recording = replace(self.recording, gaps=self.recording.gaps + 1)
            else:
                label, comment = "start", f"model {state.model.name}"
                self._captures[0]["core:datetime"] = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        note = replay.annotation(index, label, comment, piece.sample, state, None if follows else history)
        self._annotations.append(note | {"fadeline:revision": piece.revision})

    def _finish(self, problem: str) -> Recording:
        count, give_up = self.recording.samples, _ROOM_SAMPLES
        while count > 0:
            ended = replace(self.recording, state="cut short" if problem else "complete", detail=problem, samples=count)
            summary = {name: value for name, value in asdict(ended).items() if name not in ("name", "input", "output")}
            meta = self._description.sigmf
            meta["global"] |= {"fadeline:format_version": FORMAT_VERSION, "fadeline:recording": summary}
            meta["captures"] = [item for item in self._captures if item["core:sample_start"] < count]
            meta["annotations"] = [item for item in self._annotations if item["core:sample_start"] < count]
            try:
                for writer in self._writers:
                    writer.cut(count)
                for writer in self._writers:
                    writer.describe()
            except FadelineError as error:
                problem, count, give_up = str(error), count - give_up, 2 * give_up
                continue
            for writer in self._writers:
                writer.finish()
            return ended
        raise FadelineError(problem)
