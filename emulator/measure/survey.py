"""The level of a signal while it is on, from the segmenter's bursts. Memory does not grow with the input.

The level is the mean power of the bursts, without noise, DC and leakage. Whatever is more than 12 dB under that mean
is left out. An input without bursts has its mean power as its level.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, cell_powers, energy, to_db
from emulator.base.topology import rows
from emulator.measure.segmenter import LOUD, QUIET, Segmenter, Segments, pair_powers

WINDOW = 65536
LOWEST_DBFS = -80.0
"""A weaker input counts as silence."""
SPREAD = 16.0
"""The 12 dB under the mean."""
_CLEAR = 100.0
"""Bursts that are 20 dB over their gaps are packets. Weaker ones may be the upper level of a signal without gaps."""
_TOLERANCE_DB = 0.3
_NO_FLOOR_DBFS = -110.0
_LONGEST_BETWEEN_ZEROS = 8192
"""In samples. Longer runs between exact zeros may be burst mode's windows of plain noise."""
_BIN_DBFS = np.arange(-120, 260)

Histogram = NDArray[np.float64]
"""Two rows: the number of samples, and their energy, in each of _BIN_DBFS."""


@dataclass(frozen=True)
class Level:
    power: float
    samples: int = 0
    """The number of samples that the power is the mean of."""
    has_gaps: bool = False
    floor: float = 0.0
    """The noise between the bursts; 0 if no bursts rise from a noise floor."""
    rest: float = 0.0
    """The mean power of the input without its DC, a carrier and clicks."""
    may_be_idle: bool = False
    """Whether the input is white noise or a bare carrier, as that of an idle receiver is."""
    dc: tuple[complex, ...] = ()
    bursts_dbfs: frozenset[int] = frozenset()
    uncertainty: str = ""
    """A warning, if another reading of the input is possible too."""

    @property
    def dbfs(self) -> float:
        return to_db(self.power)

    def or_else(self, power: float, assumption: str) -> "Level":
        """With a warning if another `assumption` gives a clearly different `power`."""
        if abs(to_db(power) - self.dbfs) <= _TOLERANCE_DB:
            return self
        text = f"The signal was measured as {self.dbfs:.1f} dBFS, but it is {to_db(power):.1f} dBFS if {assumption}."
        return replace(self, uncertainty=f"{text} Give signal_dbfs (--signal-dbfs) to be sure.")

    def matches(self, dbfs: float, within_db: float) -> bool:
        """A frame may hold bursts at several levels, and then each of those levels is right too."""
        return abs(self.dbfs - dbfs) <= within_db or any(abs(each - dbfs) <= 1.5 for each in self.bursts_dbfs)


class Survey:
    """Several inputs count by their mean power. With `loudest`, each is measured by itself and the loudest counts.

    To save time on a long input, a `stride` of n measures only every nth window, and any that has a new peak.
    """

    def __init__(self, loudest: bool = False, stride: int = 1) -> None:
        self._loudest, self._stride, self._windows, self._peak = loudest, stride, 0, 0.0
        self._totals: list[_Totals] = []
        self._window: Samples = np.empty(0, np.complex64)
        self._filled = 0

    def feed(self, x: Samples) -> "Survey":
        """The result does not depend on how the stream is cut into blocks."""
        if not self._totals:
            self._window = np.empty((*x.shape[:-1], WINDOW), np.complex64)
            self._totals = [_Totals() for _ in self._groups(x)]
        while x.shape[-1]:
            self._add_full_window()
            count = min(x.shape[-1], WINDOW - self._filled)
            self._window[..., self._filled : self._filled + count] = x[..., :count]
            x, self._filled = x[..., count:], self._filled + count
        return self

    def skip_window(self) -> None:
        """Leave out the last window. Call it before `level`."""
        self._filled = 0

    def levels(self) -> list[Level | None]:
        """Of each input if they are measured apart. None stands for silence."""
        self._add_full_window()
        totals = self._totals
        if self._filled > 1:
            totals = copy.deepcopy(totals)
            for each, x in zip(totals, self._groups(self._window[..., : self._filled]), strict=True):
                each.add(x)
        return [each.level() for each in totals]

    def level(self) -> Level | None:
        levels = self.levels()
        if not (found := [each for each in levels if each]):
            return None
        loudest = max(found, key=lambda each: each.power)
        near = [each.power for each in found if each.power >= loudest.power / 2]
        dc = tuple(value for each in levels for value in (each.dc if each else (0j,)))
        return replace(loudest, power=sum(near) / len(near), dc=dc)

    def _groups(self, x: Samples) -> list[Samples]:
        return list(rows(x)) if self._loudest else [x]

    def _add_full_window(self) -> None:
        if self._filled < WINDOW:
            return
        peak = float(cell_powers(self._window, 256).max()) if self._stride > 1 else 0.0
        if peak > 2 * self._peak or not self._windows % self._stride:
            self._peak = max(self._peak, peak)
            for each, x in zip(self._totals, self._groups(self._window), strict=True):
                each.add(x)
        self._filled, self._windows = 0, self._windows + 1


