"""The numba engine's noise: the formula of emulator.engines.noise, with polynomials that vectorise for ln and sin."""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64

from emulator.base.compiled import helper, kernel
from emulator.engines.noise import MIX_1, MIX_2, PHASES, STEP
from emulator.engines.simd import bits_of, float_of

_ROOT_HALF_BITS = int(f32(math.sqrt(0.5)).view(i32))
_STEP, _MIX_1, _MIX_2 = u64(STEP), u64(MIX_1), u64(MIX_2)


_TO_TOP = 2**32 // PHASES
"""Moves the phase's bits to the top of an int32, whose sign then puts θ within ±π."""
_BATCH = 256


@helper
def _draw(counter: Any, uniforms: Any, angles: Any) -> None:
    """2³¹ · u, and θ / 2."""
    for n in range(len(uniforms)):
        bits = counter
        counter += _STEP
        bits = (bits ^ (bits >> u64(30))) * _MIX_1
        bits = (bits ^ (bits >> u64(27))) * _MIX_2
        bits ^= bits >> u64(31)
        uniforms[n] = f32(i32(bits >> u64(33))) + f32(0.5)
        angles[n] = (f32(i32(i32(bits) * _TO_TOP)) + f32(_TO_TOP / 2)) * f32(math.pi / 2**32)


@helper
def _to_radii(values: Any, power: Any) -> None:
    """2³¹ · u = 2ᵉ · m with m in [√½, √2); ln m = 2 atanh(s) with s = (m − 1) / (m + 1)."""
    for n in range(len(values)):
        raw = bits_of(values[n])
        exponent = i32(raw - _ROOT_HALF_BITS) >> 23
        m = float_of(i32(raw - (exponent << 23)))
        s = (m - f32(1)) / (m + f32(1))
        s2 = s * s
        ln_m = s * (f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * f32(2 / 7))))
        values[n] = np.sqrt((f32(i32(31 - exponent)) * f32(math.log(2)) - ln_m) * power)


@helper
def _add_turned(radii: Any, angles: Any, out: Any) -> None:
    """Taylor series at half the angle, which lies within ±π/2; then the double-angle formulas."""
    for n in range(len(radii)):
        h = angles[n]
        h2 = h * h
        sin = f32(1 / 362880) - h2 * f32(1 / 39916800)
        sin = h * (f32(1) + h2 * (f32(-1 / 6) + h2 * (f32(1 / 120) + h2 * (f32(-1 / 5040) + h2 * sin))))
        cos = f32(1 / 40320) - h2 * f32(1 / 3628800)
        cos = f32(1) + h2 * (f32(-1 / 2) + h2 * (f32(1 / 24) + h2 * (f32(-1 / 720) + h2 * cos)))
        twice = f32(2) * radii[n] * sin
        out[2 * n] += radii[n] - twice * sin
        out[2 * n + 1] += twice * cos


@kernel("void(f4[::1], i8, f4, f4[:, ::1])")
def add_noise(out: Any, counter: Any, power: Any, scratch: Any) -> None:
    """Add noise to interleaved I and Q. Three short loops keep more samples in flight than one long one."""
    for start in range(0, len(out) // 2, _BATCH):
        radii, angles = scratch[0, : min(_BATCH, len(out) // 2 - start)], scratch[1]
        _draw(u64(counter) + u64(start) * _STEP, radii, angles)
        _to_radii(radii, power)
        _add_turned(radii, angles, out[2 * start :])
