"""Engines apply a time-varying filter and add noise. `numpy` is plain and runs anywhere; `numba` is fast."""

from importlib import import_module
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.base.engine_choice import compiled_module
from emulator.fading.clock import Clock
from emulator.fading.gains import Fading

MAX_PIECE = 32768
"""The most samples in one call to an engine. The limit keeps its scratch arrays in the cache."""


class Filter(Protocol):
    def apply(self, history: Samples, x: Samples, out: Samples, start: int, clock: Clock, gain: float) -> None:
        """out[n] = gain · Σᵢ gᵢ(start + n) · Σₖ bᵢ[k] · x[n − k], where `history` is the input before `x`.

        With several links, each output is the sum of that over the inputs.
        """


class Engine(Protocol):
    name: str

    def filter(self, interpolators: NDArray[np.float32], fading: Fading) -> Filter:
        """The filter with one row of `interpolators` for each tap of `fading`."""

    def add_noise(self, out: Samples, key: int, start: int, rms: float) -> None:
        """Add the noise that emulator.engines.noise defines, beginning with its sample number `start`."""

    def energy(self, x: Samples) -> float:
        """Σ |x|² of one channel; not finite if any sample is not."""

    def row_powers(self, row: Samples, cell: int) -> NDArray[np.float32]:
        """Like `row_powers` in emulator.base.arrays."""


def load_engine(name: str) -> Engine:
    """Return an engine that is ready to run. numba's kernels are compiled, or read from the cache, in this call."""
    if compiled := compiled_module(name, "emulator.engines.numba_engine"):
        return compiled.NumbaEngine()
    return import_module("emulator.engines.numpy_engine").NumpyEngine()
