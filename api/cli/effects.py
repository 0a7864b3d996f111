"""The table of when each flag applies. A flag that is given where it has no effect gets a warning."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from api.setup.config import Config
from api.setup.endpoints import BUILT_IN, Endpoints
from emulator.base.errors import FadelineError
from emulator.models.model import Model
from hw.files import formats
from hw.settings import RadioSettings

_FILES = ("file", "pipe")


class Run:
    """What a command was given: its settings in `config`, and its other parameters by name."""

    def __init__(self, config: Config, parameters: Mapping[str, Any]) -> None:
        self.config, self._parameters = config, parameters

    def __getitem__(self, name: str) -> Any:
        return self._parameters.get(name)

    @cached_property
    def ends(self) -> Endpoints:
        return Endpoints.of(self.config)

    def any_model(self, uses: Callable[[Model], object]) -> bool:
        """Whether a model uses a setting. True if the models are not known before the run."""
        return self._models is None or any(map(uses, self._models))

    @cached_property
    def _models(self) -> list[Model] | None:
        names = [name.strip() for text in self["models"] or [self.config.model] for name in text.split(",")]
        is_pipe = any(os.path.exists(name) and not os.path.isfile(name) for name in names)  # it can be read only once
        if not (self["scenario"] or self["counters"] or is_pipe):
            with suppress(FadelineError):
                return [self.config.library().load(name) for name in names]
        return None


class Rule(NamedTuple):
    commands: str
    """`daemon` stands for a change to a running daemon."""
    names: str
    """Of settings, or of a command's own parameters."""
    applies: Callable[[Run], object]
    reason: str


def _sink_takes_format(run: Run) -> bool:
    return run.ends.sink in _FILES and formats.takes_format(run.config.sink, run.config.out_format)


def _has_scattering(model: Model) -> bool:
    return any(tap.fading != "static" for tap in model.taps)


def _has_delays(model: Model) -> bool:
    return any(tap.swing_ns for tap in model.taps) or any(model.delays_ns)


def _has_los(run: Run) -> bool:
    """A static tap has an angle only between antennas."""
    has_links = run.config.layout.links != (1, 1)
    return run.any_model(lambda model: any(has_links if tap.fading == "static" else tap.k_factor for tap in model.taps))


def _varies(run: Run) -> bool:
    return bool(run.config.shadowing_db) or run.any_model(lambda model: model.fades)


