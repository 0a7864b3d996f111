"""Tells a signal from the idle input between its packets, by a histogram of the powers of cells of 64 samples.

A cell is on if it and both its neighbours are, which leaves out packets' edges and clicks. The idle level is the
lowest about which cells gather, as those of noise, DC and leakage do; it is also in every packet, and is
taken off. Digital silence is the idle input only where the packets border on it, and otherwise padding. Memory does
not grow with the input.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import RowPowers, Samples, cell_powers, row_powers, to_db

CELL = 64
FLOOR_DBFS = -80.0
SPREAD = 16.0
"""A cell more than 12 dB under the signal's mean is no part of it."""

_BINS_PER_DB, _LOWEST_DB, _HIGHEST_DB = 4, -120, 250
_LEVELS = 10 ** (np.arange(_LOWEST_DB * _BINS_PER_DB, _HIGHEST_DB * _BINS_PER_DB) / _BINS_PER_DB / 10)
_OVER_IDLE, _STANDS_OUT = 2.0, 3.2
"""Over the idle level: a cell that is on, and the mean of those cells."""
_SPIKE, _CLICK_SHARE = 2.0, 0.03
_BEAT_PEAK = 2.6
"""DC and a carrier beat between nothing and twice their mean, so their nulls are no gaps."""
_IDLE_SHARE = 0.01
"""A level that fewer cells have changes the result too little to matter."""
_PART = 8
_WORTH_A_DOUBT = 0.02
"""Of the signal's power: an idle level under this changes it by less than 0.1 dB."""


