"""Passes samples through the filter, adds the noise, and changes the state between two samples."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import SINGLE, Topology, rows, zeros
from emulator.channel.crossfade import CrossFade
from emulator.channel.design import Design, Shape
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State, check_fit
from emulator.engines import MAX_PIECE, load_engine
from emulator.fading.clock import Clock
from emulator.fading.delays import HISTORY_SAMPLES
from emulator.fading.periodic import CyclicBuffer
from emulator.measure.meter import LevelMeter
from emulator.measure.survey import Level
from emulator.models.model import Model

_LEAST_SHARED = 8192
"""A shorter block is not split, because waking a second thread would take longer than the block itself."""
_NOISE_PER_OUTPUT = 2**60
"""Each output uses its own part of the noise sequence."""


@dataclass(frozen=True)
class Prepared:
    """Settings whose filter has already been designed."""

    settings: ChannelSettings
    model: Model
    design: Design


class Piece(NamedTuple):
    """Consecutive samples that were processed with one state, and all that is needed to reproduce them."""

    sample: int
    x: Samples
    y: Samples
    state: State
    design: Design
    history: Samples
    """The input before `x`."""
    blending: bool
    """Whether it overlaps a cross-fade. It then also depends on an earlier state."""

    def tap_gains(self, sample: int) -> Samples:
        """The gains gᵢ of each link at `sample`, including the channel's gain and the common gain."""
        state, fading = self.state, self.design.fading
        gains = fading.gains(fading.own(state.clock), np.array([float(sample)]))[0] * np.float32(state.gain)
        state.apply_common_gain(gains[..., None], sample)
        return gains

    def delays_ns(self, sample: int) -> list[float]:
        if (paths := self.design.paths).are_still:
            return self.state.delays_ns
        seconds = self.state.clock.seconds_at(sample)
        return (paths.delays_ns(seconds, paths.hops_by(seconds)) * self.state.settings.delay_scale).tolist()


OnPiece = Callable[[Piece], object]


