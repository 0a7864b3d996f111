"""Changes from one filter to the next without a step in the output.

    y[n] = old[n] + sin²(π/2 · (n + ½) / 128) · (new[n] − old[n]),   n counted from the switch

A switch may come during a cross-fade. `old` is then the mix of all earlier filters.
"""

from typing import NamedTuple

import numpy as np

from emulator.base.arrays import Samples
from emulator.channel.state import State
from emulator.engines import Filter

LENGTH = 128
_RISING = (np.sin(np.pi / 2 * (np.arange(LENGTH) + 0.5) / LENGTH) ** 2).astype(np.float32)


class _Outgoing(NamedTuple):
    filter: Filter
    state: State
    since: int


class CrossFade:
    def __init__(self) -> None:
        self._outgoing: list[_Outgoing] = []

    def begin(self, sample: int, old: Filter, state: State) -> None:
        """If several switches come at one sample, only the first old filter has produced output."""
        if not (self._outgoing and self._outgoing[-1].since == sample):
            self._outgoing.append(_Outgoing(old, state, sample))

    def cancel(self) -> None:
        self._outgoing = []

    def blend(self, history: Samples, x: Samples, out: Samples, start: int) -> bool:
        """Mix the old filters into `out`, which holds the new filter's output. Return False if there are none."""
        if not self._outgoing:
            return False
        self._outgoing = [old for old in self._outgoing if start - old.since < LENGTH]
        mix: Samples | None = None
        rising = _RISING
        for old in self._outgoing:
            weights = _RISING[start - old.since :][: x.shape[-1]]
            y = np.empty((*out.shape[:-1], len(weights)), np.complex64)
            old.state.fade(old.filter, history, x[..., : len(weights)], y, start)
            if mix is not None:
                _take_over(y, mix, rising)
            mix, rising = y, weights
        if mix is not None:
            _take_over(out, mix, rising)
        return mix is not None


def _take_over(new: Samples, old: Samples, rising: np.ndarray) -> None:
    new[..., : len(rising)] = old + rising * (new[..., : len(rising)] - old)
