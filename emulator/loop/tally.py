"""Keeps what was found in the last windows: the bursts' figures, and whether their count can be trusted."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.base.arrays import Samples, to_db
from emulator.base.conditions import Code, Condition
from emulator.loop.packets import SHORTEST_GAP, Doubt, Found, PacketFinder
from emulator.signals.views import in_db

UNTRUSTED = "bursts_forwarded cannot be trusted"
_SURVEY_WINDOWS, _FEWEST_WINDOWS = 50, 8
_MOST_DOUBTFUL = 0.005
_LOUDER = 4.0


@dataclass(kw_only=True)
class BurstFigures:
    """Of the last 50 windows; None in continuous mode. Each list is the least, the median and the greatest."""

    burst_floor_dbfs: float | None = None
    burst_threshold_dbfs: float | None = None
    burst_lengths_us: list[float] | None = None
    burst_levels_dbfs: list[float] | None = None


class GateView(NamedTuple):
    """The last window as the gate saw it: the least and the greatest power in each of equal parts."""

    window_ms: float
    least_dbfs: list[float]
    greatest_dbfs: list[float]


class BurstTally:
    """One thread calls `find`; the rest is for any."""

    def __init__(self, finder: PacketFinder, sample_rate_hz: float) -> None:
        self._finder, self._rate_hz = finder, sample_rate_hz
        self._recent: deque[Found] = deque(maxlen=_SURVEY_WINDOWS)
        self.view: GateView | None = None

    def find(self, x: Samples) -> Found:
        self._recent.append(found := self._finder.find(x))
        self.view = GateView(x.shape[-1] / self._rate_hz * 1e3, *map(in_db, found.envelope))
        return found

    def forget(self) -> None:
        """The input has changed."""
        self._recent.clear()

    def figures(self) -> BurstFigures:
        if not (recent := list(self._recent)):
            return BurstFigures()
        last = next((found for found in reversed(recent) if found.has_edges), recent[-1])
        lengths, levels = (np.concatenate([getattr(found, name) for found in recent]) for name in ("lengths", "levels"))
        return BurstFigures(
            burst_floor_dbfs=to_db(last.floor),
            burst_threshold_dbfs=to_db(last.threshold),
            burst_lengths_us=_spread(lengths / self._rate_hz * 1e6),
            burst_levels_dbfs=_spread(10 * np.log10(np.maximum(levels, 1e-15))),
        )

    def conditions(self) -> list[Condition]:
        recent = list(self._recent)
        if causes := self.causes():
            return [Condition(Code.BURST_COUNT_UNCERTAIN, "error", f"{UNTRUSTED}: {'; and '.join(causes)}.")]
        if len(recent) < _FEWEST_WINDOWS or any(len(found.lengths) for found in recent):
            return []
        text = "No packets are counted: none stands out of the input with silence before and after it in one --window."
        return [Condition(Code.NO_BURSTS, "warning", text)]

    def causes(self) -> list[str]:
        """Of doubt about the count."""
        recent = list(self._recent)
        doubts: Counter[Doubt] = sum((found.doubts for found in recent), Counter())
        most = _MOST_DOUBTFUL * sum(len(found.lengths) for found in recent)
        is_unsteady = _is_unsteady([found for found in recent if found.has_edges])
        return [doubt.value for doubt in Doubt if doubts[doubt] > most or (doubt is Doubt.UNSTEADY and is_unsteady)]


def _is_unsteady(windows: list[Found]) -> bool:
    """Whether the floor jumps more often than a change of gain explains. Short gaps give it only roughly anyway."""
    jumps = np.count_nonzero(np.abs(np.diff(np.log([found.floor for found in windows]))) > np.log(_LOUDER))
    return bool(jumps > 1) and any(np.diff(found.gaps).max() > 16 * SHORTEST_GAP for found in windows)


def _spread(values: np.ndarray) -> list[float] | None:
    return [float(values.min()), float(np.median(values)), float(values.max())] if len(values) else None
