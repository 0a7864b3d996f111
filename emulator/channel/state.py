"""What the channel is doing from one sample on: enough to repeat its output there."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from emulator.channel.clock import Clock
from emulator.channel.delays import MAX_DELAY_SAMPLES
from emulator.errors import InvalidValueError
from emulator.models.model import Model
from emulator.settings import ChannelSettings


@dataclass(frozen=True)
class State:
    settings: ChannelSettings
    model: Model
    clock: Clock
    reference_dbfs: float | None
    """The input level that the noise is set against, given or measured. None until a signal has been seen."""

    def to_json(self) -> dict[str, Any]:
        return {
            "settings": self.settings.stored(),
            "model": self.model.model_dump(mode="json", exclude_defaults=True),
            "clock": asdict(self.clock),
            "reference_dbfs": self.reference_dbfs,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        settings = ChannelSettings().changed(data["settings"])
        return cls(settings, Model.parse(data["model"]), Clock(**data["clock"]), data["reference_dbfs"])


def check_fit(model: Model, settings: ChannelSettings, sample_rate_hz: float) -> None:
    """Refuse what depends on the sample rate: a band wider than it, and delays beyond the filter's history."""
    if (settings.snr_bandwidth_hz or 0) > sample_rate_hz:
        raise InvalidValueError(
            f"snr_bandwidth_hz: must be at most the sample rate, {sample_rate_hz:.10g} Hz; "
            f"not {settings.snr_bandwidth_hz:.10g}"
        )
    longest_samples = max(tap.delay_ns for tap in model.taps) * 1e-9 * sample_rate_hz
    if longest_samples * settings.delay_scale > MAX_DELAY_SAMPLES:
        raise InvalidValueError(
            f"delay_scale: must be from 1 to {MAX_DELAY_SAMPLES / longest_samples:.2f} for model {model.name} at this "
            f"sample rate, where that makes a delay of {MAX_DELAY_SAMPLES} samples; not {settings.delay_scale:g}"
        )
