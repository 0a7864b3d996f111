"""Tap gains as a function of the seed and of distance d, in Doppler cycles.

    scatter(d) = Σ_c sin(π(d/L − c/2)) · Σ_k a[c, k] · √S[k] · exp(j2πk(d/L − c/2)),   0 ≤ d/L − c/2 < 1

Each fading block c is L = 128 cycles of Gaussian noise with the Doppler spectrum S. It depends only on (seed, c). At
any point two blocks overlap, with windows whose squares sum to 1. So the process is exactly Gaussian with unit power,
never repeats, and can be computed at any time without its past. It is tabulated at 16 points per cycle and read by
cubic interpolation.

With several links, the table has a column for each tap of each link. The first link fades like a 1x1 channel.

    Fading(model, seed=1, los_angle_deg=45, antennas=Antennas()).gains(clock, samples)
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy  # scipy.fft loads on first use, which commands that fade nothing never reach
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.fading.antennas import Antennas
from emulator.fading.clock import Clock
from emulator.fading.spectra import Shape, reach_of, shares
from emulator.models.model import Model

BLOCK_CYCLES = 128
ROWS_PER_CYCLE = 16

_ROWS = BLOCK_CYCLES * ROWS_PER_CYCLE
HOP_ROWS = _ROWS // 2
_BINS = np.arange(-BLOCK_CYCLES, BLOCK_CYCLES + 1)
_EDGES = np.append(_BINS - 0.5, BLOCK_CYCLES + 0.5) / BLOCK_CYCLES
_WINDOW = np.sin(np.pi * np.arange(_ROWS) / _ROWS).astype(np.float32).repeat(2)
"""Each value is repeated, for interleaved real and imaginary parts."""
_FEW_ROWS = 12
_ALL = slice(None)


def draws(seed: int, stream: int, shape: tuple[int, int]) -> Samples:
    """Unit complex Gaussians, as a function of the seed and the stream.

    They are made from raw bits, because numpy guarantees the same bits in every release, but not the same `normal`.
    """
    bits = np.random.Philox(key=np.array([seed, stream], np.uint64)).random_raw(shape)
    radius = np.sqrt(-np.log(((bits >> 32) + 0.5) / 2**32)).astype(np.float32)
    angle = (bits & 0xFFFFFFFF).astype(np.float32) * np.float32(2 * np.pi / 2**32)
    values = np.empty(shape, np.complex64)
    values.real, values.imag = radius * np.cos(angle), radius * np.sin(angle)
    return values


@lru_cache(maxsize=4)
def _amplitudes(spectra: tuple[Shape, ...]) -> NDArray[np.float32]:
    return np.sqrt([shares(shape, _EDGES) for shape in spectra], dtype=np.float32)


@lru_cache(maxsize=4)
def _fading_block(seed: int, block: int, spectra: tuple[Shape, ...]) -> Samples:
    spectrum = np.zeros((len(spectra), _ROWS), np.complex64)
    lines = draws(seed, block % 2**53, (len(spectra), len(_BINS))) * _amplitudes(spectra)
    spectrum[:, -BLOCK_CYCLES:], spectrum[:, : BLOCK_CYCLES + 1] = np.split(lines, [BLOCK_CYCLES], axis=1)
    rows = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
    rows.view(np.float32)[:] *= _WINDOW
    return rows


@lru_cache(maxsize=4)
def _unit_scatter(seed: int, hop: int, spectra: tuple[Shape, ...]) -> Samples:
    """The rows in which fading block `hop` overlaps the block before it, shape (rows, taps).

    Models with the same spectra share these rows, so a switch among models A to E computes no new ones.
    """
    before, own = _fading_block(seed, hop - 1, spectra), _fading_block(seed, hop, spectra)
    return np.ascontiguousarray((before[:, HOP_ROWS:] + own[:, :HOP_ROWS]).T)


def _weights(positions: NDArray[np.float64], rows: NDArray[np.int64] | NDArray[np.float64]) -> NDArray[np.float32]:
    """The weight of each row at each position, for cubic Lagrange interpolation."""
    d = np.minimum(np.abs(positions[:, None] - rows), 2.0)
    return ((d - 1.0) * (d - 2.0) * (0.5 + d * np.where(d < 1.0, 0.5, -1 / 6))).astype(np.float32)


class Fading:
    """Generates the tap gains of one model."""

    def __init__(self, model: Model, seed: int, los_angle_deg: float, antennas: Antennas) -> None:
        static = np.array([tap.fading == "static" for tap in model.taps])
        k_factor = np.array([tap.k_factor for tap in model.taps])
        steady_share = np.where(static, 1.0, k_factor / (k_factor + 1))
        amplitude = np.sqrt(model.powers) * np.exp(1j * np.radians([tap.phase_deg for tap in model.taps]))
        self.links, self.taps, count = antennas.links, len(model.taps), antennas.count
        self.reach = reach_of(model)
        """The table is read at reach · d, and each spectrum is narrowed by the same factor, so that the widest fits.

        It is 5 for a model with a bell spectrum, which reaches ±5 f_d, and otherwise 1.
        """
        self.shifts_hz = np.tile([tap.doppler_shift_hz for tap in model.taps], count)
        self.max_shift_hz = float(np.abs(self.shifts_hz).max())
        self._seed, self._mixers = seed, antennas.mixers(model)
        self._scatter = np.tile((amplitude * np.sqrt(1 - steady_share)).astype(np.complex64), count)
        self._spectra = tuple(Shape(tap.fading, tap.doppler_scale / self.reach) for tap in model.taps) * count
        self._steady = np.outer(antennas.steady_phases(model, los_angle_deg), amplitude * np.sqrt(steady_share)).ravel()
        self._steady_doppler = np.tile(np.where(static, 0.0, math.cos(math.radians(los_angle_deg)) / self.reach), count)
        self._hops: dict[int, Samples] = {}
        self._table: Samples = np.empty((0, len(self._spectra)), np.complex64)
        self._first_row = 0

    def own(self, clock: Clock) -> Clock:
        """Convert a clock to the table's cycles. The other methods need the converted clock."""
        if self.reach == 1:
            return clock
        return replace(clock, cycles=clock.cycles * self.reach, cycles_per_sample=clock.cycles_per_sample * self.reach)

    def table(self, clock: Clock, start: int, stop: int) -> tuple[Samples, int]:
        """Return a table of gains (rows, taps) for `start` to `stop`, without Doppler shifts, and its first row."""
        low = math.floor((clock.cycles + clock.cycles_per_sample * (start - clock.anchor)) * ROWS_PER_CYCLE) - 2
        high = math.floor((clock.cycles + clock.cycles_per_sample * (stop - clock.anchor)) * ROWS_PER_CYCLE) + 3
        if low < self._first_row or high >= self._first_row + len(self._table):
            hops = range(low // HOP_ROWS, high // HOP_ROWS + 1)
            self._hops = {hop: self._hops[hop] if hop in self._hops else self._hop(hop) for hop in hops}
            self._table, self._first_row = np.concatenate(list(self._hops.values())), hops[0] * HOP_ROWS
        return self._table, self._first_row

    def gains(self, clock: Clock, samples: NDArray[np.float64], columns: slice = _ALL) -> Samples:
        """gᵢ at ascending sample times, which may be fractional. The shape is (times, taps)."""
        table, first_row = self.table(clock, math.floor(samples[0]), math.ceil(samples[-1]))
        elapsed = samples - clock.anchor
        positions = (clock.cycles + clock.cycles_per_sample * elapsed) * ROWS_PER_CYCLE - first_row
        rows = positions.astype(np.int64)[:, None] + np.arange(-1, 3)
        weights, neighbours = _weights(positions, rows), table[:, columns].view(np.float32)[rows]
        gains = (weights[:, None] @ neighbours)[:, 0].view(np.complex64)
        if self.max_shift_hz:
            seconds = clock.seconds + clock.seconds_per_sample * elapsed
            gains *= np.exp(2j * np.pi * np.outer(seconds, self.shifts_hz[columns]))
        return gains

    def mixed(self, clock: Clock, samples: NDArray[np.float64], vectors: Samples, gain: float, link: int) -> Samples:
        """gain · Σᵢ gᵢ · vectors[i] of one link, at ascending sample times."""
        columns = slice(link * self.taps, (link + 1) * self.taps)
        table, first_row = self.table(clock, math.floor(samples.item(0)), math.ceil(samples.item(-1)))
        positions = (clock.cycles + clock.cycles_per_sample * (samples - clock.anchor)) * ROWS_PER_CYCLE - first_row
        low, high = int(positions.item(0)) - 1, int(positions.item(-1)) + 3
        if self.max_shift_hz or high - low > _FEW_ROWS:
            return (self.gains(clock, samples, columns) * np.float32(gain)) @ vectors
        # In slow fading it is faster to mix the few rows that are needed, and to interpolate afterwards.
        mixed_rows = (table[low:high, columns] if gain == 1 else table[low:high, columns] * gain) @ vectors
        return (_weights(positions, np.arange(low, high, dtype=float)) @ mixed_rows.view(np.float32)).view(np.complex64)

    def _scattered(self, independent: Samples) -> Samples:
        """Apply the taps' powers and the links' correlation to independent unit gains."""
        if self._mixers is None:
            return independent * self._scatter
        by_tap = independent.reshape(len(independent), -1, self.taps).transpose(2, 1, 0)
        mixed = self._mixers.astype(np.complex64) @ np.ascontiguousarray(by_tap)
        return np.ascontiguousarray(mixed.transpose(2, 1, 0)).reshape(independent.shape) * self._scatter

    def _hop(self, hop: int) -> Samples:
        rows = self._scattered(_unit_scatter(self._seed, hop, self._spectra))
        cycles = (hop * HOP_ROWS + np.arange(HOP_ROWS)) / ROWS_PER_CYCLE
        for tap in np.flatnonzero(self._steady):
            rows[:, tap] += self._steady[tap] * np.exp(2j * np.pi * self._steady_doppler[tap] * cycles)
        return rows
