"""Cuts a cyclic buffer out of a capture, so that its end runs on into its beginning.

The buffer's length is even, because radios move samples in pairs. In a gap the timing then jumps by one sample at most.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from emulator.base.arrays import Samples, energy
from emulator.base.topology import rows
from emulator.measure.segmenter import Indices, spans_between

_CHOICES = 8
"""How many numbers of frames are tried, from the most that fit."""
_CLEARANCE = 4
"""The fewest samples between a cut and a burst."""
_OVERLAP, _SAME = 64, 0.7
"""A cut within the signal is seamless if this many samples after both ends have this correlation."""
_HALF_KERNEL, _STEPS = 20, 256
"""Of the resampler."""


@dataclass(frozen=True)
class Cut:
    samples: Samples
    start: int
    frames: int
    is_seamless: bool
    """The cut is in a gap, or where the signal repeats itself."""


def cut_frames(x: Samples, bursts: Indices, frame: float, landmark: int = 0) -> Cut:
    """`x` holds two frames or more. If no gap serves, the cut is made at the `landmark`."""
    size = x.shape[-1]
    most = max(int((size - _OVERLAP - max(frame, landmark)) / frame), 1)
    lengths = {
        count: 2 * round(count * frame / 2) for count in range(most, max(most - _CHOICES, most * 9 // 10 - 1, 0), -1)
    }
    counts = sorted(lengths, key=lambda count: abs(lengths[count] - count * frame) > 0.5)
    # The distance to the nearest burst is 0 at each edge of a gap, and rises to the gap's middle.
    gaps = _gaps(bursts, size)
    corners = np.column_stack([gaps[:, 0], gaps.mean(axis=1), gaps[:, 1]]).ravel()
    distances = np.outer(np.diff(gaps), [0, 0.5, 0]).ravel()
    for count in counts if len(gaps) else ():
        starts = np.arange(0, size - lengths[count], 2)
        both = np.minimum(*(np.interp(starts + shift, corners, distances) for shift in (0, lengths[count])))
        if both.max(initial=0) >= _CLEARANCE:
            start = int(starts[both.argmax()])
            return Cut(x[..., start : start + lengths[count]], start, count, True)
    length = lengths[counts[0]]
    start = max(min(landmark - _OVERLAP // 2, x.shape[-1] - length - _OVERLAP), 0)
    each = [_resampled(row, start, length, counts[0] * frame - length) for row in rows(x)]
    fitted = np.reshape(each, (*x.shape[:-1], -1))
    looped, head, sequel = fitted[..., :length], fitted[..., :_OVERLAP], fitted[..., length:]
    turn = complex(np.vdot(head, sequel))
    if is_seamless := abs(turn) ** 2 >= _SAME**2 * energy(head) * energy(sequel):
        # The carriers differ too. A frequency shift of half a turn per buffer at most makes the phase continuous.
        looped = looped * np.exp(np.arange(length, dtype=np.float32) * np.complex64(-1j * np.angle(turn) / length))
    return Cut(looped, start, counts[0], is_seamless)


def cut_between_bursts(x: Samples, bursts: Indices, frame: float) -> Cut | None:
    """From the first gap to the last, for a signal without frames. None if that is shorter than a `frame`."""
    middles = _gaps(bursts, x.shape[-1]).sum(axis=1) // 2
    if len(middles) < 2 or (length := int(middles[-1] - middles[0]) // 2 * 2) < frame:
        return None
    return Cut(x[..., middles[0] : middles[0] + length], int(middles[0]), round(length / frame), True)


def _gaps(bursts: Indices, size: int) -> Indices:
    """An input without bursts has no gaps either."""
    return spans_between(bursts, size if len(bursts) else 0, 2 * _CLEARANCE)


def _resampled(x: Samples, start: int, length: int, extra: float) -> Samples:
    """y[n] = x[start + n · (1 + extra / length)] for the buffer and the overlap after it, with |extra| ≤ 1."""
    count, lags = length + _OVERLAP, np.arange(-_HALF_KERNEL, _HALF_KERNEL + 1)
    padded = np.pad(x, (_HALF_KERNEL, _HALF_KERNEL + _OVERLAP))[start:]
    if abs(extra) < 1 / _STEPS:
        return padded[_HALF_KERNEL:][:count]
    parts = []
    for low, high in itertools.pairwise(np.linspace(0, count, _STEPS + 1).astype(int)):
        offsets = lags - extra * (low + high) / 2 / length
        kernel = (np.sinc(offsets) * np.cos(np.pi * offsets / (2 * _HALF_KERNEL + 2)) ** 2).astype(np.complex64)
        parts.append(np.correlate(padded[low : high + 2 * _HALF_KERNEL], kernel, "valid"))
    return np.concatenate(parts)
