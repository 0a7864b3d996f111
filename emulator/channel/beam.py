"""Detects several inputs that carry the same signal. On correlated links, its copies add or cancel."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import Topology
from emulator.channel.state import State

_MAX_CROSS_RATIO = 0.25
"""Limit for the inputs' cross terms divided by their power. Below it, an output level is off by 1.25 dB at most."""
_FEWEST_SAMPLES = 4096
BEAM = (
    "Several inputs carry the same signal, and its copies add or cancel at the outputs. The output level and the SNR "
    "may be far from those set. For one transmitter, use a topology with one input."
)


class BeamWatch:
    """One thread calls `feed`, and any thread may call `is_beam`. `memory` is the forgetting factor per block."""

    def __init__(self, topology: Topology, memory: float = 1.0) -> None:
        _, self._inputs = topology.links
        """The number of inputs that reach each output."""
        self._products, self._samples, self._memory = np.zeros((self._inputs,) * 2, complex), 0, memory

    def feed(self, x: Samples) -> None:
        if self._inputs > 1:
            x = x - x.mean(axis=1, keepdims=True)
            self._products, self._samples = self._memory * self._products + x @ x.conj().T, self._samples + x.shape[1]

    def is_beam(self, state: State) -> bool:
        products, taps = self._products, state.model.taps
        if self._samples < _FEWEST_SAMPLES:
            return False
        correlation = state.settings.correlation
        is_correlated = correlation != "low" and correlation[0] != 0
        if not (is_correlated or any(tap.k_factor or tap.fading == "static" for tap in taps)):
            return False
        return bool(2 * abs(np.triu(products, 1)).sum() > _MAX_CROSS_RATIO * products.trace().real)
