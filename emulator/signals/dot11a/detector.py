"""Finds short preambles by their ten repeats of 16 samples, for any channel and frequency offset.

    ρ = |Σ x[n + 16] · x*[n]| / √(Σ |x[n]|² · Σ |x[n + 16]|²)      over 128 samples, with DC removed per 16 samples

In a preamble, this normalised correlation is SNR / (1 + SNR). Noise exceeds the threshold in one window of 20000.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, cell_powers

PERIOD = 16
_CELLS = 8
_THRESHOLD = 0.28


def detect(x: Samples) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the start of each preamble, to about 32 samples, and its frequency offset in radians per sample."""
    cells = x[: len(x) // PERIOD * PERIOD].reshape(-1, PERIOD)
    means = cells @ np.full(PERIOD, 1 / PERIOD, np.complex64)
    products = np.vecdot(cells[:-1], cells[1:]) / PERIOD - means[:-1].conj() * means[1:]
    powers = cell_powers(x, PERIOD)
    window = np.ones(_CELLS, np.float32)
    # The factor 1.0001 keeps the rounding error of a constant input from being detected as a signal.
    energies = np.convolve(powers * np.float32(1.0001) - np.abs(means) ** 2, window, "valid").astype(float)
    sums = np.convolve(products.real, window, "valid") + 1j * np.convolve(products.imag, window, "valid")
    correlation = np.abs(sums) / np.sqrt(np.maximum(energies[:-1] * energies[1:], 1e-60))
    is_highest = correlation == scipy.ndimage.maximum_filter1d(correlation, 2 * _CELLS + 1)
    peaks = np.flatnonzero(is_highest & (correlation > _THRESHOLD))
    peaks = peaks[np.diff(peaks, prepend=-2 * _CELLS) > _CELLS]
    return peaks * PERIOD - PERIOD // 2, np.angle(sums[peaks]) / PERIOD
