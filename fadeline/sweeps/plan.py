"""What a sweep is to measure, checked whole before it starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Any

from emulator.base.engine_choice import EngineName
from emulator.base.errors import InvalidValueError, NotFoundError
from emulator.base.limits import SAMPLE_RATES
from emulator.base.schema import Range, Schema, shown
from emulator.channel.settings import ChannelSettings
from emulator.models.library import Library
from emulator.models.model import Model
from emulator.signals.dot11a.rates import SAMPLE_RATE_HZ, true_mbps
from emulator.signals.dot11a.settings import TrafficSettings
from fadeline.replies import ModelReply

ModelLike = str | PathLike[str] | Model
MOST_POINTS = 10_000
_Many = Annotated[int | None, Range(1, 10**12, whole=True, nullable=True)]


class Options(Schema):
    packets: _Many
    signal_packets: _Many
    packets_per_frame: _Many
    jobs: Annotated[int | None, Range(1, 1024, whole=True, nullable=True)]
    sample_rate_hz: Annotated[float, SAMPLE_RATES]
    engine: EngineName


@dataclass(frozen=True)
class Curve:
    name: str
    model: Model | None
    """None if only the daemon knows that name."""
    given: Mapping[str, Any]
    """The channel's settings, with the Doppler that the model's name may hold."""
    traffic: TrafficSettings
    rate_mbps: float | None
    """None if the packets are the user's, and their rate was not said."""

    def settings(self, snr_db: float) -> ChannelSettings:
        return ChannelSettings().changed({**self.given, "snr_db": snr_db})


def model_of(reply: ModelReply) -> Model:
    return Model.parse({name: value for name, value in vars(reply).items() if name in Model.model_fields})


def listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | Model) else [values]


def snrs_of(snrs_db: Any) -> list[float]:
    """In rising order."""
    values = {ChannelSettings.parse({"snr_db": each}).snr_db for each in listed(snrs_db)}
    if not 0 < len(snrs := sorted(each for each in values if each is not None)) == len(values) <= MOST_POINTS:
        raise InvalidValueError(f"snr_db: must be 1 to {MOST_POINTS} numbers")
    return snrs


def curves_of(
    models: Any,
    rates_mbps: Any,
    traffic: Mapping[str, Any],
    settings: Mapping[str, Any],
    library: Library,
    is_live: bool,
    is_own: bool,
) -> list[Curve]:
    if swept := settings.keys() & {"model", "snr_db"}:
        raise InvalidValueError(f"{min(swept)}: is what is swept; give it as one of the first two arguments")
    curves = []
    for each in listed(models):
        given = dict(library.spell_out({**settings, "model": each}))
        given.pop("model", None)
        try:
            model = library.load(each)
        except NotFoundError:
            if not is_live:
                raise
            model = None
        name = str(each).upper() if given != settings else model.name if model else str(each)
        given = dict(model.with_own_motion(given)) if model else given
        for rate in dict.fromkeys(listed(rates_mbps)):
            packets = TrafficSettings.parse({**traffic, "rate_mbps": rate})
            width_hz = packets.channel_width_hz or SAMPLE_RATE_HZ
            mbps = true_mbps(packets.traffic_at(width_hz).rate_mbps, width_hz)
            curves.append(Curve(name, model, given, packets, None if is_own and rate is None else mbps))
    names = [(curve.name, curve.rate_mbps) for curve in curves]
    if not names or len(set(names)) < len(names):
        raise InvalidValueError(f"model: must be one or more, each with a name of its own; not {shown(models)}")
    return curves
