"""Sounds a channel with a train of unit pulses. Each pulse's echo is one impulse response."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.fft

from emulator.base.arrays import Samples
from emulator.base.limits import DEFAULT_SAMPLE_RATE_HZ
from emulator.models.model import Model
from emulator.verify.check import Values

RATE_HZ = DEFAULT_SAMPLE_RATE_HZ
_BAND = 0.41
_PULSES_PER_CYCLE = 32
_BATCH_SAMPLES = 2**19
_MARGIN = 28
"""Samples beside the longest delay: for the interpolator, and for the skirts of the analysis window."""
_FOLLOWED = 5
_EARLY = 4
"""So many samples before a loop's end lies its last pulse."""

Process = Callable[[Samples], Samples]


class Box(Protocol):
    """As much of the public Channel as it takes to measure what changes slowly, or has several links."""

    delay_samples: int

    def process(self, x: Samples) -> Samples: ...

    def skip(self, count: int) -> None: ...

    def update(self, **changes: Any) -> None: ...


class Maker(Protocol):
    def __call__(self, model: Model | str, /, **settings: Any) -> Box:
        """A fresh channel at RATE_HZ."""


@dataclass(frozen=True)
class Device:
    """The black box. `make(model, doppler_hz, snr_db)` gives a fresh channel whose fading is the same each time.

    Its noise, if any, refers to a signal at emulator.signals.ofdm.LEVEL_DBFS.
    """

    make: Callable[[Model, float, float | None], Process]
    delay_samples: int
    loop_cycles: float | None = None
    """If given, each call of a channel takes one whole loop, and the loops are to last this many Doppler cycles."""


@dataclass(frozen=True)
class Sounding:
    cycles: float
    per_cycle: float
    """Impulse responses in a Doppler cycle."""
    length: int
    """Of each, in samples."""
    frequencies_hz: Values
    covariance: Values
    """The mean of H(f₁) H*(f₂) over the run."""
    followed_hz: Values
    series: Values
    """H(t) at `followed_hz`, whose middle one is 0: shape (pulses, frequencies)."""
    loop_pulses: int | None = None
    """If the series is of one loop after another. Each loop's first echo spans its seam."""


def _echoes(
    process: Process, length: int, doppler_hz: float, cycles: float, loop_cycles: float | None
) -> tuple[float, Iterator[Samples]]:
    spacing = max(length, round(RATE_HZ / doppler_hz / _PULSES_PER_CYCLE))
    per_cycle = RATE_HZ / doppler_hz / spacing
    count, batch = round(cycles * per_cycle), max(1, _BATCH_SAMPLES // spacing)
    if loop_cycles:
        batch = round(loop_cycles * per_cycle)
        count = max(round(count / batch), 2) * batch
    pulses = np.zeros((batch, spacing), np.complex64)
    pulses[:, 0] = 1
    batches = (pulses[: count - done].ravel() for done in range(0, count, batch))
    outputs = (np.roll(process(np.roll(x, -_EARLY)), _EARLY) if loop_cycles else process(x) for x in batches)
    return per_cycle, (y.reshape(-1, spacing)[:, :length] for y in outputs)


def sound(device: Device, model: Model, doppler_hz: float, cycles: float) -> Sounding:
    length = 2 ** int(model.delays_ns.max() * 1e-9 * RATE_HZ + _MARGIN).bit_length()
    bins = np.arange(-int(_BAND * length), int(_BAND * length) + 1)
    followed = len(bins) // 2 + len(bins) // _FOLLOWED * (np.arange(_FOLLOWED) - _FOLLOWED // 2)
    undelay = np.exp(2j * np.pi * bins * device.delay_samples / length).astype(np.complex64)
    per_cycle, echoes = _echoes(device.make(model, doppler_hz, None), length, doppler_hz, cycles, device.loop_cycles)
    covariance, series = np.zeros((len(bins), len(bins)), complex), []
    for batch in echoes:
        responses = scipy.fft.fft(batch)[:, bins] * undelay
        covariance += responses.T @ responses.conj()
        series.append(responses[:, followed])
    joined, frequencies_hz = np.concatenate(series), bins * RATE_HZ / length
    cycles, loop_pulses = (len(joined) / per_cycle, len(series[0])) if device.loop_cycles else (cycles, None)
    return Sounding(
        cycles,
        per_cycle,
        length,
        frequencies_hz,
        covariance / len(joined),
        frequencies_hz[followed],
        joined,
        loop_pulses,
    )


def sound_taps(device: Device, model: Model, doppler_hz: float, cycles: float) -> Values:
    """Each tap's gain over time, shape (pulses, taps).

    No sounder can tell apart taps 10 ns from each other in a 20 MHz band, so here they are moved to one sample each.
    """
    taps = tuple(tap.model_copy(update={"delay_ns": index * 1e9 / RATE_HZ}) for index, tap in enumerate(model.taps))
    process = device.make(model.model_copy(update={"taps": taps}), doppler_hz, None)
    _, echoes = _echoes(process, len(taps) + _MARGIN, doppler_hz, cycles, device.loop_cycles)
    return np.concatenate([batch[:, device.delay_samples :][:, : len(taps)].copy() for batch in echoes])
