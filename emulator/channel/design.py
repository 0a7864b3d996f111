"""The slow part of a change of settings: from a model to a filter that is ready to run."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from emulator.channel.settings import REDESIGNS, ChannelSettings
from emulator.engines import Engine, Filter
from emulator.engines.noise import noise_key
from emulator.engines.wire import Wire
from emulator.fading.delays import interpolators
from emulator.fading.gains import Fading
from emulator.fading.periodic import Loop, PeriodicFading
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
        return cls(model, values, (loop, settings.max_doppler_hz) if loop else None)


def span_of(loop: Loop, settings: ChannelSettings, sample_rate_hz: float) -> tuple[float, float]:
    """In Doppler cycles, and in the seconds that drive Doppler shifts."""
    seconds = loop.samples / (sample_rate_hz * settings.delay_scale)
    return settings.max_doppler_hz * seconds, seconds


@dataclass(frozen=True)
class Design:
    shape: Shape
    fading: Fading
    filter: Filter
    noise_key: int

    @classmethod
    def of(
        cls, settings: ChannelSettings, model: Model, sample_rate_hz: float, engine: Engine, loop: Loop | None = None
    ) -> Self:
        basis = model, settings.seed, settings.los_angle_deg
        fading = PeriodicFading(*basis, loop, *span_of(loop, settings, sample_rate_hz)) if loop else Fading(*basis)
        delays_ns = model.spread_to(settings.delay_spread_ns).delays_ns
        filters = interpolators(delays_ns * (1e-9 * sample_rate_hz * settings.delay_scale))
        applier = Wire(model, filters) if Wire.suits(model, filters) else engine.filter(filters, fading)
        return cls(Shape.of(settings, model, loop), fading, applier, noise_key(settings.seed))
