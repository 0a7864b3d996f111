"""The channel's settings: one schema for Python, flags, TOML, REST and scenarios."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictStr, model_validator

from emulator.base.errors import InvalidValueError
from emulator.base.limits import CARRIERS, MAX_DOPPLER_HZ, MOTION
from emulator.base.schema import Flag, Option, Range, Schema, shown
from emulator.fading.antennas import Correlation
from emulator.models.model import Model

_FASTEST_MPS = 10_000
SPEED_OF_LIGHT_MPS = 299_792_458.0
DEFAULT_SPEED_MPS = 3.0


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `changes` into `base`. Doppler and speed are one setting, so a change of either replaces both."""
    replaced = MOTION if any(name in changes for name in MOTION) else ()
    return {name: value for name, value in base.items() if name not in replaced} | dict(changes)


def one_motion(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Reported settings hold both Doppler and speed. If the two agree, keep the one that was not derived."""
    doppler_hz, speed_mps, carrier_hz = (values.get(name) for name in (*MOTION, "carrier_hz"))
    if not (isinstance(doppler_hz, float | int) and isinstance(speed_mps, float | int)):
        return values
    if not (isinstance(carrier_hz, float | int) and max(map(abs, (doppler_hz, speed_mps, carrier_hz))) < 1e100):
        return values
    of_speed_hz = speed_mps * carrier_hz / SPEED_OF_LIGHT_MPS
    if not math.isclose(of_speed_hz, doppler_hz, rel_tol=1e-4):
        return values
    spare = "doppler_hz" if of_speed_hz == doppler_hz and speed_mps <= _FASTEST_MPS else "speed_mps"
    return {name: value for name, value in values.items() if name != spare}


def _correlation(value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else ""
    if word in ("low", "medium", "high", "model"):
        return word
    with suppress(ValueError, TypeError):
        pair = map(float, word.strip("[]()").replace(",", " ").split()) if word else value
        at_inputs, at_outputs = map(Range(0, 1).check, pair)
        return at_inputs, at_outputs
    raise ValueError(f"must be low, medium, high, model, or two numbers from 0 to 1; not {shown(value)}")


class Redesigns:
    """Marks a setting whose change needs a new filter, and therefore a cross-fade."""


class ChannelSettings(Schema):
    """The channel settings that can change at run time.

    To add a setting, add a field. Its flag, environment variable, REST field and ramp are derived from the field.
    """

    model: Annotated[StrictStr, Option("--model", "NAME|FILE", "Channel model; see `fadeline models`. Default: A.")] = (
        "A"
    )
    """The name of the model. Case is ignored."""
    doppler_hz: Annotated[
        float | None, Range(0, MAX_DOPPLER_HZ, "Hz"), Option("--doppler", "HZ", "Maximum Doppler shift, 0 to 5000.")
    ] = None
    """Maximum Doppler shift. Give this or `speed_mps`."""
    speed_mps: Annotated[
        float | None,
        Range(0, _FASTEST_MPS, "m/s"),
        Option("--speed", "M_PER_S", "Speed in m/s, instead of --doppler. Default: 3."),
    ] = None
    """Speed, converted to a Doppler shift at `carrier_hz`. The default is 3 m/s."""
    carrier_hz: Annotated[float, CARRIERS, Option("--carrier", "HZ", "Carrier frequency. Default: 5.2e9.")] = 5.2e9
    """Carrier frequency for converting speed to Doppler shift. Changing it does not retune a running radio."""
    snr_db: Annotated[
        float | None,
        Range(-40, 100, "dB", nullable=True),
        Option("--snr", "DB|off", "Signal-to-noise ratio. Default: off."),
    ] = None
    """Mean power of the signal during its bursts, divided by the noise power in `snr_bandwidth_hz`. Null: no noise."""
    snr_bandwidth_hz: Annotated[
        float | None,
        Range(1, 1e9, "Hz", nullable=True),
        Option("--snr-bandwidth", "HZ|auto", "Noise bandwidth for --snr. Default: the sample rate."),
    ] = None
    """Noise bandwidth for `snr_db`. The noise is always white over the whole sampled band. Null: the sample rate."""
    signal_dbfs: Annotated[
        float | None,
        Range(-120, 240, "dBFS", nullable=True),
        Option("--signal-dbfs", "DB|auto", "Input level that --snr refers to. Default: measured."),
    ] = None
    """Input power during the bursts, which is the reference for `snr_db`. Null: measure it again."""
    gain_db: Annotated[
        float, Range(-100, 40, "dB"), Option("--gain", "DB", "Mean gain of the channel. Default: 0.")
    ] = 0.0
    """Mean gain of the channel. It also scales the noise, so the SNR does not change."""
    seed: Annotated[
        int,
        Range(0, 2**53 - 1, whole=True),
        Redesigns(),
        Option("--seed", "N", "Random seed of the fading and the noise. Default: 0."),
    ] = 0
    """Random seed of the fading and the noise."""
    frozen: Annotated[Flag, Option("--freeze/--no-freeze", "", "Hold the path gains constant.")] = False
    """Hold the path gains at their present values. The noise continues."""
    los_angle_deg: Annotated[
        float,
        Range(-360, 360, "degrees"),
        Redesigns(),
        Option("--los-angle", "DEG", "Arrival angle of the line-of-sight (LOS) component. Default: 45."),
    ] = 45.0
    """Arrival angle of the line-of-sight (LOS) component. Its Doppler shift is doppler_hz · cos(angle)."""
    delay_spread_ns: Annotated[
        float | None,
        Range(0.1, 15_000, "ns", nullable=True),
        Redesigns(),
        Option("--delay-spread", "NS|off", "Scale the delays to this rms delay spread. Default: off."),
    ] = None
    """Scales the model's delays to this rms delay spread, before `delay_scale`. Null: use the model's delays."""
    delay_scale: Annotated[
        float,
        Range(1, 100),
        Redesigns(),
        Option("--delay-scale", "N", "Multiply delays and divide Doppler by N, for a down-clocked radio."),
    ] = 1.0
    """Multiplies delays and divides Doppler, for a radio whose clock is slowed by this factor."""

    correlation: Annotated[
        Correlation,
        BeforeValidator(_correlation),
        Redesigns(),
        Option("--correlation", "low|medium|high|model|IN,OUT", "Antenna correlation. Default: low (none)."),
    ] = "low"
    """Antenna correlation: low, medium, high, model (from the model's angles), or coefficients [inputs, outputs]."""
    antenna_spacing_wavelengths: Annotated[
        float,
        Range(0, 20, "wavelengths"),
        Redesigns(),
        Option("--antenna-spacing", "WAVELENGTHS", "Used for --correlation model and LOS phases. Default: 0.5."),
    ] = 0.5
    """Antenna spacing on both sides. It sets the correlation `model`, and the LOS component's phase on each link."""
    frequency_offset_hz: Annotated[
        float,
        Range(-500e3, 500e3, "Hz"),
        Option("--frequency-offset", "HZ", "Frequency shift of the output, up to ±500e3. Default: 0."),
    ] = 0.0
    """Frequency shift of the signal. The phase stays continuous when it changes."""
    shadowing_db: Annotated[
        float, Range(0, 20, "dB"), Option("--shadowing", "DB", "Log-normal shadowing: standard deviation. Default: 0.")
    ] = 0.0
    """Standard deviation of log-normal shadowing, whose mean is 0 dB. Shadowing does not scale the noise."""
    shadowing_distance_m: Annotated[
        float, Range(0.01, 1e5, "m"), Option("--shadowing-distance", "M", "Decorrelation distance in m. Default: 10.")
    ] = 10.0
    """The distance over which the correlation of the shadowing falls to 1/e."""

    @model_validator(mode="before")
    @classmethod
    def _same_motion_twice(cls, data: Any) -> Any:
        return one_motion(data) if isinstance(data, Mapping) else data

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.doppler_hz is not None and self.speed_mps is not None:
            raise ValueError(
                "give doppler_hz or speed_mps, not both. Both are accepted only with a carrier_hz at which they agree"
            )
        return self

    @property
    def max_doppler_hz(self) -> float:
        """f_d = v · f_c / c, before `delay_scale`."""
        if self.doppler_hz is not None:
            return self.doppler_hz
        speed_mps = DEFAULT_SPEED_MPS if self.speed_mps is None else self.speed_mps
        return speed_mps * self.carrier_hz / SPEED_OF_LIGHT_MPS

    def shadows_per_s(self, model: Model) -> float:
        """Decorrelation distances travelled per second, or 0 without shadowing. A train model has its own speed."""
        speed_mps = (
            model.train.speed_kmh / 3.6 if model.train else self.max_doppler_hz * SPEED_OF_LIGHT_MPS / self.carrier_hz
        )
        return speed_mps / self.shadowing_distance_m if self.shadowing_db else 0.0

    def changed(self, changes: Mapping[str, Any]) -> "ChannelSettings":
        """Return a validated copy with `changes` applied."""
        settings = ChannelSettings.parse(overlay(self.stored(), changes))
        if settings.max_doppler_hz > MAX_DOPPLER_HZ:
            fastest_mps = MAX_DOPPLER_HZ * SPEED_OF_LIGHT_MPS / settings.carrier_hz
            raise InvalidValueError(
                f"speed_mps: must be from 0 to {fastest_mps:.1f} m/s at a carrier_hz of {settings.carrier_hz:.12g}, "
                f"because the Doppler limit is {MAX_DOPPLER_HZ:g} Hz; not {settings.speed_mps}"
            )
        return settings

    def stored(self) -> dict[str, Any]:
        """The fields, with only that one of Doppler and speed that was given."""
        values = {name: getattr(self, name) for name in ChannelSettings.model_fields}
        return {name: value for name, value in values.items() if value is not None or name not in MOTION}

    def reported(self) -> dict[str, Any]:
        """The fields with both Doppler and speed filled in."""
        values = self.stored()
        if self.doppler_hz is not None:
            values["speed_mps"] = self.doppler_hz * SPEED_OF_LIGHT_MPS / self.carrier_hz
        return {"speed_mps": DEFAULT_SPEED_MPS} | values | {"doppler_hz": self.max_doppler_hz}


REDESIGNS = tuple(ChannelSettings.marked(Redesigns))
RAMPABLE = tuple(name for name, allowed in ChannelSettings.marked(Range).items() if not allowed.whole)
