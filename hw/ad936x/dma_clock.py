"""Samples carry no timestamps, so gaps are found from the times at which transfers are called and return.

RX and TX work alike. A transfer gives the DMA one buffer, and returns when at most n − 1 of its n buffers are queued.
The buffer arrives between the call and the return. This bounds the time at which the DMA will run out of buffers:

    early ← max(early, called) + length          a call after `early` proves a gap
    late  ← max(late, returned) + length         a return after `late` may mean a gap
    late  ≤ returned + the last n − 1 lengths    with equality if the transfer had to wait for the board

`late` − `early` is the uncertainty. When transfers wait for the board again, the third line measures the gap.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from emulator.loop.losses import SAME_LOSS_S

_MOST_DRIFT = 200e-6  # between the device clock and the host's clock
_GROUP = 3
"""Transfers wait for the board if two groups of this many agree. The fastest of each is used, as any may stall."""
_WATCH_S = 0.5


@dataclass
class DeviceClock:
    """The board's time, which RX and TX share: the host's time minus the measured drift."""

    offset_s: float = 0.0

    def now_s(self) -> float:
        return time.monotonic() - self.offset_s


class DmaClock:
    """For one direction, in device time. Each gap calls `on_loss(samples, is_new)`; `is_new` is false if it continues.

    Only one direction `tracks_drift`. An unconfirmed gap shorter than `jitter_blocks` is ignored as jitter.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        size: int,
        buffers: int,
        device_clock: DeviceClock,
        on_loss: Callable[[int, bool], None],
        *,
        tracks_drift: bool,
        jitter_blocks: float,
    ) -> None:
        self.early_s = self.late_s = 0.0
        self.is_waiting = False
        """Whether transfers wait for the board: the RX queue is empty of samples, or the TX queue is full."""
        self._rate_hz, self._block_s = sample_rate_hz, size / sample_rate_hz
        self._device_clock, self._on_loss, self._tracks_drift = device_clock, on_loss, tracks_drift
        self._jitter_s = jitter_blocks * self._block_s
        self._queued: deque[int] = deque([size] * (buffers - 1), buffers - 1)
        self._handed = 0
        self._starts_s: deque[float] = deque(maxlen=2 * _GROUP)
        """The third bound minus the length of all buffers so far. It is constant while transfers wait for the board."""
        self._transit_s, self._calibrated = 0.0, False
        """The transit time: from when the board completes a transfer until the call returns."""
        self._most_drifted_s = 0.0
        """The most that the device clock can be behind: by true drift, and by late transfers taken for drift."""
        self.lag_s = 0.0
        """How much later the last transfer returned than the board allowed."""
        self._uncorrected_s = 0.0
        """Uncertainty at `resynchronise`, which is no loss. Both bounds use its late end until it is measured."""
        self.offset_correction_s = 0.0
        """How far the bounds have been moved back from that late end."""
        self._confirmed = False
        self._suspected_at: int | None = None
        self._uncertain_at, self._counted_at = 0, -math.inf

    def begin(self, earliest_s: float, latest_s: float, count: int) -> None:
        """The DMA began on `count` samples between the two times."""
        self._handed = count
        self.early_s, self.late_s = (start_s + self._handed / self._rate_hz for start_s in (earliest_s, latest_s))

    def backdate(self) -> float:
        """A negative transit time shows that the DMA began earlier than `begin` was given. Returns by how much."""
        head_start_s = 0.0 if self._calibrated else max(-self._transit_s, 0)
        self.early_s, self.late_s = self.early_s - head_start_s, self.late_s - head_start_s
        self._transit_s += head_start_s
        return head_start_s

    def resynchronise(self) -> None:
        """Start counting from here: no gap so far is a loss."""
        self._uncorrected_s = self.late_s - self.early_s
        self.early_s, self._confirmed, self._suspected_at, self._counted_at = self.late_s, False, None, -math.inf

    def look(self, now_s: float) -> None:
        """Count a gap that is certain by now. Call it just before each transfer, and at any time between two."""
        if (gap_s := now_s - self.early_s) > 0:
            self.early_s, self._confirmed = now_s, True
            self._widen(now_s)
            self._lose(gap_s, self._handed)

    def transferred(self, now_s: float, count: int) -> None:
        """A transfer has returned, having handed over `count` samples."""
        if count:
            if (arrived_s := now_s - max(self._transit_s, 0)) > self.late_s:
                self._widen(arrived_s)
            self._handed += count
            self._queued.append(count)
            self.early_s += count / self._rate_hz
            self.late_s += count / self._rate_hz
        bound_s, handed_s = now_s + sum(self._queued) / self._rate_hz, self._handed / self._rate_hz
        self._tighten(bound_s - self._transit_s - self.late_s, count / self._rate_hz)

        self._starts_s.append(bound_s - handed_s)
        starts_s = list(self._starts_s)
        lag_s = min(starts_s) + handed_s - self._transit_s - self.late_s
        self.is_waiting = (
            len(starts_s) == 2 * _GROUP
            and abs(min(starts_s[_GROUP:]) - min(starts_s[:_GROUP])) < self._block_s / 8
            and lag_s < self._block_s * (0.5 if self._calibrated else 1)
        )
        if self.is_waiting:
            if not self._calibrated:
                self._transit_s, self._calibrated = self._transit_s + max(lag_s, 0), True
                if not self._confirmed:  # only the start time of the DMA was uncertain
                    self.early_s = self.late_s
            self._settle()

    def take_suspicion(self) -> int | None:
        """The sample position of the last certain or possible gap since the previous call."""
        position, self._suspected_at = self._suspected_at, None
        return position

    def suspect(self, most_s: float) -> None:
        """There may have been a gap of up to this length, although no transfer was late."""
        self._widen(self.late_s + most_s)

    def confirm(self, position: int | None) -> None:
        """The board's flag shows a gap, at `position` if that is known."""
        position = self._handed if position is None else position
        if self._is_new(position):
            self._lose(0, position)
            if self.late_s <= self.early_s:
                self.suspect(self.lag_s)
                self._uncertain_at = position
        self._confirmed = self.late_s > self.early_s

    def _widen(self, latest_s: float) -> None:
        self.late_s = max(self.late_s, latest_s)
        self._suspected_at = self._uncertain_at = self._handed
        self._starts_s.clear()
        self.is_waiting = False

    def _tighten(self, lag_s: float, length_s: float) -> None:
        """An early return reduces the uncertainty first. The rest, and a little of any late return, is clock drift.

        More than drift can explain is a shorter transit time, and must not move the clock that RX and TX share.
        Limit: if all transfers are late for many seconds from the start and then are not, the change is taken for
        drift. A later gap may then be counted too long by that amount.
        """
        self.lag_s = max(lag_s, 0)
        uncertainty_s = self.late_s - self.early_s
        if lag_s < 0:
            self.late_s -= min(-lag_s, uncertainty_s)
            lag_s = min(lag_s + uncertainty_s, 0)
            lag_s += (back_s := min(-lag_s, self._uncorrected_s))
            self.early_s, self.late_s = self.early_s - back_s, self.late_s - back_s
            self._uncorrected_s -= back_s
            self.offset_correction_s += back_s
        if self._tracks_drift and self._calibrated:
            self._most_drifted_s += _MOST_DRIFT * length_s
            drift_s = min(max(lag_s, -self._most_drifted_s), 0 if uncertainty_s else _MOST_DRIFT * length_s)
            self._device_clock.offset_s += drift_s
            self._most_drifted_s += drift_s
            lag_s -= drift_s
        self._transit_s += min(lag_s, 0)

    def _settle(self) -> None:
        uncertainty_s = self.late_s - self.early_s
        if uncertainty_s > (0 if self._confirmed else self._jitter_s):
            self._lose(uncertainty_s, self._uncertain_at)
            self.early_s = self.late_s
        self.late_s, self._confirmed, self._uncorrected_s = self.early_s, False, 0.0

    def _is_new(self, position: int) -> bool:
        return position - self._counted_at >= round(SAME_LOSS_S * self._rate_hz)

    def _lose(self, seconds: float, position: int) -> None:
        if is_new := self._is_new(position):
            self._counted_at = position
        self._on_loss(round(seconds * self._rate_hz), is_new)


class LagWatch:
    """Finds an RX gap that made no transfer late, as when iiod reopens the buffer for another client.

    After such a gap, refills wait for the board, but each one returns late by the same time.
    """

    def __init__(self, block_s: float) -> None:
        self._block_s, self._span_s = block_s, max(_WATCH_S, 8 * block_s)
        self._since_s, self._busy_s = 0.0, 0.0
        self._least_s, self._least_before_s = math.inf, 0.0

    def gap_s(self, called_s: float, returned_s: float, lag_s: float) -> float:
        self._busy_s += returned_s - called_s
        self._least_s = min(self._least_s, lag_s)
        if (span_s := returned_s - self._since_s) < self._span_s:
            return 0.0
        least_s = self._least_s if self._busy_s > 0.75 * span_s else 0.0
        steady = least_s > self._block_s / 2 and abs(least_s - self._least_before_s) < self._block_s / 8
        self._since_s, self._busy_s, self._least_s, self._least_before_s = returned_s, 0.0, math.inf, least_s
        return least_s if steady else 0.0
