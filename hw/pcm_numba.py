"""`unpack` and `pack` of hw.pcm, each as one compiled pass over a channel's samples.

I and Q move as one word of 32 bits, with I in its low half.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from emulator.base.arrays import Samples
from emulator.base.compiled import inlined, kernel
from emulator.base.topology import rows
from hw.pcm import Pairs

_CHUNK = 2048
"""The number of samples that are summed in float32. A longer sum would lose its small terms."""
_MISFIT = "the samples and the integers differ in shape"


@inlined
def _unpack_chunk(words: Any, channels: int, channel: int, full_scale: int, parts: Any) -> Any:
    clipped, energy, scale, top = i32(0), f32(0), f32(1 / full_scale), f32(1 - 1 / full_scale)
    for n in range(len(parts) // 2):
        word = words[np.uint64(n * channels + channel)]  # unsigned, so that numba skips its test for a negative index
        i, q = f32(i32(word << 16) >> 16) * scale, f32(i32(word >> 16)) * scale
        parts[2 * n], parts[2 * n + 1] = i, q
        clipped = i32(clipped + ((i <= -1) | (i >= top) | (q <= -1) | (q >= top)))
        energy += i * i + q * q
    return clipped, energy


@kernel("Tuple((i8, f8))(i2[:, :, ::1], i8, i8, c8[::1])", sums_in_any_order=True)
def _unpack(pairs: Any, channel: int, full_scale: int, out: Any) -> Any:
    count, channels = len(out), pairs.shape[1]
    if len(pairs) != count or channel >= channels:
        raise ValueError(_MISFIT)
    clipped, energy, all_words, all_parts = 0, 0.0, pairs.view(i32).reshape(-1), out.view(f32)
    for first in range(0, count, _CHUNK):
        words, parts = all_words[first * channels :], all_parts[2 * first : 2 * (first + _CHUNK)]
        if channels == 1:  # a loop is vectorised only if the compiler knows its step
            counted = _unpack_chunk(words, 1, 0, full_scale, parts)
        elif channels == 2:
            counted = _unpack_chunk(words, 2, channel, full_scale, parts)
        else:
            counted = _unpack_chunk(words, channels, channel, full_scale, parts)
        clipped, energy = clipped + counted[0], energy + counted[1]
    return clipped, energy


@inlined
def _saturated(value: Any, limit: Any) -> Any:
    below_top = value if value < limit - f32(1) else limit - f32(1)
    return below_top if below_top > -limit else -limit


@inlined
def _pack_chunk(parts: Any, scale: Any, full_scale: int, words: Any) -> Any:
    clipped, energy, limit, step = i32(0), f32(0), f32(full_scale), i32(2**15 // full_scale)
    for n in range(len(parts) // 2):
        energy += parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
        i, q = np.rint(parts[2 * n] * scale), np.rint(parts[2 * n + 1] * scale)
        held_i, held_q = _saturated(i, limit), _saturated(q, limit)
        clipped = i32(clipped + ((held_i != i) | (held_q != q)))
        word = i32(i32(held_i) * step & 0xFFFF) | i32(i32(held_q) * step << 16)
        words[n] = word if (i == i) & (q == q) else 0  # NaN must not be transmitted as full scale
    return clipped, energy


@kernel("Tuple((i8, f8))(Array(c8, 1, 'C', readonly=True), f4, i8, i2[:, :, ::1], i8, i4[::1])", sums_in_any_order=True)
def _pack(x: Any, scale: Any, full_scale: int, pairs: Any, channel: int, spare: Any) -> Any:
    count, channels = len(x), pairs.shape[1]
    if len(pairs) < count or channel >= channels:
        raise ValueError(_MISFIT)
    clipped, energy, all_words, all_parts = 0, 0.0, pairs.view(i32).reshape(-1), x.view(f32)
    for first in range(0, count, _CHUNK):
        words, parts = all_words[first * channels + channel :], all_parts[2 * first : 2 * (first + _CHUNK)]
        counted = _pack_chunk(parts, scale, full_scale, words if channels == 1 else spare)
        for n in range(0 if channels == 1 else len(parts) // 2):
            words[np.uint64(n * channels)] = spare[n]
        clipped, energy = clipped + counted[0], energy + counted[1]
    return clipped, energy


def unpack(pairs: Pairs, full_scale: int, out: Samples) -> tuple[int, float]:
    clipped, energy = 0, 0.0
    for channel, row in enumerate(rows(out)):
        counted = _unpack(pairs, channel, full_scale, row)
        clipped, energy = clipped + counted[0], energy + counted[1]
    return clipped, energy


def pack(x: Samples, gain: float, full_scale: int, pairs: Pairs) -> tuple[int, float]:
    clipped, energy, spare = 0, 0.0, np.empty(_CHUNK, i32)
    for channel, row in enumerate(rows(x)):
        counted = _pack(row, gain * full_scale, full_scale, pairs, channel, spare)
        clipped, energy = clipped + counted[0], energy + counted[1]
    return clipped, energy
