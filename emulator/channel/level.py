"""Measures the power of a signal while it is on, as the reference for the SNR, and holds it.

The input is judged in cells of 64 samples, so the result does not depend on the blocks it comes in. A running mean
gives a figure from the first cell on. It can mistake an idle input or a click for the signal, so every 512 cells a
survey of all that has come checks it, and overrules it if they differ.
"""

import math

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import RowPowers, Samples, cell_powers, row_powers, to_db
from emulator.base.topology import SINGLE, Topology, rows
from emulator.channel.survey import CELL, FLOOR_DBFS, SPREAD, Cells, Level, Survey, cut_by_gaps

LATCH_CELLS = 1024
"""65536 active samples: a standard error of 0.02 dB on a noise-like signal."""
_CHECK_CELLS = 512
_FEWEST_CELLS = 4
_IDLE_DBFS = -40.0
"""A running mean under this starts again at once for a signal 20 dB above it."""
_FAINT_DBFS = -32.0
"""A level under this with no floor of its own is likely to be one, and gives way to any that is clearly louder."""
_LOW_DBFS = -24.0
"""A bare carrier under this may be leakage, and gives way to a leap."""
_WHITE, _CARRIER = 0.1, 0.9
_LOUDER, _LEAP, _FAR_LOUDER = 2.5, 10.0, 100.0
_HEAD = 8
"""Samples of each cell by which the input's whiteness is judged."""

Powers = NDArray[np.float32]


def agrees(dbfs: float | None, level: Level) -> bool:
    """To 0.1 dB and three standard errors."""
    return dbfs is not None and abs(dbfs - level.dbfs) <= 0.1 + 1.8 / math.sqrt(level.cells)