class _Totals:
    """Sums over the windows. Each name that ends in `energy` is a power times a number of samples."""

    def __init__(self) -> None:
        self._segmenter = Segmenter(lowest_floor_dbfs=_NO_FLOOR_DBFS)
        self._over_floor: Histogram = np.zeros((2, len(_BIN_DBFS)))
        """Bursts that rise from a noise floor."""
        self._others: Histogram = np.zeros((2, len(_BIN_DBFS)))
        """Windows without a gap, and bursts between exact zeros. Each may be signal, or may be noise."""
        self._bursts_dbfs: frozenset[int] = frozenset()
        self._dc: list[complex] = []
        self._samples = self._runs_between_zeros = 0
        self._energy = self._rest_energy = 0.0
        self._floor_energy = self._gap_energy = self._gap_floor_energy = 0.0
        self._lag_product, self._sums = 0j, np.zeros(1, complex)

    def add(self, x: Samples) -> None:
        found = self._segmenter.segment(x)
        size, channels = 2 * len(found.pairs), len(found.rest)
        if not (samples := size - found.zeros):
            return
        self._samples, self._dc = self._samples + samples, found.dc
        self._energy += (own := energy(x) / channels)
        self._sums = self._sums + np.sum(rows(x), axis=1)
        self._rest_energy += 2 * float(found.pairs.sum())
        self._lag_product += sum(complex(np.vdot(row[:-1], row[1:])) for row in found.rest) / channels
        if found.zeros and to_db(found.floor) < _NO_FLOOR_DBFS + 1:  # the gaps are exact zeros
            self._runs_between_zeros += len(found.runs)
            self._others += self._cells_of(found, found.runs)
        elif found.has_edges and found.is_burst.any():
            # Subtracting weak leakage sample by sample would lower a burst that is the same carrier, as in OOK.
            bursts, raw = found.runs[found.is_burst], replace(found, pairs=pair_powers(list(rows(x))))
            is_weak = found.powers_of(bursts).min() > _CLEAR * raw.powers_of(found.gaps).mean()
            self._over_floor += (cells := self._cells_of(raw if is_weak else found, bursts))
            self._floor_energy += found.floor * cells[0].sum()
            lengths = np.diff(found.gaps).ravel()
            self._gap_energy += float(found.powers_of(found.gaps) @ lengths)
            self._gap_floor_energy += found.floor * (lengths.sum() - found.zeros)
        else:  # Rare clicks are left out. Frequent ones are the peaks of a narrowband signal.
            spans = found.gaps if np.diff(found.gaps).sum() > 0.99 * size else np.array([[0, size]])
            power = found.powers_of(spans) @ np.diff(spans).ravel() / max(np.diff(spans).sum() - found.zeros, 1)
            self._others += _histogram(np.array([samples]), np.array([min(power * samples, own)]))

    def _cells_of(self, found: Segments, bursts: NDArray[np.intp]) -> Histogram:
        """In cells of 64 samples, so that a click or a weak part within a burst is left out too."""
        powers = found.powers_of(bursts[bursts[:, 1] - bursts[:, 0] >= self._segmenter.shortest_burst])
        self._bursts_dbfs |= set(_BIN_DBFS[_bins(powers)].tolist())
        edges = np.sort(np.append(np.arange(0, 2 * len(found.pairs), 64), bursts))
        cells = np.column_stack([edges[:-1], edges[1:]])
        cells = cells[(np.searchsorted(bursts.ravel(), edges[:-1], "right") % 2 == 1) & (np.diff(edges) > 0)]
        lengths, powers = np.diff(cells).ravel(), found.powers_of(cells)
        is_click = powers > LOUD * np.maximum(np.roll(powers, 2), np.roll(powers, -2))
        return _histogram(lengths[~is_click], (powers * lengths)[~is_click])

    def level(self) -> Level | None:
        if not self._samples:
            return None
        total, rest = self._energy / self._samples, self._rest_energy / self._samples
        dc = float(np.mean(abs(self._sums / self._samples) ** 2))
        level = self._of_bursts(total, rest, dc) or self._of_the_whole(total, rest, dc)
        if level.dbfs <= LOWEST_DBFS:
            return None
        correlation = abs(self._lag_product) / max(self._rest_energy, 1e-30)  # of neighbouring samples
        is_modulated = rest > total / 10 and max(0.15, 3 / self._samples**0.5) < correlation < 0.97
        may_be_idle = not (level.floor or is_modulated)
        return replace(level, rest=min(rest, level.power), may_be_idle=may_be_idle, dc=tuple(self._dc))

    def _of_bursts(self, total: float, rest: float, dc: float) -> Level | None:
        """None unless packets rise from a noise floor."""
        if not (samples := self._over_floor[0].sum()):
            return None
        floor = float(self._floor_energy / samples)
        mean, samples = _mean(self._over_floor + self._others * (to_db(QUIET * floor) < _BIN_DBFS))
        # The gaps between packets hold only noise. The dips of a narrowband signal hold over twice their own floor.
        if mean < _CLEAR * floor and mean - floor > total - dc and self._gap_energy > 1.85 * self._gap_floor_energy:
            return None
        level = Level(mean - floor, samples, True, floor=floor, bursts_dbfs=self._bursts_dbfs)
        is_clear = mean > _CLEAR * floor and mean > SPREAD * (total - rest)
        return level if is_clear else level.or_else(total, "what lies between the bursts is part of it")

    def _of_the_whole(self, total: float, rest: float, dc: float) -> Level:
        mean, samples = _mean(self._others)
        if 0 < samples < _LONGEST_BETWEEN_ZEROS * self._runs_between_zeros and abs(total - rest) < total / SPREAD:
            return Level(mean, samples, True, bursts_dbfs=self._bursts_dbfs)
        if (modulation := min(rest, total - dc)) <= total / 10:  # a carrier, which may lie at 0 Hz
            level = Level(total, self._samples)
            return level if modulation < total / _CLEAR else level.or_else(total - dc, "its DC is only an offset")
        level = Level(total - dc, self._samples)
        if abs(total - rest) < total / SPREAD and not self._over_floor.any():
            level = Level(mean + total - rest - dc, samples)  # without clicks, and without windows that are idle
        return level.or_else(level.power + dc, "its DC is part of it")


