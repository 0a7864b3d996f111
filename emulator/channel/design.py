"""The slow part of a change of settings: from a model to a filter that is ready to run."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

from emulator.base.topology import Topology
from emulator.channel.settings import REDESIGNS, ChannelSettings
from emulator.engines import Engine, Filter
from emulator.engines.changing import BothWays, Moving, OnATrain
from emulator.engines.noise import noise_key
from emulator.engines.wire import Wire
from emulator.fading.antennas import Antennas
from emulator.fading.delays import interpolators
from emulator.fading.gains import Fading
from emulator.fading.paths import Paths
from emulator.fading.periodic import Loop, PeriodicFading
from emulator.fading.spectra import Values
from emulator.models.model import Model


class Shape(NamedTuple):
    """All that a design depends on. Equal shapes give the same filter."""

    model: Model
    values: tuple[Any, ...]
    loop: tuple[Loop, float] | None
    """With the Doppler, on which a loop's gains depend."""

    @classmethod
    def of(cls, settings: ChannelSettings, model: Model, loop: Loop | None) -> "Shape":
        values = tuple(getattr(settings, name) for name in REDESIGNS)
        return cls(model, values, (loop, _loop_doppler_hz(settings)) if loop else None)


def _loop_doppler_hz(settings: ChannelSettings) -> float:
    """Frozen taps must not depend on the speed, or on the loop's length."""
    return 0.0 if settings.frozen else settings.max_doppler_hz


def span_of(loop: Loop, settings: ChannelSettings, sample_rate_hz: float) -> tuple[float, float]:
    """In Doppler cycles, and in the seconds that drive Doppler shifts."""
    seconds = loop.samples / (sample_rate_hz * settings.delay_scale)
    return _loop_doppler_hz(settings) * seconds, seconds


@dataclass(frozen=True)
class Design:
    shape: Shape
    fading: Fading
    paths: Paths
    filter: Filter
    noise_key: int

    @classmethod
    def of(
        cls,
        settings: ChannelSettings,
        model: Model,
        topology: Topology,
        sample_rate_hz: float,
        engine: Engine,
        loop: Loop | None = None,
    ) -> Self:
        antennas = Antennas(topology.links, settings.correlation, settings.antenna_spacing_wavelengths)
        basis = model, settings.seed, settings.los_angle_deg, antennas
        fading = PeriodicFading(*basis, loop, *span_of(loop, settings, sample_rate_hz)) if loop else Fading(*basis)
        spread = model.spread_to(settings.delay_spread_ns)
        paths, per_ns = Paths(spread, settings.seed), 1e-9 * sample_rate_hz * settings.delay_scale
        filter_for = partial(_still_filter, model, fading, engine, per_ns)
        applier = filter_for(spread.delays_ns) if paths.are_still else Moving(paths, 1 / per_ns, filter_for)
        applier = BothWays(applier) if topology.is_duplex else applier
        applier = OnATrain(applier, model.train) if model.train else applier
        return cls(Shape.of(settings, model, loop), fading, paths, applier, noise_key(settings.seed))


def _still_filter(model: Model, fading: Fading, engine: Engine, samples_per_ns: float, delays_ns: Values) -> Filter:
    filters = interpolators(delays_ns * samples_per_ns)
    is_wire = fading.links == (1, 1) and Wire.suits(model, filters)
    return Wire(model, filters) if is_wire else engine.filter(filters, fading)
