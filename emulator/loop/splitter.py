"""Cuts a stream of samples at the start of each packet, whatever blocks it comes in."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from emulator.base.arrays import Samples
from emulator.loop.bursts import finder_for
from emulator.loop.tally import BurstTally

_WINDOW, _MARGIN = 2**19, 2**12
_EARLY = 12
"""In noise a packet is found a few samples late."""


class Splitter:
    def __init__(self, sample_rate_hz: float, gap_us: float | None = None, shortest_us: float | None = None) -> None:
        self.packets = 0
        self.shortest_gap = math.inf
        """Between two packets, in samples."""
        self._finder = finder_for(sample_rate_hz, gap_us, shortest_us)
        self._tally = BurstTally(self._finder, sample_rate_hz)
        self.doubts: dict[str, None] = {}
        """Why the packets may have been told wrongly."""

    def split(self, blocks: Iterable[Samples]) -> Iterator[tuple[Samples, bool]]:
        """All the samples, in parts; with each, whether a packet begins with it."""
        held: Samples | None = None
        done = 0
        for block in blocks:
            held = block.copy() if held is None else np.concatenate([held, block], axis=-1)
            while held.shape[-1] >= done + _WINDOW + _MARGIN:
                yield from self._parts(held[..., : done + _WINDOW + _MARGIN], done, done + _WINDOW)
                held, done = held[..., done + _WINDOW - _MARGIN :], _MARGIN
        if held is not None:
            yield from self._parts(held, done, held.shape[-1])

    def _parts(self, x: Samples, start: int, stop: int) -> Iterator[tuple[Samples, bool]]:
        found = self._tally.find(x)
        self.doubts |= dict.fromkeys(self._tally.causes())
        # A burst begins at each gap's end, and at the very start; it ends at the next gap, or with the samples.
        begins, ends = np.append(0, found.gaps[:, 1]), np.append(found.gaps[:, 0], x.shape[-1])
        is_packet = ends - begins >= self._finder.shortest
        early = np.minimum(np.append(0, np.diff(found.gaps).ravel()) // 2, _EARLY)
        self.shortest_gap = min([self.shortest_gap, *(begins[is_packet][1:] - ends[is_packet][:-1]).tolist()])
        begins = (begins - early)[is_packet]
        begins = begins[(begins >= start) & (begins < stop)]
        edges = np.union1d(begins, [start, stop])
        self.packets += len(begins)
        for low, high, begins_one in zip(edges[:-1], edges[1:], np.isin(edges[:-1], begins), strict=True):
            yield x[..., low:high], bool(begins_one)