def cut_by_gaps(whole: Samples, of_row: RowPowers = row_powers) -> NDArray[np.bool_]:
    """Whether each cell has 24 samples in a row that are far under its mean, as at a packet's edge."""
    parts = cell_powers(whole, _PART, of_row=of_row).reshape(-1, CELL // _PART).T.copy()
    runs = (parts[:-2] + parts[1:-1] + parts[2:]) / 3
    return np.asarray(SPREAD * runs.min(axis=0) < parts.mean(axis=0))


class Cells:
    """Cuts a stream into cells, whatever blocks it comes in."""

    def __init__(self) -> None:
        self._rest: Samples = np.empty(0, np.complex64)

    def whole(self, x: Samples) -> tuple[Samples, int]:
        """The samples of the cells that `x` completes, and how many of them came before it."""
        held = self._rest.shape[-1]
        joined = np.concatenate([self._rest, x], axis=-1) if held else x
        end = joined.shape[-1] // CELL * CELL
        self._rest = joined[..., end:].copy()
        return joined[..., :end], held


@dataclass(frozen=True)
class Level:
    power: float
    cells: int
    """That it is the mean of."""
    has_gaps: bool
    """Digital silence apart, since a receiver's idle noise may be cut up by that."""
    idle: float = 0.0
    """The idle input's power, which was taken off; 0 if none was found."""

    @property
    def dbfs(self) -> float:
        return to_db(self.power)

    @property
    def doubt(self) -> str:
        if self.idle <= self.power / SPREAD:
            return ""
        return (
            f"What lies at {to_db(self.idle):.1f} dBFS was taken for the idle input; "
            "if that is part of the signal, give --signal-dbfs"
        )


class Survey:
    """Several inputs count by their mean power; two directions, which take turns, by the `loudest`."""

    def __init__(self, loudest: bool = False) -> None:
        self._loudest = loudest
        self._every, self._by_silence, self._cut = np.zeros((3, len(_LEVELS)))
        """The number of cells, by their own power; within two cells of digital silence; and cut by a gap."""
        self._plain, self._spikes = np.zeros((2, 2, len(_LEVELS)))
        """Their number and summed power, by the weakest of three; those that tower over their surroundings apart."""
        self._last = np.zeros(4, np.float32)
        self._cells = Cells()

    def feed(self, x: Samples, of_row: RowPowers = row_powers) -> None:
        whole = self._cells.whole(x)[0]
        self.add(cell_powers(whole, CELL, self._loudest, of_row), cut_by_gaps(whole, of_row))

    def add(self, powers: NDArray[np.float32], is_cut: NDArray[np.bool_]) -> None:
        run, size = np.concatenate([self._last, powers]), len(_LEVELS)
        self._last, own = run[-4:], run[2:-2]
        bins = ((10 * np.log10(run.clip(_LEVELS[0], _LEVELS[-1])) - _LOWEST_DB) * _BINS_PER_DB + 0.5).astype(int)
        weakest = np.minimum(np.minimum(bins[1:-3], bins[3:-1]), bins[2:-2])
        self._every += np.bincount(bins[2:-2], minlength=size)
        self._cut += np.bincount(bins[4:][is_cut], minlength=size)
        if not bins.all():
            near = (weakest == 0) | (bins[:-4] == 0) | (bins[4:] == 0)
            self._by_silence += np.bincount(bins[2:-2][near], minlength=size)
        is_spike = own > _SPIKE * np.maximum(run[:-4], run[4:])
        for tally, chosen in ((self._plain, ~is_spike), (self._spikes, is_spike)):
            if chosen.any():
                tally[0] += np.bincount(weakest[chosen], minlength=size)
                tally[1] += np.bincount(weakest[chosen], own[chosen], size)

    def level(self) -> Level | None:
        """None if no three cells in a row were over FLOOR_DBFS."""
        heard = self._every - self._by_silence
        idle, least = _tight_idle(heard) or _wide_idle(heard) or (0.0, 0.0)
        if not (found := self._mean_over(least)) or found[0] < _STANDS_OUT * idle or self._rises_from_silence(least):
            idle, found = 0.0, self._mean_over(0.0)
        if not found:
            return None
        mean, cells = found
        is_beat = self._every[_bin(_BEAT_PEAK * mean) :].sum() < 0.002 * cells > self._by_silence[1:].sum() / 20
        has_gaps = idle > 0 or (cells + 4 < 0.98 * self._every[1:].sum() and not is_beat)
        if idle > _WORTH_A_DOUBT * mean and self._is_cut_by_gaps(idle):
            idle = 0.0
        return Level(mean - idle, cells, bool(has_gaps), idle)

    def _is_cut_by_gaps(self, idle: float) -> bool:
        """Short gaps that keep step with the cells leave many cells equally empty, which is no floor."""
        about = slice(_bin(idle / _OVER_IDLE), _bin(idle * _OVER_IDLE))
        return bool(2 * self._cut[about].sum() > self._every[about].sum())

    def _rises_from_silence(self, least: float) -> bool:
        """Whether most of the edges of what is over `least` are at digital silence, and not at a lower level."""
        lowest = _bin(least)
        edges = self._every[lowest:].sum() - self._plain[0, lowest:].sum() - self._spikes[0, lowest:].sum()
        return bool(self._by_silence[lowest:].sum() > edges)

    def _mean_over(self, least: float) -> tuple[float, int] | None:
        """From the level that half of the energy lies above, so that a rare loud burst does not pass for the signal."""
        lowest = _bin(max(least, 10 ** (FLOOR_DBFS / 10)))
        # A few spikes are clicks. Many are the signal's own, as in a narrowband one.
        are_clicks = self._spikes[0, lowest:].sum() < _CLICK_SHARE * self._plain[0, lowest:].sum()
        counts, sums = np.cumsum((self._plain + self._spikes * (not are_clicks))[:, ::-1], axis=1)[:, ::-1]
        if lowest == len(counts) or not counts[lowest]:
            return None
        mean = float(_LEVELS[np.flatnonzero(sums >= sums[lowest] / 2)[-1]])
        for _ in range(8):
            first = min(max(_bin(mean / SPREAD), lowest), int(np.flatnonzero(counts)[-1]))
            mean = float(sums[first] / counts[first])
        return mean, int(self._plain[0, first:].sum() + self._spikes[0, first:].sum())


def _tight_idle(cells: NDArray[np.float64]) -> tuple[float, float] | None:
    """The idle level and the least that is on, if cells gather about the lowest level as those of noise do."""
    below = np.concatenate([[0], np.cumsum(cells)])
    if not below[-1]:
        return None
    at, count = _IDLE_SHARE * below[-1], 0.0
    while True:
        idle = float(_LEVELS[max(int(np.searchsorted(below, at)) - 1, 0)])
        if (more := below[_bin(_OVER_IDLE * idle)]) <= count:
            break
        at, count = more / 2, more
    near, around = (below[_bin(idle * high)] - below[_bin(idle / low)] for low, high in ((1.6, 1.6), (3, 2.4)))
    return (idle, _OVER_IDLE * idle) if near >= 0.85 * around else None


def _wide_idle(cells: NDArray[np.float64]) -> tuple[float, float] | None:
    """The same where DC and leakage beat, if a band that is all but empty lies between them and the signal."""
    counts = np.convolve(cells, np.ones(3 * _BINS_PER_DB // 2), "same")
    lower, upper = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    is_valley = (counts <= 0.05 * np.minimum(lower, upper)) & (upper >= 16)
    if not (is_valley := is_valley & (np.cumsum(cells) > 10 * _IDLE_SHARE * cells.sum())).any():
        return None
    valley = int(is_valley.argmax()) + _BINS_PER_DB // 2
    return float(np.average(_LEVELS[:valley], weights=cells[:valley])), float(_LEVELS[valley])


def _bin(power: float) -> int:
    return int(np.searchsorted(_LEVELS, power))
