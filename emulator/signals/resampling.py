"""Resamples an OFDM signal by a rational factor, with a windowed sinc filter and no delay.

    y[k] = Σ x[n] · h(k / ratio − n)

The filter is flat within 0.41 of the lower rate, where the subcarriers are. From 0.59 on it is over 60 dB down.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples

_REACH, _KAISER_BETA = 12, 6.5
"""Half the filter's length, in samples of the lower rate; and the shape of its window."""
_LARGEST_TERM = 2**16


def oversampling(sample_rate_hz: float, width_hz: float) -> Fraction:
    """Their ratio. It is exact for the usual rates, and within 8 ppm for all others."""
    return 1 / Fraction(width_hz / sample_rate_hz).limit_denominator(_LARGEST_TERM)


def lead(ratio: Fraction) -> int:
    """The number of output samples by which the filter's response begins before its input."""
    return math.ceil(_REACH * max(ratio, Fraction(1)))


@lru_cache(maxsize=4)
def _taps(ratio: Fraction) -> NDArray[np.float32]:
    up, down = ratio.as_integer_ratio()
    taps = scipy.signal.firwin(2 * lead(ratio) * down + 1, 1 / max(up, down), window=("kaiser", _KAISER_BETA))
    return (up * taps).astype(np.float32)


def response(x: Samples, ratio: Fraction) -> Samples:
    """Resample the last axis. The result includes the ringing at both ends, so y[0] is at the index `lead(ratio)`."""
    return scipy.signal.upfirdn(_taps(ratio), x, *ratio.as_integer_ratio())


def resampled(blocks: Iterable[Samples], ratio: Fraction) -> Iterator[Samples]:
    """Resample a stream by overlap and add. The blocks may have any length."""
    if ratio == 1:
        yield from blocks
        return
    held = tail = np.zeros(0, np.complex64)
    skip = lead(ratio)

    def convert(x: Samples, count: int) -> Samples:
        nonlocal tail, skip
        y = response(x if len(x) else np.zeros(1, np.complex64), ratio)
        y = np.pad(y, (0, max(len(tail) - len(y), 0)))
        y[: len(tail)] += tail
        ready, tail, skip = y[skip:count], y[count:], max(skip - count, 0)
        return ready

    for block in blocks:
        held = np.concatenate([held, block])
        # Only after a multiple of the denominator do an input sample and an output sample coincide.
        if whole := len(held) - len(held) % ratio.denominator:
            yield convert(held[:whole], int(whole * ratio))
            held = held[whole:]
    yield convert(held, math.ceil(len(held) * ratio) + lead(ratio))
