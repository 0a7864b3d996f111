"""Says why samples were lost: by the times that were measured on the host, or else at the other end."""

from collections import deque

from emulator.loop.counters import Meters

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
        self._past: deque[tuple[float, int, Meters]] = deque()
        self._lost_at_s = float("-inf")

    def forget(self) -> None:
        """While the stream is not running. What is lost then has its own event."""
        self._past.clear()
        self._lost_at_s = float("-inf")

    def update(self, now_s: float, lost_samples: int, meters: Meters) -> None:
        past = self._past
        if past and lost_samples > past[-1][1]:
            self._lost_at_s = now_s
        past.append((now_s, lost_samples, meters))
        while len(past) > 2 and past[1][0] <= now_s - max(_LEAST_WINDOW_S, 4 * self._slack_s):
            past.popleft()
        if now_s - self._lost_at_s <= _SETTLES_IN_S:
            self.text = self._explain(lost_samples - past[0][1], past[0][2], meters)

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
        if not (signal_s := (now.samples - before.samples) / self._rate_hz):
            return self._elsewhere
        return (
            f"{self._elsewhere} This host needed only {(now.busiest_s - before.busiest_s) / signal_s:.0%} of real time."
        )
