"""The plain engine: overlap-save with scipy's FFT, one transform for each segment and node."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from emulator.arrays import Samples
from emulator.channel.clock import Clock
from emulator.channel.fading import Fading
from emulator.engines import MAX_PIECE, noise, segments


class FftFilter:
    def __init__(self, interpolators: NDArray[np.float32], fading: Fading) -> None:
        self._interpolators = interpolators
        self._fading = fading
        self._responses: dict[int, Samples] = {}

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        back = self._interpolators.shape[1] - 1
        plan = segments.plan(back + 1, self._fading, clock)
        size, length, nodes, weights, order = plan.size, plan.length, plan.nodes, plan.weights, len(plan.nodes)
        lead = (start - clock.origin) % length
        count = -(-(lead + len(x)) // length)

        # Zeros stand for the input outside this call: no output that is kept depends on it.
        padded = np.zeros((count - 1) * length + size, np.complex64)
        padded[lead : lead + back] = history[-back:]
        padded[lead + back : lead + back + len(x)] = x
        frames = np.ndarray((count, size), np.complex64, padded, strides=(length * padded.itemsize, padded.itemsize))

        if size not in self._responses:
            self._responses[size] = scipy.fft.fft(self._interpolators, size)
        times = (start - lead + length * np.arange(count))[:, None] + nodes
        gains = self._fading.gains(clock, times.ravel()) * np.float32(gain)
        spectra = (gains @ self._responses[size]).reshape(count, order, size)
        spectra *= scipy.fft.fft(frames)[:, None]
        outputs = scipy.fft.ifft(spectra, overwrite_x=True)[:, :, back : back + length]
        blended = outputs if order == 1 else (outputs * weights).sum(axis=1)
        out[:] = blended.reshape(-1)[lead : lead + len(x)]


class NumpyEngine:
    name = "numpy"

    def __init__(self) -> None:
        self._steps = np.arange(MAX_PIECE, dtype=np.uint64) * np.uint64(noise.STEP)

    def filter(self, interpolators: NDArray[np.float32], fading: Fading) -> FftFilter:
        return FftFilter(interpolators, fading)

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        bits = self._steps[: len(out)] + noise.counter(key, start)
        bits ^= bits >> 30
        bits *= np.uint64(noise.MIX_1)
        bits ^= bits >> 27
        bits *= np.uint64(noise.MIX_2)
        bits ^= bits >> 31
        angle = bits.astype(np.int32).astype(np.float32) * np.float32(np.pi / 2**31)
        uniform = ((bits >> 33).astype(np.int32).astype(np.float32) + np.float32(0.5)) * np.float32(2**-31)
        radius = np.sqrt(np.log(uniform) * np.float32(-(rms**2)))
        out.real += radius * np.cos(angle)
        out.imag += radius * np.sin(angle)
