"""Turns the losses that the source and the sink find into counters and events."""

import threading

from emulator.control.stage import Announce, announce_nothing
from emulator.loop.counters import Counters

SAME_LOSS_S = 0.1
"""Gaps within this much signal after the first one count as one overrun or underrun."""


class Losses:
    """One fault is seen twice: the output is silent, and as many input samples can then never be sent.

    So the loss of a run is the larger of those two sums, not their total. Any thread may report.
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
            self.counters.lost_samples += 1  # a lower bound, until the gap has been measured
        self.announce("overrun", detail=detail)

    def underrun(self, detail: str, is_loss: bool = True) -> None:
        """It need not be a loss: the source may only have paused."""
        with self._lock:
            self.counters.underruns += 1
            if is_loss:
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
