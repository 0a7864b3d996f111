"""Measures the true length of a transmitter's frames, since its clock differs from ours.

Frames carry different data, but each has a landmark at the same place: a preamble, or at least the start of a burst.
The landmark is found by comparing neighbouring frames block by block. It is then searched for in frames all over the
capture, and a straight line is fitted to its positions.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples

MOST_PPM = 100
"""Two clocks, each within 40 ppm, and some to spare."""
SHORTEST_FRAME = 256
_BLOCK, _PAIRS, _FRAMES_SEARCHED = 256, 6, 24
_CANDIDATES = 3
_ALIKE = 0.3
"""Squared correlation. Half a sample's offset leaves 0.55 of a full-band signal's."""
_PULSE = np.hanning(17)
"""Marks the start of a burst, which is known only to a few samples."""

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Framing:
    length: float
    """In samples."""
    landmark: int
    """A sample of the first frame around which all frames are alike."""


def measure_framing(x: Samples, nominal: float, burst_starts: NDArray[np.intp]) -> Framing | None:
    """None if `x` shows no frames within MOST_PPM of the `nominal` length."""
    if framing := _search(x, nominal):
        return framing
    pulses = np.zeros(len(x) + len(_PULSE), np.complex64)
    np.add.at(pulses, burst_starts[burst_starts > 0, None] + np.arange(len(_PULSE)), _PULSE)
    return _search(pulses[: len(x)], nominal)


def _search(x: Samples, nominal: float) -> Framing | None:
    reach = _reach(nominal)
    block = max(_BLOCK, 4 * reach)
    if (frames := int((len(x) - 2 * block - 2 * _reach(len(x))) / nominal)) < 2:
        return None

    def cut(start: int, count: int) -> Samples:
        padded = np.pad(x[max(start, 0) : start + count], (max(-start, 0), 0), "edge")
        return np.pad(padded, (0, count - len(padded)), "edge")

    places = np.arange(0, round(nominal), block // 2)
    scores = np.zeros(len(places))
    for index in range(min(_PAIRS, frames - 1)):
        here, after = (cut(round(n * nominal) - reach, round(nominal) + block + 2 * reach) for n in (index, index + 1))
        blocks = np.lib.stride_tricks.sliding_window_view
        correlation = _correlation(blocks(here[reach:], block)[places], blocks(after, block + 2 * reach)[places])
        scores += correlation.max(axis=1) - correlation.min(axis=1)  # a carrier is alike at every lag
    numbers = np.unique(np.linspace(1, frames - 1, _FRAMES_SEARCHED).round())
    for place in places[np.argsort(-scores)[:_CANDIDATES]].tolist():
        landmark, curves = cut(place, block), []
        for number in numbers:
            wide = _reach(number * nominal)
            first = place + round(number * nominal) - wide
            curves.append((first - place, _correlation(landmark, cut(first, block + 2 * wide))))
        if length := _line_through(numbers, curves, nominal):
            return Framing(length, place + block // 2)
    return None


def _reach(samples: float) -> int:
    return math.ceil(samples * MOST_PPM * 1e-6) + 8


def _correlation(short: Samples, long: Samples) -> Values:
    """The squared correlation coefficient of `short` with each part of `long`, along the last axis."""
    count, size = short.shape[-1], scipy.fft.next_fast_len(long.shape[-1])
    short, long = (each - each.mean(axis=-1, keepdims=True) for each in (short, long))
    sums = scipy.fft.ifft(scipy.fft.fft(long, size) * scipy.fft.fft(short, size).conj())[
        ..., : long.shape[-1] - count + 1
    ]
    running = np.cumsum(np.insert(np.abs(long) ** 2, 0, 0, axis=-1), axis=-1, dtype=float)
    energies = np.maximum(running[..., count:] - running[..., :-count], 1e-4 * running[..., -1:])
    return np.abs(sums) ** 2 / (energies * np.sum(np.abs(short) ** 2, axis=-1, keepdims=True) + 1e-30)


def _line_through(numbers: Values, curves: list[tuple[int, Values]], nominal: float) -> float | None:
    """The length at which most frames agree, refined by least squares. Each curve begins at the given lag."""
    most = _reach(numbers[-1] * nominal)
    lengths = nominal + np.arange(-4 * most, 4 * most + 1) / (4 * numbers[-1])
    seen = np.array(
        [
            np.interp(n * lengths - first, np.arange(len(c)), c, 0, 0)
            for n, (first, c) in zip(numbers, curves, strict=True)
        ]
    )
    best = int(seen.sum(axis=0).argmax())
    far = seen[len(numbers) // 2 :]
    if np.median(far[:, best]) - np.median(far, axis=0)[far[-1] > 0].min(initial=1) < _ALIKE:
        return None
    points = [(0.0, 0.0)]
    for number, (first, curve), correlation in zip(numbers, curves, seen[:, best], strict=True):
        near = np.clip(round(number * lengths[best]) - first + np.arange(-2, 3), 1, len(curve) - 2)
        at = near[curve[near].argmax()]
        below, peak, above = np.sqrt(curve[at - 1 : at + 2])
        if correlation > _ALIKE / 2 and peak >= max(below, above):
            points.append((number, first + at + 0.5 * (below - above) / min(below - 2 * peak + above, -1e-12)))
    frames, lags = np.transpose(points)
    return float(np.polyfit(frames, lags, 1)[0]) if len(points) > len(numbers) / 3 + 1 else None
