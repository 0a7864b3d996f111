"""The slow part of a change of settings: from a model to a filter that is ready to run."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

from emulator.channel.settings import REDESIGNS, ChannelSettings
from emulator.channel.state import State
from emulator.engines import Engine, Filter
from emulator.engines.changing import Duplex, Moving
from emulator.engines.noise import noise_key
from emulator.engines.wire import Wire
from emulator.fading.antennas import Antennas
from emulator.fading.delays import interpolators
from emulator.fading.gains import Fading
from emulator.fading.paths import Paths
from emulator.fading.periodic import CyclicBuffer, PeriodicFading, Span
from emulator.fading.spectra import Values
from emulator.models.model import Model


class Shape(NamedTuple):
    """Everything that a design depends on. Equal shapes give the same filter."""

    model: Model
    values: tuple[Any, ...]
    loop: tuple[CyclicBuffer, float] | None
    """The cyclic buffer and the Doppler, because the gains of a buffer depend on both."""

    @classmethod
    def of(cls, settings: ChannelSettings, model: Model, loop: CyclicBuffer | None) -> "Shape":
        values = tuple(getattr(settings, name) for name in REDESIGNS)
        return cls(model, values, (loop, _buffer_doppler_hz(settings)) if loop else None)


def _buffer_doppler_hz(settings: ChannelSettings) -> float:
    """Frozen taps must not depend on the speed, or on the length of the buffer."""
    return 0.0 if settings.frozen else settings.max_doppler_hz


def span_of(loop: CyclicBuffer, settings: ChannelSettings, sample_rate_hz: float) -> Span:
    seconds = loop.samples / (sample_rate_hz * settings.delay_scale)
    return _buffer_doppler_hz(settings) * seconds, seconds


@dataclass(frozen=True)
class Design:
    shape: Shape
    fading: Fading
    paths: Paths
    filter: Filter
    noise_key: int

    @classmethod
    def of(cls, state: State, sample_rate_hz: float, engine: Engine) -> Self:
        settings, model, loop, topology = state.settings, state.model, state.loop, state.topology
        antennas = Antennas(topology.links, settings.correlation, settings.antenna_spacing_wavelengths)
        basis = model, settings.seed, settings.los_angle_deg, antennas
        fading = PeriodicFading(*basis, loop.fades, span_of(loop, settings, sample_rate_hz)) if loop else Fading(*basis)
        spread = model.spread_to(settings.delay_spread_ns)
        paths, per_ns = Paths(spread, settings.seed), 1e-9 * sample_rate_hz * settings.delay_scale
        filter_for = partial(_still_filter, model, fading, engine, per_ns)
        applier = filter_for(spread.delays_ns) if paths.are_still else Moving(paths, 1 / per_ns, filter_for)
        applier = Duplex(applier) if topology.is_duplex else applier
        return cls(Shape.of(settings, model, loop), fading, paths, applier, noise_key(settings.seed))


def _still_filter(model: Model, fading: Fading, engine: Engine, samples_per_ns: float, delays_ns: Values) -> Filter:
    filters = interpolators(delays_ns * samples_per_ns)
    is_wire = fading.links == (1, 1) and Wire.suits(model, filters)
    return Wire(model, filters) if is_wire else engine.filter(filters, fading)
