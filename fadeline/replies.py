"""What the REST API answers, shared by the server and the Python client."""

from dataclasses import dataclass
from typing import Any, Literal

from emulator.loop.bursts import BurstFigures
from emulator.loop.counters import Counters
from emulator.loop.health import Health
from emulator.models.model import ModelTap


@dataclass(kw_only=True)
class Status(BurstFigures, Counters, Health):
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


@dataclass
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
    snr_bandwidth_hz: float | None = None
    delay_spread_ns: float | None = None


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
