"""The fading's time base: how far the terminal has travelled at each sample."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

_HOP_CYCLES = 16.375
"""A zero of J₀(2πd). At its multiples the correlation of a classical tap is below 0.04, and 0 from the eighth on."""
SHADOWS_APART = 8.0
"""The number of decorrelation distances after which the shadowing is independent."""
_HOP_SECONDS = 0.0618034
"""This value has no simple ratio to the period of any usual Doppler shift."""


@dataclass(frozen=True)
class Clock:
    """cycles(n) = cycles + cycles_per_sample · (n − anchor), and likewise for seconds, shadows and turns.

    Seconds drive Doppler shifts and path changes. Nothing is accumulated per block, so the rounding error does not grow
    with time or depend on the block size.
    """

    origin: int = 0
    """The first sample of the run. Filter segments and noise are counted from it."""
    anchor: int = 0
    """The sample at which the rates last changed."""
    cycles: float = 0.0
    """Distance at the anchor, in wavelengths: the integral of Doppler."""
    seconds: float = 0.0
    cycles_per_sample: float = 0.0
    seconds_per_sample: float = 0.0
    shadows: float = 0.0
    """Distance at the anchor, in decorrelation distances of the shadowing."""
    shadows_per_sample: float = 0.0
    turns: float = 0.0
    """The phase of the frequency offset, in units of 2π. An offset that is set back to 0 keeps its last phase."""
    turns_per_sample: float = 0.0

    def paced(self, sample: int, cycles: float, seconds: float, shadows: float, turns: float) -> Self:
        """Return a clock that continues from `sample` without a jump, at these rates per sample."""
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
        """Return a clock that jumps at `sample`, far enough for independent fading, and keeps its rates.

        Slower fading needs more `strides`. For a model with changing paths, `seconds` gives the new time.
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
