"""The fast engine: lays out the arrays for the compiled kernels."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import Samples
from emulator.channel.clock import Clock
from emulator.channel.delays import HISTORY_SAMPLES
from emulator.channel.fading import Fading
from emulator.engines import MAX_PIECE, noise, numba_noise, segments
from emulator.engines.numba_fir import fir

_GRAIN = 64
"""Segments are whole tiles on the widest vectors, and the same on every host, so that hosts agree."""
_LONGEST_SEGMENT = 1024


@lru_cache(maxsize=64)
def _plan(turns: float) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Each node costs a pass of the filter, so take the fewest that can follow the taps for a tile."""
    order = next(order for order in segments.ORDERS if segments.longest_segment(order, turns, _GRAIN) == _GRAIN)
    length = segments.longest_segment(order, turns, _LONGEST_SEGMENT)
    return segments.nodes_and_weights(order, length // _GRAIN * _GRAIN)


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.float32]:
    """Rows that start on a cache line; `columns` is a multiple of 16."""
    spare = np.zeros(rows * columns + 16, np.float32)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + rows * columns].reshape(rows, columns)


class DirectFilter:
    def __init__(self, interpolators: NDArray[np.float32], fading: Fading, scratch: NDArray[np.float32]) -> None:
        # Lags that no tap reaches cost nothing, which pays on sparse models.
        self._lags = np.flatnonzero(interpolators.any(axis=0)).astype(np.int64)
        self._interpolators = _aligned_zeros(len(interpolators), -(-len(self._lags) // 32) * 32)
        self._interpolators[:, : len(self._lags)] = interpolators[:, self._lags]
        self._fading = fading
        self._shifts_hz = fading.shifts_hz if fading.max_shift_hz else np.empty(0)
        self._scratch = scratch

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        nodes, weights = _plan(segments.turns_per_sample(self._fading, clock))
        length = weights.shape[1]
        lead = (start - clock.origin) % length
        table, first_row = self._fading.table(clock, start - lead, start + len(x) + length)
        fir(
            history.view(np.float32),
            x.view(np.float32),
            out.view(np.float32),
            self._interpolators,
            self._lags,
            table.view(np.float32),
            first_row,
            self._shifts_hz,
            nodes,
            weights,
            lead,
            start - clock.anchor,
            clock.cycles,
            clock.cycles_per_sample,
            clock.seconds,
            clock.seconds_per_sample,
            gain,
            self._scratch,
        )


class NumbaEngine:
    name = "numba"

    def __init__(self) -> None:
        self._scratch = _aligned_zeros(7, MAX_PIECE + HISTORY_SAMPLES + 2 * _LONGEST_SEGMENT + 80)

    def filter(self, interpolators: NDArray[np.float32], fading: Fading) -> DirectFilter:
        return DirectFilter(interpolators, fading, self._scratch)

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        numba_noise.add_noise(out.view(np.float32), noise.counter(key, start), rms**2)
