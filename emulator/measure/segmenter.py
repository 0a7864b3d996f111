"""The one detector of signal against silence. It cuts each window of a stream into bursts and gaps.

    power[k] = mean of |x − dc − carrier|² over the 14 samples from 2k

The input is quiet where that power is under 3 times the noise floor, or far under the signal next to it. A burst lies
between two quiet places, and somewhere reaches 8 times the floor. Gaussian noise exceeds the first limit once in 10⁷,
and a Gaussian burst 15 dB over the floor falls under it once in 10⁸.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, energy
from emulator.base.errors import InvalidValueError
from emulator.base.topology import rows
from emulator.measure.idle import CELL, FIT_ERROR, Cells, Indices, Powers, noise_floor

SHORTEST_GAP = 16
"""In samples. Such a gap holds 14 samples from an even one, wherever it begins."""
QUIET, LOUD = 3.0, 8.0
"""The two limits, as multiples of the noise floor."""
SPAN, SIDE = 7, 32
"""In pairs of samples: the length of the moving mean, and that of the signal which a dip is compared with."""
RESIDUE = 1e-3
"""A tail that is 30 dB under its burst is the ringing of a filter, and belongs to the gap."""
_DIP, _DIP_AT_A_STEP = 10**-1.5, 10**-0.8
"""Ringing keeps a short gap over the floor. So a dip under both its stronger and its weaker side is quiet too."""


@dataclass(frozen=True)
class Segments:
    """What one window holds. Positions are in samples. The powers of several channels are averaged."""

    rest: list[Samples]
    """Each channel without its DC and its carrier."""
    dc: list[complex]
    pairs: Powers
    """The power of `rest` in each pair of samples."""
    zeros: int
    """The number of samples that are exactly zero, in runs of 8 or more."""
    floor: float
    gaps: Indices
    """The start and the end of each: shape (gaps, 2)."""
    runs: Indices
    """The same for all that lies between the gaps: bursts, clicks, and what the window's edges cut."""
    is_burst: NDArray[np.bool_]
    """Whether each run is long enough."""

    @property
    def has_edges(self) -> bool:
        """Only then is the floor known to be that of the gaps. Otherwise it is the level of the whole window."""
        return len(self.runs) > 0 and len(self.gaps) > 0

    @property
    def whole_bursts(self) -> Indices:
        """Those with a gap on both sides."""
        return self.runs[self.is_burst & (self.runs[:, 0] > 0) & (self.runs[:, 1] < 2 * len(self.pairs))]

    def powers_of(self, spans: Indices) -> NDArray[np.float64]:
        """The mean power from each start to its end, noise included."""
        return _sums(self.pairs, spans) / (np.diff(spans).ravel() // 2)


class Segmenter:
    """Give it the windows of one stream in order, because it remembers the noise floor. Lengths are in samples.

    The default `lowest_floor_dbfs` is the quantisation noise of a 12-bit converter.
    """

    def __init__(
        self, shortest_gap: int = SHORTEST_GAP, shortest_burst: int = 80, lowest_floor_dbfs: float = -74.0
    ) -> None:
        self.gap_pairs, self.shortest_burst = (shortest_gap - 1) // 2, shortest_burst
        self._lowest = 10 ** (lowest_floor_dbfs / 10)
        self._floor: float | None = None

    @classmethod
    def at_rate(cls, sample_rate_hz: float, gap_us: float | None = None, shortest_us: float | None = None) -> Self:
        """The defaults are HIPERLAN/2's guard time and its symbol, but not fewer samples than at 20 MS/s."""

        def samples(name: str, given_us: float | None, default: int, least: int) -> int:
            if given_us is None:
                return max(round(default * sample_rate_hz / 20e6), default)
            if (count := int(given_us * 1e-6 * sample_rate_hz + 0.01)) < least:
                raise InvalidValueError(
                    f"{name}: must be {least / sample_rate_hz * 1e6:.4g} µs or more at this sample rate, because "
                    f"fewer than {least} samples cannot be told from noise; not {given_us:g}"
                )
            return count

        return cls(samples("burst_gap_us", gap_us, 16, SHORTEST_GAP), samples("burst_min_us", shortest_us, 80, 32))

    def segment(self, x: Samples) -> Segments:
        """A window of under 256 samples is too short to have a floor, and is returned as one gap."""
        if x.shape[-1] < 8 * SIDE:
            pairs, none = pair_powers(list(rows(x))), np.empty((0, 2), np.intp)
            whole = np.array([[0, 2 * len(pairs)]])
            floor = max(float(pairs.sum()) / max(len(pairs), 1), self._lowest)
            return Segments(list(rows(x)), [0j] * len(rows(x)), pairs, 0, floor, whole, none, np.empty(0, bool))
        cells = [Cells(row, self._lowest) for row in rows(x)]
        is_zero = np.logical_and.reduce([each.is_zero for each in cells])
        is_padded = is_zero.any() and any(each.zeros_are_padding(self._floor) for each in cells)
        fits = [each.leakage(~is_zero if is_padded else None) for each in cells]
        rest, dc = [each.rest for each in fits], [each.dc for each in fits]
        pairs, carrier_power = pair_powers(rest), max(each.carrier_power for each in fits)
        measured = power = moving_mean(pairs, SPAN)
        if is_padded:
            is_padding = np.pad(is_zero.repeat(CELL // 2), (0, len(pairs) % (CELL // 2)), "edge")
            pairs[is_padding] = 0
            power = moving_mean(pairs, SPAN)
            measured = power[moving_mean(is_padding.astype(np.float32), SPAN) == 0]
        floor = noise_floor(measured, max(self._lowest, FIT_ERROR * carrier_power))

        is_quiet = _quiet(pairs, power, floor)
        gaps = 2 * _gaps(is_quiet, ~is_quiet & (power > LOUD * floor), min(self.gap_pairs, len(pairs)))
        leakage = carrier_power + max(map(abs, dc)) ** 2
        if leakage > pairs.mean() / 3 and not is_padded and _is_ripple(x, rest[0], pairs, gaps, leakage):
            gaps = np.array([[0, 2 * len(pairs)]])
        runs = spans_between(gaps, 2 * len(pairs))
        is_burst = runs[:, 1] - runs[:, 0] >= self.shortest_burst
        self._floor = floor if len(runs) else self._floor
        return Segments(rest, dc, pairs, CELL * int(is_zero.sum()), floor, gaps, runs, is_burst)


def spans_between(spans: Indices, size: int, shortest: int = 1) -> Indices:
    """The start and the end of each part of `size` samples that `spans` leave free."""
    others = np.concatenate([[0], spans.ravel(), [size]]).reshape(-1, 2)
    return others[others[:, 1] - others[:, 0] >= shortest]


def moving_mean(values: Powers, length: int) -> Powers:
    """From sums of 1, 2, 4, … values. A running total would lose a weak part after a strong one in float32."""
    count, done = len(values) - length + 1, 0
    total = np.zeros(max(count, 0), np.float32)
    for bit in range(length.bit_length()):
        if bit:
            values = values[: -(2 ** (bit - 1))] + values[2 ** (bit - 1) :]
        if length >> bit & 1:
            total += values[done : done + len(total)]
            done += 2**bit
    total *= np.float32(1 / length)
    return total


def pair_powers(channels: list[Samples]) -> Powers:
    squares = sum(np.square(row[: len(row) // 2 * 2].view(np.float32)) for row in channels).reshape(-1, 4)  # type: ignore[union-attr]
    return (squares[:, 0] + squares[:, 1] + squares[:, 2] + squares[:, 3]) / np.float32(2 * len(channels))


def _quiet(pairs: Powers, power: Powers, floor: float) -> NDArray[np.bool_]:
    level = moving_mean(pairs, SIDE)
    before, after = level[: -SIDE - SPAN], level[SIDE + SPAN :]
    is_quiet = power < QUIET * floor
    is_quiet[SIDE:-SIDE] |= power[SIDE:-SIDE] < np.minimum(
        _DIP * np.maximum(before, after), _DIP_AT_A_STEP * np.minimum(before, after)
    )
    # The peak of a burst is taken from two places that are well apart, so that a click does not raise it.
    lasting = np.zeros_like(power)
    lasting[3 * SIDE // 2 :][: len(level) - 2 * SIDE] = np.minimum(level[: -2 * SIDE], level[2 * SIDE :])
    starts = np.flatnonzero(np.diff(is_quiet, prepend=not is_quiet[0]))
    peaks = np.maximum.reduceat(lasting, starts).repeat(np.diff(starts, append=len(power)))
    return is_quiet | (power < RESIDUE * peaks)


def _is_ripple(x: Samples, rest: Samples, pairs: Powers, gaps: Indices, leakage: float) -> bool:
    """A true burst adds its own power to the input. The narrowband remainder of a modulated carrier does not."""
    is_narrowband = abs(np.vdot(rest[:-1], rest[1:])) > energy(rest) / 2
    if not is_narrowband or not 0 < (length := int(np.diff(gaps).sum()) // 2) < len(pairs):
        return False
    own, added = (
        each.mean(dtype=float) - _sums(each, gaps).sum(dtype=float) / length
        for each in (pairs, pair_powers(list(rows(x))))
    )
    return own < 3 * leakage * (1 - length / len(pairs)) and not own / 4 < added < 1.6 * own


def _sums(pairs: Powers, spans: Indices) -> Powers:
    return np.add.reduceat(np.append(pairs, np.float32(0)), spans.ravel() // 2)[::2]


def _gaps(is_quiet: NDArray[np.bool_], is_loud: NDArray[np.bool_], shortest: int) -> Indices:
    """In pairs. Quiet places are one gap if they overlap, or if nothing loud lies between them."""
    if not len(edges := np.flatnonzero(np.diff(is_quiet, prepend=False, append=False))):
        return np.empty((0, 2), np.intp)
    starts, ends = edges[::2], edges[1::2] + SPAN - 1
    are_apart = np.logical_or.reduceat(is_loud, starts)[:-1] & (starts[1:] > ends[:-1])
    if is_loud.any():
        gaps = np.column_stack([starts[np.append(True, are_apart)], ends[np.append(are_apart, True)]])
    else:
        gaps = np.array([[0, len(is_quiet) + SPAN - 1]])
    return gaps[gaps[:, 1] - gaps[:, 0] >= shortest]
