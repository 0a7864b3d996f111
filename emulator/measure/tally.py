"""Counts packets over the last windows: their figures, and the reasons why the count may be wrong."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, to_db
from emulator.base.conditions import Code, Condition
from emulator.measure.idle import Powers
from emulator.measure.segmenter import LOUD, QUIET, RESIDUE, SHORTEST_GAP, SIDE, SPAN, Segmenter, Segments, moving_mean
from emulator.signals.views import in_db

_WINDOWS, _FEWEST_WINDOWS = 50, 8
_MOST_SUSPECT = 0.005
"""As a share of the packets."""
_WEAK = 10**1.35
"""Over the floor: 15 dB, less a margin for the error of a short packet's level."""
_VIEW_POINTS = 400
_NO_BURSTS = Condition(
    Code.NO_BURSTS, "warning", "No packets are counted, because no --window holds a burst with a gap on both sides."
)


class Reason(NamedTuple):
    """Why a count may be wrong."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}"


_TOO_WEAK = Reason("some packets are less than 15 dB over the noise floor", "raise their level, or rx_gain_db")
_SHORT = Reason("the length of some bursts is close to --burst-min", "set it well under the shortest packet")
_JOINED = Reason("some bursts contain a short silence, and may be several packets", "check --burst-gap")
_UNSTEADY = Reason("the noise floor jumps between windows", "lower the sample rate towards the input's own bandwidth")


@dataclass(kw_only=True)
class BurstFigures:
    """Over the last 50 windows; None in continuous mode. Each list is the minimum, the median and the maximum."""

    burst_floor_dbfs: float | None = None
    burst_threshold_dbfs: float | None = None
    burst_lengths_us: list[float] | None = None
    burst_levels_dbfs: list[float] | None = None


class GateView(NamedTuple):
    """The power over the last window, for a plot: the minimum and the maximum in each of equal parts."""

    window_ms: float
    least_dbfs: list[float]
    greatest_dbfs: list[float]


class _Window(NamedTuple):
    floor: float
    longest_gap: int
    """0 if the window has no edge, and so no known floor."""
    lengths: NDArray[np.intp]
    powers: NDArray[np.float64]
    suspects: Counter[Reason]


class BurstTally:
    """One thread calls `segment`. Any thread may call the other methods."""

    def __init__(self, sample_rate_hz: float, gap_us: float | None = None, shortest_us: float | None = None) -> None:
        self._segmenter, self._rate_hz = Segmenter.at_rate(sample_rate_hz, gap_us, shortest_us), sample_rate_hz
        self._recent: deque[_Window] = deque(maxlen=_WINDOWS)
        self.view: GateView | None = None

    def segment(self, x: Samples) -> Segments:
        found, shortest = self._segmenter.segment(x), self._segmenter.shortest_burst
        powers, inner = found.powers_of(bursts := found.whole_bursts), found.gaps[1:, 0] - found.gaps[:-1, 1]
        power = moving_mean(found.pairs, SPAN)
        suspects = {
            _TOO_WEAK: np.count_nonzero(powers < _WEAK * found.floor) + _hidden(found, powers.max(initial=0)),
            _SHORT: np.count_nonzero((inner > 0.6 * shortest) & (inner < 1.25 * shortest)),
            _JOINED: _joined(found, power, max(self._segmenter.gap_pairs // 2, 3)),
        }
        longest_gap = int(np.diff(found.gaps).max()) if found.has_edges else 0
        lengths = np.diff(bursts).ravel()
        self._recent.append(_Window(found.floor, longest_gap, lengths, powers - found.floor, Counter(suspects)))
        if len(power):
            parts = np.linspace(0, len(power), _VIEW_POINTS, endpoint=False).astype(np.intp)
            extremes = (in_db(each.reduceat(power, parts)) for each in (np.minimum, np.maximum))
            self.view = GateView(x.shape[-1] / self._rate_hz * 1e3, *extremes)
        return found

    def forget(self) -> None:
        """Call it when the input has changed."""
        self._recent.clear()

    def figures(self) -> BurstFigures:
        if not (recent := list(self._recent)):
            return BurstFigures()
        floor = next((each for each in reversed(recent) if each.longest_gap), recent[-1]).floor
        return BurstFigures(
            burst_floor_dbfs=to_db(floor),
            burst_threshold_dbfs=to_db(LOUD * floor),
            burst_lengths_us=_spread(np.concatenate([each.lengths for each in recent]) / self._rate_hz * 1e6),
            burst_levels_dbfs=_spread(10 * np.log10(np.concatenate([each.powers for each in recent]).clip(1e-15))),
        )

    def reasons(self) -> list[Reason]:
        recent = list(self._recent)
        suspects: Counter[Reason] = sum((each.suspects for each in recent), Counter())
        most = _MOST_SUSPECT * sum(len(each.lengths) for each in recent)
        # One jump of the floor is a change of gain. With only short gaps, the floor is too rough to judge.
        floors = [each.floor for each in recent if each.longest_gap > 16 * SHORTEST_GAP]
        reasons = [reason for reason, count in suspects.items() if count > most]
        return [*reasons, _UNSTEADY] if np.count_nonzero(np.abs(np.diff(np.log2(floors))) > 2) > 1 else reasons

    def conditions(self) -> list[Condition]:
        if reasons := self.reasons():
            text = f"bursts_forwarded cannot be trusted: {'; and '.join(map(str, reasons))}."
            return [Condition(Code.BURST_COUNT_UNCERTAIN, "error", text)]
        recent = list(self._recent)
        return [] if len(recent) < _FEWEST_WINDOWS or any(len(each.lengths) for each in recent) else [_NO_BURSTS]


def _hidden(found: Segments, strongest: float) -> int:
    """The number of gaps in which 256 samples are 3 dB over the floor: a station that stays under the threshold."""
    if not found.has_edges:
        return 0
    level = moving_mean(found.pairs, 4 * SIDE)
    inner = found.gaps // 2 + np.array([SIDE, -5 * SIDE], np.intp)
    peaks = np.maximum.reduceat(level, inner[inner[:, 1] > inner[:, 0]].ravel())[::2]
    # Such a station raises the floor too, so the true floor is taken from the quietest parts.
    quiet = np.append((some := level[::SIDE])[(some > found.floor / 4) & (some < QUIET * found.floor)], found.floor)
    floor = min(found.floor, 1.25 * float(np.quantile(quiet, 0.1)))
    return int(np.count_nonzero(peaks > max(2 * floor, RESIDUE / 3 * strongest)))


def _joined(found: Segments, power: Powers, silence: int) -> int:
    """The number of bursts that contain a silence of so many pairs of samples."""
    bursts = found.whole_bursts // 2
    # The slow rise and fall of a long filter are no silence.
    margin = np.minimum(SIDE, np.diff(bursts).ravel() // 4)
    inner = np.column_stack([bursts[:, 0] + margin, bursts[:, 1] - margin - silence])
    if not len(inner := inner[inner[:, 1] > inner[:, 0]]):
        return 0
    quietest = np.minimum.reduceat(moving_mean(found.pairs, silence), inner.ravel())[::2]
    # A geometric mean, so that a click counts for little.
    logs = np.log(np.maximum(power, np.float32(found.floor)))
    limits = np.exp(np.add.reduceat(logs, inner.ravel())[::2] / np.diff(inner).ravel()) / 100
    return int(np.count_nonzero(quietest < (limits if silence < SPAN else np.maximum(limits, QUIET * found.floor))))


def _spread(values: NDArray[np.floating]) -> list[float] | None:
    return [float(values.min()), float(np.median(values)), float(values.max())] if len(values) else None
