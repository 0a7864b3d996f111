"""The state of the channel. It is enough to reproduce the output from a given sample on."""

import math
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, Self

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.topology import SINGLE, Topology
from emulator.channel.settings import ChannelSettings
from emulator.engines import Filter
from emulator.fading.clock import Clock
from emulator.fading.common import POINTS_PER_SHADOW, common_gains, train_gains
from emulator.fading.delays import MAX_DELAY_SAMPLES
from emulator.fading.periodic import CyclicBuffer
from emulator.fading.spectra import reach_of
from emulator.models.angles import recorded_fields, recorded_model
from emulator.models.model import MAX_DELAY_NS, Model

MOST_TURNS = 0.2
"""The largest change of a tap's phase in one sample, in units of 2π."""


@dataclass(frozen=True)
class State:
    settings: ChannelSettings
    model: Model
    clock: Clock
    reference_dbfs: float | None
    """The input level that the SNR refers to, given or measured. None until a signal has been measured."""
    loop: CyclicBuffer | None = None
    """In cyclic mode, the cyclic buffer that began at the clock's origin."""
    topology: Topology = SINGLE

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached values. The channel's thread may add one while another thread pickles the state."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def delays_ns(self) -> list[float]:
        """The delays after scaling. For a moving delay, it is the start value."""
        factor = self.model.delay_factor(self.settings.delay_spread_ns) * self.settings.delay_scale
        return [tap.delay_ns * factor for tap in self.model.taps]

    @cached_property
    def gain(self) -> float:
        return 10 ** (self.settings.gain_db / 20)

    @property
    def signal_out_dbfs(self) -> float | None:
        """The output level during the bursts, averaged over the fading."""
        gain_db = 20 * math.log10(self.gain * self._model_gain)
        return None if self.reference_dbfs is None else self.reference_dbfs + gain_db

    def fade(self, taps: Filter, history: Samples, x: Samples, out: Samples, start: int) -> None:
        """Fill `out` with the signal of this state, without noise."""
        taps.apply(history, x, out, start, self.clock, self.gain)
        self.apply_common_gain(out, start)

    def apply_common_gain(self, y: Samples, start: int) -> None:
        """A train's Doppler, shadowing and the frequency offset are the same for all paths."""
        if self.model.train:
            y *= train_gains(self.model.train, self.clock, start, y.shape[-1])
        if self.settings.shadowing_db or self.clock.turns_per_sample or self.clock.turns:
            y *= common_gains(self.clock, self.settings.seed, self.settings.shadowing_db, start, y.shape[-1])

    @cached_property
    def noise_offset(self) -> int:
        """Add this to a sample's number to get its index in the noise sequence."""
        return (self.loop.number << 32 if self.loop else 0) - self.clock.origin

    def noise_rms(self, sample_rate_hz: float) -> float:
        """The rms of the noise at the output, over the whole sampled band."""
        bandwidth_hz = self.settings.snr_bandwidth_hz
        return self._in_band_rms * math.sqrt(sample_rate_hz / bandwidth_hz) if bandwidth_hz else self._in_band_rms

    @cached_property
    def _in_band_rms(self) -> float:
        if self.settings.snr_db is None or self.reference_dbfs is None:
            return 0.0
        return self.gain * self._model_gain * 10 ** ((self.reference_dbfs - self.settings.snr_db) / 20)

    @cached_property
    def _model_gain(self) -> float:
        """The amplitude gain from the level of one input to that of an output, which sums all inputs."""
        return math.sqrt((1.0 if self.model.normalize else self.model.powers.sum()) * self.topology.links[1])

    def to_json(self) -> dict[str, Any]:
        return {
            "settings": self.settings.stored(),
            "model": recorded_fields(self.model),
            "clock": asdict(self.clock),
            "reference_dbfs": self.reference_dbfs,
            **({"loop": asdict(self.loop)} if self.loop else {}),
            **({"topology": str(self.topology)} if self.topology != SINGLE else {}),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        settings = ChannelSettings().changed(data["settings"])
        loop = CyclicBuffer(**data["loop"]) if "loop" in data else None
        topology = Topology.of(data.get("topology", "1x1"))
        model = recorded_model(data["model"])
        return cls(settings, model, Clock(**data["clock"]), data["reference_dbfs"], loop, topology)


def check_fit(model: Model, settings: ChannelSettings, sample_rate_hz: float) -> None:
    """Reject settings that do not suit the model or the sample rate."""
    if (settings.snr_bandwidth_hz or 0) > sample_rate_hz:
        raise InvalidValueError(
            f"snr_bandwidth_hz: must be at most the sample rate, {sample_rate_hz:.10g} Hz; "
            f"not {settings.snr_bandwidth_hz:.10g}"
        )
    factor = model.delay_factor(settings.delay_spread_ns)
    longest_ns = max(tap.delay_ns for tap in model.taps) * factor
    if factor > 1 and longest_ns > MAX_DELAY_NS:
        model.spread_to(settings.delay_spread_ns)  # it raises the error
    if model.has_changing_paths:
        longest_ns = float((model.delays_ns * factor + model.reaches_ns).max())
    if (longest_samples := longest_ns * 1e-9 * sample_rate_hz) > MAX_DELAY_SAMPLES:
        raise InvalidValueError(
            f"{'model' if factor == 1 else 'delay_spread_ns'}: the longest delay of model {model.name} is "
            f"{longest_ns:.5g} ns, and at this sample rate the filter holds "
            f"{MAX_DELAY_SAMPLES / sample_rate_hz * 1e9:.5g} ns ({MAX_DELAY_SAMPLES} samples)"
        )
    if longest_samples * settings.delay_scale > MAX_DELAY_SAMPLES:
        raise InvalidValueError(
            f"delay_scale: must be from 1 to {MAX_DELAY_SAMPLES / longest_samples:.2f} for model {model.name} at this "
            f"sample rate, because the delay limit is {MAX_DELAY_SAMPLES} samples; not {settings.delay_scale:g}"
        )
    shift_hz = max(abs(tap.doppler_shift_hz) for tap in model.taps) + (model.train.doppler_hz if model.train else 0)
    fastest_hz = (settings.max_doppler_hz * reach_of(model) + shift_hz) / settings.delay_scale
    if fastest_hz > MOST_TURNS * sample_rate_hz:
        raise InvalidValueError(
            f"doppler_hz: with the model's shifts and spectra, must be at most {MOST_TURNS * sample_rate_hz:g} Hz at "
            f"this sample rate (a fifth of the rate); not {fastest_hz:.5g}"
        )
    if abs(settings.frequency_offset_hz) >= sample_rate_hz / 2:
        raise InvalidValueError(
            f"frequency_offset_hz: must be under half the sample rate, {sample_rate_hz / 2:g} Hz, in magnitude; "
            f"not {settings.frequency_offset_hz:g}"
        )
    if (pace := settings.shadows_per_s(model) * POINTS_PER_SHADOW / (sample_rate_hz * settings.delay_scale)) > 1:
        raise InvalidValueError(
            f"shadowing_distance_m: must be {pace * settings.shadowing_distance_m:.3g} m or more at this speed "
            f"and sample rate; not {settings.shadowing_distance_m:g}"
        )
    fading_taps = (tap for tap in model.taps if tap.fading != "static")
    if settings.correlation == "model" and not all(tap.departure and tap.arrival for tap in fading_taps):
        raise InvalidValueError(
            f"correlation: model {model.name} has no angles (the TGn models do); give low, medium, high or two numbers"
        )
