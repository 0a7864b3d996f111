"""Converts between floats and integer samples. Values out of range are clipped and counted, and never wrap."""

import sys
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, energy
from emulator.base.engine_choice import compiled_module
from emulator.base.topology import rows

Pairs = NDArray[np.int16]
"""Samples as the ADC and DAC use them: shape (samples, channels, 2), with I first."""
_CHUNK = 16384
"""This number of samples stays in the CPU cache between two passes."""


def count_beyond(parts: NDArray[np.generic], low: float, high: float) -> int:
    """Count the samples of interleaved I and Q in which I or Q is outside [low, high]."""
    if not len(parts) or (parts.min() >= low and parts.max() <= high):
        return 0
    return int(np.count_nonzero((np.less(parts, low) | np.greater(parts, high)).view(np.uint16)))


def saturate(parts: NDArray[np.floating], low: float, high: float) -> int:
    """Round and limit interleaved I and Q in place; return how many samples were clipped."""
    np.rint(parts, out=parts)
    if clipped := count_beyond(parts, low, high):
        np.clip(parts, low, high, out=parts)
    return clipped


def unpack(pairs: Pairs, full_scale: int, out: Samples) -> tuple[int, float]:
    """Convert right-aligned ADC values to floats. Return the number of samples at the ADC's limits, and Σ |out|²."""
    clipped = 0
    for words, row in zip(pairs.view(np.uint32).T[0], rows(out), strict=True):  # I and Q move as one word
        parts = row.view(np.float32)
        np.multiply(np.ascontiguousarray(words).view(np.int16), np.float32(1 / full_scale), out=parts)
        clipped += count_beyond(parts, 1 / full_scale - 1, 1 - 2 / full_scale)
    return clipped, energy(out)


def pack(x: Samples, gain: float, full_scale: int, pairs: Pairs) -> tuple[int, float]:
    """Write gain · x to the start of `pairs`, left-aligned for a DAC. Return the clipped count, and Σ |x|²."""
    clipped = 0
    for words, row in zip(pairs[: x.shape[-1]].view(np.uint32).T[0], rows(x), strict=True):
        for first in range(0, len(row), _CHUNK):
            steps = row[first : first + _CHUNK].view(np.float32) * np.float32(gain * full_scale)
            clipped += saturate(steps, -full_scale, full_scale - 1)
            words[first : first + _CHUNK] = (steps.astype(np.int16) * (2**15 // full_scale)).view(np.uint32)
    return clipped, energy(x)


def converter(engine: str) -> ModuleType:
    """The module with that engine's `unpack` and `pack`: hw.pcm_numba, or this one."""
    return compiled_module(engine, "hw.pcm_numba") or sys.modules[__name__]