_RULES = (
    Rule(
        "serve",
        "radio",
        lambda run: run.ends.has_radio or run.config.radio.lower() == "sim",
        "neither the source nor the sink is the radio",
    ),
    Rule(
        "serve",
        "rx_carrier_hz rx_gain_db dc_tracking quadrature_tracking",
        lambda run: run.ends.source == "radio",
        "the source is not a radio",
    ),
    Rule(
        "serve",
        "tx_carrier_hz tx_gain_db backoff_db trim_db tx_full_scale_dbm",
        lambda run: run.ends.sink == "radio",
        "the sink is not a radio",
    ),
    Rule(
        "serve",
        "latency_ms block_size",
        lambda run: run.config.mode == "continuous",
        "in burst and cyclic mode, --window sets the length",
    ),
    Rule(
        "serve",
        "window_ms burst_gap_us burst_min_us",
        lambda run: run.config.mode != "continuous",
        "it is for --mode burst or cyclic",
    ),
    Rule("daemon", " ".join(RadioSettings.model_fields), lambda run: run["uri"] != "sim", "the daemon has no radio"),
    Rule("serve", "frame_ms dwell_s", lambda run: run.config.mode == "cyclic", "it is for --mode cyclic"),
    Rule("serve", "once", lambda run: run.ends.source in _FILES or not run.config.once, "the source is not a file"),
    Rule(
        "serve",
        "format",
        lambda run: run.ends.source in _FILES or _sink_takes_format(run),
        "it is for a source file or a pipe. ZMQ always carries complex64 (cf32)",
    ),
    Rule(
        "serve",
        "out_format",
        lambda run: run.ends.sink in _FILES,
        "it is for a sink file or a pipe. ZMQ always carries complex64 (cf32)",
    ),
    Rule(
        "serve", "no_auth", lambda run: not (run.config.no_auth and run.config.token), "a token is set, and is required"
    ),
    Rule(
        "serve daemon apply verify",
        "correlation antenna_spacing_wavelengths",
        lambda run: run.config.layout.links != (1, 1),
        "it needs several links, as with --topology 2x2",
    ),
    Rule(
        "apply",
        "antenna_spacing_wavelengths",
        lambda run: run.config.correlation == "model" or _has_los(run),
        "it is for --correlation model, or a line-of-sight component",
    ),
    Rule(
        "apply",
        "snr_bandwidth_hz signal_dbfs",
        lambda run: run.config.snr_db is not None or run["scenario"],
        "no noise is added without --snr",
    ),
    Rule("apply", "burst_gap_us burst_min_us", lambda run: run["independent_fades"], "it is for --independent-fades"),
    Rule(
        "apply",
        "doppler_hz speed_mps shadowing_distance_m",
        lambda run: not run.config.frozen or run["scenario"] or run["independent_fades"],
        "--freeze holds the fading",
    ),
    Rule(
        "apply",
        "seed",
        lambda run: run.config.snr_db is not None or _varies(run),
        "the model does not fade, and there is no --snr",
    ),
    Rule(
        "apply sweep",
        "doppler_hz speed_mps",
        lambda run: run.config.shadowing_db or run.any_model(_has_scattering),
        "all taps of the model are static",
    ),
    Rule(
        "apply sweep", "frozen", lambda run: run.config.frequency_offset_hz or _varies(run), "the model does not fade"
    ),
    Rule(
        "apply",
        "delay_scale",
        lambda run: run.config.frequency_offset_hz or _varies(run) or run.any_model(_has_delays),
        "the model has no delays, and does not fade",
    ),
    Rule("apply sweep", "los_angle_deg", _has_los, "the model has no line-of-sight component"),
    Rule(
        "apply sweep",
        "delay_spread_ns",
        lambda run: run.any_model(lambda model: model.normalized_delays or len(set(model.delays_ns)) > 1),
        "the model has only one delay",
    ),
    Rule(
        "apply sweep verify",
        "shadowing_distance_m",
        lambda run: run.config.shadowing_db or run["scenario"] or run["counters"],
        "it is for --shadowing",
    ),
    Rule("sweep", "url token", lambda run: run["counters"], "a daemon is used only with --counters"),
    Rule("sweep", "timeout_s", lambda run: run["counters"] or run["receiver"], "it is for --receiver or --counters"),
    Rule("sweep", "format full_scale", lambda run: run["source"] or run["receiver"], "it is for --input or --receiver"),
    Rule(
        "sweep",
        "packet_bytes gap_us",
        lambda run: run["html"] or not (run["source"] or run["counters"]),
        "the packets are your own",
    ),
    Rule("sweep", "sample_rate_hz", lambda run: not run["counters"], "the daemon has its own"),
    Rule("sweep", "engine jobs", lambda run: run["html"] or not run["counters"], "the daemon does the fading"),
    Rule("sweep", "resume", lambda run: run["csv"] or run["html"], "points are kept only with --csv or --html"),
    Rule("generate", "format", lambda run: not run.config.out_format, "--out-format replaces it"),
    Rule("replay", "data_dir", lambda run: not os.path.isfile(run["recording"]), "the recording is given as a file"),
    Rule("models", "delay_spread_ns", lambda run: run["name"], "it needs the NAME of a model"),
    Rule("verify", "loop_cycles", lambda run: run["mode"] == "cyclic", "it is for --mode cyclic"),
    Rule("scenario", "wait", lambda run: run["file"], "it needs a FILE"),
    Rule("record", "folder", lambda run: run["get"], "it is for --get"),
    Rule("virtual-pluto", "format", lambda run: run["source"] not in ("cable", *BUILT_IN), "the source is not a file"),
    Rule("virtual-pluto", "channel_width_hz", lambda run: run["source"] == "dot11a", "it is for --source dot11a"),
    Rule(
        "virtual-pluto",
        "sample_rate_hz",
        lambda run: run["source"] == "dot11a" and run.config.channel_width_hz,
        "it is for --source dot11a with --channel-width. Your program sets the board's rate",
    ),
)


def without_effect(command: str, run: Run, given: Mapping[str, str]) -> Iterator[str]:
    """Yield the warnings. `given` maps the name of each given setting or parameter to its flag."""
    left = dict(given)
    for rule in _RULES:
        names = [name for name in rule.names.split() if name in left]
        if names and command in rule.commands.split() and not rule.applies(run):
            yield from (f"{left.pop(name)} has no effect: {rule.reason}" for name in names)
