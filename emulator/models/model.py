"""A tapped-delay-line model."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, StrictStr, model_serializer, model_validator

from emulator.base.errors import InvalidValueError
from emulator.base.limits import MAX_DOPPLER_HZ, MOTION
from emulator.base.schema import Flag, Range, Schema, check_list, shown

MAX_TAPS = 256
MAX_DELAY_NS = 30_000.0
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"

Spectrum = Literal["classical", "flat", "static", "bell", "gauss1", "gauss2", "half_bathtub"]
Angles = tuple[Annotated[float, Range(-360, 360, "degrees")], Annotated[float, Range(0.5, 180, "degrees")]]
_FASTEST_NS_PER_S = 1e5
_LEAST_SCALE, _LEAST_SWING = 0.05, 1e-6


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


class _Extended(Schema):
    _later: ClassVar[tuple[str, ...]]
    """Newer fields. They are written only if they are used, so that earlier releases can read all other models."""

    @model_serializer(mode="wrap")
    def _without_unused(self, handler: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        unused = [name for name in self._later if getattr(self, name) == type(self).model_fields[name].default]
        return {name: value for name, value in handler(self).items() if name not in unused}


class ModelTap(_Extended):
    """One propagation path."""

    delay_ns: Annotated[float, Range(0, MAX_DELAY_NS, "ns")]
    power_db: Annotated[float, Range(-300, 40, "dB")]
    """Mean power of the line-of-sight (LOS) component and the scattered component together."""
    k_factor: Annotated[float, Range(0, 1e6)] = 0.0
    """Ricean K factor: LOS power divided by scattered power, linear. 0 is Rayleigh fading."""
    fading: Annotated[Spectrum, BeforeValidator(_lower)] = "classical"
    """Doppler spectrum of the scattered component. A static tap does not fade."""
    phase_deg: Annotated[float, Range(-360, 360, "degrees")] = 0.0
    doppler_shift_hz: Annotated[float, Range(-MAX_DOPPLER_HZ, MAX_DOPPLER_HZ, "Hz")] = 0.0
    """Shifts the tap's whole Doppler spectrum. It does not depend on the speed."""
    doppler_scale: Annotated[float, Range(-1, 1)] = 1.0
    """Scales the channel's Doppler for the scattered component. A negative value mirrors the spectrum."""
    departure: Angles | None = None
    """Mean angle of departure, measured from broadside, and rms angular spread, in degrees."""
    arrival: Angles | None = None
    """Mean angle of arrival and rms angular spread, in degrees."""
    swing_ns: Annotated[float, Range(0, MAX_DELAY_NS, "ns")] = 0.0
    """A in the formula of a moving delay: τ(t) = delay_ns + A/2 · (1 + sin ωt)."""
    swing_rad_per_s: Annotated[float, Range(-100, 100, "rad/s")] = 0.0
    """ω in the same formula."""
    hops: Flag = False
    """Whether it is one of the model's `birth_death` paths."""

    _later = ("doppler_scale", "departure", "arrival", "swing_ns", "swing_rad_per_s", "hops")

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        if bool(self.swing_ns) != bool(self.swing_rad_per_s):
            raise ValueError("give swing_ns and swing_rad_per_s together")
        if self.swing_ns and min(self.swing_ns, abs(self.swing_rad_per_s)) < _LEAST_SWING:
            raise ValueError(f"swing_ns and swing_rad_per_s must be {_LEAST_SWING:g} or more, or both 0")
        if self.swing_ns / 2 * abs(self.swing_rad_per_s) > _FASTEST_NS_PER_S:
            raise ValueError(f"a delay may move by {_FASTEST_NS_PER_S:g} ns a second at most; lower swing_rad_per_s")
        if abs(self.doppler_scale) < _LEAST_SCALE:
            raise ValueError(f"doppler_scale must be {_LEAST_SCALE} or more in magnitude; make a slower tap static")
        return self


class BirthDeath(Schema):
    """After each interval, one of the taps with `hops` moves to a free point of a delay grid. The taps take turns."""

    interval_ms: Annotated[float, Range(1, 1e7, "ms")]
    step_ns: Annotated[float, Range(1, MAX_DELAY_NS, "ns")]
    points: Annotated[int, Range(2, 1000, whole=True)]
    """The number of grid points. The first point is at the tap's `delay_ns`."""


class Train(Schema):
    """3GPP's high-speed train. All taps are shifted by doppler_hz · cos θ. θ is the angle to the nearest station."""

    spacing_m: Annotated[float, Range(1, 1e5, "m")]
    """Distance between two base stations."""
    distance_m: Annotated[float, Range(0.1, 1e4, "m")]
    """Distance from a base station to the track."""
    speed_kmh: Annotated[float, Range(1, 2000, "km/h")]
    doppler_hz: Annotated[float, Range(0, MAX_DOPPLER_HZ, "Hz")]


