"""Measures for how long this host delayed the samples, to tell whether the host or the link caused a loss."""

import math
import os
import threading
import time
from collections.abc import Iterable

from emulator.loop.buffering import Buffering
from emulator.loop.counters import Meters
from emulator.loop.realtime import usable_cores

BUSIEST = 0.9
"""The share of real time beyond which a thread cannot be trusted to keep up."""
_SETS_THE_PACE = 0.75
"""A thread that is busy for less of the time waits for something else, however few samples pass."""
_SHORTEST_SLEEP_S, _LONGEST_SLEEP_S = 1e-3, 0.025


def thread_busy_s(thread: threading.Thread) -> float:
    """The time that the thread has run or has waited for a core. 0 if the system does not report it."""
    try:
        with open(f"/proc/{os.getpid()}/task/{thread.native_id}/schedstat", "rb", buffering=0) as file:
            return sum(map(int, file.read(64).split()[:2])) * 1e-9
    except OSError:
        return 0.0


class HostTimes:
    """For one run. The thread that supervises the run calls `wait` and `update_meters` in turn."""

    def __init__(self, meters: Meters, buffering: Buffering, threads: Iterable[threading.Thread]) -> None:
        self._meters, self._rate_hz, self._threads = meters, buffering.sample_rate_hz, list(threads)
        self._slack_s = buffering.slack_s
        self._sleep_s = min(max(self._slack_s / 2, _SHORTEST_SLEEP_S), _LONGEST_SLEEP_S)
        self._samples, self._busy_s, self._processor_s = meters.samples, self._read(), time.process_time()
        self._at_s = time.monotonic()

    def wait(self, wake: threading.Event, seconds: float) -> bool:
        """Like `wake.wait`, but in short sleeps. A stall that is long enough to lose samples makes one of them late."""
        for _ in range(math.ceil(seconds / self._sleep_s)):
            if wake.is_set():
                break
            due_s = time.monotonic() + self._sleep_s
            time.sleep(self._sleep_s)
            if (late_s := time.monotonic() - due_s) > self._slack_s / 4:
                self._meters.stalled_s += late_s
        return wake.is_set()

    def update_meters(self) -> None:
        """The threads run in parallel, so the busiest one limits the speed. With few cores, the cores limit it."""
        meters, samples, busy_s = self._meters, self._meters.samples, self._read()
        busiest_s = max(now - before for now, before in zip(busy_s, self._busy_s, strict=True))
        processor_s, now_s = time.process_time(), time.monotonic()
        busiest_s = max(busiest_s, (processor_s - self._processor_s) / usable_cores())
        signal_s = (samples - self._samples) / self._rate_hz
        meters.busiest_s += busiest_s
        if busiest_s >= _SETS_THE_PACE * (now_s - self._at_s):
            meters.overload_s += max(busiest_s - BUSIEST * signal_s, 0)
        self._samples, self._busy_s, self._processor_s, self._at_s = samples, busy_s, processor_s, now_s

    def _read(self) -> list[float]:
        """The channel's own time includes its waits for the GIL and for the second core."""
        return [self._meters.channel_s, *map(thread_busy_s, self._threads)]
