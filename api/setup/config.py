"""The configuration of `serve`. Flags override the environment, which overrides the file."""

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_origin

import platformdirs
from pydantic import BeforeValidator, Field, StrictBool, StrictStr

from emulator.base.documents import read_document
from emulator.base.engine_choice import EngineName
from emulator.base.errors import InvalidValueError
from emulator.base.limits import DEFAULT_SAMPLE_RATE_HZ, SAMPLE_RATES
from emulator.base.schema import Option, Range, shown, without_version
from emulator.base.topology import Topology
from emulator.channel.settings import ChannelSettings, overlay
from emulator.loop.buffering import MAX_BLOCK, MIN_BLOCK
from emulator.models.builtin import behind_alias
from emulator.models.files import has_model_extension
from emulator.models.library import Library
from emulator.models.model import Model
from emulator.signals.builtin import NAMES as BUILT_IN
from emulator.signals.dot11a.settings import TrafficSettings
from emulator.signals.dot11a.traffic import Traffic
from hw import radios
from hw.protocols import Mode
from hw.settings import RadioSettings

ENVIRONMENT_PREFIX = "FADELINE_"
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None, "null": None, "auto": None}
_NAMED_ENDPOINTS = ("radio", "sim", "null", "-", *BUILT_IN)
_RX_GAINS = replace(RadioSettings.marked(Range)["rx_gain_db"], nullable=True)
"""Null means that the gain is chosen once, from the level of the input."""
_Token = Annotated[StrictStr, Field(pattern=r"^[!-~]{1,256}$")]


def _default_data_dir() -> Path:
    """A service sets FADELINE_DEFAULT_DATA_DIR. Unlike FADELINE_DATA_DIR, a configuration file overrides it."""
    given = os.environ.get("FADELINE_DATA_DIR") or os.environ.get("FADELINE_DEFAULT_DATA_DIR")
    return Path(given or platformdirs.user_data_path("fadeline")).expanduser()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _one_text(value: Any) -> Any:
    """A list of ZMQ sockets is kept in the form that an environment variable has."""
    if not isinstance(value, list | tuple):
        return value
    if not (value and all(isinstance(each, str) and is_zmq(each) for each in value)):
        raise ValueError(f"a list must hold one zmq:… address for each antenna, not {shown(value)}")
    return ",".join(value)


