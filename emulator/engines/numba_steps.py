"""The steps that the numba engine's filters are made of. docs/engines.md has the picture.

Arrays of samples are interleaved float32. Transposing such an array by segments yields the rows of simd.py.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from emulator.base.compiled import helper
from emulator.engines.numba_fft import forward
from emulator.engines.simd import LANES, ROW, put, row, scaled, splat, transpose
from emulator.fading.gains import ROWS_PER_CYCLE
from emulator.models.model import MAX_TAPS

H, BLEND, EDGE, _LANE_GAINS, _GAINS, TOTAL, SPECTRA = range(7)
"""The scratch array's rows. There is a spectrum for each input, from the last on."""
_READ_ONLY = "Array(f4, 1, 'C', readonly=True)"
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
def _interpolate(
    table: Any, column: int, floats: int, position: float, first_row: int, gain: float, gains: Any
) -> None:
    """Cubic Lagrange interpolation between the table's rows."""
    whole = math.floor(position)
    u = position - whole
    w0 = np.float32(-gain * u * (u - 1) * (u - 2) * (1 / 6))
    w1 = np.float32(gain * (u + 1) * (u - 1) * (u - 2) * 0.5)
    w2 = np.float32(-gain * (u + 1) * u * (u - 2) * 0.5)
    w3 = np.float32(gain * (u + 1) * u * (u - 1) * (1 / 6))
    at = whole - first_row
    r0, r1, r2, r3 = table[at - 1], table[at], table[at + 1], table[at + 2]
    for i in range(np.uint64(floats)):
        k = np.uint64(column) + i  # unsigned, or each read would test for an index from the end
        gains[i] = w0 * r0[k] + w1 * r1[k] + w2 * r2[k] + w3 * r3[k]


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


@helper
def load(history: Any, x: Any, first: int, back: int, length: int, twiddles: Any, edge: Any, spectrum: Any) -> None:
    """The segments from sample `first` on, each with `back` samples before it, through `forward`."""
    size = len(twiddles) // 2
    start, floats = 2 * (first - back), 2 * ((LANES - 1) * length + size)
    if start >= 0 and start + floats <= len(x):
        for n in range(0, 2 * size, LANES):
            transpose(x, start + n, 2 * length, spectrum, n * LANES, LANES)
    else:
        _gather(history, x, start, edge[:floats])
        for n in range(0, 2 * size, LANES):
            transpose(edge, n, 2 * length, spectrum, n * LANES, LANES)
    forward(spectrum, size, twiddles)


@helper
def respond(
    paths: Any,
    fading: Any,
    pace: Any,
    link: int,
    at: int,
    node: float,
    length: int,
    lanes: int,
    twiddles: Any,
    scratch: Any,
) -> None:
    """A link's impulse response in each lane, through `forward`, into scratch row H.

    The first lane's segment begins `at` samples after the clock's anchor. Lanes past `lanes` keep old gains, unused.
    """
    (coefficients, taps, ends), (table, first_row, shifts_hz, floats, gain) = paths, fading
    cycles, cycles_per_sample, seconds, seconds_per_sample = pace
    lane_gains, gains, h, size = scratch[_LANE_GAINS], scratch[_GAINS], scratch[H], len(twiddles) // 2
    for lane in range(lanes):
        time, own = (at + lane * length) + node, lane_gains[lane * _GAIN_FLOATS :]
        _interpolate(
            table,
            link * floats,
            floats,
            (cycles + cycles_per_sample * time) * ROWS_PER_CYCLE,
            first_row,
            gain / size,
            own,
        )
        if len(shifts_hz):
            _shift(own, shifts_hz, seconds + seconds_per_sample * time)
    for n in range(0, floats, LANES):
        transpose(lane_gains, n, _GAIN_FLOATS, gains, n * LANES, LANES)
    _impulse_response(gains, coefficients, taps, ends, h)
    forward(h, len(ends), twiddles)


@helper
def weigh(result: Any, weights: Any, node: int, back: int, blend: Any) -> None:
    for n in range(weights.shape[1]):
        part = scaled(row(result, back + n), weights[node, n])
        put(blend, back + n, row(blend, back + n) + part if node else part)


@helper
def store(result: Any, first: int, back: int, length: int, edge: Any, out: Any) -> None:
    inside = first >= 0 and 2 * (first + LANES * length) <= len(out)
    target, to = (out, 2 * first) if inside else (edge, 0)
    for n in range(0, 2 * length, LANES):
        transpose(result, back * ROW + n * LANES, LANES, target, to + n, 2 * length)
    if not inside:
        _copy(edge[max(-2 * first, 0) : 2 * LANES * length], out[max(2 * first, 0) :])


def signature(row_of: Callable[[str], str]) -> str:
    """Of a filter's kernel, given what stands for a side's samples."""
    history, x, out = (row_of(each) for each in (_READ_ONLY, _READ_ONLY, "f4[::1]"))
    return (
        f"void({history}, {x}, {out}, i8, i8, f4[::1], i8[::1], u8[::1], f4[:, ::1], i8, f8[::1], f4[::1], f8[::1],"
        " f4[:, ::1], i8, i8, f8, f8, f8, f8, f8, f4[:, ::1])"
    )
