"""Finds the packets in one captured window by their energy, against the window's own noise floor.

    power[k] = mean of |x − leakage|² over the 14 samples from 2k

A stretch is quiet where that is under 3 times the floor, or 15 dB under the signal on both sides of it. Of Gaussian
noise, one stretch in 10⁷ is over the first limit; of a Gaussian packet 15 dB over the floor, one in 10⁸ is under it.
What lies between two quiet stretches is a packet if it somewhere reaches 8 times the floor, and is long enough.
"""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, cell_powers
from emulator.base.topology import rows
from emulator.loop.leakage import without_leakage

SHORTEST_GAP = 16
"""Samples. It holds one whole stretch wherever it begins."""
SHORTEST_PACKET = 32
QUIETEST_DBFS = -74.0
"""The floor is never taken as lower than a 12-bit converter's own."""

_CELL, _STRETCH = 2, 7
_ENDS, _BEGINS = 3.0, 8.0
_DIP, _SIDE = 10**-1.5, 32
"""A filter's ringing can keep a short gap well over the floor. `_SIDE` cells on each side give the signal's level."""
_DIP_AT_A_STEP = 10**-0.8
"""Under the weaker side, where the other is 7 dB stronger or more: the step itself speaks for a gap."""
_HIDDEN_CELLS, _HIDDEN = 256, 1.5
_DROPOUTS = 4
_DEEP_DIP, _BRIEF = 10**-2.0, 3
_WEAK = 10**1.35
_ENVELOPE_PARTS = 400
_COARSE_BITS = 18
_FLOOR_CELLS = 400
"""With this many quiet cells a window's own floor weighs as much as that of the windows before it."""

Indices = NDArray[np.intp]
Powers = NDArray[np.float64]


class Doubt(Enum):
    WEAK = "some packets are less than 15 dB over the noise floor; raise their level, or rx_gain_db"
    SHORT = "some bursts are nearly as long as --burst-min, or not much longer; set it well under the shortest packet"
    UNSTEADY = "the noise floor jumps between windows; lower the sample rate towards the input's own bandwidth"
    JOINED = "some bursts hold silences or steps in level, and may be several packets; check --burst-gap"


@dataclass(frozen=True)
class Found:
    """Positions are samples of the window."""

    floor: float
    gaps: Indices
    """Start and end of each silence that parts packets: shape (gaps, 2)."""
    lengths: Indices
    """Of the packets between the first gap and the last, which are the whole ones."""
    levels: Powers
    doubts: Counter[Doubt] = field(default_factory=Counter)
    has_signal: bool = True
    """Whether anything stands out of the floor."""
    ends: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Of the whole packets."""
    envelope: Powers = field(default_factory=lambda: np.empty((2, 0)))
    """The least and the greatest power in each of equal parts of the window."""

    @property
    def has_edges(self) -> bool:
        """Both signal and silence, so that the floor is the silence's."""
        return self.has_signal and len(self.gaps) > 0

    @property
    def threshold(self) -> float:
        return _BEGINS * self.floor