class Model(_Extended):
    """A power delay profile. `Model.parse({"taps": [{"delay_ns": 0, "power_db": 0}]})` builds one."""

    name: Annotated[StrictStr, Field(max_length=64)] = "custom"
    description: Annotated[StrictStr, Field(max_length=500)] = ""
    source: Annotated[StrictStr, Field(max_length=500)] = ""
    normalize: Flag = True
    """Scale the powers to sum to 1."""
    normalized_delays: Flag = False
    """The delays are in units of the rms delay spread. `delay_spread_ns` must then be given."""
    taps: Annotated[
        tuple[ModelTap, ...],
        Field(json_schema_extra={"minItems": 1, "maxItems": MAX_TAPS}),
        BeforeValidator(lambda taps: check_list(taps, MAX_TAPS, "taps")),
    ]

    delay_spread_ns: Annotated[float | None, Range(0.1, 15_000, "ns", nullable=True)] = None
    """The rms delay spread for normalised delays. The channel setting of the same name overrides it."""
    doppler_hz: Annotated[float | None, Range(0, MAX_DOPPLER_HZ, "Hz", nullable=True)] = None
    """Selecting the model sets the channel's Doppler to this value, unless the same change gives a Doppler."""
    speed_mps: Annotated[float | None, Range(0, 10_000, "m/s", nullable=True)] = None
    """Like `doppler_hz`, but given as a speed."""
    birth_death: BirthDeath | None = None
    train: Train | None = None

    _later = ("normalized_delays", "delay_spread_ns", "doppler_hz", "speed_mps", "birth_death", "train")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        hopping = sum(tap.hops for tap in self.taps)
        if self.doppler_hz is not None and self.speed_mps is not None:
            raise ValueError("give doppler_hz or speed_mps, not both")
        if self.delay_spread_ns and not self.normalized_delays:
            raise ValueError("delay_spread_ns is allowed only with normalized_delays = true")
        if bool(hopping) != bool(self.birth_death):
            raise ValueError("give birth_death together with taps that have hops = true")
        if len({(tap.delay_ns, tap.swing_ns, tap.swing_rad_per_s) for tap in self.taps if tap.hops}) > 1:
            raise ValueError("taps that hop share one grid: give them the same delay_ns, which is its first point")
        if self.birth_death and self.birth_death.points < 2 * hopping - 1:
            raise ValueError(f"birth_death needs {2 * hopping - 1} points or more for {hopping} taps")
        if (longest_ns := (self.delays_ns + self.reaches_ns).max()) > MAX_DELAY_NS:
            raise ValueError(
                f"a delay must stay within {MAX_DELAY_NS:g} ns as it moves, and one reaches {longest_ns:g}"
            )
        return self

    def with_own_motion(self, changes: Mapping[str, Any]) -> Mapping[str, Any]:
        """Add the model's own Doppler or speed to `changes`, if they give neither."""
        own = {name: value for name in MOTION if (value := getattr(self, name)) is not None}
        return changes if not own or any(changes.get(name) is not None for name in MOTION) else {**changes, **own}

    def delay_factor(self, delay_spread_ns: float | None) -> float:
        """The factor that scales the delays to this rms spread. It is 1 if all taps have the same delay."""
        delay_spread_ns = delay_spread_ns or self.delay_spread_ns
        if delay_spread_ns is None and self.normalized_delays:
            raise InvalidValueError(
                f"model {self.name} has its delays in units of the rms delay spread: give that as delay_spread_ns "
                "(--delay-spread)"
            )
        if delay_spread_ns is None or not (self.normalized_delays or np.ptp(self.delays_ns)):
            return 1.0
        return delay_spread_ns / (1 if self.normalized_delays else max(self.rms_delay_spread_ns, 1e-30))

    def spread_to(self, delay_spread_ns: float | None) -> "Model":
        if (factor := self.delay_factor(delay_spread_ns)) == 1 and not self.normalized_delays:
            return self
        if (longest_ns := float(self.delays_ns.max()) * factor) > MAX_DELAY_NS:
            spread_ns = delay_spread_ns or self.delay_spread_ns or 0
            raise InvalidValueError(
                f"delay_spread_ns: must be at most {spread_ns * MAX_DELAY_NS / longest_ns:.4g} ns for "
                f"model {self.name}, because the delay limit is {MAX_DELAY_NS:g} ns; not {spread_ns:g}"
            )
        taps = tuple(tap.model_copy(update={"delay_ns": tap.delay_ns * factor}) for tap in self.taps)
        return self.model_copy(update={"taps": taps, "normalized_delays": False, "delay_spread_ns": None})

    @property
    def fades(self) -> bool:
        """Whether the channel varies with time."""
        return self.has_changing_paths or any(tap.fading != "static" or tap.doppler_shift_hz for tap in self.taps)

    @property
    def has_changing_paths(self) -> bool:
        return bool(self.train or self.birth_death or any(tap.swing_ns for tap in self.taps))

    @property
    def reaches_ns(self) -> NDArray[np.float64]:
        """How far each tap's delay may move beyond its `delay_ns`."""
        grid_ns = self.birth_death.step_ns * (self.birth_death.points - 1) if self.birth_death else 0
        return np.array([tap.swing_ns + tap.hops * grid_ns for tap in self.taps])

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
    """A name that carries its model, so that reported settings can be reused even if the model came from a file."""

    model: Model

    @classmethod
    def of(cls, model: Model) -> "ModelName":
        name = cls(model.name)
        name.model = model
        return name
