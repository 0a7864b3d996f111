"""Runs samples through the filter and the noise, and swaps in new states between two samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emulator.base.arrays import Samples
from emulator.channel.level import LevelMeter
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State, check_fit
from emulator.engines import MAX_PIECE, Filter, load_engine
from emulator.engines.noise import noise_key
from emulator.engines.wire import Wire
from emulator.fading.clock import Clock
from emulator.fading.delays import HISTORY_SAMPLES, interpolators
from emulator.fading.gains import Fading
from emulator.models.model import Model

CROSSFADE_SAMPLES = 128
_CROSSFADE = (np.sin(np.pi / 2 * (np.arange(CROSSFADE_SAMPLES) + 0.5) / CROSSFADE_SAMPLES) ** 2).astype(np.float32)


@dataclass(frozen=True)
class Prepared:
    """Settings with the slow part of applying them already done."""

    settings: ChannelSettings
    model: Model
    fading: Fading
    filter: Filter
    noise_key: int
    is_designed: bool = True
    """False where it only stands for settings that lost samples pass through."""


@dataclass(frozen=True)
class _Outgoing:
    """A filter that is being faded out, from sample `since`."""

    filter: Filter
    clock: Clock
    gain: float
    since: int


class Core:
    """The channel without its input checks. Samples are counted from `sample`, lost ones included."""

    def __init__(
        self, settings: ChannelSettings, model: Model, sample_rate_hz: float, engine: str, sample: int = 0
    ) -> None:
        self.sample_rate_hz = sample_rate_hz
        self.engine = load_engine(engine)
        self.sample = sample
        self.history: Samples = np.zeros(HISTORY_SAMPLES, np.complex64)
        self._meter: LevelMeter | None = None
        self._outgoing: list[_Outgoing] = []
        self._started = False
        self._prepared = self._build(settings, model)
        self._enter(State(settings, model, Clock(origin=sample, anchor=sample), None))
        self.commit(self._prepared, remeasure=True)

    @property
    def blending(self) -> bool:
        """Whether the present piece is part of a cross-fade."""
        return bool(self._outgoing)

    def prepare(self, settings: ChannelSettings, model: Model) -> Prepared:
        """Check and design what `commit` swaps in. It changes nothing, so it may run beside `pieces`."""
        check_fit(model, settings, self.sample_rate_hz)
        now = self._prepared
        same = now.is_designed and all(
            getattr(settings, key) == getattr(now.settings, key)
            for key in ("seed", "los_angle_deg", "delay_scale", "delay_spread_ns")
        )
        if same and (model is now.model or model == now.model):
            return replace(now, settings=settings.model_copy(update={"model": model.name}))
        prepared = self._build(settings, model)
        prepared.fading.table(self.state.clock, self.sample, self.sample)
        return prepared

    def sketch(self, settings: ChannelSettings, model: Model) -> Prepared:
        """As `prepare`, but fit for `skip` alone, and at no cost."""
        settings = settings.model_copy(update={"model": model.name})
        return replace(self._prepared, settings=settings, model=model, is_designed=False)

    def commit(self, prepared: Prepared, *, remeasure: bool = False, rewind: bool = False) -> None:
        """Apply from the next sample. `rewind` starts the fading and the noise again from their beginning."""
        settings = prepared.settings
        seconds_per_sample = 0.0 if settings.frozen else 1 / (self.sample_rate_hz * settings.delay_scale)
        clock = Clock(origin=self.sample, anchor=self.sample) if rewind else self.state.clock
        clock = clock.paced(self.sample, settings.max_doppler_hz * seconds_per_sample, seconds_per_sample)
        reference_dbfs = settings.signal_dbfs
        if reference_dbfs is not None:
            self._meter = None
        else:
            reference_dbfs = self.state.reference_dbfs  # the noise holds until there is a new measurement
            if remeasure or self._meter is None:
                self._meter = LevelMeter()
        self._switch(prepared, State(settings, prepared.model, clock, reference_dbfs))

    def restore(self, state: State, *, measure: bool = False) -> None:
        """Take up a recorded state from the next sample. With `measure`, a missing noise reference is measured."""
        self._meter = None
        if measure and state.settings.signal_dbfs is None:
            self._meter = LevelMeter(latched_dbfs=state.reference_dbfs)
        self._switch(self.prepare(state.settings, state.model), state)

    def remeasure(self, after_samples: int) -> None:
        if self.state.settings.signal_dbfs is None:
            self._meter = LevelMeter(after_samples)

    def warm_up(self) -> None:
        """Run the engine once on nothing, so that the first real block pays for no first use."""
        x = np.zeros(MAX_PIECE, np.complex64)
        self._prepared.filter.apply(self.history, x, x.copy(), self.sample, self.state.clock, 1.0)
        self.engine.add_noise(x, 0, 0, 1.0)

    def skip(self, count: int) -> None:
        """Let `count` lost samples pass: the fading moves on, and the filter forgets its input."""
        if count:
            self.sample += count
            self.history[:] = 0
            self._outgoing, self._started = [], False  # after a gap there is nothing to fade from

    def tap_gains(self, sample: int) -> Samples:
        """gᵢ of the present model at `sample`, with the gain."""
        return self._prepared.fading.gains(self.state.clock, np.array([float(sample)]))[0] * np.float32(self._gain)

    def pieces(self, x: Samples, out: Samples) -> Iterator[slice]:
        """Fill `out` from `x`, pausing at each piece while `state`, `sample` and `history` are those of its start."""
        estimates = self._meter.feed(x) if self._meter and not self._meter.finished else []
        start = 0
        for end, reference_dbfs in (*estimates, (len(x), None)):
            while start < end:
                piece = slice(start, min(end, start + MAX_PIECE))
                self._run(x[piece], out[piece])
                yield piece
                self._advance(x[piece])
                start = piece.stop
            if reference_dbfs is not None:
                self._enter(replace(self.state, reference_dbfs=reference_dbfs))

    def _build(self, settings: ChannelSettings, model: Model) -> Prepared:
        check_fit(model, settings, self.sample_rate_hz)
        fading = Fading(model, settings.seed, settings.los_angle_deg)
        filters = interpolators(
            model.spread_to(settings.delay_spread_ns).delays_ns * (1e-9 * self.sample_rate_hz * settings.delay_scale)
        )
        settings = settings.model_copy(update={"model": model.name})
        applier = Wire(model, filters) if Wire.suits(model, filters) else self.engine.filter(filters, fading)
        return Prepared(settings, model, fading, applier, noise_key(settings.seed))

    def _switch(self, prepared: Prepared, state: State) -> None:
        jumps = prepared.filter is not self._prepared.filter or state.clock.origin != self.state.clock.origin
        # Of several switches at one sample only the first has a filter that was ever heard.
        if jumps and self._started and not (self._outgoing and self._outgoing[-1].since == self.sample):
            self._outgoing.append(_Outgoing(self._prepared.filter, self.state.clock, self._gain, self.sample))
        self._prepared = prepared
        self._enter(state)

    def _enter(self, state: State) -> None:
        self.state = state
        self._gain = 10 ** (state.settings.gain_db / 20)
        self._noise_rms = 0.0
        if state.settings.snr_db is not None and state.reference_dbfs is not None:
            model_gain = 1.0 if state.model.normalize else math.sqrt(state.model.powers.sum())
            self._noise_rms = self._gain * model_gain * 10 ** ((state.reference_dbfs - state.settings.snr_db) / 20)
            if bandwidth_hz := state.settings.snr_bandwidth_hz:
                self._noise_rms *= math.sqrt(self.sample_rate_hz / bandwidth_hz)

    def _run(self, x: Samples, out: Samples) -> None:
        clock = self.state.clock
        self._prepared.filter.apply(self.history, x, out, self.sample, clock, self._gain)
        if self._outgoing:
            self._crossfade(x, out)
        if self._noise_rms:
            self.engine.add_noise(out, self._prepared.noise_key, self.sample - clock.origin, self._noise_rms)

    def _advance(self, x: Samples) -> None:
        if len(x) < HISTORY_SAMPLES:
            self.history[: -len(x)] = self.history[len(x) :]
        self.history[-len(x) :] = x[-HISTORY_SAMPLES:]
        self.sample += len(x)
        self._started = True

    def _crossfade(self, x: Samples, out: Samples) -> None:
        """Each filter takes over from the mix of those before it, so a switch may interrupt a switch."""
        self._outgoing = [old for old in self._outgoing if self.sample - old.since < CROSSFADE_SAMPLES]
        mix: Samples | None = None
        rising = np.empty(0, np.float32)
        for old in self._outgoing:
            weights = _CROSSFADE[self.sample - old.since :][: len(x)]
            y = np.empty(len(weights), np.complex64)
            old.filter.apply(self.history, x[: len(y)], y, self.sample, old.clock, old.gain)
            if mix is not None:
                y[: len(mix)] = mix + rising * (y[: len(mix)] - mix)
            mix, rising = y, weights
        if mix is not None:
            out[: len(mix)] = mix + rising * (out[: len(mix)] - mix)
