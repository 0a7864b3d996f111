"""Where a board's DMA stands, as far as the host can know. Samples carry no timestamps, so it keeps time.

Both directions work alike. A transfer hands the DMA one buffer, and returns once at most n − 1 of its n are still
queued. The buffer got there between the call and the return, which bounds the time T at which the DMA runs out:

    early ← max(early, called) + length          a call after `early` is a gap for certain
    late  ← max(late, returned) + length         a return after `late` may have been one
    late  ≤ returned + the last n − 1 lengths    with equality if the transfer had to wait for the board

So `late` − `early` is the doubt, and once transfers wait for the board again it is settled by measurement.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from emulator.loop.losses import SAME_LOSS_S

_MOST_DRIFT = 200e-6
"""Between two crystals."""
_WITNESSES = 3
"""Transfers in each of the two runs that must agree. Any one of them may have been held up."""
_WATCH_S = 0.5


@dataclass
class Crystal:
    """The board's time, which RX and TX share. It is the host's, less the drift between the two."""

    offset_s: float = 0.0

    def now_s(self) -> float:
        return time.monotonic() - self.offset_s


class DmaClock:
    """Times are the crystal's. `on_loss(samples, is_new)` hears of each gap; `is_new` is false while one goes on.

    Of a board's two clocks the one that `leads` moves the crystal. `least_doubt` is the share of a buffer under which
    a gap that nothing else confirms is put down to jitter.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        size: int,
        buffers: int,
        crystal: Crystal,
        on_loss: Callable[[int, bool], None],
        *,
        leads: bool,
        least_doubt: float,
    ) -> None:
        self.early_s = self.late_s = 0.0
        self.is_waiting = False
        """Whether transfers wait for the board: the RX queue is empty of samples, or the TX queue is full."""
        self._rate_hz, self._block_s = sample_rate_hz, size / sample_rate_hz
        self._crystal, self._on_loss, self._leads = crystal, on_loss, leads
        self._least_doubt_s = least_doubt * self._block_s
        self._queued: deque[int] = deque([size] * (buffers - 1), buffers - 1)
        self._handed = 0
        self._starts_s: deque[float] = deque(maxlen=2 * _WITNESSES)
        """The third bound, less all that was handed over: it stands still while transfers wait for the board."""
        self._transit_s, self._calibrated = 0.0, False
        """What a transfer that waited for the board still takes to return."""
        self._most_drifted_s = 0.0
        """How far the crystal can have fallen behind, by the board's drift and by following late transfers."""
        self.lag_s = 0.0
        """How much later the last transfer returned than the board allowed."""
        self._forgiven_s = 0.0
        """Doubt that is no loss whichever way it ends. Until it does, both bounds take the later end."""
        self.overrated_s = 0.0
        """How much earlier than that the DMA has turned out to stand."""
        self._confirmed = False
        self._suspected_at: int | None = None
        self._doubted_at, self._counted_at = 0, -math.inf

    def begin(self, earliest_s: float, latest_s: float, count: int) -> None:
        """The DMA began on `count` samples between the two times."""
        self._handed = count
        self.early_s, self.late_s = (start_s + self._handed / self._rate_hz for start_s in (earliest_s, latest_s))

    def backdate(self) -> float:
        """For a DMA that may have begun before the earliest time that `begin` was told. Returns by how much it did.

        No transit is shorter than none, so what the first transfers came earlier than that was such a head start.
        """
        head_start_s = 0.0 if self._calibrated else max(-self._transit_s, 0)
        self.early_s, self.late_s = self.early_s - head_start_s, self.late_s - head_start_s
        self._transit_s += head_start_s
        return head_start_s

    def forgive(self) -> None:
        """What may have happened so far was no loss."""
        self._forgiven_s = self.late_s - self.early_s
        self.early_s, self._confirmed, self._suspected_at, self._counted_at = self.late_s, False, None, -math.inf

    def look(self, now_s: float) -> None:
        """Call it just before each transfer, and at will between two."""
        if (gap_s := now_s - self.early_s) > 0:
            self.early_s, self._confirmed = now_s, True
            self._doubt(now_s)
            self._lose(gap_s, self._handed)

    def transferred(self, now_s: float, count: int) -> None:
        """A transfer has returned, having handed over `count` samples."""
        if count:
            if (arrived_s := now_s - max(self._transit_s, 0)) > self.late_s:
                self._doubt(arrived_s)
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
            len(starts_s) == 2 * _WITNESSES
            and abs(min(starts_s[_WITNESSES:]) - min(starts_s[:_WITNESSES])) < self._block_s / 8
            and lag_s < self._block_s * (0.5 if self._calibrated else 1)
        )
        if self.is_waiting:
            if not self._calibrated:
                self._transit_s, self._calibrated = self._transit_s + max(lag_s, 0), True
                if not self._confirmed:  # the doubt was of when the DMA began
                    self.early_s = self.late_s
            self._settle()

    def take_suspicion(self) -> int | None:
        """Where in the stream a gap was last seen or feared, since this was last called."""
        position, self._suspected_at = self._suspected_at, None
        return position

    def suspect(self, most_s: float) -> None:
        """There may have been a gap of up to this length that no transfer was late for."""
        self._doubt(self.late_s + most_s)

    def confirm(self, position: int | None) -> None:
        """Something else has seen a gap, at `position` if that is known."""
        position = self._handed if position is None else position
        if self._is_new(position):
            self._lose(0, position)
            if self.late_s <= self.early_s:
                self.suspect(self.lag_s)
                self._doubted_at = position
        self._confirmed = self.late_s > self.early_s

    def _doubt(self, latest_s: float) -> None:
        self.late_s = max(self.late_s, latest_s)
        self._suspected_at = self._doubted_at = self._handed
        self._starts_s.clear()
        self.is_waiting = False

    def _tighten(self, lag_s: float, length_s: float) -> None:
        """A transfer that came early ends the doubt first. The rest, and a little of any lateness, is drift.

        What is too much for drift shows a quicker transit. It must not move the crystal under the other direction.
        After a long time in which every transfer was late, the two cannot be told apart, and it counts as drift.
        """
        self.lag_s = max(lag_s, 0)
        doubt_s = self.late_s - self.early_s
        if lag_s < 0:
            self.late_s -= min(-lag_s, doubt_s)
            lag_s = min(lag_s + doubt_s, 0)
            lag_s += (back_s := min(-lag_s, self._forgiven_s))
            self.early_s, self.late_s = self.early_s - back_s, self.late_s - back_s
            self._forgiven_s, self.overrated_s = self._forgiven_s - back_s, self.overrated_s + back_s
        if self._leads and self._calibrated:
            self._most_drifted_s += _MOST_DRIFT * length_s
            drift_s = min(max(lag_s, -self._most_drifted_s), 0 if doubt_s else _MOST_DRIFT * length_s)
            self._crystal.offset_s += drift_s
            self._most_drifted_s += drift_s
            lag_s -= drift_s
        self._transit_s += min(lag_s, 0)

    def _settle(self) -> None:
        doubt_s = self.late_s - self.early_s
        if doubt_s > (0 if self._confirmed else self._least_doubt_s):
            self._lose(doubt_s, self._doubted_at)
            self.early_s = self.late_s
        self.late_s, self._confirmed, self._forgiven_s = self.early_s, False, 0.0

    def _is_new(self, position: int) -> bool:
        return position - self._counted_at >= round(SAME_LOSS_S * self._rate_hz)

    def _lose(self, seconds: float, position: int) -> None:
        if is_new := self._is_new(position):
            self._counted_at = position
        self._on_loss(round(seconds * self._rate_hz), is_new)


class LagWatch:
    """Finds an RX gap that no transfer was late for, as when iiod makes the buffer anew for another client.

    Its sign is that refills wait for the board, and yet each returns the same time behind the clock.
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
