"""The numpy engine: overlap-save with scipy's FFT, with all segments of a block in one call."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from emulator.base.arrays import Samples, energy, row_powers
from emulator.base.topology import rows
from emulator.engines import MAX_PIECE, noise, segments
from emulator.fading.clock import Clock
from emulator.fading.gains import Fading

_PHASORS = np.exp(2j * np.pi * (np.arange(noise.PHASES) + 0.5) / noise.PHASES).astype(np.complex64)
_ROUNDS = [
    (np.array(shift, np.uint64), np.array(mix, np.uint64)) for shift, mix in ((30, noise.MIX_1), (27, noise.MIX_2))
]


class FftFilter:
    def __init__(self, interpolators: NDArray[np.float32], fading: Fading, padded: Samples) -> None:
        self._interpolators, self._fading, self._padded = interpolators, fading, padded
        self._planner = segments.Planner(interpolators.shape[1], fading)
        self._responses: dict[int, Samples] = {}

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        fading, back, samples = self._fading, self._interpolators.shape[1] - 1, x.shape[-1]
        plan, clock = self._planner.follow(clock)
        size, length, order = plan.size, plan.length, len(plan.nodes)
        lead = (start - clock.origin) % length
        count = -(-(lead + samples) // length)

        # Input outside this call is replaced by zeros. It affects only output that is discarded.
        padded, end, inputs = self._padded, lead + back + samples, []
        padded[:lead] = padded[end : end + size] = 0
        frames = np.ndarray((count, size), np.complex64, padded, strides=(length * padded.itemsize, padded.itemsize))
        for before, row in zip(rows(history), rows(x), strict=True):
            padded[lead : lead + back], padded[lead + back : end] = before[-back:], row
            inputs.append(scipy.fft.fft(frames)[:, None])

        if size not in self._responses:
            self._responses[size] = scipy.fft.fft(self._interpolators, size, norm="forward")
        times = (np.arange(start - lead, start + samples, length, dtype=float)[:, None] + plan.nodes).ravel()
        for output, row in enumerate(rows(out)):
            total = None
            for link, spectrum in enumerate(inputs, output * len(inputs)):
                spectra = fading.mixed(clock, times, self._responses[size], gain, link).reshape(count, order, size)
                spectra *= spectrum
                total = spectra if total is None else np.add(total, spectra, out=total)
            outputs = scipy.fft.ifft(total, norm="forward", overwrite_x=True)[:, :, back : back + length]
            _unfold(outputs[:, 0] if order == 1 else (outputs * plan.weights).sum(axis=1), lead, row)


def _unfold(parts: Samples, skip: int, out: Samples) -> None:
    """out = parts.ravel()[skip:][: len(out)], without the copy that ravel would make."""
    length = parts.shape[1]
    head = min(length - skip, len(out))
    whole, tail = divmod(len(out) - head, length)
    out[:head] = parts[0, skip : skip + head]
    out[head : len(out) - tail].reshape(whole, length)[:] = parts[1 : 1 + whole]
    out[len(out) - tail :] = parts[-1, :tail]


class NumpyEngine:
    name = "numpy"
    energy = staticmethod(energy)
    row_powers = staticmethod(row_powers)

    def __init__(self) -> None:
        self._padded = np.zeros(MAX_PIECE + 3 * segments.FFT_SIZES[-1], np.complex64)
        self._steps = (np.arange(MAX_PIECE, dtype=np.uint64) * np.uint64(noise.STEP)).view(np.int64)
        self._words = np.empty((2, MAX_PIECE), np.uint64)
        self._radii = np.empty(MAX_PIECE, np.float32)

    def filter(self, interpolators: NDArray[np.float32], fading: Fading) -> FftFilter:
        return FftFilter(interpolators, fading, self._padded)

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        """All steps use scratch arrays, because allocation would take as long as the arithmetic."""
        (bits, shifted), radius = self._words[:, : len(out)], self._radii[: len(out)]
        np.add(self._steps[: len(out)], noise.signed(key + start * noise.STEP), out=bits.view(np.int64))
        for shift, multiplier in _ROUNDS:
            bits ^= np.right_shift(bits, shift, out=shifted)
            bits *= multiplier
        bits ^= np.right_shift(bits, 31, out=shifted)

        # the last XOR does not change the top 31 bits
        radius[:] = np.right_shift(shifted, 2, out=shifted).astype(np.int32)
        radius += 0.5
        radius *= 2**-31
        np.log(radius, out=radius)
        radius *= -(rms**2)
        np.sqrt(radius, out=radius)

        bits &= noise.PHASES - 1
        values = _PHASORS.take(bits.view(np.int64), out=shifted.view(np.complex64), mode="clip")
        values *= radius
        out += values
