"""Puncturing and interleaving, as one permutation with gaps within each symbol.

Neighbouring coded bits go to subcarriers far apart, and by turns to a constellation's stronger and weaker bits.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from emulator.signals.dot11a.rates import Rate
from emulator.signals.dot11a.scrambler import Bits

Soft = NDArray[np.float32]
"""Positive for a 1, in proportion to the log-likelihood ratio."""


@cache
def _sources(rate: Rate) -> NDArray[np.intp]:
    """For each bit on the air, its place in the unpunctured code: shape (bits of an axis, subcarriers, axes)."""
    count, axis_bits = rate.coded_bits, max(rate.carrier_bits // 2, 1)
    k = np.arange(count)
    i = count // 16 * (k % 16) + k // 16
    j = axis_bits * (i // axis_bits) + (i + count - 16 * i // count) % axis_bits
    sources = np.empty(count, np.intp)
    sources[j] = np.flatnonzero(np.resize(rate.kept, 2 * rate.data_bits))
    return np.moveaxis(sources.reshape(-1, rate.carrier_bits // axis_bits, axis_bits), 2, 0).copy()


def interleave(coded: Bits, rate: Rate) -> Bits:
    """Shape (packets, symbols, bits of an axis, subcarriers, axes)."""
    return coded.reshape(len(coded), -1, 2 * rate.data_bits).take(_sources(rate), axis=2)


def deinterleave(soft: Soft, rate: Rate) -> Soft:
    """The inverse. Nothing is known of a punctured bit."""
    places, is_sent = _places(rate)
    coded = soft.reshape(*soft.shape[:2], -1).take(places, axis=2)
    return (coded if is_sent.all() else coded * is_sent).reshape(len(soft), -1)


@cache
def _places(rate: Rate) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    places = np.zeros(2 * rate.data_bits, np.intp)
    places[_sources(rate).ravel()] = np.arange(rate.coded_bits)
    return places, np.resize(rate.kept, len(places)).astype(bool)
