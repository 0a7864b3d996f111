"""The fading's time base: how far the terminal has travelled at each sample."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

_HOP_CYCLES = 16.375
"""A zero of J₀(2πd). At its multiples a classical tap keeps a correlation under 0.04, and none from the eighth."""
SHADOWS_APART = 8.0
"""Correlation distances that leave the shadowing independent."""
_HOP_SECONDS = 0.0618034
"""In no simple ratio to the period of any Doppler shift."""


@dataclass(frozen=True)
class Clock:
    """cycles(n) = cycles + cycles_per_sample · (n − anchor), and so on. Seconds drive Doppler shifts and paths.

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
    shadows: float = 0.0
    """Distance, in the shadowing's correlation distances."""
    shadows_per_sample: float = 0.0
    turns: float = 0.0
    """The phase of the frequency offset."""
    turns_per_sample: float = 0.0

    def paced(self, sample: int, cycles: float, seconds: float, shadows: float, turns: float) -> Self:
        """The clock that goes on from `sample`, without a jump, by so much a sample."""
        paces = (self.cycles_per_sample, self.seconds_per_sample, self.shadows_per_sample, self.turns_per_sample)
        if (cycles, seconds, shadows, turns) == paces:
            return self
        return replace(
            self._anchored(sample),
            cycles_per_sample=cycles,
            seconds_per_sample=seconds,
            shadows_per_sample=shadows,
            turns_per_sample=turns,
        )

    def hopped(self, sample: int, strides: int = 1, seconds: float | None = None) -> Self:
        """The clock that goes on from `sample` at the same pace, somewhere far enough away to fade independently.

        Slower fading takes more `strides`. Paths that change take a time of their own, in `seconds`.
        """
        now, stride = self._anchored(sample), strides * _HOP_CYCLES
        return replace(
            now,
            cycles=math.ceil(now.cycles / stride + 0.9) * stride,
            seconds=now.seconds + _HOP_SECONDS if seconds is None else seconds,
            shadows=now.shadows + SHADOWS_APART,
        )

    def seconds_at(self, sample: Any) -> Any:
        return self.seconds + self.seconds_per_sample * (sample - self.anchor)

    def _anchored(self, sample: int) -> Self:
        elapsed = sample - self.anchor
        return replace(
            self,
            anchor=sample,
            cycles=self.cycles + self.cycles_per_sample * elapsed,
            seconds=self.seconds_at(sample),
            shadows=self.shadows + self.shadows_per_sample * elapsed,
            turns=(self.turns + self.turns_per_sample * elapsed) % 1,
        )
