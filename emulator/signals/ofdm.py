"""A test signal with HIPERLAN/2's numerology: 64-point FFT, 48 data and 4 pilot subcarriers, 16 samples of guard.

At 20 MS/s the guard is 800 ns and a frame is 2 ms. Other rates use the same samples, like a down-clocked radio. The
signal carries random symbols and no MAC, so a real receiver will not decode it.
"""

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples

FFT_SIZE = 64
GUARD = 16
SYMBOL = FFT_SIZE + GUARD
PILOTS = np.array([-21, -7, 7, 21])
DATA = np.setdiff1d(np.arange(-26, 27), [0, *PILOTS])
USED = len(DATA) + len(PILOTS)
FRAME_SAMPLES = 40_000
LEVEL_DBFS = -15.0
BURSTS = ((5, 40), (70, 120), (230, 80), (370, 60))
"""First symbol and length of each burst in a frame of 500 symbols."""

_SCALE = np.float32(10 ** (LEVEL_DBFS / 20) / np.sqrt(USED))


def levels(bits_per_axis: int) -> NDArray[np.float32]:
    """The amplitudes on I or Q of square QAM with unit mean power: 1 bit for QPSK, 2 for 16-QAM."""
    steps = np.arange(1 - 2**bits_per_axis, 2**bits_per_axis, 2)
    return (steps / np.sqrt(2 * np.mean(steps**2))).astype(np.float32)


def modulate(points: Samples) -> Samples:
    """Constellation points, shape (symbols, 48), as samples at LEVEL_DBFS."""
    grid = np.zeros((len(points), FFT_SIZE), np.complex64)
    grid[:, DATA] = points
    grid[:, PILOTS] = (1, 1, 1, -1)
    symbols = np.fft.ifft(grid, norm="forward") * _SCALE
    return np.hstack([symbols[:, -GUARD:], symbols]).ravel().astype(np.complex64, copy=False)


def demodulate(samples: Samples) -> Samples:
    """The inverse of `modulate`, for whole symbols."""
    spectra = np.fft.fft(samples.reshape(-1, SYMBOL)[:, GUARD:], norm="forward")
    return (spectra[:, DATA] / _SCALE).astype(np.complex64, copy=False)


def frames(count: int = 8, seed: int = 0) -> Samples:
    """Frames of QPSK bursts with silence between them. The data depends only on the seed."""
    rng = np.random.default_rng(seed)
    signal = np.zeros((count, FRAME_SAMPLES), np.complex64)
    for frame in signal:
        for first, length in BURSTS:
            points = rng.choice(levels(1), (length, 2 * len(DATA))).view(np.complex64)
            frame[first * SYMBOL : (first + length) * SYMBOL] = modulate(points)
    return signal.ravel()
