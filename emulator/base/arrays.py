"""The array type of samples, and their energy and power. Full scale is 1.0."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
RowPowers = Callable[[Samples, int], NDArray[np.float32]]

SILENCE_DBFS = -150.0
"""Replaces −∞ dB, which JSON cannot represent."""


def energy(x: Samples) -> float:
    """Σ |x|²; not finite if any sample is not."""
    return float(np.vdot(x, x).real) if x.ndim == 1 else sum(map(energy, x))


def to_db(power: float) -> float:
    return max(10 * math.log10(power), SILENCE_DBFS) if power > 0 else SILENCE_DBFS


def row_powers(row: Samples, cell: int) -> NDArray[np.float32]:
    """The mean power of each whole cell of one channel. A cell is `cell` consecutive samples."""
    parts = row[: len(row) // cell * cell].view(np.float32).reshape(-1, 2 * cell)
    return np.einsum("ij,ij->i", parts, parts) / np.float32(cell)


def cell_powers(x: Samples, cell: int, loudest: bool = False, of_row: RowPowers = row_powers) -> NDArray[np.float32]:
    """`row_powers` for several channels: their mean, or with `loudest` their maximum. `of_row` may be an engine's."""
    if x.ndim == 1:
        return of_row(x, cell)
    each = np.array([of_row(row, cell) for row in x])
    return each.max(axis=0) if loudest else each.mean(axis=0)


def phasors(angles: NDArray[np.floating]) -> Samples:
    """exp(−j · angles)"""
    out = np.empty(angles.shape, np.complex64)
    small = (-angles).astype(np.float32)
    out.real, out.imag = np.cos(small), np.sin(small)
    return out
