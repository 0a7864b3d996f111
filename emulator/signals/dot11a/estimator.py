"""Estimates the channel from the two long training symbols, and chooses the position of the data's FFT window.

The least-squares estimate has half the noise power of a symbol, which would cost 1.8 dB. So a Wiener filter smooths it
across the subcarriers, using the most likely of a few delay profiles around the strongest path.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, phasors
from emulator.signals.dot11a.symbols import CARRIERS, LONG, LONG_AT
from emulator.signals.dot11a.timing import Places, Turns, cut, derotated
from emulator.signals.ofdm import FFT_SIZE, GUARD

EARLY = 10
"""The FFT window of the training symbols begins this number of samples before the end of their guard."""
_PROFILES = ((0.03, 0.03), (0.2, 0.2), (0.4, 0.8), (0.8, 1.6), (1.5, 3), (3, 6), (30, 30))
"""The decay constants of the power before and after the strongest path, in samples."""


@dataclass(frozen=True)
class Estimate:
    responses: Samples
    """Shape (packets, subcarriers). They apply to a window that begins `early`, with the phase of the packet start."""
    early: Places
    snrs: NDArray[np.float32]
    """The SNR per subcarrier, estimated from the difference of the two symbols."""


@cache
def _bases() -> tuple[Samples, NDArray[np.float32]]:
    """Each profile's eigenvectors across the subcarriers, and the power in each."""
    turns = 2j * np.pi * (CARRIERS[:, None] - CARRIERS) / FFT_SIZE
    powers, vectors = np.linalg.eigh([1 / ((1 - turns * before) * (1 + turns * after)) for before, after in _PROFILES])
    return vectors.astype(np.complex64), powers.clip(0).astype(np.float32)


@cache
def _spills() -> NDArray[np.float32]:
    """For each delay and each value of `early`, the overlap of the FFT window with another symbol."""
    offsets = ((np.arange(FFT_SIZE) + 24) % FFT_SIZE - 24)[:, None] + np.arange(GUARD + 1) - GUARD / 2
    return (np.maximum(abs(offsets) - GUARD / 2, 0) + (offsets / GUARD) ** 2 / 4).astype(np.float32)


def _ramps(early: Places | int) -> Samples:
    return phasors(2 * np.pi / FFT_SIZE * np.multiply.outer(early, CARRIERS))


def estimate(x: Samples, starts: Places, turns: Turns) -> Estimate:
    at = LONG_AT - EARLY
    symbols = derotated(cut(x, starts + at, 2 * FFT_SIZE), turns).reshape(-1, 2, FFT_SIZE)
    seen = scipy.fft.fft(symbols).take(CARRIERS, axis=2) * (LONG[CARRIERS] * _ramps(-EARLY))
    plain = (seen[:, 0] + seen[:, 1]) * (phasors(turns * at) / 2)[:, None]
    total = np.mean(np.abs(plain) ** 2, axis=1, keepdims=True) + np.float32(1e-30)
    noise = np.mean(np.abs(seen[:, 0] - seen[:, 1]) ** 2, axis=1, keepdims=True) / (4 * total) + np.float32(1e-6)
    signal = np.maximum(1 - noise, noise / 10)

    vectors, powers = _bases()
    parts, expected = plain @ vectors.conj(), signal * powers[:, None] + noise
    best = (np.abs(parts) ** 2 / (total * expected) + np.log(expected)).sum(axis=2).argmin(axis=0)
    responses = np.empty_like(plain)
    for profile in np.unique(best):
        chosen = best == profile
        weights = 1 - noise[chosen] / expected[profile, chosen]
        responses[chosen] = (parts[profile, chosen] * weights) @ vectors[profile].T

    grid = np.zeros((len(starts), FFT_SIZE), np.complex64)
    grid[:, CARRIERS] = responses * np.cos(np.pi * CARRIERS / 60).astype(np.float32)
    early = (np.abs(scipy.fft.ifft(grid)) ** 2 @ _spills()).argmin(axis=1)
    snrs = np.where(total > 1e-25, signal / (2 * noise), np.float32(0))[:, 0]
    return Estimate(responses * _ramps(np.arange(GUARD + 1))[early], early, snrs)
