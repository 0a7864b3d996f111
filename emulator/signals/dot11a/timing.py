"""Refines a packet's start and frequency offset, using the long training symbols."""

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, phasors
from emulator.signals.dot11a.symbols import LONG, LONG_AT
from emulator.signals.ofdm import FFT_SIZE

Places = NDArray[np.intp]
Turns = NDArray[np.float64]
_REACH, _SIZE = 56, 256
_SPREAD = 9
"""The number of samples over which the power of multipath components is combined."""
_ROW = 16


def cut(x: Samples, starts: Places, count: int) -> Samples:
    return np.lib.stride_tricks.sliding_window_view(x, count)[starts]


def derotated(rows: Samples, turns: Turns) -> Samples:
    """rows[p, n] · exp(−j · turns[p] · n), for rows whose length is a multiple of 16."""
    coarse, fine = (phasors(turns[:, None] * n) for n in (np.arange(0, rows.shape[1], _ROW), np.arange(_ROW)))
    return rows * (coarse[:, :, None] * fine[:, None]).reshape(rows.shape)


def synchronise(x: Samples, rough: Places, turns: Turns) -> tuple[Places, Turns]:
    """Return each packet's first sample, for its strongest path, and its frequency offset in radians per sample."""
    first = rough + LONG_AT - _REACH
    matched = scipy.fft.fft(scipy.fft.ifft(LONG), _SIZE).conj()
    powers = np.abs(scipy.fft.ifft(scipy.fft.fft(derotated(cut(x, first, _SIZE), turns)) * matched)) ** 2
    both = powers[:, : 2 * _REACH] + powers[:, FFT_SIZE : FFT_SIZE + 2 * _REACH]
    with_echoes = scipy.ndimage.uniform_filter1d(both, _SPREAD, mode="constant")
    best = (both * (1 + with_echoes / (both.max(axis=1, keepdims=True) + 1e-30))).argmax(axis=1)
    starts = first + best - LONG_AT
    # Both halves of the preamble repeat after 64 samples. Their first samples are skipped because of multipath.
    preambles = cut(x, starts, 320)
    repeats = sum(np.vecdot(preambles[:, at : at + 80], preambles[:, at + 64 : at + 144]) for at in (14, 174))
    return starts, turns + np.angle(repeats * np.exp(-1j * FFT_SIZE * turns)) / FFT_SIZE
