"""A board's sample clock as the host sees it. Samples carry no timestamps, so loss is found by keeping time."""

import math

_MOST_DRIFT = 200e-6
"""Between two crystals. A link that falls behind faster than this is late, not drifting."""
_SETTLE_S = 1.0


class SampleClock:
    """Follows when the next sample is due.

    No transfer finishes before its samples allow, so the least lag behind the nominal rate marks the board's clock.
    Its movement after the first second is drift.
    """

    def __init__(self, sample_rate_hz: float, start_s: float) -> None:
        self._rate_hz, self._start_s = sample_rate_hz, start_s
        self._samples = 0
        self._least_lag_s = self._settled_lag_s = math.inf
        self.next_sample_s = start_s

    def advance(self, count: int, now_s: float) -> None:
        """The transfer of `count` more samples finished at `now_s`."""
        self._samples += count
        elapsed_s = self._samples / self._rate_hz
        lag_s = now_s - self._start_s - elapsed_s
        self._least_lag_s = min(lag_s, self._least_lag_s + _MOST_DRIFT * count / self._rate_hz)
        if elapsed_s <= _SETTLE_S or math.isinf(self._settled_lag_s):
            self._settled_lag_s = self._least_lag_s
        self.next_sample_s = self._start_s + elapsed_s + self._least_lag_s - self._settled_lag_s
