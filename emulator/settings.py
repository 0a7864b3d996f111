"""The channel's settings: one schema for Python, flags, TOML, REST and scenarios."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import StrictBool, StrictStr, model_validator

from emulator.errors import InvalidValueError
from emulator.schema import Range, Schema

SPEED_OF_LIGHT_MPS = 299_792_458.0
MAX_DOPPLER_HZ = 5000.0
DEFAULT_SPEED_MPS = 3.0
DEFAULT_SAMPLE_RATE_HZ = 20e6
SAMPLE_RATES = Range(0.53e6, 61.44e6, "Hz")
CARRIERS = Range(1e6, 100e9, "Hz")

_MOTION = ("doppler_hz", "speed_mps")


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` laid over `base`. Doppler and speed are one setting, so either replaces both."""
    replaced = _MOTION if any(name in changes for name in _MOTION) else ()
    return {name: value for name, value in base.items() if name not in replaced} | dict(changes)


class ChannelSettings(Schema):
    """Everything about the channel that can change while it runs."""

    model: StrictStr = "A"
    """The model's name, in any case."""
    doppler_hz: Annotated[float | None, Range(0, MAX_DOPPLER_HZ, "Hz")] = None
    """Maximum Doppler shift. Give this or `speed_mps`."""
    speed_mps: Annotated[float | None, Range(0, 10_000, "m/s")] = None
    """Speed, turned into Doppler at `carrier_hz`. With neither given it is 3 m/s."""
    carrier_hz: Annotated[float, CARRIERS] = 5.2e9
    """The carrier that turns speed into Doppler. Changing it does not retune a running radio."""
    snr_db: Annotated[float | None, Range(-40, 100, "dB", nullable=True)] = None
    """Mean power of the signal while it is on, over the noise in the sampled band. Null: no noise."""
    signal_dbfs: Annotated[float | None, Range(-120, 40, "dBFS", nullable=True)] = None
    """Input power while the signal is on: the reference of `snr_db`. Null: measure it afresh."""
    gain_db: Annotated[float, Range(-100, 40, "dB")] = 0.0
    """Mean gain of the channel. The noise follows it, so the SNR holds."""
    seed: Annotated[int, Range(0, 2**53 - 1, whole=True)] = 0
    """Picks the fading and the noise."""
    frozen: StrictBool = False
    """Hold the taps where they are. The noise goes on."""
    los_angle_deg: Annotated[float, Range(-360, 360, "degrees")] = 45.0
    """A Ricean tap's spike is shifted by the Doppler times the cosine of this angle."""
    delay_scale: Annotated[float, Range(1, 100)] = 1.0
    """Multiplies delays and divides Doppler, for a radio whose clock is slowed by this factor."""

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.doppler_hz is not None and self.speed_mps is not None:
            raise ValueError("give doppler_hz or speed_mps, not both")
        return self

    @property
    def max_doppler_hz(self) -> float:
        """f_d = v · f_c / c, before `delay_scale`."""
        if self.doppler_hz is not None:
            return self.doppler_hz
        speed_mps = DEFAULT_SPEED_MPS if self.speed_mps is None else self.speed_mps
        return speed_mps * self.carrier_hz / SPEED_OF_LIGHT_MPS

    def changed(self, changes: Mapping[str, Any]) -> "ChannelSettings":
        """These settings with `changes`, checked as a whole."""
        settings = ChannelSettings.parse(overlay(self.stored(), changes))
        if settings.max_doppler_hz > MAX_DOPPLER_HZ:
            fastest_mps = MAX_DOPPLER_HZ * SPEED_OF_LIGHT_MPS / settings.carrier_hz
            raise InvalidValueError(
                f"speed_mps: must be from 0 to {fastest_mps:.1f} m/s at a carrier_hz of {settings.carrier_hz:.12g}, "
                f"where that makes {MAX_DOPPLER_HZ:g} Hz of Doppler; not {settings.speed_mps}"
            )
        return settings

    def stored(self) -> dict[str, Any]:
        """The fields as `changed` takes them back: Doppler or speed, whichever was given."""
        values = {name: getattr(self, name) for name in ChannelSettings.model_fields}
        return {name: value for name, value in values.items() if value is not None or name not in _MOTION}

    def reported(self) -> dict[str, Any]:
        """The fields with both Doppler and speed filled in."""
        values = self.stored()
        if self.doppler_hz is not None:
            values["speed_mps"] = self.doppler_hz * SPEED_OF_LIGHT_MPS / self.carrier_hz
        return {"speed_mps": DEFAULT_SPEED_MPS} | values | {"doppler_hz": self.max_doppler_hz}