class PacketFinder:
    def __init__(self, shortest_gap: int, shortest_packet: int) -> None:
        self._gap_cells, self.shortest = (shortest_gap - 1) // _CELL, shortest_packet
        self._floor: float | None = None

    def find(self, x: Samples) -> Found:
        """Of several channels, by their mean power."""
        if x.shape[-1] < 4 * _SIDE * _CELL:
            none = np.empty(0, np.intp)
            return Found(10 ** (QUIETEST_DBFS / 10), none.reshape(0, 2), none, np.empty(0), has_signal=False)
        if x.ndim == 1 and (mended := _without_dropouts(x)) is not None:
            before, found = self._floor, self._find(mended[0])
            if not found.doubts and (len(found.lengths) > 2 * mended[1] or (len(found.gaps) and self._agrees(before))):
                return found
            self._floor = before
        return self._find(x)

    def _agrees(self, floor: float | None) -> bool:
        return bool(floor and self._floor and 0.4 < floor / self._floor < 2.5)

    def _find(self, x: Samples) -> Found:
        each = [cell_powers(without_leakage(row, _silent_samples(row)), _CELL) for row in rows(x)]
        sums = _sums(each[0] if x.ndim == 1 else np.mean(each, axis=0))
        power = _means(sums, _STRETCH)
        floor = _floor_of(power)
        floor = self._follow(floor, int(np.count_nonzero(power < _ENDS * floor)))

        starts, ends = _runs(power < np.maximum(_ENDS * floor, _dips(sums)))
        gaps, faint = self._gaps(starts, ends + _STRETCH - 1, power > _BEGINS * floor, len(sums) - 1)
        first, last = gaps[:-1, 1], gaps[1:, 0]
        lengths = (last - first) * _CELL
        levels = (sums[last] - sums[first]) / np.maximum(last - first, 1)
        whole = lengths >= self.shortest
        doubts = Counter(
            {
                Doubt.WEAK: faint + _hidden(sums, gaps) + np.count_nonzero(levels[whole] < _WEAK * floor),
                Doubt.SHORT: np.count_nonzero((lengths > 0.6 * self.shortest) & (lengths < 1.25 * self.shortest)),
                Doubt.JOINED: self._joined(sums, power, first[whole], last[whole], floor),
            }
        )
        has_signal = bool(len(gaps) != 1 or gaps[0, 0] > 0 or gaps[0, 1] < len(sums) - 1)
        parts = np.linspace(0, len(power), _ENVELOPE_PARTS, endpoint=False).astype(np.intp)
        envelope = np.array([np.minimum.reduceat(power, parts), np.maximum.reduceat(power, parts)])
        return Found(
            floor,
            gaps * _CELL,
            lengths[whole],
            levels[whole] - floor,
            +doubts,
            has_signal,
            last[whole] * _CELL,
            envelope,
        )

    def _follow(self, floor: float, cells: int) -> float:
        """A few short gaps give the floor only roughly, so the windows before have a say while they agree."""
        if self._floor and self._agrees(floor):
            floor = self._floor + (floor - self._floor) * max(cells / (cells + _FLOOR_CELLS), 0.2)
        self._floor = floor
        return floor

    def _gaps(self, starts: Indices, ends: Indices, loud: NDArray[np.bool_], cells: int) -> tuple[Indices, int]:
        """Quiet runs joined across whatever never gets loud, if long enough; and how much of that was packet-long."""
        if not len(starts):
            return np.empty((0, 2), np.intp), 0
        louds = np.flatnonzero(loud)
        # Stretches that begin between two runs; none where the runs overlap.
        parted = np.searchsorted(louds, starts[1:]) > np.searchsorted(louds, ends[:-1] - _STRETCH + 1)
        parted &= starts[1:] > ends[:-1]
        faint = np.count_nonzero(~parted & ((starts[1:] - ends[:-1]) * _CELL >= self.shortest))
        gaps = np.column_stack([starts[np.append(True, parted)], ends[np.append(parted, True)]])
        return gaps[gaps[:, 1] - gaps[:, 0] >= min(self._gap_cells, cells)], int(faint)

    def _joined(self, sums: Powers, power: Powers, first: Indices, last: Indices, floor: float) -> int:
        """How many packets have within them a silence half as long as a gap."""
        if not len(first):
            return 0
        cells = max(self._gap_cells // 2, _BRIEF)
        brief = np.append(_means(sums, cells), 0)
        # A long filter's rise and fall are no silence.
        margin = np.minimum(_SIDE, (last - first) // 4)
        bounds = np.column_stack([first + margin, last - margin - cells]).clip(0)
        quietest = np.minimum.reduceat(brief, bounds.ravel())[::2]
        logs = np.log(np.maximum(np.append(power, floor), floor), dtype=np.float32)  # so that a click counts for little
        levels = np.exp(
            np.add.reduceat(logs, bounds.ravel().clip(0, len(power)))[::2] / np.diff(bounds).ravel().clip(1)
        )
        limit = _DEEP_DIP * levels if cells < _STRETCH else np.maximum(_DEEP_DIP * levels, _ENDS * floor)
        return int(np.count_nonzero((quietest < limit) & (bounds[:, 1] > bounds[:, 0])))


def _means(sums: Powers, cells: int) -> Powers:
    return (sums[cells:] - sums[:-cells]) / cells


def _sums(cells: NDArray[np.float32]) -> Powers:
    return np.concatenate([[0], np.cumsum(cells, dtype=float)])


def _floor_of(power: Powers) -> float:
    """The lowest level about which the powers gather: the median of those under 2.2 times itself."""
    quietest = 10 ** (QUIETEST_DBFS / 10)
    # A float's top bits are a logarithmic scale, with steps of about 0.1 dB.
    below = np.cumsum(np.bincount(np.maximum(power, quietest / 2, dtype=np.float32).view(np.int32) >> _COARSE_BITS))
    rank, count = min(3, len(power)), 0
    while True:
        bits = (int(np.searchsorted(below, rank)) << _COARSE_BITS) + 2 ** (_COARSE_BITS - 1)
        floor = max(float(np.int32(bits).view(np.float32)), quietest)
        if (more := below[min(int(np.float32(2.2 * floor).view(np.int32)) >> _COARSE_BITS, len(below) - 1)]) <= count:
            return floor
        rank, count = (more + 1) // 2, more


def _dips(sums: Powers) -> Powers:
    """For each stretch, the power under which it parts the levels just before and after it; 0 at the window's ends."""
    level, dips = _means(sums, _SIDE), np.zeros(len(sums) - _STRETCH)
    before, after = level[: -_SIDE - _STRETCH], level[_SIDE + _STRETCH :]
    dips[_SIDE:-_SIDE] = np.minimum(_DIP * np.maximum(before, after), _DIP_AT_A_STEP * np.minimum(before, after))
    return dips


def _hidden(sums: Powers, gaps: Indices) -> int:
    """How many of the silences hold a station that stays under the threshold."""
    counts = (gaps[:, 1] - gaps[:, 0] - 2 * _SIDE).clip(0) // _HIDDEN_CELLS
    if counts.sum() < 16:
        return 0
    gap = np.repeat(np.arange(len(gaps)), counts)
    starts = gaps[gap, 0] + _SIDE + (np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]) * _HIDDEN_CELLS
    levels = (sums[starts + _HIDDEN_CELLS] - sums[starts]) / _HIDDEN_CELLS
    raised = levels > _HIDDEN * max(float(np.quantile(levels, 0.1)), 10 ** (QUIETEST_DBFS / 10))
    return len(np.unique(gap[1:][raised[1:] & raised[:-1] & (gap[1:] == gap[:-1])]))


def _without_dropouts(x: Samples) -> tuple[Samples, int] | None:
    """A few short runs of zeros would pass for the floor. A copy with their neighbours in their place, and how many."""
    is_zero = x.view(np.uint64) == 0
    if not SHORTEST_GAP // 2 <= np.count_nonzero(is_zero) <= len(x) // 20:
        return None
    runs = np.column_stack(_runs(is_zero))
    if not 0 < len(runs := runs[runs[:, 1] - runs[:, 0] >= SHORTEST_GAP // 2]) <= _DROPOUTS:
        return None
    mended = x.copy()
    for start, end in runs.tolist():
        source = start - (end - start) if start >= end - start else end
        mended[start:end] = x[source : source + end - start]
    return mended, len(runs)


def _runs(flags: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _silent_samples(x: Samples) -> Indices:
    """Some that hold nothing but noise and leakage. Leakage is slow, so it adds little to a stretch's variance."""
    pairs = x[: len(x) // _CELL * _CELL]
    means = _means(np.concatenate([[0], np.cumsum(pairs[::2] + pairs[1::2], dtype=complex)]), _STRETCH) / _CELL
    steady = means.real**2 + means.imag**2
    variance = _means(_sums(cell_powers(x, _CELL)), _STRETCH) - steady
    quiet = np.flatnonzero(variance <= max(2 * (floor := _floor_of(variance)), variance.min()))
    # A narrowband packet is slow too, but stronger.
    some = steady[quiet[:: len(quiet) // 4000 + 1]]
    lowest, low = np.quantile(some, [0.002, 0.1])
    most = 16 * low + floor
    # Where such packets fill the window, the few silences lie well apart below them. A beat has no such valley.
    apart = 3 * (lowest + floor)
    if len(quiet) > len(steady) / 2 and np.count_nonzero(some <= 3 * apart) < 1.2 * np.count_nonzero(some <= apart):
        most = min(most, 2 * apart)
    quiet = quiet[steady[quiet] <= most]
    offsets = np.arange(3, 11) if len(quiet) < 1000 else np.array([_STRETCH])
    return (quiet[:: len(quiet) // 20_000 + 1, None] * _CELL + offsets).ravel()
