"""A tapped-delay-line model."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, StrictStr, model_serializer

from emulator.base.errors import InvalidValueError
from emulator.base.limits import MAX_DOPPLER_HZ
from emulator.base.schema import Flag, Range, Schema, check_list, shown

MAX_TAPS = 256
MAX_DELAY_NS = 30_000.0
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"

Spectrum = Literal["classical", "flat", "static"]


def check_name(name: str) -> str:
    """A name that is safe as a file name, in a URL and in a header."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InvalidValueError(
            f"name: must be 1 to 64 letters, digits, '.', '_' or '-', starting with a letter or digit; "
            f"not {shown(name)}"
        )
    return name


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class ModelTap(Schema):
    """One propagation path."""

    delay_ns: Annotated[float, Range(0, MAX_DELAY_NS, "ns")]
    power_db: Annotated[float, Range(-300, 40, "dB")]
    """Mean power, spike and scatter together."""
    k_factor: Annotated[float, Range(0, 1e6)] = 0.0
    """Power of the spike over that of the scatter, linear. 0 is Rayleigh."""
    fading: Annotated[Spectrum, BeforeValidator(_lower)] = "classical"
    """Doppler spectrum of the scatter. A static tap does not fade."""
    phase_deg: Annotated[float, Range(-360, 360, "degrees")] = 0.0
    doppler_shift_hz: Annotated[float, Range(-MAX_DOPPLER_HZ, MAX_DOPPLER_HZ, "Hz")] = 0.0
    """Moves the tap's whole spectrum, whatever the speed."""


class Model(Schema):
    """A power delay profile. `Model.parse({"taps": [{"delay_ns": 0, "power_db": 0}]})` builds one."""

    name: Annotated[StrictStr, Field(max_length=64)] = "custom"
    description: Annotated[StrictStr, Field(max_length=500)] = ""
    source: Annotated[StrictStr, Field(max_length=500)] = ""
    normalize: Flag = True
    """Scale the powers to sum to 1."""
    normalized_delays: Flag = False
    """The taps' delays are in units of the rms delay spread, which the channel's `delay_spread_ns` must then give."""
    taps: Annotated[
        tuple[ModelTap, ...],
        Field(json_schema_extra={"minItems": 1, "maxItems": MAX_TAPS}),
        BeforeValidator(lambda taps: check_list(taps, MAX_TAPS, "taps")),
    ]

    @model_serializer(mode="wrap")
    def _as_before(self, handler: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """A model that does not use `normalized_delays` is written without it, so that any release can read it."""
        return {name: value for name, value in handler(self).items() if name != "normalized_delays" or value}

    def stretch(self, delay_spread_ns: float | None) -> float:
        """What the delays are multiplied by to have that rms spread. A model that has no spread stays as it is."""
        if delay_spread_ns is None and self.normalized_delays:
            raise InvalidValueError(
                f"model {self.name} has its delays in units of the rms delay spread: give that as delay_spread_ns "
                "(--delay-spread)"
            )
        if delay_spread_ns is None or not (self.normalized_delays or np.ptp(self.delays_ns)):
            return 1.0
        return delay_spread_ns / (1 if self.normalized_delays else max(self.rms_delay_spread_ns, 1e-30))

    def spread_to(self, delay_spread_ns: float | None) -> "Model":
        if (factor := self.stretch(delay_spread_ns)) == 1 and not self.normalized_delays:
            return self
        if (longest_ns := float(self.delays_ns.max()) * factor) > MAX_DELAY_NS:
            raise InvalidValueError(
                f"delay_spread_ns: must be at most {(delay_spread_ns or 0) * MAX_DELAY_NS / longest_ns:.4g} ns for "
                f"model {self.name}, where that makes a delay of {MAX_DELAY_NS:g} ns; not {delay_spread_ns:g}"
            )
        taps = tuple(tap.model_copy(update={"delay_ns": tap.delay_ns * factor}) for tap in self.taps)
        return self.model_copy(update={"taps": taps, "normalized_delays": False})

    @property
    def fades(self) -> bool:
        """Whether the channel is any different from one moment to another."""
        return any(tap.fading != "static" or tap.doppler_shift_hz for tap in self.taps)

    @property
    def delays_ns(self) -> NDArray[np.float64]:
        return np.array([tap.delay_ns for tap in self.taps])

    @property
    def powers(self) -> NDArray[np.float64]:
        """Linear mean power of each tap, as the channel applies it."""
        powers = 10 ** (np.array([tap.power_db for tap in self.taps]) / 10)
        return powers / powers.sum() if self.normalize else powers

    @property
    def rms_delay_spread_ns(self) -> float:
        mean_ns = np.average(self.delays_ns, weights=self.powers)
        return float(np.sqrt(np.average((self.delays_ns - mean_ns) ** 2, weights=self.powers)))


class ModelName(str):
    """A name that remembers its model, so that reported settings can be given back even if the model is a file's."""

    model: Model

    @classmethod
    def of(cls, model: Model) -> "ModelName":
        name = cls(model.name)
        name.model = model
        return name
