"""Tracks the phase through a packet with the pilots, and corrects it.

A residual frequency offset rotates all subcarriers equally. A sample clock error rotates each in proportion to its
frequency. Both are fitted over the whole packet. Phase noise is then tracked by an average over a few symbols, because
the four pilots of a single symbol would raise the noise power by 1/8.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, phasors
from emulator.signals.dot11a.symbols import CARRIERS, pilots
from emulator.signals.ofdm import DATA, FFT_SIZE, PILOTS, SYMBOL

_MOST_PPM = 100
_LEAD = 1.4
"""The time from the middle of the training symbols to the middle of the header, in symbols."""
_MOST_TURN = 0.5
"""The search range in radians per symbol: four standard errors of the preamble's estimate at an SNR of 0 dB."""
_FEWEST_FOR_CLOCK = 10
_SMOOTHING = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1], np.float32)
_SPACINGS = PILOTS[1:] - PILOTS[0]


def track(matched: Samples, powers: NDArray[np.float32]) -> tuple[Samples, NDArray[np.float64]]:
    """Return the phase-corrected data subcarriers, and the residual frequency offset in radians per sample.

    `matched` is Y · H* of the header and the data, and is zero after a packet's end. `powers` is |H|².
    """
    count = matched.shape[1]
    times = np.arange(count) + _LEAD
    if count >= _FEWEST_FOR_CLOCK:
        slopes = _clock_slopes(matched[..., len(DATA) :] * pilots(count))
        per_carrier = np.outer(slopes, times).astype(np.float32)
        matched = matched * phasors(np.multiply.outer(per_carrier, CARRIERS.astype(np.float32)))
    common = (matched[..., len(DATA) :] * pilots(count)).sum(axis=2)
    # The training symbols have phase 0 by definition. Their weight is the sum over all their subcarriers.
    training = 2 * powers.sum(axis=1, keepdims=True)
    turns = _common_turns(common, training)
    steady = common * (ramp := phasors(np.outer(turns, times)))
    smoothed = scipy.ndimage.convolve1d(np.hstack([training / 4, steady]), _SMOOTHING, axis=1, mode="constant")[:, 1:]
    return matched[..., : len(DATA)] * (ramp * phasors(np.angle(smoothed)))[..., None], turns / SYMBOL


def _common_turns(common: Samples, training: NDArray[np.float32]) -> NDArray[np.float64]:
    """The common phase change in radians per symbol, from the peak of the periodogram."""
    size = 8 * scipy.fft.next_fast_len(common.shape[1] + 4)
    bins = np.arange(-(reach := int(_MOST_TURN / (2 * np.pi) * size) + 2), reach + 1)
    sums = scipy.fft.fft(common, size)[:, bins] * phasors(2 * np.pi / size * _LEAD * bins)
    return _peaks(np.abs(sums + training), bins * 2 * np.pi / size)


def _clock_slopes(seen: Samples) -> NDArray[np.float64]:
    """The phase slope in radians per symbol and subcarrier, from the phase differences between the pilots."""
    pairs = [(seen[..., step:] * seen[..., :-step].conj()).sum(axis=2) for step in (1, 2, 3)]
    slopes, kernel = _clock_grid(seen.shape[1])
    return _peaks((np.hstack(pairs) @ kernel).real, slopes)


@lru_cache(maxsize=16)
def _clock_grid(count: int) -> tuple[NDArray[np.float64], Samples]:
    slopes = np.linspace(-1, 1, count // 8 * 2 + 5) * 2 * np.pi * _MOST_PPM * 1e-6 * SYMBOL / FFT_SIZE
    return slopes, phasors(np.outer(np.outer(_SPACINGS, np.arange(count) + _LEAD), slopes))


def _peaks(curves: NDArray[np.floating], grid: NDArray[np.float64]) -> NDArray[np.float64]:
    """The position of each row's maximum, with parabolic interpolation between grid points."""
    at = curves[:, 1:-1].argmax(axis=1) + 1
    below, peak, above = (curves[np.arange(len(at)), at + step].astype(float) for step in (-1, 0, 1))
    steps = 0.5 * (below - above) / np.minimum(below - 2 * peak + above, -1e-60)
    return grid[at] + (grid[1] - grid[0]) * steps.clip(-1, 1)
