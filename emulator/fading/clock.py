"""The fading's time base: how far the terminal has travelled at each sample."""

from dataclasses import dataclass, replace
from typing import Self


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
