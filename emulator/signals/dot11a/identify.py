"""Decides what a detection without a valid FCS is: a damaged packet, a packet of a later standard, or no packet.

The detector and the estimator test only whether the samples repeat. So do a tone, DC, and a packet at another sample
rate. And one random header in eight is valid.
"""

from functools import cache

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.signals.dot11a.interleaver import Soft
from emulator.signals.dot11a.rates import PREAMBLE
from emulator.signals.dot11a.symbols import CARRIERS, LONG_AT, modulate
from emulator.signals.dot11a.timing import Places, Turns, cut, derotated
from emulator.signals.ofdm import DATA, FFT_SIZE

LEGACY = "802.11a"
_DELAYS = range(-6, 13)
"""Of the echoes, in samples after the strongest path."""
_LEAST_EXPLAINED = 0.3
_MOST_IN_EIGHT = 0.72
"""The share of the power in the 8 strongest subcarriers. With many Rayleigh paths it is about 0.45."""
_LEAST_ON_AXIS = 0.5
"""For BPSK, the mean is SNR / (1 + SNR). For noise or QAM it is 0, with a standard deviation of about 0.15."""
_LEAST_REPEATED = 44
"""Of 48 bits. Random bits agree so well once in 10⁹."""


@cache
def _preambles() -> Samples:
    """An orthonormal basis of the preamble's delayed copies, shape (samples, delays)."""
    preamble = np.pad(modulate(np.zeros((1, 1, len(DATA)), np.complex64))[0, :PREAMBLE], (0, len(_DELAYS)))
    copies = np.column_stack([np.roll(preamble, delay)[:PREAMBLE] for delay in _DELAYS])
    return np.linalg.qr(copies)[0].astype(np.complex64)


def has_preamble(x: Samples, starts: Places, turns: Turns) -> NDArray[np.bool_]:
    """Whether one multipath channel explains a good share of the power, in both the short and the long preamble.

    A very selective channel can explain any narrowband signal, so the power must also be spread over the band.
    """
    seen = derotated(cut(x, starts, PREAMBLE), turns)
    rest = seen - seen @ _preambles().conj() @ _preambles().T
    total, unexplained = (np.sum(np.abs(each.reshape(-1, 2, PREAMBLE // 2)) ** 2, axis=2) for each in (seen, rest))
    spectra = scipy.fft.fft(seen[:, LONG_AT:].reshape(-1, 2, FFT_SIZE)).take(CARRIERS, axis=2)
    powers = np.sort(np.sum(np.abs(spectra) ** 2, axis=1))
    is_wide = powers[:, -8:].sum(axis=1) < _MOST_IN_EIGHT * powers.sum(axis=1)
    return is_wide & np.all(unexplained < (1 - _LEAST_EXPLAINED) * total, axis=1)


def standards(matched: Samples, powers: Soft) -> list[str]:
    """Name each packet's standard, from Y · H* of its header and of the next two symbols, and from |H|².

    Later standards begin with an 802.11a header that says 6 Mbit/s, so BPSK should follow. 802.11n turns both symbols
    by 90°, and 802.11ac only the second. 802.11ax repeats the header.
    """
    squares = matched**2 / (powers[:, None] + np.float32(1e-6))
    on_i = squares.real.sum(axis=2) / (np.abs(squares).sum(axis=2) + np.float32(1e-30))
    axes = np.sign(on_i) * (np.abs(on_i) > _LEAST_ON_AXIS)
    repeated = np.count_nonzero(matched[:, 0].real * matched[:, 1].real > 0, axis=1)
    is_later = [np.all(axes == (1, -1, -1), axis=1), np.all(axes == (1, 1, -1), axis=1), repeated >= _LEAST_REPEATED]
    return np.select(is_later, ["802.11n", "802.11ac", "802.11ax"], LEGACY).tolist()
