"""Writes one recording from the ring, on a thread of the supervising process."""

import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from api.daemon.draft import Draft
from api.ipc.ring import Passage, Ring, RingReader, Want
from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError
from emulator.control.replay import Logbook
from fadeline.replies import Recording

_POLL_S = 0.002


class Recorder:
    def __init__(
        self,
        ring: Ring,
        recording: Recording,
        draft: Draft,
        duration_samples: int,
        has_windows: bool,
        present_sample: Callable[[], int],
        on_end: Callable[[Recording], None],
    ) -> None:
        """With `has_windows`, as in burst and cyclic mode, a gap is normal."""
        self._has_windows, self._present_sample = has_windows, present_sample
        self._outages: deque[tuple[int, str]] = deque()
        """The position in the ring, and the cause, of each outage that the reader has not reached."""
        self._outage = ""
        self.recording = recording
        self._ring, self._draft, self._duration, self._on_end = ring, draft, duration_samples, on_end
        self._logbook = Logbook()
        self._next_sample: int | None = None
        self._pickled: bytes | None = None
        self._ends_in_gap = False
        self._stop_reason, self._stop_at = "", math.inf
        self._reader = RingReader(ring)
        ring.wants[Want.RECORDING] = 1
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def stop(self, reason: str) -> None:
        """End early, and keep the samples that were recorded."""
        if not self._stop_reason:
            self._stop_reason, self._stop_at = reason, self._ring.written
        self._thread.join()

    def note_outage(self, cause: str) -> None:
        """The recording continues if the stream returns in time, but it will not be complete."""
        if self._thread.is_alive():
            self._outages.append((self._ring.written, cause))

    def _run(self) -> None:
        try:
            problem = self._follow()
        except FadelineError as error:
            problem = str(error)
        self._ring.wants[Want.RECORDING] = 0
        self.recording = self._draft.finish(problem, self._ends_in_gap)
        self._on_end(self.recording)

    def _follow(self) -> str:
        """Record until the duration has passed. Returns the reason if the recording ends earlier."""
        while self._reader.position < self._stop_at:
            if self._ended_in_outage():
                self._ends_in_gap = True
                return self._outage
            if not (record := self._reader.next()):
                time.sleep(_POLL_S)
                continue
            passage = record.header
            if not (isinstance(passage, Passage) and passage.state):
                continue
            if (payload := self._reader.samples(record)) is None:
                continue
            if passage.blending and passage.sample != self._next_sample:
                continue  # the cross-fade began in samples that are not recorded, so it could not be replayed
            first = passage.sample if self.recording.first_sample is None else self.recording.first_sample
            if (left := first + self._duration - passage.sample) > 0:
                x, y, history = passage.split(payload)
                self._annotate(passage, history)
                self._next_sample = passage.sample + passage.count_
                count = self._draft.write(x[..., :left], y[..., :left])
                self.recording = replace(self.recording, first_sample=first, samples=count)
            if left <= passage.count_:
                missing = first + self._duration - (self._next_sample or 0)
                self._ends_in_gap = missing > 0
                is_short = self._ends_in_gap and not self._has_windows
                return self._outage or (f"its last {missing} samples were lost" if is_short else "")
        return self._outage or self._stop_reason

    def _ended_in_outage(self) -> bool:
        """The channel's time continues in an outage, so the duration can pass with no sample to show it."""
        first = self.recording.first_sample
        while self._outages and self._outages[0][0] <= self._reader.position:
            cause = self._outages.popleft()[1]
            self._outage = "" if first is None else cause
        if first is None or not self._outage:
            return False
        return self._present_sample() >= first + self._duration and self._reader.position == self._ring.written

    def _annotate(self, passage: Passage, history: Samples) -> None:
        follows, index = passage.sample == self._next_sample, self.recording.samples
        if follows and passage.state == self._pickled:
            return
        self._pickled, state = passage.state, pickle.loads(passage.state or b"")
        capture: dict[str, Any] | None = None
        missing = None if self._next_sample is None else passage.sample - self._next_sample
        if not follows:
            capture = {"core:sample_start": index, "core:global_index": passage.sample}
            if missing is None:
                capture["core:datetime"] = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            self.recording = replace(self.recording, gaps=self.recording.gaps + bool(missing))
        note = self._logbook.annotation(index, passage.sample, state, missing, None if follows else history)
        self._draft.annotate(note | {"fadeline:revision": passage.revision}, capture)