class Core:
    """The channel without its input checks. The sample count starts at `sample`, and includes lost samples."""

    def __init__(
        self,
        settings: ChannelSettings,
        model: Model,
        sample_rate_hz: float,
        engine: str,
        sample: int = 0,
        topology: Topology = SINGLE,
    ) -> None:
        check_fit(model, settings, sample_rate_hz)
        self.sample_rate_hz, self.engine, self.sample = sample_rate_hz, load_engine(engine), sample
        self.topology = topology
        self.state = State(settings, model, Clock(origin=sample, anchor=sample), None, topology=topology)
        self.history: Samples = zeros(topology.inputs, HISTORY_SAMPLES)
        """The latest input. It is replaced and never changed in place, because pieces refer to it."""
        self.design = Design.of(self.state, sample_rate_hz, self.engine)
        self._meter: LevelMeter | None = None
        self._crossfade = CrossFade()
        self._twin: Core | None = None
        self._has_output = False
        """Whether the last sample was processed, not skipped. Only then does a change need a cross-fade."""
        self.commit(self.sketch(settings, model), remeasure=True)

    def prepare(self, settings: ChannelSettings, model: Model, loop: CyclicBuffer | None = None) -> Prepared:
        """Check the settings and design their filter. This changes nothing, so it may run during `process`."""
        check_fit(model, settings, self.sample_rate_hz)
        prepared = self.sketch(settings, model)
        if prepared.design.shape == Shape.of(settings, model, loop):
            return prepared
        wanted = replace(self.state, settings=settings, model=model, loop=loop)
        design = Design.of(wanted, self.sample_rate_hz, self.engine)
        design.fading.table(design.fading.own(self.state.clock), self.sample, self.sample)
        return replace(prepared, design=design)

    def sketch(self, settings: ChannelSettings, model: Model) -> Prepared:
        """Like `prepare`, but it keeps the present filter. This costs no time, and is valid only for `skip`."""
        return Prepared(settings.model_copy(update={"model": model.name}), model, self.design)

    def commit(self, prepared: Prepared, *, remeasure: bool = False, rewind: bool = False) -> None:
        """Apply from the next sample. `rewind` starts the fading and the noise again from their beginning."""
        settings = prepared.settings
        seconds_per_sample = 0.0 if settings.frozen else 1 / (self.sample_rate_hz * settings.delay_scale)
        clock = Clock(origin=self.sample, anchor=self.sample) if rewind else self.state.clock
        clock = clock.paced(
            self.sample,
            settings.max_doppler_hz * seconds_per_sample,
            seconds_per_sample,
            settings.shadows_per_s(prepared.model) * seconds_per_sample,
            settings.frequency_offset_hz / self.sample_rate_hz,
        )
        reference_dbfs = settings.signal_dbfs
        if reference_dbfs is not None:
            self._meter = None
        else:
            reference_dbfs = self.state.reference_dbfs  # it is kept until there is a new measurement
            if remeasure or self._meter is None:
                self._meter = self._new_meter()
        self._switch(prepared.design, State(settings, prepared.model, clock, reference_dbfs, topology=self.topology))

    def restore(self, state: State, *, measure: bool = False) -> None:
        """Use a recorded state from the next sample. With `measure`, an SNR reference that is not given is measured."""
        self._meter = None
        if measure and state.settings.signal_dbfs is None:
            self._meter = self._new_meter(held_dbfs=state.reference_dbfs)
        self._switch(self.prepare(state.settings, state.model, state.loop).design, state)

    def remeasure(self, after_samples: int, lower_by_db: float = 0.0) -> None:
        """Measure the SNR reference again. Until then, the old one is used, lowered by `lower_by_db`."""
        if self.state.settings.signal_dbfs is None:
            self._meter = self._new_meter(after_samples)
            if lower_by_db and self.state.reference_dbfs is not None:
                self.state = replace(self.state, reference_dbfs=self.state.reference_dbfs - lower_by_db)

    @property
    def signal_out_dbfs(self) -> float | None:
        """None until a new measurement has a result, because the old reference may no longer be true."""
        return None if (meter := self._meter) and meter.level is None else self.state.signal_out_dbfs

    @property
    def measured_level(self) -> Level | None:
        """None while the reference is given, or the measurement is still running."""
        return meter.held if (meter := self._meter) else None

    @property
    def is_measuring(self) -> bool:
        return bool((meter := self._meter) and not meter.held)

    def measure(self, x: Samples) -> None:
        """Use `x` to measure the SNR reference. The sample count does not advance."""
        if self._meter and (estimates := self._meter.feed(x)):
            self.state = replace(self.state, reference_dbfs=estimates[-1][1])

    def warm_up(self) -> None:
        """Run the engine once on zeros, so that its first use does not delay a real block."""
        x, out = zeros(self.topology.inputs, MAX_PIECE), zeros(self.topology.outputs, MAX_PIECE)
        self.state.fade(self.design.filter, self.history, x, out, self.sample)
        self.engine.add_noise(rows(out)[0], 0, 0, 1.0)

    def skip(self, count: int) -> None:
        """Skip `count` lost samples. The fading advances, and the filter's history is cleared."""
        if count:
            self.sample += count
            self.history, self._has_output = np.zeros_like(self.history), False
            self._crossfade.cancel()

    def ring_out(self, count: int) -> Samples:
        """Return the echoes in the next `count` samples, and clear the history. The sample count does not advance."""
        tail = zeros(self.topology.outputs, count)
        self.state.fade(self.design.filter, self.history, zeros(self.topology.inputs, count), tail, self.sample)
        self.history = np.zeros_like(self.history)
        return tail

    def process(
        self, x: Samples, out: Samples, on_piece: OnPiece | None = None, second_core: Executor | None = None
    ) -> None:
        """Fill `out` from `x`. A new piece begins wherever a measurement changes the SNR reference."""
        if self._meter:
            done = 0
            for end, reference_dbfs in self._meter.feed(x):
                self._run(x[..., done:end], out[..., done:end], on_piece)
                self.state, done = replace(self.state, reference_dbfs=reference_dbfs), end
            x, out = x[..., done:], out[..., done:]
        if second_core and x.shape[-1] >= _LEAST_SHARED:
            self._run_in_halves(x, out, on_piece, second_core)
        else:
            self._run(x, out, on_piece)

    def _new_meter(self, ignore_samples: int = 0, held_dbfs: float | None = None) -> LevelMeter:
        return LevelMeter(self.topology.is_duplex, ignore_samples, held_dbfs, self.engine.row_powers)

    def _switch(self, design: Design, state: State) -> None:
        old = self.state
        jumps = design.shape != self.design.shape or state.clock.origin != old.clock.origin
        if jumps and self._has_output and not state.loop:  # a cyclic buffer follows only itself or silence
            self._crossfade.begin(self.sample, self.design.filter, old)
        self.design, self.state = design, state

    def _run(self, x: Samples, out: Samples, on_piece: OnPiece | None) -> None:
        state, design, history, start, count = self.state, self.design, self.history, self.sample, x.shape[-1]
        if not 0 < count <= MAX_PIECE:
            for at in range(0, count, MAX_PIECE):
                self._run(x[..., at : at + MAX_PIECE], out[..., at : at + MAX_PIECE], on_piece)
            return
        state.fade(design.filter, history, x, out, start)
        blending = self._crossfade.blend(history, x, out, start)
        if rms := state.noise_rms(self.sample_rate_hz):
            index = start + state.noise_offset
            if out.ndim == 1:
                self.engine.add_noise(out, design.noise_key, index, rms)
            else:
                for output, row in enumerate(out):
                    self.engine.add_noise(row, design.noise_key, index + output * _NOISE_PER_OUTPUT, rms)
        self.history, self.sample, self._has_output = _next_history(history, x), start + count, True
        if on_piece:
            on_piece(Piece(start, x, out, state, design, history, blending))

    def _run_in_halves(self, x: Samples, out: Samples, on_piece: OnPiece | None, second_core: Executor) -> None:
        """The output depends only on the sample's number, so a second `Core` can start in the middle of the block."""
        half, pieces = x.shape[-1] // 2, list[Piece]()
        rest = x[..., half:], out[..., half:]
        history = _next_history(self.history, x[..., :half])
        later = second_core.submit(self._run_twin, self.state, self.sample + half, history, *rest, pieces.append)
        self._run(x[..., :half], out[..., :half], on_piece)
        if later.cancel():  # the other thread has not started yet, and waiting for it could lose samples
            self._run(*rest, on_piece)
            return
        self.sample, self.history = later.result()
        if on_piece:
            for piece in pieces:
                on_piece(piece)

    def _run_twin(
        self, state: State, sample: int, history: Samples, x: Samples, out: Samples, on_piece: OnPiece
    ) -> tuple[int, Samples]:
        self._twin = twin = self._twin or Core(
            state.settings, state.model, self.sample_rate_hz, self.engine.name, sample, self.topology
        )
        twin.sample, twin.history, twin._has_output = sample, history, False  # so it starts no cross-fade
        if twin.state is not state:
            twin.restore(state)
        twin._run(x, out, on_piece)
        return twin.sample, twin.history


def _next_history(history: Samples, x: Samples) -> Samples:
    if x.ndim > 1:
        return np.concatenate((history[:, x.shape[1] :], x[:, -HISTORY_SAMPLES:]), 1)
    return np.concatenate((history[len(x) :], x)) if len(x) < HISTORY_SAMPLES else x[-HISTORY_SAMPLES:].copy()
