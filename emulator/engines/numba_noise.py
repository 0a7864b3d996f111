"""The numba engine's noise: the formula of emulator.engines.noise, with minimax polynomials for ln, sin and cos."""

import math
from typing import Any

import numpy as np

from emulator.base.compiled import helper, kernel
from emulator.engines import simd
from emulator.engines.noise import MIX_1, MIX_2, PHASES, STEP, signed
from emulator.engines.simd import FLOATS, INTS, LANES, LONGS, ROW, ZIP_HIGH, ZIP_LOW, Memory, Row, Value, counted

_BATCH = 1024
_ONE, _ROOT_HALF = (int(np.float32(number).view(np.int32)) for number in (1, math.sqrt(0.5)))
_TWICE_ATANH = (2.00000024, 0.666521797, 0.412980005)
_SIN = (0.999996615, -0.166648282, 0.00830632315, -0.000183635974)
_COS = (0.999999953, -0.499999053, 0.0416635844, -0.00138537022, 2.31538824e-05)
"""Coefficients of the odd or even powers. The error of each polynomial is below 6e-7 in its range."""
_UNZIP = [group + side + k for group in range(0, LANES, 4) for side in (0, LANES) for k in (0, 2)]
"""Selects the low halves of two 64-bit vectors, in the order that ZIP_LOW and ZIP_HIGH restore."""


def _polynomial(x: Value, coefficients: Any) -> Any:
    return coefficients[0] + x * _polynomial(x, coefficients[1:]) if coefficients[1:] else coefficients[0]


def _halves(first: Value, second: Value) -> tuple[Value, Value]:
    """Return the high and the low 32 bits of two vectors of 64-bit integers."""
    high, low = (first.view(FLOATS).pick([n + side for n in _UNZIP], second.view(FLOATS)) for side in (1, 0))
    return high.view(INTS), low.view(INTS)


def _splitmix(counters: list[Value]) -> tuple[Value, Value]:
    """Return the high and the low 32 bits. Bit 0 of the high word is not correct, but the noise does not use it."""
    words = [each ^ (each >> 30) for each in counters]
    if LANES == 16:  # only AVX-512 multiplies 64 bits in one instruction
        words = [each * signed(MIX_1) for each in words]
        high, low = _halves(*((each ^ (each >> 27)) * signed(MIX_2) for each in words))
    else:
        high, low = _times(*_halves(*words), words, MIX_1)
        high, low = high ^ (high >> 27), low ^ (low >> 27) ^ (high << 5)
        high, low = _times(high, low, [low.pick(each).view(LONGS) for each in (ZIP_LOW, ZIP_HIGH)], MIX_2)
    return high, low ^ (low >> 31) ^ (high << 1)


def _times(high: Value, low: Value, wide_lows: list[Value], factor: int) -> tuple[Value, Value]:
    """(high · 2³² + low) · factor, modulo 2⁶⁴. `wide_lows` is `low` in 64 bits, for the product that needs them."""
    factor_high, factor_low = divmod(factor, 2**32)
    carry, product = _halves(*((each & (2**32 - 1)) * factor_low for each in wide_lows))
    return carry + low * factor_high + high * factor_low, product


@simd.unrolled
def _draw(counter: Value, work: Memory, rows: Value) -> None:
    for index in counted(rows):
        first = (counter + index * signed(LANES * STEP)).repeated(LONGS)
        steps = [signed(n * STEP) for n in range(LANES)]
        high, low = _splitmix([first + steps[: LANES // 2], first + steps[LANES // 2 :]])
        work.put(index, Row(high.view(FLOATS), low.view(FLOATS)))


@simd.unrolled
def _to_radii(work: Memory, rows: Value, power: Value) -> None:
    """2³¹ · u = 2ᵉ · m with m in [√½, √2); ln m = 2 atanh(s) with s = (m − 1) / (m + 1)."""
    per_octave, *series = (power.repeated() * each for each in (math.log(2), *_TWICE_ATANH))
    for index in counted(rows):
        scaled = (work.load(index * ROW).view(INTS) >> 1).to_floats() + 0.5
        bits = scaled.view(INTS) + (_ONE - _ROOT_HALF)
        m = ((bits & (2**23 - 1)) + _ROOT_HALF).view(FLOATS)
        s = (m - 1.0) / (m + 1.0)
        octaves = (127 + 31 - (bits >> 23)).to_floats()
        work.store(index * ROW, (octaves * per_octave - s * _polynomial(s * s, series)).sqrt())


@simd.unrolled
def _add_turned(work: Memory, rows: Value, out: Memory, first: Value) -> None:
    """θ = π · b + π/2 + ψ, where b is the phase's top bit and |ψ| < π/2. So exp(jθ) = ±(−sin ψ + j · cos ψ)."""
    step = 2 * math.pi / PHASES
    for index in counted(rows):
        bits = work.load(index * ROW + LANES).view(INTS)
        sign = (bits >> (PHASES.bit_length() - 2)) << 31
        radius = (work.load(index * ROW).view(INTS) ^ sign).view(FLOATS)
        minus_psi = (bits & (PHASES // 2 - 1)).to_floats() * -step + (math.pi - step) / 2
        square = minus_psi * minus_psi
        real, imag = radius * minus_psi * _polynomial(square, _SIN), radius * _polynomial(square, _COS)
        for at, order in ((2 * first + index * ROW, ZIP_LOW), (2 * first + index * ROW + LANES, ZIP_HIGH)):
            out.store(at, out.load(at) + real.pick(order, imag))


_SIGNED_STEP = signed(STEP)


@helper
def _add_batch(out: Any, first: int, rows: int, counter: int, power: Any, work: Any) -> None:
    """Three short loops use the CPU's pipeline better than one long loop."""
    simd.not_inlined()
    _draw(counter, work, rows)
    _to_radii(work, rows, power)
    _add_turned(work, rows, out, first)


@kernel("void(c8[::1], i8, i8, f4, c8[:, ::1])")
def add_noise(out: Any, key: int, start: int, power: Any, scratch: Any) -> None:
    counter = key + start * _SIGNED_STEP
    work, edge, whole = scratch[0], scratch[1], len(out) // LANES * LANES
    for first in range(0, whole, _BATCH):
        _add_batch(out, first, min(_BATCH, whole - first) // LANES, counter + first * _SIGNED_STEP, power, work)
    rest = len(out) - whole
    if rest:
        simd.copy(out, whole, edge, 0, rest)
        _add_batch(edge, 0, 1, counter + whole * _SIGNED_STEP, power, work)
        simd.copy(edge, 0, out, whole, rest)
