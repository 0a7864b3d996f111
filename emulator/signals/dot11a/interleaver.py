"""Puncturing and interleaving, as one index table per symbol.

Adjacent coded bits go to distant subcarriers, and alternately to more and less reliable bits of the constellation.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from emulator.signals.dot11a.rates import Rate
from emulator.signals.dot11a.scrambler import Bits

Soft = NDArray[np.float32]
"""Soft bits, proportional to the log-likelihood ratio. Positive means 1."""


@cache
def _sources(rate: Rate) -> NDArray[np.intp]:
    """The index of each transmitted bit in the unpunctured code, shape (bits per axis, subcarriers, axes)."""
    count, axis_bits = rate.coded_bits, max(rate.carrier_bits // 2, 1)
    k = np.arange(count)
    i = count // 16 * (k % 16) + k // 16
    j = axis_bits * (i // axis_bits) + (i + count - 16 * i // count) % axis_bits
    sources = np.empty(count, np.intp)
    sources[j] = np.flatnonzero(np.resize(rate.kept, 2 * rate.data_bits))
    return np.moveaxis(sources.reshape(-1, rate.carrier_bits // axis_bits, axis_bits), 2, 0).copy()


def interleave(coded: Bits, rate: Rate) -> Bits:
    """The result has the shape (packets, symbols, bits per axis, subcarriers, axes)."""
    return coded.reshape(len(coded), -1, 2 * rate.data_bits).take(_sources(rate), axis=2)


def deinterleave(soft: Soft, rate: Rate) -> Soft:
    """The inverse of `interleave`. Punctured bits get the soft value 0."""
    places, is_sent = _places(rate)
    coded = soft.reshape(*soft.shape[:2], -1).take(places, axis=2)
    return (coded if is_sent.all() else coded * is_sent).reshape(len(soft), -1)


@cache
def _places(rate: Rate) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    places = np.zeros(2 * rate.data_bits, np.intp)
    places[_sources(rate).ravel()] = np.arange(rate.coded_bits)
    return places, np.resize(rate.kept, len(places)).astype(bool)