class LevelMeter:
    """Latches after 1024 cells of signal. A level that may be an idle input's is held only until the signal comes."""

    def __init__(
        self,
        topology: Topology = SINGLE,
        ignore_samples: int = 0,
        latched_dbfs: float | None = None,
        of_row: RowPowers = row_powers,
    ) -> None:
        self._loudest, self._of_row = topology.is_duplex, of_row
        self.level_dbfs = latched_dbfs
        """The best estimate so far; None before any signal."""
        self._cells, self._count = Cells(), -(ignore_samples // CELL)
        self._running = RunningMean() if latched_dbfs is None else None
        self._survey = Survey()
        self._held = None if latched_dbfs is None else Level(10 ** (latched_dbfs / 10), LATCH_CELLS, False)
        self._likeness = 0.5
        self._powers = np.zeros(3 + _CHECK_CELLS, np.float32)
        """Since the last check, after the three cells before it."""
        self._is_cut = np.zeros(_CHECK_CELLS, bool)
        self._heads = np.zeros((_CHECK_CELLS, _HEAD), np.complex64)

    @property
    def has_latched(self) -> bool:
        return self._held is not None

    @property
    def finished(self) -> bool:
        """Latched for good; there is no need to feed it."""
        held = self._held
        return bool(
            held and held.has_gaps and held.dbfs >= (_IDLE_DBFS if held.idle else _FAINT_DBFS) and not self._running
        )

    @property
    def latest_dbfs(self) -> float | None:
        """With the cells that have come since the last estimate."""
        return to_db(self._running.mean) if self._running and self.level_dbfs is not None else self.level_dbfs

    def feed(self, x: Samples) -> list[tuple[int, float]]:
        """New estimates: the offset in `x` from which each holds, and its value in dBFS."""
        whole, held = self._cells.whole(x)
        powers, estimates = cell_powers(whole, CELL, self._loudest, self._of_row), []
        done = min(max(-self._count, 0), len(powers))
        self._count += done
        while done < len(powers) and not self.finished:
            at = self._count % _CHECK_CELLS
            part = powers[done : done + _CHECK_CELLS - at]
            if self._running:
                for index, dbfs, is_fresh in self._running.feed(self._count, part):
                    estimates.append(((done + index + 1) * CELL - held, dbfs))
                    self.level_dbfs, self._held = dbfs, None if is_fresh else self._held
                self._running = None if self._running.finished else self._running
            self._powers[3 + at :][: len(part)] = part
            if not self._held:
                self._is_cut[at : at + len(part)] = cut_by_gaps(whole[..., done * CELL : (done + len(part)) * CELL])
                self._heads[at : at + len(part)] = rows(whole)[0].reshape(-1, CELL)[done : done + len(part), :_HEAD]
            done, self._count = done + len(part), self._count + len(part)
            if not self._count % _CHECK_CELLS:
                if (better_dbfs := self._check()) is not None:
                    self.level_dbfs, self._running = better_dbfs, None
                    estimates.append((done * CELL - held, better_dbfs))
                self._powers[:3] = self._powers[-3:]
        return estimates

    def _check(self) -> float | None:
        """A new level, if the survey has a better one."""
        if self._held and not self._is_outdone(self._held):
            return None
        self._held = None
        self._survey.add(self._powers[3:], self._is_cut)
        if not (level := self._survey.level()) or level.cells < _FEWEST_CELLS:
            return None
        if level.cells >= LATCH_CELLS:
            self._held, self._likeness, self._survey = level, _likeness(self._heads), Survey()
        return None if agrees(self.level_dbfs, level) else level.dbfs

    def _is_outdone(self, held: Level) -> bool:
        """Whether a signal has come that shows the held level to have been the idle input."""
        if (powers := self._powers).max() <= _LOUDER * held.power:
            return False
        weakest = np.minimum(np.minimum(powers[:-2], powers[2:]), powers[1:-1])
        if held.idle:  # packets over a floor of their own
            return held.dbfs < _IDLE_DBFS and bool((weakest > _FAR_LOUDER * held.power).any())
        loud = weakest > _LOUDER * held.power
        if not loud.any() or held.dbfs < _FAINT_DBFS:
            return bool(loud.any())
        falls_back = loud[:-4] & (powers[6:] < 1.6 * held.power) & (powers[6:] > held.power / 1.6)
        leaps = self._likeness > _CARRIER and held.dbfs < _LOW_DBFS and bool((weakest > _LEAP * held.power).any())
        return not held.has_gaps and (self._likeness <= _WHITE or leaps or bool(falls_back.any()))


def _likeness(heads: Samples) -> float:
    """Of neighbouring samples: 0 in a receiver's noise, 1 in a carrier. A signal leaves the edges of the band empty."""
    heads = heads - heads.mean()
    return float(abs(np.vdot(heads[:, :-1], heads[:, 1:])) / max(np.vdot(heads[:, 1:], heads[:, 1:]).real, 1e-30))


class RunningMean:
    """A first estimate after one active cell, and a better one at each doubling.

    A cell is active within 12 dB of the mean so far. A packet's first and last may be part empty, and do not count.
    """

    def __init__(self) -> None:
        self.finished = False
        self._threshold = 10 ** (FLOOR_DBFS / 10)
        self._restart(0.0)

    def feed(self, first_cell: int, powers: Powers) -> list[tuple[int, float, bool]]:
        """New estimates: the cell after which each holds, its value in dBFS, and whether it began again."""
        estimates = []
        for index in (
            np.flatnonzero(powers > 10 ** (FLOOR_DBFS / 10)).tolist() if powers.max() > self._threshold else ()
        ):
            if not self.finished and self._take(first_cell + index, float(powers[index])):
                estimates.append((index, to_db(self.mean), not self._count))
        return estimates

    def _restart(self, power: float) -> None:
        self.mean, self._sum, self._count = power, 0.0, 0
        self._run, self._last_cell, self._last_power = 0, -2, 0.0

    def _take(self, cell: int, power: float) -> bool:
        """Whether this cell brings a new estimate."""
        if power <= self._threshold:
            return False
        fresh = power > self.mean * SPREAD
        if fresh:
            self._restart(power)
        self._run = self._run + 1 if cell == self._last_cell + 1 else 1
        if counted := self._run >= 3:
            self._sum += self._last_power
            self._count += 1
            self.mean = self._sum / self._count
        self._last_cell, self._last_power = cell, power
        self._threshold = max(self.mean / SPREAD, 10 ** (FLOOR_DBFS / 10))
        if self._count == LATCH_CELLS:
            self._threshold = self.mean * _FAR_LOUDER
            self.finished = to_db(self.mean) >= _IDLE_DBFS
        return fresh or (counted and self._count.bit_count() == 1)
