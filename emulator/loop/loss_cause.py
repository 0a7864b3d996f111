"""Says why samples were lost: by the times that were measured on the host, or else at the other end."""

import math
from collections import deque

from emulator.loop.counters import Counters, Meters

_LEAST_WINDOW_S = 2.0
_SETTLES_IN_S = 0.5
"""A loss and the delay behind it are measured by different threads, so either may be known first."""
_HOSTS_PART = 0.25
"""The host is the cause if it explains this share of the delay. Its stalls are measured up to half short."""


class LossCause:
    """`slack_s` is the delay that costs no samples. `elsewhere` is the cause to name where the host kept up."""

    def __init__(self, sample_rate_hz: float, slack_s: float, elsewhere: str) -> None:
        self.text = ""
        """Of the last loss, with the remedy."""
        self._rate_hz, self._slack_s, self._elsewhere = sample_rate_hz, slack_s, elsewhere
        self._past: deque[tuple[float, Counters, Meters]] = deque()
        self._near_s = max(_SETTLES_IN_S, 2 * slack_s)
        """Losses that are closer than this are one, and a delay that long before it may have caused it."""
        self._began_s = self._lost_at_s = -math.inf

    def interrupt(self, radio_is_away: bool) -> None:
        """While the stream is not running."""
        self._past.clear()
        self._lost_at_s = -math.inf
        if radio_is_away:
            self.text = "the radio was away."

    def update(self, now_s: float, counters: Counters, meters: Meters) -> None:
        """`lost_samples` does not mark a new loss: it goes on growing while the last one's length is measured."""
        past = self._past
        if past and counters.overruns + counters.underruns > past[-1][1].overruns + past[-1][1].underruns:
            self._began_s = now_s if now_s - self._lost_at_s > self._near_s else self._began_s
            self._lost_at_s = now_s
        past.append((now_s, counters, meters))
        while len(past) > 2 and past[1][0] <= now_s - max(_LEAST_WINDOW_S, 3 * self._near_s):
            past.popleft()
        if now_s - self._lost_at_s <= _SETTLES_IN_S:
            earlier = (each for each in reversed(past) if each[0] <= self._began_s - self._near_s)
            _, counted, before = next(earlier, past[0])
            self.text = self._explain(counters.lost_samples - counted.lost_samples, before, meters)

    def _explain(self, lost_samples: int, before: Meters, now: Meters) -> str:
        enough_s = _HOSTS_PART * (self._slack_s + lost_samples / self._rate_hz)
        if (stalled_s := now.stalled_s - before.stalled_s) >= enough_s:
            return (
                f"this host stalled for {stalled_s * 1e3:.0f} ms or more. Raise --latency, allow real-time scheduling, "
                "or close other programs."
            )
        if now.overload_s - before.overload_s >= enough_s:
            return (
                "this host is too slow for the channel, or busy with other programs. Lower --sample-rate, or see "
                "`fadeline bench`."
            )
        busy_s, signal_s = now.busiest_s - before.busiest_s, (now.samples - before.samples) / self._rate_hz
        if busy_s >= signal_s:
            return self._elsewhere
        return f"{self._elsewhere} This host needed only {busy_s / signal_s:.0%} of real time."
