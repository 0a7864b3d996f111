"""Cuts a loop of whole frames out of a capture, so that its end runs on into its beginning."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, cell_powers, energy
from emulator.base.topology import rows

_CELL = 16
_CHOICES = 8
"""Of the number of frames, from the most that fit."""
_OVER_FLOOR, _UNDER_SIGNAL = 4.0, 0.1
_OVERLAP, _SAME = 64, 0.7
_REACH, _STAIRS = 20, 256


@dataclass(frozen=True)
class Cut:
    samples: Samples
    frames: int
    is_seamless: bool
    """In silence, or where the signal repeats itself."""


def cut_loop(x: Samples, frame: float, landmark: int = 0) -> Cut:
    """`x` holds two frames or more. Without a silence, the cut is made at the `landmark`.

    The loop's length is even, as the DMA moves pairs of samples; so in a silence the timing steps by up to one sample.
    """
    most = max(int((x.shape[-1] - _OVERLAP - max(frame, landmark)) / frame), 1)
    lengths = {
        count: 2 * round(count * frame / 2) for count in range(most, max(most - _CHOICES, most * 9 // 10 - 1, 0), -1)
    }
    counts = sorted(lengths, key=lambda count: abs(lengths[count] - count * frame) > 0.5)
    for depths in _depths_of_silence(x):
        for count in counts:
            shift = round(lengths[count] / _CELL)
            both = np.minimum(depths[: len(depths) - shift - 1], depths[shift:-1])
            if both.max(initial=0) > 1:
                return Cut(x[..., int(both.argmax()) * _CELL + _CELL // 2 :][..., : lengths[count]], count, True)
    length = lengths[counts[0]]
    start = max(min(landmark - _OVERLAP // 2, x.shape[-1] - length - _OVERLAP), 0)
    each = [_stretched(row, start, length, counts[0] * frame - length) for row in rows(x)]
    fitted = np.reshape(each, (*x.shape[:-1], -1))
    loop, head, sequel = fitted[..., :length], fitted[..., :_OVERLAP], fitted[..., length:]
    turn = complex(np.vdot(head, sequel))
    if is_seamless := abs(turn) ** 2 >= _SAME**2 * energy(head) * energy(sequel):
        # The carriers differ too. Half a turn a loop at most makes the phase run on.
        loop = loop * np.exp(np.arange(length, dtype=np.float32) * np.complex64(-1j * np.angle(turn) / length))
    return Cut(loop, counts[0], is_seamless)


def _stretched(x: Samples, start: int, length: int, extra: float) -> Samples:
    """y[n] = x[start + n · (1 + extra / length)] for a loop and the overlap after it, with |extra| ≤ 1."""
    count, lags = length + _OVERLAP, np.arange(-_REACH, _REACH + 1)
    padded = np.pad(x, (_REACH, _REACH + _OVERLAP))[start:]
    if abs(extra) < 1 / _STAIRS:
        return padded[_REACH:][:count]
    parts = []
    for low, high in itertools.pairwise(np.linspace(0, count, _STAIRS + 1).astype(int)):
        offsets = lags - extra * (low + high) / 2 / length
        kernel = (np.sinc(offsets) * np.cos(np.pi * offsets / (2 * _REACH + 2)) ** 2).astype(np.complex64)
        parts.append(np.correlate(padded[low : high + 2 * _REACH], kernel, "valid"))
    return np.concatenate(parts)


def _depths_of_silence(x: Samples) -> list[NDArray[np.int32]]:
    """Each cell's distance from the nearest loud one: by the strictest measure of loud first, for weak stations."""
    powers = cell_powers(x - x.mean(axis=-1, keepdims=True), _CELL) + np.float32(1e-12)
    level = float(np.sum(powers**2, dtype=float) / np.sum(powers, dtype=float))
    near_floor = _OVER_FLOOR * float(np.quantile(powers, 0.02))
    limits = sorted([near_floor] * (near_floor < level / 2) + [_UNDER_SIGNAL * level])
    return [scipy.ndimage.distance_transform_cdt(np.pad(powers < limit, 1))[1:-1] for limit in limits]
