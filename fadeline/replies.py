"""What the REST API answers, shared by the server and the Python client."""

from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict

from emulator.base.schema import Schema
from emulator.channel.settings import ChannelSettings
from emulator.loop.counters import Counters
from emulator.loop.cyclic.figures import CyclicFigures
from emulator.loop.health import Health
from emulator.loop.tally import BurstFigures
from emulator.models.model import ModelTap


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
    output_dbm: float | None = None


def _as_dataclass(schema: type[Schema]) -> type:
    """With the same fields and defaults, and no checks: a later daemon may allow more."""
    fields = [(name, each.annotation, field(default=each.default)) for name, each in schema.model_fields.items()]
    config = ConfigDict(json_schema_serialization_defaults_required=True)
    return make_dataclass(schema.__name__, fields, kw_only=True, namespace={"__pydantic_config__": config})


if TYPE_CHECKING:
    _ChannelFields = ChannelSettings
else:
    _ChannelFields = _as_dataclass(ChannelSettings)


@dataclass(kw_only=True)
class ChannelReply(_ChannelFields):
    """Every channel setting, and:"""

    doppler_hz: float = field()
    speed_mps: float = field()
    reference_dbfs: float | None
    revision: int
    applied_at_sample: int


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
    """With what was heard at the new gain."""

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


@dataclass
class Problem:
    detail: str
