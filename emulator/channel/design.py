"""The slow part of a change of settings: from a model to a filter that is ready to run."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from emulator.channel.settings import REDESIGNS, ChannelSettings
from emulator.engines import Engine, Filter
from emulator.engines.noise import noise_key
from emulator.engines.wire import Wire
from emulator.fading.delays import interpolators
from emulator.fading.gains import Fading
from emulator.models.model import Model


class Shape(NamedTuple):
    """All that a design depends on. Equal shapes give the same filter."""

    model: Model
    values: tuple[Any, ...]

    @classmethod
    def of(cls, settings: ChannelSettings, model: Model) -> "Shape":
        return cls(model, tuple(getattr(settings, name) for name in REDESIGNS))


@dataclass(frozen=True)
class Design:
    shape: Shape
    fading: Fading
    filter: Filter
    noise_key: int

    @classmethod
    def of(cls, settings: ChannelSettings, model: Model, sample_rate_hz: float, engine: Engine) -> Self:
        fading = Fading(model, settings.seed, settings.los_angle_deg)
        delays_ns = model.spread_to(settings.delay_spread_ns).delays_ns
        filters = interpolators(delays_ns * (1e-9 * sample_rate_hz * settings.delay_scale))
        applier = Wire(model, filters) if Wire.suits(model, filters) else engine.filter(filters, fading)
        return cls(Shape.of(settings, model), fading, applier, noise_key(settings.seed))
