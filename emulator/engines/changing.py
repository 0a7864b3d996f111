"""Filters that are built from other filters: for changing paths, and for duplex."""

import math
from collections.abc import Callable

import numpy as np

from emulator.base.arrays import Samples
from emulator.engines import Filter
from emulator.fading.clock import Clock
from emulator.fading.paths import Paths
from emulator.fading.spectra import Values

_STEP_SAMPLES = 0.04
"""The largest change of a delay between two knots, in samples. It keeps the in-band error below −60 dB."""


class Moving:
    """Computes a filter at each knot in time, and interpolates the output linearly between two knots."""

    def __init__(self, paths: Paths, ns_per_sample: float, filter_for: Callable[[Values], Filter]) -> None:
        self._paths, self._filter_for = paths, filter_for
        self._step_s = paths.step_s(_STEP_SAMPLES * ns_per_sample)
        self._filters: dict[bytes, Filter] = {}

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        places = clock.seconds_at(np.arange(start, start + x.shape[-1], dtype=float)) / self._step_s
        done = 0
        while done < len(places):
            knot = math.floor(places[done])
            part = slice(done, int(np.searchsorted(places, knot + 1)))
            before = np.concatenate([history, x[..., :done]], axis=-1)[..., done:] if done else history
            first, second = self._around(knot)
            first.apply(before, x[..., part], y := out[..., part], start + done, clock, gain)
            if second is not first:
                second.apply(before, x[..., part], other := np.empty_like(y), start + done, clock, gain)
                other -= y
                other *= (places[part] - knot).astype(np.float32)
                y += other
            done = part.stop

    def _around(self, knot: int) -> list[Filter]:
        hops = self._paths.hops_by((knot + 0.5) * self._step_s)
        ends = [self._paths.delays_ns(each * self._step_s, hops) for each in (knot, knot + 1)]
        self._filters = {each.tobytes(): self._filters.get(each.tobytes()) or self._filter_for(each) for each in ends}
        return [self._filters[each.tobytes()] for each in ends]


class Duplex:
    """Applies one filter to each of the two directions."""

    def __init__(self, inner: Filter) -> None:
        self._inner = inner

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        for before, into, out_of in zip(history, x, out, strict=True):
            self._inner.apply(before, into, out_of, start, clock, gain)