class Config(TrafficSettings, ChannelSettings, RadioSettings):
    """docs/settings.md describes each field."""

    rx_gain_db: Annotated[float | None, _RX_GAINS, RadioSettings.marked(Option)["rx_gain_db"]] = 10.0  # type: ignore[assignment]
    radio: Annotated[StrictStr, Option("--radio", "URI", f"{radios.usage()}. Default: sim.")] = "sim"
    mode: Annotated[
        Mode, Option("--mode", "continuous|burst|cyclic", "burst and cyclic are for links slower than the signal.")
    ] = "continuous"
    source: Annotated[
        StrictStr,
        BeforeValidator(_one_text),
        Option("--source", "SOURCE", "radio (the default), ofdm, dot11a, FILE, - or zmq:…"),
    ] = "radio"
    sink: Annotated[
        StrictStr, BeforeValidator(_one_text), Option("--sink", "SINK", "radio (the default), null, FILE, - or zmq:…")
    ] = "radio"
    topology: Annotated[
        StrictStr,
        BeforeValidator(lambda name: str(Topology.of(name, ""))),
        Option("--topology", "TxR|duplex", "Inputs x outputs, up to 4x4; or two directions. Default: 1x1."),
    ] = "1x1"
    sample_rate_hz: Annotated[
        float,
        SAMPLE_RATES,
        Option("--sample-rate", "HZ", "8e3 to 250e6; less on a radio. Default: 20e6, or what a file says."),
    ] = DEFAULT_SAMPLE_RATE_HZ

    engine: Annotated[EngineName, Option("--engine", "auto|numpy|numba", "Default: numba where it is installed.")] = (
        "auto"
    )
    latency_ms: Annotated[
        float | None,
        Range(0.5, 1000, "ms", nullable=True),
        Option("--latency", "MS", "Delay from input to output. Default: 50."),
    ] = None
    block_size: Annotated[
        int | None,
        Range(MIN_BLOCK, MAX_BLOCK, "samples", whole=True, nullable=True),
        Option("--block-size", "N", "Samples in a block. It changes no output sample."),
    ] = None
    realtime: Annotated[
        StrictBool, Option("--realtime/--no-realtime", "", "Real-time scheduling and locked memory, where permitted.")
    ] = True
    window_ms: Annotated[
        float,
        Range(1, 600_000, "ms"),
        Option("--window", "MS", "Length of a capture. Default: 20 in burst mode, the longest in cyclic."),
    ] = 20.0
    frame_ms: Annotated[
        float | None,
        Range(0.01, 1000, "ms", nullable=True),
        Option("--frame", "MS", "Cyclic mode: the signal's frame. Default: 2."),
    ] = None
    dwell_s: Annotated[
        float,
        Range(0.05, 86_400, "s"),
        Option("--dwell", "S", "Cyclic mode: how long each capture is repeated. Default: 5."),
    ] = 5.0
    burst_gap_us: Annotated[
        float | None,
        Range(0.1, 10_000, "µs", nullable=True),
        Option("--burst-gap", "US", "Shortest silence between packets. Default: 0.8."),
    ] = None
    burst_min_us: Annotated[
        float | None,
        Range(0.1, 100_000, "µs", nullable=True),
        Option("--burst-min", "US", "Shortest burst that counts as a packet. Default: 4."),
    ] = None

    format: Annotated[
        StrictStr | None, Option("--format", "TYPE", "Sample format, if the file name gives none: ci8, cf64, …")
    ] = None
    out_format: Annotated[
        StrictStr | None, Option("--out-format", "TYPE", "Sample format of the output, if it differs.")
    ] = None
    full_scale: Annotated[
        float | None,
        Range(1e-6, 2.0**63, nullable=True),
        Option("--full-scale", "N", "The value of 0 dBFS in sample files, as 2048 for 12 bits."),
    ] = None
    once: Annotated[StrictBool, Option("--once", "", "Exit at the end of the source file.")] = False
    resume: Annotated[
        StrictBool,
        Option("--resume/--no-resume", "", "Start as the last run ended, unless the configuration has changed."),
    ] = False

    host: Annotated[StrictStr, Option("--host", "ADDRESS", "Default: 127.0.0.1. Other addresses need a token.")] = (
        "127.0.0.1"
    )
    port: Annotated[
        int, Range(0, 65535, whole=True), Option("--port", "PORT", "Default: 8080. 0 takes a free one.")
    ] = 8080
    zmq_host: Annotated[StrictStr, Option("--zmq-host", "ADDRESS", "Default: 127.0.0.1. ZMQ taps have no token.")] = (
        "127.0.0.1"
    )
    zmq_port: Annotated[
        int, Range(0, 65533, whole=True), Option("--zmq-port", "PORT", "The first of three. Default: 5555.")
    ] = 5555
    token: Annotated[
        _Token | None, Option("--token", "TOKEN", "Bearer token. FADELINE_TOKEN keeps it out of the process list.")
    ] = Field(None, repr=False)
    no_auth: Annotated[StrictBool, Option("--no-auth", "", "Allow any --host without a token.")] = False
    allowed_hosts: Annotated[
        tuple[StrictStr, ...], Option("--allow-host", "NAME,…", "Other DNS names of this daemon.")
    ] = ()
    data_dir: Annotated[Path, Option("--data-dir", "DIR", "Where models and recordings are kept.")] = Field(
        default_factory=_default_data_dir
    )
    max_recording_mb: Annotated[
        float, Range(1, 1e7, "MB"), Option("--max-recording-mb", "MB", "Largest recording. Default: 4000.")
    ] = 4000.0

    @classmethod
    def load(cls, file: Path | None, flags: Mapping[str, Any], environment: Mapping[str, str] = os.environ) -> Self:
        from_environment = {
            name: text for name in cls.model_fields if (text := environment.get(ENVIRONMENT_PREFIX + name.upper()))
        }
        values: dict[str, Any] = {}
        for origin, layer in (
            (str(file), _read(file) if file else {}),
            (f"environment ({ENVIRONMENT_PREFIX}…)", typed(from_environment)),
            ("", typed(flags)),
        ):
            cls.parse(layer, origin)  # each layer alone, so that the message says where the fault is
            values = overlay(values, layer)
        config = cls.parse(values)
        config.channel()
        config.traffic()
        if not (is_loopback(config.host) or config.token or config.no_auth):
            raise InvalidValueError(
                f"host: {config.host} is not loopback, and this API keys a transmitter. "
                "Set a token (FADELINE_TOKEN, or --token), or give --no-auth"
            )
        return config

    def library(self) -> Library:
        return Library(self.data_dir / "models")

    @property
    def layout(self) -> Topology:
        return Topology.of(self.topology)

    def channel(self, model: Model | None = None) -> ChannelSettings:
        """The channel's settings. If the loaded `model` is passed, they include that model's own Doppler."""
        given = self.library().spell_out(self.stored()) if behind_alias(self.model) else self.stored()
        if self.channel_width_hz and "snr_bandwidth_hz" not in self.model_fields_set:
            given = {**given, "snr_bandwidth_hz": self.channel_width_hz}
        return ChannelSettings().changed(model.with_own_motion(given) if model else given)

    def traffic(self) -> Traffic:
        return self.traffic_at(self.sample_rate_hz)

    def radio_settings(self) -> RadioSettings:
        given = {
            name: value
            for name, value in self.given().items()
            if name in RadioSettings.model_fields and value is not None
        }
        return RadioSettings.parse({"rx_carrier_hz": self.carrier_hz, "tx_carrier_hz": self.carrier_hz} | given)


