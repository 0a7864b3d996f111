"""Fades a stretch of signal that is to be repeated: the gains are periodic over it, and its echoes wrap round."""

import math
from dataclasses import dataclass, replace

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.topology import Topology, empty
from emulator.channel.core import Core, OnPiece, Piece
from emulator.channel.design import Design, span_of
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State
from emulator.fading.delays import HISTORY_SAMPLES
from emulator.fading.gains import ROWS_PER_CYCLE
from emulator.fading.periodic import Loop, loop_clock
from emulator.fading.spectra import reach_of
from emulator.models.model import Model

MOST_GAINS = 2**25
"""In the table of one loop: 256 MiB."""


@dataclass(frozen=True)
class FadedLoop:
    x: Samples
    y: Samples
    state: State
    """With its clock's origin at sample 0."""
    design: Design
    cycles: float
    """Of Doppler, in one pass; 0 if the taps are frozen."""

    def state_from(self, origin: int) -> State:
        """Of the pass that begins at that sample."""
        return replace(self.state, clock=replace(self.state.clock, origin=origin, anchor=origin))

    def piece(self, state: State, start: int, stop: int) -> Piece:
        """Of the pass that has that `state`."""
        history = _before(self.x, start)
        return Piece(
            state.clock.origin + start,
            self.x[..., start:stop],
            self.y[..., start:stop],
            state,
            self.design,
            history,
            False,
        )


def check_loopable(model: Model) -> None:
    if model.has_changing_paths:
        raise InvalidValueError(
            f"model: the paths of {model.name} change over time, and a loop of cyclic mode must repeat"
        )


def longest_loop(settings: ChannelSettings, model: Model, topology: Topology, sample_rate_hz: float) -> int:
    """In samples. A loop's gains are all worked out at once, so their table grows with its Doppler cycles."""
    cycles_per_sample = 0 if settings.frozen else settings.max_doppler_hz / (sample_rate_hz * settings.delay_scale)
    columns = len(model.taps) * math.prod(topology.links)
    return int(MOST_GAINS / max(cycles_per_sample * reach_of(model) * ROWS_PER_CYCLE * columns, 1e-6))


class LoopFader:
    def __init__(self, state: State, sample_rate_hz: float, engine: str) -> None:
        self._core = Core(state.settings, state.model, sample_rate_hz, engine, topology=state.topology)

    def fade(self, x: Samples, state: State, number: int, fades: int, on_piece: OnPiece | None = None) -> FadedLoop:
        """With the settings, the model and the noise's reference of `state`. `on_piece` may raise, to give up."""
        core, loop = self._core, Loop(x.shape[-1], number, fades)
        y, turns = (
            empty(core.topology.outputs, loop.samples),
            state.settings.frequency_offset_hz * loop.samples / core.sample_rate_hz,
        )
        cycles, seconds = span_of(loop, state.settings, core.sample_rate_hz)
        core.sample, core.history = 0, _before(x, 0)
        core.restore(replace(state, clock=loop_clock(loop, cycles, seconds, state.settings.frozen, turns), loop=loop))
        core.process(x, y, on_piece)
        return FadedLoop(x, y, core.state, core.design, cycles)


def _before(x: Samples, start: int) -> Samples:
    if start >= HISTORY_SAMPLES:
        return x[..., start - HISTORY_SAMPLES : start]
    return x.take(np.arange(start - HISTORY_SAMPLES, start) % x.shape[-1], axis=-1)
