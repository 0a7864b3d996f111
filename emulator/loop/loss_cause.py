"""Finds why samples were lost: a stall or an overload of this host, or else the radio and its link."""

import math

from emulator.loop.counters import History, Meters, Snapshot

_SETTLES_IN_S = 0.5
"""A loss and the delay that caused it are measured by different threads, so either may be known first."""
_HOSTS_PART = 0.25
"""The host is the cause if it explains this share of the delay. A stall may be measured as half its true length."""


class LossCause:
    """`slack_s` is the longest delay that loses no samples. `elsewhere` is the cause if the host was fast enough."""

    def __init__(self, sample_rate_hz: float, slack_s: float, elsewhere: str) -> None:
        self.text = ""
        """The cause of the last loss, and the remedy."""
        self._rate_hz, self._slack_s, self._elsewhere = sample_rate_hz, slack_s, elsewhere
        self._near_s = max(_SETTLES_IN_S, 2 * slack_s)
        """Losses that are closer than this count as one. A delay up to this long before a loss may have caused it."""
        self.history_s = 3 * self._near_s
        self._began_s = self._lost_at_s = -math.inf

    def interrupt(self, radio_is_away: bool) -> None:
        """Call it while the stream is not running."""
        self._lost_at_s = -math.inf
        if radio_is_away:
            self.text = "the radio was away."

    def update(self, history: History, now: Snapshot, is_new_loss: bool) -> None:
        if is_new_loss:
            if now.at_s - self._lost_at_s > self._near_s:
                self._began_s = now.at_s
            self._lost_at_s = now.at_s
        if now.at_s - self._lost_at_s <= _SETTLES_IN_S:
            before = history.at(self._began_s - self._near_s)
            lost_samples = now.counters.lost_samples - before.counters.lost_samples
            self.text = self._explain(lost_samples, before.meters, now.meters)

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
