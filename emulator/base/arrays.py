"""The sample array type, and its measures. Full scale is 1.0."""

import math

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

SILENCE_DBFS = -150.0
"""Stands for −∞ dB, which JSON cannot carry."""


def energy(x: Samples) -> float:
    """Σ |x|²; not finite if any sample is not."""
    return float(np.vdot(x, x).real) if x.ndim == 1 else sum(map(energy, x))


def to_db(power: float) -> float:
    return max(10 * math.log10(power), SILENCE_DBFS) if power > 0 else SILENCE_DBFS


def cell_powers(x: Samples, cell: int, loudest: bool = False) -> NDArray[np.float32]:
    """Mean power of each whole run of `cell` samples. Of several channels: their mean, or the `loudest`."""
    if x.ndim > 1:
        each = np.array([cell_powers(row, cell) for row in x])
        if not loudest:
            return each.mean(axis=0)
        is_near = each >= each.max(axis=0) / 2  # the greater of two equal noisy powers would read high
        return (each * is_near).sum(axis=0) / np.maximum(is_near.sum(axis=0, dtype=np.float32), 1)
    parts = x[: len(x) // cell * cell].view(np.float32).reshape(-1, 2 * cell)
    return np.vecdot(parts, parts) / np.float32(cell)


def phasors(angles: NDArray[np.floating]) -> Samples:
    """exp(−j · angles)"""
    out = np.empty(angles.shape, np.complex64)
    small = (-angles).astype(np.float32)
    out.real, out.imag = np.cos(small), np.sin(small)
    return out
