"""How engines follow moving taps without working out a filter for every sample.

Time is cut into segments of S samples, counted from the clock's origin. In each, the filter is worked out at P
Gauss–Legendre nodes, and the P outputs are blended with the nodes' Lagrange polynomials:

    y[n] = Σₚ ℓₚ[n] · (h(tₚ) ∗ x)[n]

P = 1 holds the gains, P = 2 is a straight line. For a gain turning at ω radians a sample the rms error is
(ωS)ᴾ · P! / ((2P)! · √(2P + 1)).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from emulator.channel.clock import Clock
from emulator.channel.fading import Fading

ORDERS = range(1, 13)
_ERROR = 1e-3
"""−60 dB for a tone at the highest Doppler; a classical spectrum does 3 dB better or more."""
_TURNS = {
    order: (_ERROR * math.sqrt(2 * order + 1) * math.factorial(2 * order) / math.factorial(order)) ** (1 / order)
    / (2 * math.pi)
    for order in ORDERS
}


def turns_per_sample(fading: Fading, clock: Clock) -> float:
    """The fastest that any tap's phase moves."""
    return clock.cycles_per_sample + fading.max_shift_hz * clock.seconds_per_sample


def longest_segment(order: int, turns: float, most: int) -> int:
    """The largest S, up to `most`, that keeps the error within bounds."""
    return most if turns * most <= _TURNS[order] else int(_TURNS[order] / turns)


@lru_cache(maxsize=64)
def nodes_and_weights(order: int, length: int) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """tₚ in samples from the segment's start, shape (P,); and ℓₚ[n], shape (P, S)."""
    legendre = np.polynomial.legendre
    nodes = legendre.leggauss(order)[0]
    positions = (2 * np.arange(length) + 1) / length - 1
    weights = legendre.legvander(positions, order - 1) @ np.linalg.inv(legendre.legvander(nodes, order - 1))
    return ((nodes + 1) * length - 1) / 2, np.ascontiguousarray(weights.T, np.float32)