def typed(texts: Mapping[str, Any]) -> dict[str, Any]:
    """Convert flags and environment variables. Text that does not convert is left for the schema to refuse."""
    return {name: _typed(name, text) if isinstance(text, str) else text for name, text in texts.items()}


def _typed(name: str, text: str) -> Any:
    word, kind = text.strip().lower(), Config.model_fields[name].annotation if name in Config.model_fields else None
    if kind in (str, Path, StrictStr | None, _Token | None):
        return text
    if get_origin(kind) is Literal:
        return word
    if name == "allowed_hosts":
        return word.replace(",", " ").split()
    if kind is bool:
        return (_WORDS | {"1": True, "on": True, "0": False, "off": False}).get(word, text)
    for number in (int, float):
        try:
            return number(word)
        except ValueError:
            continue
    return (_WORDS | {"off": None}).get(word, text)


def _read(file: Path) -> dict[str, Any]:
    document = read_document(file)
    if not isinstance(document, dict):
        raise InvalidValueError(f"{file}: must be a table of settings")
    values = without_version(document, str(file))
    # TOML has no null, so `snr_db = "off"` is read like the flag.
    values = typed(values)
    for name in ("model", "source", "sink", "data_dir"):
        if isinstance(text := values.get(name), str) and _is_path(name, text, file.parent):
            path = str(file.parent / os.path.expanduser(text))
            # Path shortens "./null" to "null", which would no longer name a file.
            values[name] = path if _is_path(name, path, Path()) else os.path.join(os.curdir, path)
    return values


def _is_path(name: str, text: str, folder: Path) -> bool:
    if name == "model":
        return has_model_extension(text) or os.sep in text or ("." in text and os.path.isfile(folder / text))
    return name == "data_dir" or not (text.lower() in _NAMED_ENDPOINTS or is_zmq(text) or radios.has_scheme(text))


def is_zmq(name: str) -> bool:
    return name.lower().startswith("zmq:")


def sockets_of(name: str) -> list[str]:
    """The ZMQ sockets of a source or a sink. Commas or spaces separate them."""
    return re.split(r"(?<![,\s])[,\s]++(?=zmq:)", name) if is_zmq(name) else []
