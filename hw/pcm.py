"""Floats to integer steps: rounded, saturated and counted, never wrapped."""

import numpy as np
from numpy.typing import NDArray


def count_beyond(parts: NDArray[np.generic], low: float, high: float) -> int:
    """How many samples of interleaved I and Q have either part outside [low, high]."""
    if not len(parts) or (parts.min() >= low and parts.max() <= high):
        return 0
    return int(np.count_nonzero((np.less(parts, low) | np.greater(parts, high)).view(np.uint16)))


def saturate(parts: NDArray[np.floating], low: float, high: float) -> int:
    """Round and limit interleaved I and Q in place; return how many samples were clipped."""
    np.rint(parts, out=parts)
    if clipped := count_beyond(parts, low, high):
        np.clip(parts, low, high, out=parts)
    return clipped
