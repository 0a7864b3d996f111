"""Finds the bursts of a whole stream, however long they are and whatever blocks the stream comes in."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from emulator.base.arrays import Samples
from emulator.measure.segmenter import Indices
from emulator.measure.tally import BurstTally, Reason

_WINDOW, _MARGIN = 2**19, 2**12
"""Neighbouring windows overlap by a margin on each side, so that an edge between them is found as well as any other."""
_EARLY = 12
"""In noise, a burst is found up to this many samples late."""


class Splitter:
    def __init__(self, tally: BurstTally) -> None:
        self.packets = 0
        self.shortest_gap = math.inf
        """Between two packets, in samples."""
        self.reasons: dict[Reason, None] = {}
        """Why the packets may have been split wrongly."""
        self._tally = tally

    def split(self, blocks: Iterable[Samples]) -> Iterator[tuple[Samples, bool]]:
        """All the samples, in parts; and for each part, whether a packet begins with it."""
        for x, starts, _ in self._edges(blocks):
            cuts = np.union1d(starts, [0, x.shape[-1]])
            for low, high, is_start in zip(cuts[:-1], cuts[1:], np.isin(cuts[:-1], starts), strict=True):
                yield x[..., low:high], bool(is_start)

    def bursts(self, x: Samples) -> Indices:
        """The start and the end of each, shape (bursts, 2). The first may start at 0, and the last end with `x`."""
        edges: list[int] = []
        done = 0
        for part, starts, ends in self._edges([x], early=0):
            for at, is_start in sorted([(at, True) for at in starts.tolist()] + [(at, False) for at in ends.tolist()]):
                if not (edges or is_start):  # the first window lay within a burst, so it showed no start
                    edges.append(0)
                if len(edges) % 2 != is_start:
                    edges.append(done + at)
            done += part.shape[-1]
        return np.array([*edges, done][: (len(edges) + 1) // 2 * 2], np.intp).reshape(-1, 2)

    def _edges(self, blocks: Iterable[Samples], early: int = _EARLY) -> Iterator[tuple[Samples, Indices, Indices]]:
        """Each window's own samples, with the starts and the ends of bursts in them."""
        held: Samples | None = None
        done = 0
        for block in blocks:
            held = block.copy() if held is None else np.concatenate([held, block], axis=-1)
            while held.shape[-1] >= done + _WINDOW + _MARGIN:
                yield self._within(held[..., : done + _WINDOW + _MARGIN], done, done + _WINDOW, early)
                held, done = held[..., done + _WINDOW - _MARGIN :], _MARGIN
        if held is not None:
            yield self._within(held, done, held.shape[-1], early)

    def _within(self, x: Samples, low: int, high: int, early: int) -> tuple[Samples, Indices, Indices]:
        found = self._tally.segment(x)
        self.reasons |= dict.fromkeys(self._tally.reasons())
        starts, ends = found.runs[found.is_burst].T
        gaps = starts - np.append(0, ends[:-1])[: len(starts)]
        self.shortest_gap = min([self.shortest_gap, *gaps[1:].tolist()])
        starts = starts - np.minimum(gaps // 2, early)
        starts, ends = (each[(each >= low) & (each < high)] - low for each in (starts, ends))
        self.packets += len(starts)
        return x[..., low:high], starts, ends
