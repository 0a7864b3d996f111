"""Delays that move or hop, as a function of the seed and of time. Any time can be computed without its past."""

import math
from functools import lru_cache

import numpy as np

from emulator.fading.spectra import Values
from emulator.models.model import Model

_FIRST_STREAM = 2**54
_LONGEST_STEP_RAD = 0.1


class Paths:
    def __init__(self, model: Model, seed: int) -> None:
        self._seed, self._grid, self._delays_ns = seed, model.birth_death, model.delays_ns
        self._hopping = np.flatnonzero([tap.hops for tap in model.taps])
        self._swings_ns, self._rates = np.array([(tap.swing_ns, tap.swing_rad_per_s) for tap in model.taps]).T
        self.interval_s = self._grid.interval_ms / 1e3 if self._grid else math.inf
        self.are_still = not (self._grid or self._swings_ns.any())

    def step_s(self, most_ns: float) -> float:
        """A time step in which each delay moves almost linearly, and by at most `most_ns`. It divides `interval_s`."""
        if not self._swings_ns.any():
            return self.interval_s
        step_s = min(most_ns / abs(self._swings_ns / 2 * self._rates).max(), _LONGEST_STEP_RAD / abs(self._rates).max())
        return float(self.interval_s / math.ceil(self.interval_s / step_s) if self._grid else step_s)

    def hops_by(self, seconds: float) -> int:
        return math.floor(seconds / self.interval_s)

    def delays_ns(self, seconds: float, hops: int) -> Values:
        delays_ns = self._delays_ns + self._swings_ns / 2 * (1 + np.sin(self._rates * seconds))
        if self._grid:
            # Hop k, from 1, sends tap (k − 1) mod N to point number N + k − 1 of the sequence.
            count = len(self._hopping)
            for number in range(hops, hops + count):
                point = _points(self._seed, number // (2 * count), count, self._grid.points)[number % (2 * count)]
                delays_ns[self._hopping[number % count]] += point * self._grid.step_ns
        return delays_ns


def _choices(seed: int, block: int, count: int) -> list[int]:
    return np.random.Philox(key=np.array([seed, _FIRST_STREAM + block], np.uint64)).random_raw(2 * count).tolist()


@lru_cache(maxsize=4)
def _points(seed: int, block: int, count: int, points: int) -> list[int]:
    """Return 2N points of a sequence in which any N consecutive points differ.

    The first N points of a block do not depend on the block before. The last N avoid the points on both sides.
    """

    def first_half(choices: list[int]) -> list[int]:
        free = list(range(points))
        return [free.pop(choice % len(free)) for choice in choices[:count]]

    choices = _choices(seed, block, count)
    sequence, ahead = first_half(choices), first_half(_choices(seed, block + 1, count))
    for index, choice in enumerate(choices[count:]):
        free = sorted(set(range(points)) - {*sequence[index + 1 :], *ahead[:index]})
        sequence.append(free[choice % len(free)])
    return sequence
