"""The fading's time base: how far the terminal has travelled at each sample."""

import math
from dataclasses import dataclass, replace
from typing import Self

_HOP_CYCLES = 16.375
"""A zero of J₀(2πd). At its multiples a classical tap keeps a correlation under 0.04, and none from the eighth."""
_HOP_SECONDS = 0.0618034
"""In no simple ratio to the period of any Doppler shift."""


@dataclass(frozen=True)
class Clock:
    """cycles(n) = cycles + cycles_per_sample · (n − anchor), and likewise the seconds that drive Doppler shifts.

    Nothing is summed block by block, so rounding neither grows with time nor depends on the blocks.
    """

    origin: int = 0
    """The sample at which the run began; filter segments and noise count from it."""
    anchor: int = 0
    """The sample at which the pace last changed."""
    cycles: float = 0.0
    """Distance at the anchor, in wavelengths: the integral of Doppler."""
    seconds: float = 0.0
    cycles_per_sample: float = 0.0
    seconds_per_sample: float = 0.0

    def paced(self, sample: int, cycles_per_sample: float, seconds_per_sample: float) -> Self:
        """The clock that goes on from `sample`, without a jump, at another pace."""
        if (cycles_per_sample, seconds_per_sample) == (self.cycles_per_sample, self.seconds_per_sample):
            return self
        return replace(
            self,
            anchor=sample,
            cycles=self.cycles + self.cycles_per_sample * (sample - self.anchor),
            seconds=self.seconds + self.seconds_per_sample * (sample - self.anchor),
            cycles_per_sample=cycles_per_sample,
            seconds_per_sample=seconds_per_sample,
        )

    def hopped(self, sample: int) -> Self:
        """The clock that goes on from `sample` at the same pace, somewhere far enough away to fade independently."""
        elapsed = sample - self.anchor
        hops = math.ceil((self.cycles + self.cycles_per_sample * elapsed) / _HOP_CYCLES + 0.9)
        seconds = self.seconds + self.seconds_per_sample * elapsed + _HOP_SECONDS
        return replace(self, anchor=sample, cycles=hops * _HOP_CYCLES, seconds=seconds)
