"""Turns what the ends of the loop find into counters and events, while the stream goes on."""

import threading

from emulator.control.stage import Announce, announce_nothing
from emulator.loop.counters import Counters

SAME_LOSS_S = 0.1
"""Gaps are one overrun or underrun until this much signal has passed since the first of them."""


class Losses:
    """One fault shows at both ends: the air falls silent, and as many input samples can then never go out.

    So what a run has lost is the larger of those two sums, not their total. Any thread may report.
    """

    def __init__(self, counters: Counters, announce: Announce = announce_nothing) -> None:
        self.counters, self.announce = counters, announce
        self._lock = threading.Lock()
        self.begin_run()

    def begin_run(self) -> None:
        with self._lock:
            self._before = self.counters.lost_samples
            self._missed = self._overdue = self._silent = 0

    def overrun(self, detail: str) -> None:
        with self._lock:
            self.counters.overruns += 1
            self.counters.lost_samples += 1  # at least, and until it has been measured
        self.announce("overrun", detail=detail)

    def underrun(self, detail: str) -> None:
        with self._lock:
            self.counters.underruns += 1
            self.counters.lost_samples += 1
        self.announce("underrun", detail=detail)

    def missed(self, count: int, overdue: int | None = None) -> None:
        """Input that will never go out. `overdue` is all that the source has lost and not yet reported as missed."""
        with self._lock:
            self._missed += count
            self._overdue = self._overdue if overdue is None else overdue
            self._total()

    def silent(self, count: int) -> None:
        """Air time without signal."""
        with self._lock:
            self._silent += count
            self._total()

    def _total(self) -> None:
        lost = self._before + max(self._missed + self._overdue, self._silent)
        self.counters.lost_samples = max(self.counters.lost_samples, lost)