def _bins(powers: NDArray[np.float64]) -> NDArray[np.intp]:
    dbfs = 10 * np.log10(np.maximum(powers, 1e-30))
    return (dbfs.round().clip(_BIN_DBFS[0], _BIN_DBFS[-1]) - _BIN_DBFS[0]).astype(np.intp)


def _histogram(samples: NDArray[np.intp], energies: NDArray[np.float64]) -> Histogram:
    bins = _bins(energies / samples)
    return np.array([np.bincount(bins, each, len(_BIN_DBFS)) for each in (samples, energies)])


def _mean(histogram: Histogram) -> tuple[float, int]:
    """The mean power, and the number of samples in it.

    The search starts at the level that half of the energy lies above, so that a rare loud burst does not decide.
    """
    counts, energies = np.cumsum(histogram[:, ::-1], axis=1)[:, ::-1]
    if not energies[0]:
        return 0.0, 0
    first = int(np.flatnonzero(energies >= energies[0] / 2)[-1])
    mean = 10 ** (_BIN_DBFS[first] / 10)
    for _ in range(8):
        first = min(int(np.searchsorted(_BIN_DBFS, to_db(mean / SPREAD))), int(np.flatnonzero(counts)[-1]))
        mean = float(energies[first] / counts[first])
    return mean, int(counts[first])
