"""Measures the reference level for the SNR on a live stream, and holds it.

The reference is measured when a signal first appears, and again when the input rises by 27 dB. It may be only the idle
input, so it is also replaced by bursts that rise from it. One that is white noise or a bare carrier is replaced by any
other signal too, and by a rise of 10 dB.

Between measurements only the power of each cell of 64 samples is watched, which costs little. Every decision is made at
a fixed sample, so the result does not depend on the block size.
"""

from dataclasses import replace

import numpy as np

from emulator.base.arrays import RowPowers, Samples, cell_powers, row_powers
from emulator.measure.idle import Powers, is_same_floor
from emulator.measure.survey import LOWEST_DBFS, SPREAD, WINDOW, Level, Survey

_CELL = 64
_FIRST_ESTIMATE = 256
"""In samples. Each further estimate comes after four times as many, and then after each window."""
_MOST_WINDOWS = 8
"""A measurement ends after about one window of signal, or after this many windows with signal. That bounds its cost."""
_LEAP, _LEAP_FROM_IDLE = 500.0, 10.0
_RISE = 2.0
"""Over the loudest cells of an input without bursts. A new signal is looked for only after such a rise."""
_NOT_LOUD = np.zeros(2, np.float32)
_LOWEST = 10 ** (LOWEST_DBFS / 10)


class LevelMeter:
    def __init__(
        self,
        loudest: bool = False,
        ignore_samples: int = 0,
        held_dbfs: float | None = None,
        of_row: RowPowers = row_powers,
    ) -> None:
        self._loudest, self._of_row, self._ignore = loudest, of_row, ignore_samples // _CELL * _CELL
        self.level = self.held = None if held_dbfs is None else Level(10 ** (held_dbfs / 10))
        """The estimate in use, which is None before any signal; and the same once its measurement has finished."""
        self._threshold = _RISE * self.held.power if self.held else _LOWEST
        """Three cells in a row over this power start a measurement."""
        self._survey: Survey | None = None
        self._taken = self._due = self._windows = 0
        self._peak = self._quietest = self._noise = 0.0
        """The loudest cells since the last estimate; the quietest of this measurement; an earlier idle input."""
        self._dc: Samples | None = None
        self._last: Powers = _NOT_LOUD
        self._recent: Samples = np.empty(0, np.complex64)
        """The samples of the last three cells. `_last` has the powers of the last two."""
        self._part: Samples = np.empty(0, np.complex64)
        """The start of the next cell."""

    def latest(self) -> Level | None:
        """Like `level`, but with the samples since the last estimate."""
        return self._survey.level() if self._survey and not self.held else self.level

    def feed(self, x: Samples) -> list[tuple[int, float]]:
        """Returns the new estimates: for each, the offset in `x` from which it holds, and its value in dBFS."""
        carried = self._part.shape[-1]
        x = np.concatenate([self._part, x], axis=-1) if carried else x
        end = x.shape[-1] // _CELL * _CELL
        at, estimates = min(self._ignore, end), []
        self._part, self._ignore = x[..., end:].copy(), self._ignore - at
        while at < end:
            before = self.level
            at += self._take(x[..., at : min(end, at + self._due - self._taken) if self._survey else end])
            if self.level and self.level is not before:
                estimates.append((at - carried, self.level.dbfs))
        return estimates

    def _take(self, x: Samples) -> int:
        """Returns the number of samples used, which is less than all if a measurement starts within them."""
        own = cell_powers(x if self._dc is None else x - self._dc, _CELL, self._loudest, self._of_row)
        if not self._survey and float(np.maximum.reduce(own)) <= self._threshold:  # the usual case, which must be fast
            self._last = _NOT_LOUD
            return x.shape[-1]
        powers = np.concatenate([self._last, own])
        # A click is shorter than three cells. The very first estimate does not wait that long.
        lasting = np.minimum(np.minimum(powers[:-2], powers[1:-1]), own) if self.level else own
        if (peak := float(lasting.max())) > self._threshold:
            cell = int(np.argmax(lasting > np.float64(self._threshold)))
            self._last, self._survey = powers[cell + 1 : cell + 3], Survey(self._loudest)
            # A short packet may be almost over, so the survey begins with the cells that started it.
            self._keep(x[..., : (cell + 1) * _CELL])
            self._survey.feed(first := self._recent[..., -(3 if self.level else 1) * _CELL :])
            self._taken, self._due, self._windows, self._peak = first.shape[-1], _FIRST_ESTIMATE, 0, 0.0
            self._quietest = float(own[cell])
            self._consider(Level(float(own[cell])))
            return (cell + 1) * _CELL
        self._last, self._peak = powers[-2:], max(self._peak, peak)
        self._keep(x)
        if self._survey:
            self._quietest = min(self._quietest, float(own.min()))
            self._survey.feed(x)
            self._taken += x.shape[-1]
            if self._taken == self._due:
                self._estimate(self._survey)
        return x.shape[-1]

    def _keep(self, x: Samples) -> None:
        if x.shape[-1] < 3 * _CELL and self._recent.size:
            x = np.concatenate([self._recent, x], axis=-1)
        self._recent = x[..., -3 * _CELL :].copy()

    def _estimate(self, survey: Survey) -> None:
        assert self.level
        peak, self._peak, self._due = self._peak, 0.0, min(4 * self._due, self._due + WINDOW)
        if self._taken > WINDOW and peak <= 2 * _RISE * self._quietest and self.level.has_gaps and not self.held:
            survey.skip_window()  # it lies between two rare packets
            return
        self._windows += self._taken >= WINDOW
        if level := survey.level():
            self._consider(level)
            has_dc = max(map(abs, level.dc)) ** 2 > level.power / SPREAD
            self._dc = np.array(level.dc, np.complex64).reshape(*self._part.shape[:-1], 1) if has_dc else None
        if self._windows == _MOST_WINDOWS or (level and level.samples >= 0.9 * WINDOW and not self.held):
            self._survey, self.held = None, self.level
            assert self.held
            leap, peak = _LEAP * self.held.power, max(peak, self.held.rest)
            self._threshold = leap if self.held.floor else max(min(_RISE * peak, leap), _LOWEST)

    def _consider(self, level: Level) -> None:
        """A signal that is much stronger than the estimate starts the measurement again."""
        self._threshold = SPREAD * level.power
        if self.held and not _replaces(level, self.held):
            return
        if self.held:
            self._noise = self.held.rest if self.held.may_be_idle else 0.0
        if not (level.floor or level.may_be_idle) and level.power > _RISE * self._noise:
            level = replace(level, power=level.power - self._noise)  # a long packet shows no floor of its own
        self.level, self.held = level, None


def _replaces(new: Level, held: Level) -> bool:
    if new.power >= (_LEAP_FROM_IDLE if held.may_be_idle else _LEAP) * held.power:
        return True
    if held.may_be_idle:
        return new.samples > 0 and not new.may_be_idle
    return not held.floor and is_same_floor(new.floor, held.rest or held.power)
