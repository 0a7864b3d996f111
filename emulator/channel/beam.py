"""Tells when several inputs carry one signal. Its copies then add or cancel wherever the links are alike."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import Topology
from emulator.channel.state import State

_ALIKE = 0.25
"""The inputs' cross terms over their power. That can move an output's level by 1.25 dB at most."""
_FEWEST_SAMPLES = 4096
BEAM = (
    "Several inputs carry the same signal, and over these links its copies add or cancel: an output's level and SNR "
    "may be far from those set. For one transmitter, use a topology with one input."
)


class BeamWatch:
    """One thread feeds it; any may ask. Each block leaves `memory` of those before it."""

    def __init__(self, topology: Topology, memory: float = 1.0) -> None:
        _, self._inputs = topology.links
        """That reach one output."""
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
        are_alike = correlation != "low" and correlation[0] != 0
        if not (are_alike or any(tap.k_factor or tap.fading == "static" for tap in taps)):
            return False
        return bool(2 * abs(np.triu(products, 1)).sum() > _ALIKE * products.trace().real)
