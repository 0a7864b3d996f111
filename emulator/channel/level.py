"""Measures the power of a signal while it is on, as the reference for the SNR.

The input is judged in cells of 64 samples, so the result does not depend on the blocks it comes in. A cell is active
within 12 dB of the mean so far. The first and last cell of a packet may be part empty, and do not count.
"""

import numpy as np

from emulator.arrays import Samples, cell_powers, to_db

CELL = 64
LATCH_CELLS = 1024
"""65536 active samples: a standard error of 0.02 dB on a noise-like signal."""
FLOOR_DBFS = -80.0
_SPREAD = 16.0
_IDLE_DBFS = -40.0
"""A level under this may be a receiver's own noise, so a signal 20 dB above it starts the measurement again."""


class LevelMeter:
    """Gives a first estimate after one active cell, a better one at each doubling, and then latches."""

    def __init__(self, ignore_samples: int = 0) -> None:
        self.finished = False
        """Latched for good; there is no need to feed it."""
        self._rest: Samples = np.empty(0, np.complex64)
        self._cells = -(ignore_samples // CELL)
        self._threshold = 10 ** (FLOOR_DBFS / 10)
        self._restart(0.0)

    @property
    def level_dbfs(self) -> float | None:
        """The best estimate so far; None before any signal."""
        return to_db(self._mean) if self._mean else None

    def feed(self, x: Samples) -> list[tuple[int, float]]:
        """New estimates: the offset in `x` from which each holds, and its value in dBFS."""
        held = len(self._rest)
        joined = np.concatenate([self._rest, x]) if held else x
        powers = cell_powers(joined, CELL)
        self._rest = joined[len(powers) * CELL :].copy()
        estimates = []
        if powers.max(initial=0) > self._threshold:
            for index, power in enumerate(powers.tolist()):
                if self._take(self._cells + index, power):
                    estimates.append(((index + 1) * CELL - held, to_db(self._mean)))
                if self.finished:
                    break
        self._cells += len(powers)
        return estimates

    def _restart(self, power: float) -> None:
        self._mean, self._sum, self._count = power, 0.0, 0
        self._run, self._last_cell, self._last_power = 0, -2, 0.0

    def _take(self, cell: int, power: float) -> bool:
        """Whether this cell brings a new estimate."""
        if power <= self._threshold or cell < 0:
            return False
        fresh = power > self._mean * _SPREAD
        if fresh:
            self._restart(power)
        self._run = self._run + 1 if cell == self._last_cell + 1 else 1
        if counted := self._run >= 3:
            self._sum += self._last_power
            self._count += 1
            self._mean = self._sum / self._count
        self._last_cell, self._last_power = cell, power
        self._threshold = max(self._mean / _SPREAD, 10 ** (FLOOR_DBFS / 10))
        if self._count == LATCH_CELLS:
            self._threshold = self._mean * 100
            self.finished = to_db(self._mean) >= _IDLE_DBFS
        return fresh or (counted and self._count.bit_count() == 1)
