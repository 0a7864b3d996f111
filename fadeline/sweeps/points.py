"""A point of a curve, and its confidence interval.

Packets that share a fade are lost together, so they are worth fewer trials than their number. If n packets meet F
independent fades, the variance of their error rate p is at most about p(1 − p) · (1/n + 1/F): that of
n′ = 1 / (1/n + 1/F) independent trials. The interval is Clopper and Pearson's for p · n′ errors in n′.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import scipy

MOST_CLIPPED = 1e-4
"""The share of the samples that may be clipped. More clipping would cause packet errors."""
_TAIL = 0.025
_FADES_PER_CYCLE = 1.5
"""Independent fades per Doppler cycle of a classical Rayleigh path, at the level where errors cluster most."""
_TIGHT = 0.4
"""A point is finished when its interval is this share of the rate (about 100 errors), and at most 0.1 wide."""
_NEGLIGIBLE = 1e-3
_MOST_TRIALS = 20_000
_CLOSE_DB, _NEARLY_ALL = 1.0, 0.9


@dataclass(frozen=True)
class Point:
    model: str
    snr_db: float
    rate_mbps: float | None
    packets: int
    errors: int
    per: float
    per_low: float
    per_high: float
    """With `per_low`, the 95% interval."""
    channel_width_hz: float | None = None


def table_of(points: Sequence[Point]) -> list[list[Any]]:
    """A row of names, and a row for each point. The width has a column only if it was given."""
    has_width = any(point.channel_width_hz for point in points)
    names = [field.name for field in fields(Point) if has_width or field.name != "channel_width_hz"]
    return [names, *([getattr(point, name) for name in names] for point in points)]


@dataclass(frozen=True)
class Count:
    packets: int = 0
    errors: int = 0
    trials: float = 0.0
    """The equivalent number of independent packets, n′."""
    uncertainty: float = 0.0
    """The numbers of packets and of errors may be wrong by this many."""

    def __add__(self, other: "Count") -> "Count":
        return Count(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def rate(self) -> float:
        return min(max(self.errors / self.packets, 0), 1)

    def interval(self, with_uncertainty: bool = True) -> tuple[float, float]:
        bad, good = self.rate * self.trials, (1 - self.rate) * self.trials
        low = scipy.special.betaincinv(bad, good + 1, _TAIL) if bad else 0.0
        high = scipy.special.betaincinv(bad + 1, good, 1 - _TAIL) if good else 1.0
        slack = self.uncertainty / self.packets * with_uncertainty
        return max(float(low) - slack, 0.0), min(float(high) + slack, 1.0)

    @property
    def is_enough(self) -> bool:
        low, high = self.interval(with_uncertainty=False)
        return high - low <= min(_TIGHT * self.rate, 0.1) or high < _NEGLIGIBLE or self.trials >= _MOST_TRIALS

    def point(self, model: str, snr_db: float, rate_mbps: float | None, channel_width_hz: float | None = None) -> Point:
        errors = min(max(self.errors, 0), self.packets)
        return Point(model, snr_db, rate_mbps, self.packets, errors, self.rate, *self.interval(), channel_width_hz)


def trials_of(packets: float, doppler_cycles: float, fresh_starts: float = 1) -> float:
    """n′ for distinct packets that span `doppler_cycles` of fading, in `fresh_starts` independent parts."""
    fades = fresh_starts + _FADES_PER_CYCLE * doppler_cycles
    return max(1 / (1 / packets + 1 / fades), min(packets, fresh_starts)) if packets and fades else 0.0


def curves(points: Iterable[Point]) -> dict[tuple[str, float | None], list[Point]]:
    """By model and rate, each in order of SNR."""
    found: dict[tuple[str, float | None], list[Point]] = {}
    for point in points:
        found.setdefault((point.model, point.rate_mbps), []).append(point)
    return {key: sorted(curve, key=lambda point: point.snr_db) for key, curve in found.items()}


def _crossing(curve: list[Point], per: float) -> tuple[Point, Point] | None:
    """Where the curve last falls through that rate. A point without errors must show that the rate is that low."""
    shown = [point for point in curve if point.per or point.per_high <= per]
    return next((pair for pair in reversed(list(itertools.pairwise(shown))) if pair[0].per > per >= pair[1].per), None)


def snr_for(curve: list[Point], per: float) -> float | None:
    """Interpolated on a logarithmic scale, where no errors count as half of one."""
    if not (pair := _crossing(curve, per)):
        return None
    above, below = (point.per or min(0.5 / point.packets, point.per_high) for point in pair)
    return pair[0].snr_db + (pair[1].snr_db - pair[0].snr_db) * math.log(above / per) / math.log(above / below)


def snr_in_words(curve: list[Point], per: float) -> str:
    """Gives a range where interpolation is unsafe: next to a point with no errors, or with almost only errors."""
    if not (pair := _crossing(curve, per)):
        return "–"
    left, right = pair
    if right.snr_db - left.snr_db > _CLOSE_DB and (left.per > _NEARLY_ALL or not right.errors):
        return f"between {left.snr_db:g} and {right.snr_db:g}"
    return f"{snr_for(curve, per):.1f}"
