"""The fast engine: lays out the arrays for the compiled kernels."""

from collections.abc import Callable
from functools import cache
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.base.topology import MOST_CHANNELS
from emulator.engines import noise, numba_noise, segments
from emulator.engines.numba_filter import overlap_save
from emulator.engines.numba_steps import SPECTRA
from emulator.engines.simd import ROW
from emulator.fading.clock import Clock
from emulator.fading.gains import Fading

_FLOAT = np.dtype(np.float32)
_BARE = methodcaller("view", _FLOAT)
_SCRATCH_ARRAYS = SPECTRA + MOST_CHANNELS


@cache
def _twiddles(size: int) -> NDArray[np.float32]:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(_FLOAT)


def _filled_up(x: Samples) -> tuple[NDArray[np.float32], ...]:
    """Its rows, repeated to the one length of tuple that the kernel is compiled for."""
    return (tuple(np.atleast_2d(x).view(_FLOAT)) * MOST_CHANNELS)[:MOST_CHANNELS]


class LaneFilter:
    def __init__(self, interpolators: NDArray[np.float32], fading: Fading, scratch: NDArray[np.float32]) -> None:
        lags, taps = np.nonzero(interpolators.T)
        ends = np.searchsorted(lags, np.arange(interpolators.shape[1]), "right").astype(np.uint64)
        self._sparse = (interpolators[taps, lags], taps.astype(np.int64), ends)
        self._planner, self._fading, self._scratch = segments.Planner(len(ends), fading), fading, scratch
        self._shifts_hz = fading.shifts_hz[: fading.taps] if fading.max_shift_hz else np.empty(0)
        self._as_rows: Callable[[Samples], object]
        rows, self._as_rows = (1, _BARE) if fading.links == (1, 1) else (MOST_CHANNELS, _filled_up)
        self._kernel = overlap_save(rows)  # compiled now, and not while samples wait

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        plan, clock = self._planner.follow(clock)
        lead = (start - clock.origin) % plan.length
        table, first_row = self._fading.table(clock, start - lead, start + x.shape[-1] + plan.length)
        outputs, inputs = self._fading.links
        self._kernel(
            self._as_rows(history),
            self._as_rows(x),
            self._as_rows(out),
            inputs,
            outputs,
            *self._sparse,
            table.view(_FLOAT),
            first_row,
            self._shifts_hz,
            _twiddles(plan.size),
            plan.nodes,
            plan.weights,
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
        overlap_save(1)  # even if the first model needs no engine
        # Each array starts on a cache line; the odd length keeps them off each other's cache sets.
        columns = (segments.FFT_SIZES[-1] + 10) * ROW
        spare = np.zeros(_SCRATCH_ARRAYS * columns + 16, np.float32)
        skip = -spare.ctypes.data % 64 // spare.itemsize
        self._scratch = spare[skip : skip + _SCRATCH_ARRAYS * columns].reshape(_SCRATCH_ARRAYS, columns)

    def filter(self, interpolators: NDArray[np.float32], fading: Fading) -> LaneFilter:
        return LaneFilter(interpolators, fading, self._scratch)

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        numba_noise.add_noise(out.view(_FLOAT), noise.counter(key, start), rms**2, self._scratch)
