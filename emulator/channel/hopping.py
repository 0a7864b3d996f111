"""Gives each packet an independent fade: y = Σₚ Hₚ(xₚ). A packet's late echoes keep the fade of that packet."""

import math
from dataclasses import replace

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import zeros
from emulator.channel.core import Core
from emulator.channel.state import State
from emulator.fading.delays import HISTORY_SAMPLES, LENGTH

_LATEST_S = 1e6
"""For a model with changing paths, each packet gets a random time from 0 to this."""
_FIRST_STREAM = 2**56


def wander_samples(state: State, sample_rate_hz: float) -> int:
    """How much a delay may differ between two packets. Packets with a shorter gap may overlap at the output."""
    return round(state.model.reaches_ns.max() * state.settings.delay_scale * 1e-9 * sample_rate_hz)


class Hopper:
    """Call `hop` before each packet goes into the core, and `add_echoes` on all output of the core."""

    def __init__(self, core: Core) -> None:
        self._core, self._hops = core, 0
        self._echoes = zeros(core.topology.outputs, 0)
        self._basis: object = None
        self._strides, self._memory, self._changes = 1, 0, False

    def hop(self) -> None:
        core = self._core
        self._follow(state := core.state)
        if core.history[..., -self._memory :].any():
            echoes = core.ring_out(max(self._memory, self._echoes.shape[-1]))
            self.add_echoes(echoes)
            self._echoes = echoes
        self._hops += 1
        seconds = self._any_time(state.settings.seed) if self._changes else None
        core.state = replace(state, clock=state.clock.hopped(core.sample, self._strides, seconds))

    def add_echoes(self, y: Samples) -> None:
        count = min(y.shape[-1], self._echoes.shape[-1])
        y[..., :count] += self._echoes[..., :count]
        self._echoes = self._echoes[..., count:]

    def _follow(self, state: State) -> None:
        """Update the values that depend on the model, because a scenario may change it."""
        if self._basis is not state.settings:
            rate_hz, taps, self._basis = self._core.sample_rate_hz, state.model.taps, state.settings
            longest = math.ceil(max(state.delays_ns) * 1e-9 * rate_hz) + wander_samples(state, rate_hz)
            self._memory, self._changes = min(longest + LENGTH, HISTORY_SAMPLES), state.model.has_changing_paths
            self._strides = round(1 / min(abs(tap.doppler_scale) for tap in taps))

    def _any_time(self, seed: int) -> float:
        bits = np.random.Philox(key=np.array([seed, _FIRST_STREAM + self._hops], np.uint64)).random_raw()
        return bits / 2**64 * _LATEST_S
