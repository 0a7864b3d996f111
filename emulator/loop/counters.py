"""The counters of the stream, and their recent history. Each field only grows, and has one writer at a time."""

from collections import deque
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

_RESOLUTION_S = 0.05


def _counter(meaning: str, is_cyclic: bool = False) -> Any:
    description = f"Cyclic mode: {meaning}" if is_cyclic else meaning
    return field(default=0, metadata={"description": description, "is_cyclic": is_cyclic})


@dataclass(kw_only=True)
class Counters:
    samples_in: int = _counter("Samples read from the source.")
    samples_out: int = _counter("Samples handed to the sink.")
    overruns: int = _counter("Times the source had nowhere to put samples.")
    underruns: int = _counter("Times the sink ran out of samples.")
    lost_samples: int = _counter("Samples lost to faults, estimated from the clock.")
    clipped_samples: int = _counter("Output samples that saturated.")
    adc_clipped_samples: int = _counter("Input samples at the ADC's full scale.")
    invalid_samples: int = _counter("NaN or infinite samples from a ZMQ source, replaced by 0.")
    bursts_forwarded: int = _counter("Whole packets transmitted: in burst or cyclic mode, or from dot11a.")
    reconnects: int = _counter("Times the radio was reconnected.")
    swaps: int = _counter("distinct cyclic buffers transmitted.", is_cyclic=True)
    loops_played: int = _counter("whole passes through a buffer, repeats included.", is_cyclic=True)
    frames_played: int = _counter("frames transmitted, repeats included.", is_cyclic=True)
    distinct_frames: int = _counter("frames transmitted, repeats left out.", is_cyclic=True)
    distinct_bursts: int = _counter("whole packets transmitted, repeats left out.", is_cyclic=True)
    distinct_doppler_cycles: float = _counter("Doppler cycles of fading, repeats left out.", is_cyclic=True)


CYCLIC_COUNTERS = tuple(each.name for each in fields(Counters) if each.metadata["is_cyclic"])


@dataclass(slots=True)
class Meters:
    """Running sums. Their differences over a time window give the levels, the load and the duty cycle."""

    samples: int = 0
    input_energy: float = 0.0
    output_samples: int = 0
    output_energy: float = 0.0
    channel_s: float = 0.0
    busiest_s: float = 0.0
    """The time for which the busiest thread of each moment ran, or waited for a core."""
    overload_s: float = 0.0
    """The part of `busiest_s` that exceeded the duration of the samples processed."""
    stalled_s: float = 0.0
    """The time for which the whole process was stalled."""
    blocks_out: int = 0
    latency_s: float = 0.0
    air_samples: int = 0
    """The input samples that were forwarded: all of them, except in burst mode."""


class Snapshot(NamedTuple):
    at_s: float
    counters: Counters
    meters: Meters


class History:
    """The snapshots of the last `length_s`, and one before them."""

    def __init__(self, length_s: float) -> None:
        self._length_s, self._past = length_s, deque[Snapshot]()

    def add(self, now: Snapshot, keep_earlier: bool) -> Snapshot:
        """Returns the previous snapshot, or `now` if there is none."""
        past = self._past
        previous = past[-1] if past else now
        if not keep_earlier:
            past.clear()
        if len(past) > 1 and now.at_s - past[-2].at_s < _RESOLUTION_S:
            past.pop()
        past.append(now)
        while len(past) > 2 and past[1].at_s <= now.at_s - self._length_s:
            past.popleft()
        return previous

    def at(self, time_s: float) -> Snapshot:
        """The last snapshot at or before that time, or else the oldest."""
        return next((each for each in reversed(self._past) if each.at_s <= time_s), self._past[0])
