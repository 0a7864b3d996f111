"""Sounds a channel with a train of unit pulses. Each pulse gives one impulse response."""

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
BAND = 0.41
_PULSES_PER_CYCLE = 32
_BATCH_SAMPLES = 2**19
_MARGIN = 28
"""Samples added to the longest delay, for the interpolator and for the side lobes of the analysis window."""
_TRACKED = 5
_EARLY = 4
"""The last pulse is this number of samples before the end of a cyclic buffer."""

Process = Callable[[Samples], Samples]


class Box(Protocol):
    """The part of the public Channel that is needed to measure slow changes and several links."""

    delay_samples: int

    def process(self, x: Samples) -> Samples: ...

    def skip(self, count: int) -> None: ...

    def update(self, **changes: Any) -> None: ...


Maker = Callable[..., Box]
"""`make(model, **settings)` returns a new channel at RATE_HZ."""


@dataclass(frozen=True)
class Device:
    """The channel under test. `make(model, doppler_hz, snr_db)` returns a new channel, always with the same fading.

    Its SNR refers to a signal at emulator.signals.ofdm.LEVEL_DBFS.
    """

    make: Callable[[Model, float, float | None], Process]
    delay_samples: int
    loop_cycles: float | None = None
    """For cyclic mode: the length of a buffer in Doppler cycles. Each call then processes one whole buffer."""


@dataclass(frozen=True)
class Sounding:
    cycles: float
    per_cycle: float
    """Impulse responses per Doppler cycle."""
    length: int
    """The length of an impulse response, in samples."""
    frequencies_hz: Values
    covariance: Values
    """The mean of H(f₁) H*(f₂) over the run."""
    tracked_hz: Values
    series: Values
    """H(t) at the frequencies `tracked_hz`, which are centred on 0. The shape is (pulses, frequencies)."""
    loop_pulses: int | None = None
    """For cyclic mode: the pulses per buffer. The first impulse response of each buffer spans its wrap-around."""


def _impulse_responses(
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


def response_length(model: Model) -> int:
    return 2 ** int(model.delays_ns.max() * 1e-9 * RATE_HZ + _MARGIN).bit_length()


def sound(device: Device, model: Model, doppler_hz: float, cycles: float) -> Sounding:
    length = response_length(model)
    bins = np.arange(-int(BAND * length), int(BAND * length) + 1)
    tracked = len(bins) // 2 + len(bins) // _TRACKED * (np.arange(_TRACKED) - _TRACKED // 2)
    undelay = np.exp(2j * np.pi * bins * device.delay_samples / length).astype(np.complex64)
    process = device.make(model, doppler_hz, None)
    per_cycle, batches = _impulse_responses(process, length, doppler_hz, cycles, device.loop_cycles)
    covariance, series = np.zeros((len(bins), len(bins)), complex), []
    for batch in batches:
        responses = scipy.fft.fft(batch)[:, bins] * undelay
        covariance += responses.T @ responses.conj()
        series.append(responses[:, tracked])
    joined, frequencies_hz = np.concatenate(series), bins * RATE_HZ / length
    cycles, loop_pulses = (len(joined) / per_cycle, len(series[0])) if device.loop_cycles else (cycles, None)
    covariance /= len(joined)
    return Sounding(cycles, per_cycle, length, frequencies_hz, covariance, frequencies_hz[tracked], joined, loop_pulses)


def sound_taps(device: Device, model: Model, doppler_hz: float, cycles: float) -> Values:
    """Each tap's gain over time, shape (pulses, taps).

    A 20 MHz sounder cannot resolve taps that are 10 ns apart, so the taps are moved to one sample each.
    """
    taps = tuple(tap.model_copy(update={"delay_ns": index * 1e9 / RATE_HZ}) for index, tap in enumerate(model.taps))
    process = device.make(model.model_copy(update={"taps": taps}), doppler_hz, None)
    _, batches = _impulse_responses(process, len(taps) + _MARGIN, doppler_hz, cycles, device.loop_cycles)
    return np.concatenate([batch[:, device.delay_samples :][:, : len(taps)].copy() for batch in batches])
