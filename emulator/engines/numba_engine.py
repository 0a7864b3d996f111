"""The fast engine. This module prepares the arrays for the compiled kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.engines import numba_noise, numba_power, segments
from emulator.engines.numba_fft import TWIDDLES
from emulator.engines.numba_filter import KEPT, SCRATCH_ARRAYS, overlap_save
from emulator.engines.simd import LANES, ROW
from emulator.fading.clock import Clock
from emulator.fading.gains import Fading

Floats = NDArray[np.float32]

_LINE_BYTES = 64
_NO_ROW = np.iinfo(np.int64).min


def _aligned_zeros(*shape: int) -> Floats:
    """Align the array to a cache line, so that no vector load crosses two lines."""
    spare = np.zeros(math.prod(shape) + _LINE_BYTES, np.float32)
    return spare[-spare.ctypes.data % _LINE_BYTES // spare.itemsize :][: math.prod(shape)].reshape(shape)


_TWIDDLES = _aligned_zeros(len(TWIDDLES))
_TWIDDLES[:] = TWIDDLES


class KernelFilter:
    def __init__(self, interpolators: Floats, fading: Fading, scratch: Samples) -> None:
        taps, span = interpolators.shape
        self._planner, self._fading, self._scratch = segments.Planner(span, fading), fading, scratch
        # The impulse response is rotated to end at sample 0, which puts a segment's output at the start of its rows.
        rows = -(-(span - 1) // LANES) + 1
        padded = np.zeros((taps, rows, LANES), np.float32)
        padded.reshape(taps, -1)[:, (rows - 1) * LANES + 1 - span :][:, :span] = interpolators
        places = np.argwhere(padded.any(axis=2))
        coefficients = padded[tuple(places.T)].repeat(2)
        shifts_hz = fading.shifts_hz[:taps] if fading.max_shift_hz else np.empty(0)
        self._paths = coefficients, np.ascontiguousarray(places - (0, rows - 1)), span - 1, shifts_hz
        """The non-zero vectors of `interpolators`, each with its tap and its row."""
        self._clock: Clock | None = None
        self._plan: segments.Plan | None = None
        self._arguments: tuple[Any, ...] = ()
        """The kernel's arguments that stay the same from block to block. They are valid for `_clock`."""

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        if x.ndim == 1:
            history, x = history[None], x[None]
        if out.ndim == 1:
            out = out[None]
        if clock is not self._clock or not overlap_save(history, x, out, start, gain, *self._arguments):
            self._lay_out(clock, start, start + x.shape[1])
            if not overlap_save(history, x, out, start, gain, *self._arguments):
                raise InvalidValueError(f"sample {start} is too large for float64 time; start a new channel")

    def _lay_out(self, clock: Clock, start: int, stop: int) -> None:
        plan, own = self._planner.follow(clock)
        if plan is not self._plan:
            self._plan, self._of_plan = plan, _arguments_of(plan, math.prod(self._fading.links))
        table = self._fading.table(own, start - (start - own.origin) % plan.length, stop + plan.length)
        pace = own.origin, own.anchor, own.cycles, own.cycles_per_sample, own.seconds, own.seconds_per_sample
        self._clock, self._arguments = clock, (*pace, *table, *self._of_plan, *self._paths, _TWIDDLES, self._scratch)


def _arguments_of(plan: segments.Plan, links: int) -> tuple[Any, ...]:
    rows, order = plan.size // LANES, len(plan.nodes)
    node_weights = np.zeros((order, -(-plan.length // LANES) * LANES), np.float32)
    node_weights[:, : plan.length] = plan.weights
    row_weights, responses = np.zeros((order, KEPT), np.float32), _aligned_zeros(links, KEPT * rows * ROW)
    return rows, plan.length, plan.nodes, node_weights, row_weights, responses, np.full(KEPT, _NO_ROW)


class NumbaEngine:
    name = "numba"
    energy = staticmethod(numba_power.energy)
    row_powers = staticmethod(numba_power.row_powers)

    def __init__(self) -> None:
        self._scratch = _aligned_zeros(SCRATCH_ARRAYS, 2 * segments.FFT_SIZES[-1] + 5 * ROW).view(np.complex64)

    def filter(self, interpolators: Floats, fading: Fading) -> KernelFilter:
        return KernelFilter(interpolators, fading, self._scratch)

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        numba_noise.add_noise(out, key, start, rms * rms, self._scratch)
