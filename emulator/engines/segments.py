"""Lets the engines follow time-varying taps without computing a filter for every sample.

Time is divided into segments of S samples, counted from the clock's origin. In each segment, the filter is computed at
P Gauss–Legendre nodes, and the P outputs are weighted with the nodes' Lagrange polynomials:

    y[n] = Σₚ ℓₚ[n] · (h(tₚ) ∗ x)[n]

P = 1 keeps the gains constant, and P = 2 is linear. For a gain that rotates by ω radians per sample, the rms error is
(ωS)ᴾ · P! / ((2P)! · √(2P + 1)).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from emulator.fading.clock import Clock
from emulator.fading.gains import ROWS_PER_CYCLE, Fading

FFT_SIZES = [2**power for power in range(6, 13)]
_GRAIN = 8
"""The segment length is a multiple of this, to fill whole SIMD vectors."""
_ERROR = 1e-3
"""−60 dB for a tone at the maximum Doppler. With a classical spectrum the error is at least 3 dB lower."""
_TURNS = {
    order: (_ERROR * math.sqrt(2 * order + 1) * math.factorial(2 * order) / math.factorial(order)) ** (1 / order)
    / (2 * math.pi)
    for order in range(1, 13)
}


@dataclass(frozen=True)
class Plan:
    """Both engines use the same plan, so their outputs differ only by rounding."""

    size: int
    """The FFT size."""
    length: int
    """S, the segment length."""
    nodes: NDArray[np.float64]
    """tₚ in samples from the segment's start: shape (P,)."""
    weights: NDArray[np.float32]
    """ℓₚ[n]: shape (P, S)."""


class Planner:
    """Plans a filter of `span` coefficients. The last result is cached, as one clock serves thousands of blocks."""

    def __init__(self, span: int, fading: Fading) -> None:
        self._span, self._fading = span, fading
        self._clock: Clock | None = None

    def follow(self, clock: Clock) -> tuple[Plan, Clock]:
        """Return the plan for the highest Doppler frequency of any tap, and the clock in the gain table's cycles."""
        if clock is not self._clock:
            own = self._fading.own(clock)
            turns_per_sample = own.cycles_per_sample + self._fading.max_shift_hz * own.seconds_per_sample
            self._clock, self._found = clock, (_cheapest(self._span, turns_per_sample), own)
        return self._found


@lru_cache(maxsize=64)
def _cheapest(span: int, turns_per_sample: float) -> Plan:
    choices = []
    for order, most_turns in _TURNS.items():
        for size in FFT_SIZES:
            length = int(min(size - span + 1, most_turns / max(turns_per_sample, 1e-12))) // _GRAIN * _GRAIN
            if length > 0:
                # Costs measured on the numba engine: one FFT of the input, one product and inverse FFT for each node,
                # and one FFT for each row of gains. The constant is the overhead of a transform.
                transforms = 1 + 1.25 * order + 1.7 * ROWS_PER_CYCLE * turns_per_sample * length
                cost = transforms * size * math.log2(size) + 1000 * (1 + order)
                choices.append((cost / length, size, order, length))
    return _laid_out(*min(choices)[1:])


@lru_cache(maxsize=64)
def _laid_out(size: int, order: int, length: int) -> Plan:
    legendre = np.polynomial.legendre
    nodes = legendre.leggauss(order)[0]
    positions = (2 * np.arange(length) + 1) / length - 1
    weights = legendre.legvander(positions, order - 1) @ np.linalg.inv(legendre.legvander(nodes, order - 1))
    return Plan(size, length, ((nodes + 1) * length - 1) / 2, np.ascontiguousarray(weights.T, np.float32))
