"""Fades a cyclic buffer. The gains are periodic in it, and the echoes of its end wrap around to its start.

Cyclic buffer m takes its noise from sample 2³² · m of the noise sequence.
"""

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
from emulator.fading.periodic import CyclicBuffer, buffer_clock
from emulator.fading.spectra import reach_of
from emulator.models.model import Model

MOST_GAINS = 2**25
"""The limit for the gain table of one buffer: 256 MiB."""


@dataclass(frozen=True)
class FadedBuffer:
    x: Samples
    y: Samples
    state: State
    """Its clock's origin is sample 0."""
    design: Design
    cycles: float
    """The Doppler cycles in one repetition. 0 if the taps are frozen."""

    def state_from(self, origin: int) -> State:
        """The state of the repetition that begins at sample `origin`."""
        return replace(self.state, clock=replace(self.state.clock, origin=origin, anchor=origin))

    def piece(self, state: State, start: int, stop: int) -> Piece:
        """A part of the repetition that has this `state`."""
        x, y = self.x[..., start:stop], self.y[..., start:stop]
        return Piece(state.clock.origin + start, x, y, state, self.design, _before(self.x, start), blending=False)


def check_loopable(model: Model) -> None:
    if model.has_changing_paths:
        raise InvalidValueError(f"model: the paths of {model.name} change over time, and a cyclic buffer must repeat")


def longest_buffer(settings: ChannelSettings, model: Model, topology: Topology, sample_rate_hz: float) -> int:
    """In samples. All gains of a buffer are computed at once, so their table grows with its Doppler cycles."""
    cycles_per_sample = 0 if settings.frozen else settings.max_doppler_hz / (sample_rate_hz * settings.delay_scale)
    columns = len(model.taps) * math.prod(topology.links)
    return int(MOST_GAINS / max(cycles_per_sample * reach_of(model) * ROWS_PER_CYCLE * columns, 1e-6))


class LoopFader:
    def __init__(self, state: State, sample_rate_hz: float, engine: str) -> None:
        self._core = Core(state.settings, state.model, sample_rate_hz, engine, topology=state.topology)

    def fade(self, x: Samples, state: State, number: int, fades: int, on_piece: OnPiece | None = None) -> FadedBuffer:
        """Use the settings, the model and the SNR reference of `state`. `on_piece` may raise an error to cancel."""
        core, loop = self._core, CyclicBuffer(x.shape[-1], number, fades)
        y = empty(core.topology.outputs, loop.samples)
        turns = state.settings.frequency_offset_hz * loop.samples / core.sample_rate_hz
        span = span_of(loop, state.settings, core.sample_rate_hz)
        core.sample, core.history = 0, _before(x, 0)
        core.restore(replace(state, clock=buffer_clock(loop, span, state.settings.frozen, turns), loop=loop))
        core.process(x, y, on_piece)
        return FadedBuffer(x, y, core.state, core.design, cycles=span[0])


def _before(x: Samples, start: int) -> Samples:
    if start >= HISTORY_SAMPLES:
        return x[..., start - HISTORY_SAMPLES : start]
    return x.take(np.arange(start - HISTORY_SAMPLES, start) % x.shape[-1], axis=-1)
