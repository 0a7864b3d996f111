"""What the loop counts. Each field only grows, and has one writer at a time."""

from dataclasses import dataclass, field, fields
from typing import Any


def _counter(meaning: str) -> Any:
    return field(default=0, metadata={"description": meaning})


@dataclass(kw_only=True)
class Counters:
    samples_in: int = _counter("Samples read from the source.")
    samples_out: int = _counter("Samples handed to the sink.")
    overruns: int = _counter("Times the source had nowhere to put samples.")
    underruns: int = _counter("Times the sink ran out of samples.")
    lost_samples: int = _counter("Air time lost to faults, in samples, reckoned from the clock.")
    clipped_samples: int = _counter("Output samples that saturated.")
    adc_clipped_samples: int = _counter("Input samples at the ADC's full scale.")
    invalid_samples: int = _counter("NaN or infinite samples from a ZMQ source, replaced by 0.")
    bursts_forwarded: int = _counter("Whole packets transmitted: in burst or cyclic mode, or from dot11a.")
    reconnects: int = _counter("Times the radio came back.")
    swaps: int = _counter("Cyclic mode: distinct loops that have been on the air.")
    loops_played: int = _counter("Cyclic mode: whole passes through a loop, repeats included.")
    frames_played: int = _counter("Cyclic mode: frames on the air, repeats included.")
    distinct_frames: int = _counter("Cyclic mode: frames on the air, repeats left out.")
    distinct_bursts: int = _counter("Cyclic mode: whole packets on the air, repeats left out.")
    distinct_doppler_cycles: float = _counter("Cyclic mode: the fading that those have met, in Doppler cycles.")


LOOP_COUNTERS = tuple(each.name for each in fields(Counters) if each.metadata["description"].startswith("Cyclic mode"))


@dataclass(slots=True)
class Meters:
    """Running sums, whose differences over a stretch of time give levels, load and duty cycle."""

    samples: int = 0
    input_energy: float = 0.0
    output_samples: int = 0
    output_energy: float = 0.0
    channel_s: float = 0.0
    busiest_s: float = 0.0
    """For which a thread ran or waited for a core: of whichever was the busiest at the time."""
    overload_s: float = 0.0
    """The part of that which was too much for the samples that passed."""
    stalled_s: float = 0.0
    """For which the whole process stood still."""
    blocks_out: int = 0
    latency_s: float = 0.0
    air_samples: int = 0
    """Of the input, those that were passed on: all of them, except in burst mode."""
