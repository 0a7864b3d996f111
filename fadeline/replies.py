"""What the REST API answers, shared by the server and the Python client."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from emulator.channel.settings import ChannelSettings
from emulator.loop.counters import Counters
from emulator.loop.cyclic.figures import CyclicFigures
from emulator.loop.health import Health
from emulator.measure.tally import BurstFigures
from emulator.models.model import BirthDeath, ModelTap, Train

Reply = TypeVar("Reply")


@dataclass(kw_only=True)
class Status(CyclicFigures, BurstFigures, Counters, Health):
    """docs/rest.md describes each field."""

    dropped_tap_messages: int
    restarts: int
    sample: int
    sample_rate_hz: float
    revision: int
    model: str
    mode: str
    engine: str
    block_size: int
    buffers: int
    realtime: bool
    notes: list[str]
    zmq_port: int
    topology: str = "1x1"
    output_dbm: float | None = None
    stops: int | None = None


def _with_every_setting(reply: type[Reply]) -> type[Reply]:
    """Adds the channel settings that are not listed below. They have defaults, because an older daemon lacks them."""
    for name, setting in ChannelSettings.model_fields.items():
        if name not in reply.__annotations__:
            reply.__annotations__[name] = setting.annotation
            setattr(reply, name, setting.default)
    return reply


@dataclass
@_with_every_setting
class ChannelReply:
    model: str
    doppler_hz: float
    speed_mps: float
    carrier_hz: float
    snr_db: float | None
    signal_dbfs: float | None
    gain_db: float
    seed: int
    frozen: bool
    los_angle_deg: float
    delay_scale: float
    reference_dbfs: float | None
    revision: int
    applied_at_sample: int

    if TYPE_CHECKING:

        def __getattr__(self, later_setting: str) -> Any: ...


@dataclass
class RadioReply:
    rx_carrier_hz: float
    tx_carrier_hz: float
    rx_gain_db: float
    tx_gain_db: float
    backoff_db: float
    dc_tracking: bool
    quadrature_tracking: bool
    uri: str
    transmitting: bool
    board: dict[str, Any]
    trim_db: float = 0.0
    tx_full_scale_dbm: float | None = None
    output_dbm: float | None = None


@dataclass(kw_only=True)
class AutosetReply(RadioReply):
    """The radio's settings, and the input levels that were measured at the new gain."""

    level_dbfs: float
    peak_dbfs: float
    detail: str


@dataclass
class ModelReply:
    name: str
    description: str
    source: str
    normalize: bool
    builtin: bool
    rms_delay_spread_ns: float
    taps: list[ModelTap]
    normalized_delays: bool = False
    family: str = ""
    delay_spread_ns: float | None = None
    doppler_hz: float | None = None
    speed_mps: float | None = None
    birth_death: BirthDeath | None = None
    train: Train | None = None


@dataclass
class Recording:
    name: str
    state: Literal["recording", "complete", "cut short"]
    detail: str
    samples: int
    gaps: int
    first_sample: int | None
    input: str
    output: str
    sample_rate_hz: float | None = None
    files: dict[str, int] = field(default_factory=dict)
    """The name and the size in bytes of each file that can be downloaded."""


@dataclass
class Problem:
    detail: str
