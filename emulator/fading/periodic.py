"""Tap gains that are periodic in a cyclic buffer, and independent from one buffer to the next.

    scatter(u) = Σₖ a[k] · √S[k] · exp(j2πku),   u in [0, 1) over the buffer

Only frequencies with a whole number of periods per buffer are possible. The power at any other frequency is split
between the two adjacent lines so that the mean squared frequency is kept. So the taps are Gaussian and have the model's
rms Doppler spread and fade rate, even in a short buffer. A LOS component or a shift moves to the nearest line.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from emulator.base.arrays import Samples
from emulator.fading.antennas import Antennas
from emulator.fading.clock import SHADOWS_APART, Clock
from emulator.fading.gains import HOP_ROWS, ROWS_PER_CYCLE, Fading, draws
from emulator.fading.spectra import Shape, Values, shares
from emulator.models.model import Model

_FIRST_STREAM = 2**53
"""Non-periodic fading uses the random streams below this one."""
_STEPS, _FEWEST_STEPS = 8, 1024
"""Integration steps for the spectrum: between two lines, and at least from 0 to f_d."""


Span = tuple[float, float]
"""The length of a cyclic buffer in Doppler cycles, and in the seconds that drive the Doppler shifts."""


@dataclass(frozen=True)
class CyclicBuffer:
    samples: int
    number: int
    """Selects the noise."""
    fades: int
    """Selects the fading. It does not change while the taps are frozen."""


def _highest_line(cycles: float) -> int:
    return max(math.ceil(cycles), 1)


def buffer_clock(loop: CyclicBuffer, span: Span, frozen: bool, offset_turns: float) -> Clock:
    """The clock of one cyclic buffer, from sample 0. It counts cycles of the highest line, as the gain table does.

    The frequency offset is rounded to whole periods per buffer. The shadowing is constant within a buffer.
    """
    cycles, seconds = span
    pace = 0.0 if frozen else 1 / loop.samples
    return Clock(
        cycles_per_sample=_highest_line(cycles) * pace,
        seconds_per_sample=seconds * pace,
        shadows=loop.fades * SHADOWS_APART,
        turns_per_sample=round(offset_turns) / loop.samples,
    )


def line_powers(shape: Shape, cycles: float, top: int) -> Values:
    """S[k] for k from −`top` to `top`, for a spectrum whose highest frequency is `cycles`."""
    edges = np.linspace(-1, 1, 2 * max(top * _STEPS, _FEWEST_STEPS) + 1)
    powers, turns = shares(shape, edges), (edges[1:] + edges[:-1]) / 2 * cycles
    inner = np.floor(abs(turns))
    outer_share = (turns**2 - inner**2) / (2 * inner + 1)
    lines = (top + np.sign(turns) * [inner, inner + 1]).astype(int).clip(0, 2 * top)
    return np.bincount(lines.ravel(), (powers * [1 - outer_share, outer_share]).ravel(), 2 * top + 1).astype(float)


class PeriodicFading(Fading):
    """`fades` selects the fading, and `span` is the buffer's length."""

    def __init__(self, model: Model, seed: int, los_deg: float, antennas: Antennas, fades: int, span: Span) -> None:
        super().__init__(model, seed, los_deg, antennas)
        cycles, seconds = span
        self.shifts_hz = np.round(self.shifts_hz * seconds) / seconds
        self.max_shift_hz = float(np.abs(self.shifts_hz).max())
        top, cycles, columns = _highest_line(cycles) * self.reach, cycles * self.reach, len(self._spectra)
        amplitudes = {shape: np.sqrt(line_powers(shape, cycles, top), dtype=np.float32) for shape in set(self._spectra)}
        gaussians = draws(seed, _FIRST_STREAM + fades, (columns, 2 * top + 1))
        lines = np.zeros((top * ROWS_PER_CYCLE, columns), np.complex64)
        independent = gaussians * [amplitudes[shape] for shape in self._spectra]
        lines[np.arange(-top, top + 1)] = self._scattered(independent.T)
        lines[np.round(self._steady_doppler * cycles).astype(int), np.arange(columns)] += self._steady
        self._period: Samples = scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True)

    def _hop(self, hop: int) -> Samples:
        return self._period.take((hop * HOP_ROWS + np.arange(HOP_ROWS)) % len(self._period), axis=0)
