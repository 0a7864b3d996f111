"""What an input holds between its bursts: noise, a DC offset, and perhaps the leakage of a transmitter's carrier.

    idle[n] = noise[n] + dc + a · exp(j2πfn)

DC and leakage hardly change within 8 samples, so the variance of such a cell shows whether it is idle.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, row_powers

Indices = NDArray[np.intp]
Powers = NDArray[np.float32]

CELL = 8
FIT_ERROR = 1e-3
"""Up to this share of a carrier's power remains after a good fit."""
_ONE_STEP = 1e-5
"""About the power of a cell in which one sample is one step of an 8-bit converter."""


class Leakage(NamedTuple):
    rest: Samples
    """The input without its DC and its carrier."""
    dc: complex
    carrier_power: float


def noise_floor(powers: Powers, lowest: float) -> float:
    """The lowest level about which `powers` cluster: the median of those that are under 2.2 times that level."""
    # The top 14 bits of a float are a logarithmic scale with steps of about 0.1 dB.
    below = np.cumsum(np.bincount(np.maximum(powers, np.float32(lowest / 2)).view(np.int32) >> 18))

    def count_to(power: float) -> int:
        return int(below[min(int(np.float32(power).view(np.int32)) >> 18, len(below) - 1)])

    def at_rank(rank: int) -> float:
        return float(np.int32((int(np.searchsorted(below, rank)) << 18) + 2**17).view(np.float32))

    rank, count = min(3, len(powers)), 0
    while (more := count_to(2.2 * (floor := max(at_rank(rank), lowest)))) > count or (
        # Noise under one step of an 8-bit converter has discrete powers, and the lowest is not the most common.
        (step := at_rank(count + 1)) < _ONE_STEP and (more := count_to(1.05 * step)) > 2 * count
    ):
        rank, count = (more + 1) // 2, more
    return floor


class Cells:
    """The mean and the variance of each cell of one channel."""

    def __init__(self, row: Samples, lowest_floor: float) -> None:
        self._row, self._lowest = row, lowest_floor
        powers = row_powers(row, CELL)
        self._means = np.einsum("ij->i", row[: len(powers) * CELL].reshape(-1, CELL)) / np.float32(CELL)
        steady = self._means.real**2 + self._means.imag**2
        self._variances = np.maximum(powers - steady, 1e-6 * powers)  # the precision of float32
        self.is_zero = powers == 0

    def zeros_are_padding(self, known_floor: float | None) -> bool:
        """Exact zeros are either the gaps of a generated signal, or padding in a capture that has a noise floor.

        They are padding if most bursts rise from a steady floor, and not from the zeros.
        """
        count = len(self.is_zero) // 8
        near_zeros = np.convolve(self.is_zero[: 8 * count].reshape(-1, 8).any(axis=1), np.ones(3, bool), "same")
        if near_zeros.all():
            return False
        variances = self._variances[: 8 * count].reshape(-1, 8).mean(axis=1).clip(self._lowest)
        floor = noise_floor(others := variances[~near_zeros], self._lowest)
        if np.count_nonzero(abs(np.log2(others / floor)) < 1) < 0.8 * np.count_nonzero(others < 4 * floor):
            return False
        is_loud = np.convolve(variances > 4 * floor, np.ones(3), "same") == 3  # shorter peaks come by chance
        if not len(edges := np.flatnonzero(np.diff(is_loud))):
            return is_same_floor(floor, known_floor)
        return bool(np.mean(np.convolve(near_zeros, np.ones(5, bool), "same")[edges]) < 0.5)

    def leakage(self, usable: NDArray[np.bool_] | None) -> Leakage:
        """A fit to the idle cells. The mean of all cells would be wrong, because each burst has a carrier too."""
        cells = np.arange(len(self._means)) if usable is None else np.flatnonzero(usable)
        variances = self._variances[cells]
        floor = noise_floor(variances, self._lowest)
        calm = cells[variances <= max(2 * floor, variances.min())]
        for idle, error in self._candidates(calm, floor, 2 * len(calm) > len(cells)):
            means = self._means[idle]
            dc, spread = complex(means.mean(dtype=complex)), float(means.var())
            if len(idle) < 4 or spread < floor / 2:  # noise alone gives floor / 7
                break
            offset, amplitude, turns, residual = self._fit_carrier(idle, means - np.complex64(dc))
            if residual < floor / 2 + error * abs(amplitude) ** 2:
                rest = self._row - _carrier(amplitude, turns, len(self._row)) - np.complex64(dc + offset)
                return Leakage(rest, dc + offset, abs(amplitude) ** 2)
        # Cells that neither model fits belong to a narrowband signal.
        dc = dc if spread < 8 * floor + abs(dc) ** 2 / 10 else 0j
        return Leakage(self._row - np.complex64(dc), dc, 0.0)

    def _candidates(self, calm: Indices, floor: float, are_most: bool) -> Iterator[tuple[Indices, float]]:
        """Sets of cells that may be the idle ones, each with the error that a fit to it may have.

        A narrowband burst has a low variance too. Its mean lies further from 0, or from the DC offset.
        """
        yield calm, FIT_ERROR
        means = self._means[calm]
        for centre in (0, complex(np.median(means.real), np.median(means.imag))):
            distances = np.abs(means - centre) ** 2
            ranked = np.sort(distances[:: len(calm) // 4000 + 1])
            limit = 16 * ranked[len(ranked) // 10] + floor
            # If such bursts fill the window, the few idle cells lie apart, with an empty range between the two.
            low = 3 * (ranked[len(ranked) // 500] + floor)
            if are_most and np.searchsorted(ranked, 3 * low) < 1.2 * np.searchsorted(ranked, low):
                limit = min(limit, 2 * low)
            yield calm[distances <= limit], 0.1

    def _fit_carrier(self, cells: Indices, means: Samples) -> tuple[complex, complex, float, float]:
        """Returns dc, a and f (in turns per sample) for the `means` of those cells, and the power that is left."""
        size = 2 ** math.ceil(math.log2(2.5 * len(self._means)))
        (sparse := np.zeros(size, np.complex64))[cells] = means
        spectrum = np.abs(scipy.fft.fft(sparse))
        below, peak, above = spectrum.take((at := int(spectrum.argmax())) + np.arange(-1, 2), mode="wrap").tolist()
        shift = 0.5 * (below - above) / min(below - 2 * peak + above, -1e-30)
        turns, few = (((at + shift) / size + 0.5) % 1 - 0.5) / CELL, slice(None, None, len(cells) // 1024 + 1)
        carrier = np.exp(2j * np.pi * turns * np.arange(CELL)).mean() * np.exp(2j * np.pi * turns * CELL * cells[few])
        dc, amplitude = np.linalg.lstsq(np.column_stack([np.ones(len(carrier)), carrier]), means[few], rcond=1e-3)[0]
        return dc, amplitude, turns, float(np.var(means[few] - amplitude * carrier))


def _carrier(amplitude: complex, turns: float, count: int) -> Samples:
    """The outer product of two short vectors is faster than one exp() for each sample."""
    starts, steps = (np.exp(2j * np.pi * turns * n) for n in (np.arange(0, count, 512), np.arange(512)))
    return np.outer((amplitude * starts).astype(np.complex64), steps.astype(np.complex64)).ravel()[:count]


def is_same_floor(floor: float, other: float | None) -> bool:
    """Within 4 dB."""
    return bool(other and 0.4 < floor / other < 2.5)
