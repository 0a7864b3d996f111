"""The numba engine's filter: overlap-save, with one segment in each vector lane.

Arrays of samples are interleaved float32. Transposing such an array by segments yields the rows of
emulator.engines.simd directly. emulator.engines.segments gives the method.
"""

import math
from typing import Any

import numpy as np

from emulator.base.compiled import helper, kernel
from emulator.engines.numba_fft import convolve, forward
from emulator.engines.simd import LANES, ROW, put, row, scaled, splat, transpose
from emulator.fading.gains import ROWS_PER_CYCLE
from emulator.models.model import MAX_TAPS

_GAIN_FLOATS = 2 * MAX_TAPS + 16
"""From one lane's gains to the next. The extra keeps them off each other's cache sets."""


@helper
def _copy(source: Any, target: Any) -> None:
    for n in range(min(len(source), len(target))):
        target[n] = source[n]


@helper
def _gather(history: Any, x: Any, start: int, target: Any) -> None:
    """target = the input from float `start` of x, which may be negative; zeros where there is none."""
    before = max(-start, 0)
    known = min(before, len(history))
    target[: before - known] = 0
    _copy(history[len(history) - known :], target[before - known :])
    _copy(x[start + before :], target[before:])
    target[len(x) - start :] = 0


@helper
def _interpolate(table: Any, position: float, first_row: int, gain: float, gains: Any) -> None:
    """Cubic Lagrange interpolation between the table's rows."""
    whole = math.floor(position)
    u = position - whole
    w0 = np.float32(-gain * u * (u - 1) * (u - 2) * (1 / 6))
    w1 = np.float32(gain * (u + 1) * (u - 1) * (u - 2) * 0.5)
    w2 = np.float32(-gain * (u + 1) * u * (u - 2) * 0.5)
    w3 = np.float32(gain * (u + 1) * u * (u - 1) * (1 / 6))
    at = whole - first_row
    r0, r1, r2, r3 = table[at - 1], table[at], table[at + 1], table[at + 2]
    for i in range(table.shape[1]):
        gains[i] = w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]


@helper
def _shift(gains: Any, shifts_hz: Any, seconds: float) -> None:
    for i in range(len(shifts_hz)):
        if shifts_hz[i] != 0:
            angle = 2 * math.pi * (shifts_hz[i] * seconds % 1)
            turned = complex(gains[2 * i], gains[2 * i + 1]) * complex(math.cos(angle), math.sin(angle))
            gains[2 * i], gains[2 * i + 1] = turned.real, turned.imag


@helper
def _impulse_response(gains: Any, coefficients: Any, taps: Any, ends: Any, h: Any) -> None:
    """h[k] = Σᵢ gᵢ · bᵢ[k]"""
    begin = np.uint64(0)
    for lag in range(len(ends)):
        total = splat(0, 0)
        for entry in range(begin, ends[lag]):
            total = total + scaled(row(gains, taps[entry]), coefficients[entry])
        put(h, lag, total)
        begin = ends[lag]


@kernel(
    "void(f4[::1], Array(f4, 1, 'C', readonly=True), f4[::1], f4[::1], i8[::1], u8[::1], f4[:, ::1], i8, f8[::1],"
    " f4[::1], f8[::1], f4[:, ::1], i8, i8, f8, f8, f8, f8, f8, f4[:, ::1])"
)
def overlap_save(
    history: Any,
    x: Any,
    out: Any,
    coefficients: Any,
    taps: Any,
    ends: Any,
    table: Any,
    first_row: int,
    shifts_hz: Any,
    twiddles: Any,
    nodes: Any,
    weights: Any,
    lead: int,
    elapsed: int,
    cycles: float,
    cycles_per_sample: float,
    seconds: float,
    seconds_per_sample: float,
    gain: float,
    scratch: Any,
) -> None:
    """Filter `x` into `out`.

    The interpolators' non-zero `coefficients` are in order of lag, each with its tap in `taps`; those of lag k stop
    at `ends[k]`. `x` starts `lead` samples into a segment, and `elapsed` samples after the clock's anchor.
    """
    (order, length), size, back, count = weights.shape, len(twiddles) // 2, len(ends) - 1, len(x) // 2
    spectrum, h, blend, edge, lane_gains, gains = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]

    for first in range(-lead, count, LANES * length):
        start, floats = 2 * (first - back), 2 * ((LANES - 1) * length + size)
        if start >= 0 and start + floats <= len(x):
            for n in range(0, 2 * size, LANES):
                transpose(x, start + n, 2 * length, spectrum, n * LANES, LANES)
        else:
            _gather(history, x, start, edge[:floats])
            for n in range(0, 2 * size, LANES):
                transpose(edge, n, 2 * length, spectrum, n * LANES, LANES)
        forward(spectrum, size, twiddles)

        for node in range(order):
            # Lanes past the end of x keep old gains; nothing of theirs is used.
            for lane in range(min(LANES, -((first - count) // length))):
                time, own = (elapsed + first + lane * length) + nodes[node], lane_gains[lane * _GAIN_FLOATS :]
                _interpolate(table, (cycles + cycles_per_sample * time) * ROWS_PER_CYCLE, first_row, gain / size, own)
                if len(shifts_hz):
                    _shift(own, shifts_hz, seconds + seconds_per_sample * time)
            for n in range(0, table.shape[1], LANES):
                transpose(lane_gains, n, _GAIN_FLOATS, gains, n * LANES, LANES)
            _impulse_response(gains, coefficients, taps, ends, h)
            forward(h, len(ends), twiddles)
            convolve(h, spectrum, twiddles)
            for n in range(length if order > 1 else 0):
                part = scaled(row(h, back + n), weights[node, n])
                put(blend, back + n, row(blend, back + n) + part if node else part)

        result, inside = h if order == 1 else blend, first >= 0 and first + LANES * length <= count
        target, to = (out, 2 * first) if inside else (edge, 0)
        for n in range(0, 2 * length, LANES):
            transpose(result, back * ROW + n * LANES, LANES, target, to + n, 2 * length)
        if not inside:
            _copy(edge[max(-2 * first, 0) : 2 * LANES * length], out[max(2 * first, 0) :])
