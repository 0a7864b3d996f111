"""y[n] = g · x[n − lag]. One static tap at an integer delay needs no engine, so `bypass` is bit-exact."""

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.fading.clock import Clock
from emulator.models.model import Model


class Wire:
    def __init__(self, model: Model, interpolators: NDArray[np.float32]) -> None:
        self._lag = int(np.flatnonzero(interpolators)[0])
        self._gain = complex(np.sqrt(model.powers[0]) * np.exp(1j * np.radians(model.taps[0].phase_deg)))

    @staticmethod
    def suits(model: Model, interpolators: NDArray[np.float32]) -> bool:
        tap = model.taps[0]
        return tap.fading == "static" and not tap.doppler_shift_hz and int(np.count_nonzero(interpolators)) == 1

    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        head = min(self._lag, len(x))
        out[:head] = history[-self._lag :][:head]
        out[head:] = x[: len(x) - head]
        out *= np.complex64(gain * self._gain)
