"""The numba engine's filter: a direct-form FIR on split I and Q, four vectors of output at a time.

Arrays of samples come in as interleaved float32. emulator.engines.segments gives the method.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from emulator.channel.fading import ROWS_PER_CYCLE
from emulator.engines.simd import LANES, fma, fms, kernel, load, splat, store

TILE = 4 * LANES
_inline = njit(inline="always")


@_inline
def _split(samples: Any, real: Any, imag: Any) -> None:
    for n in range(len(samples) // 2):
        real[n] = samples[2 * n]
        imag[n] = samples[2 * n + 1]


@_inline
def _join(real: Any, imag: Any, samples: Any) -> None:
    for n in range(len(samples) // 2):
        samples[2 * n] = real[n]
        samples[2 * n + 1] = imag[n]


@_inline
def _interpolate(table: Any, row: int, u: float, gain: float, gains: Any) -> None:
    """Cubic Lagrange interpolation, `u` of the way from `row` to the next."""
    w0 = np.float32(-gain * u * (u - 1) * (u - 2) * (1 / 6))
    w1 = np.float32(gain * (u + 1) * (u - 1) * (u - 2) * 0.5)
    w2 = np.float32(-gain * (u + 1) * u * (u - 2) * 0.5)
    w3 = np.float32(gain * (u + 1) * u * (u - 1) * (1 / 6))
    above = np.uint64(row - 1)
    r1, r2, r3 = above + np.uint64(1), above + np.uint64(2), above + np.uint64(3)
    for i in range(len(gains)):
        gains[i] = w0 * table[above, i] + w1 * table[r1, i] + w2 * table[r2, i] + w3 * table[r3, i]


@_inline
def _shift(gains: Any, shifts_hz: Any, seconds: float) -> None:
    for i in range(len(shifts_hz)):
        if shifts_hz[i] != 0:
            angle = 2 * math.pi * (shifts_hz[i] * seconds % 1)
            turned = complex(gains[2 * i], gains[2 * i + 1]) * complex(math.cos(angle), math.sin(angle))
            gains[2 * i], gains[2 * i + 1] = turned.real, turned.imag


@_inline
def _impulse_response(gains: Any, interpolators: Any, h_real: Any, h_imag: Any) -> None:
    """h[k] = Σᵢ gᵢ · bᵢ[k], two vectors at a time."""
    taps, width = interpolators.shape
    for k in range(0, width, 2 * LANES):
        r0 = r1 = i0 = i1 = splat(0)
        for i in range(taps):
            g_real, g_imag = splat(gains[2 * i]), splat(gains[2 * i + 1])
            b0, b1 = load(interpolators, i * width + k), load(interpolators, i * width + k + LANES)
            r0, i0, r1, i1 = fma(g_real, b0, r0), fma(g_imag, b0, i0), fma(g_real, b1, r1), fma(g_imag, b1, i1)
        store(h_real, k, r0)
        store(h_imag, k, i0)
        store(h_real, k + LANES, r1)
        store(h_imag, k + LANES, i1)


@_inline
def _accumulate(h_real: Any, h_imag: Any, x_real: Any, x_imag: Any, at: int, real: Any, imag: Any) -> Any:
    a, b = load(x_real, at), load(x_imag, at)
    return fms(h_imag, b, fma(h_real, a, real)), fma(h_real, b, fma(h_imag, a, imag))


@_inline
def _blend(weights: Any, at: int, real: Any, imag: Any, y_real: Any, y_imag: Any, n: int, first: bool) -> None:
    weight = load(weights, at)
    store(y_real, n, fma(weight, real, splat(0) if first else load(y_real, n)))
    store(y_imag, n, fma(weight, imag, splat(0) if first else load(y_imag, n)))


@kernel(
    "void(f4[::1], Array(f4, 1, 'C', readonly=True), f4[::1], f4[:, ::1], i8[::1], f4[:, ::1], i8, f8[::1], f8[::1],"
    " f4[:, ::1], i8, i8, f8, f8, f8, f8, f8, f4[:, ::1])"
)
def fir(
    history: Any,
    x: Any,
    out: Any,
    interpolators: Any,
    lags: Any,
    table: Any,
    first_row: int,
    shifts_hz: Any,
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

    Column k of `interpolators` belongs to lag `lags[k]`. `x` starts `lead` samples into a segment, and `elapsed`
    samples after the clock's anchor. Whole tiles are worked out, so stale scratch values around the input reach
    only outputs that are not kept.
    """
    order, length = weights.shape
    count, back = len(x) // 2, lags[-1]
    x_real, x_imag, y_real, y_imag, h_real, h_imag = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
        scratch[5],
    )
    gains = scratch[6, : table.shape[1]]

    _split(history[len(history) - 2 * back :], x_real[lead:], x_imag[lead:])
    _split(x, x_real[lead + back :], x_imag[lead + back :])
    for segment in range(0, lead + count, length):
        low, high = max(lead - segment, 0), min(lead + count - segment, length)
        for node in range(order):
            time = (elapsed - lead + segment) + nodes[node]
            position = (cycles + cycles_per_sample * time) * ROWS_PER_CYCLE
            row = math.floor(position)
            _interpolate(table, row - first_row, position - row, gain, gains)
            _shift(gains, shifts_hz, seconds + seconds_per_sample * time)
            _impulse_response(gains, interpolators, h_real, h_imag)

            for n in range(low // TILE * TILE, high, TILE):
                r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = splat(0)
                for k in range(len(lags)):
                    a, b, at = splat(h_real[k]), splat(h_imag[k]), segment + n + back - lags[k]
                    r0, i0 = _accumulate(a, b, x_real, x_imag, at, r0, i0)
                    r1, i1 = _accumulate(a, b, x_real, x_imag, at + LANES, r1, i1)
                    r2, i2 = _accumulate(a, b, x_real, x_imag, at + 2 * LANES, r2, i2)
                    r3, i3 = _accumulate(a, b, x_real, x_imag, at + 3 * LANES, r3, i3)
                at, to, first = node * length + n, segment + n, node == 0
                _blend(weights, at, r0, i0, y_real, y_imag, to, first)
                _blend(weights, at + LANES, r1, i1, y_real, y_imag, to + LANES, first)
                _blend(weights, at + 2 * LANES, r2, i2, y_real, y_imag, to + 2 * LANES, first)
                _blend(weights, at + 3 * LANES, r3, i3, y_real, y_imag, to + 3 * LANES, first)
    _join(y_real[lead:], y_imag[lead:], out)
