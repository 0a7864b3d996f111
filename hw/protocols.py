"""What a family of radios must provide. `hw.radios` lists the families."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

from emulator.base.errors import FadelineError
from emulator.base.topology import SINGLE, Topology
from emulator.loop.autoset import LevelMeasurement
from emulator.loop.buffering import Buffering
from emulator.loop.losses import Losses
from emulator.loop.protocols import DisconnectedError, RadioControl, Repeater, Sink, Source
from emulator.verify.cable import Response
from hw.settings import GainRange, RadioSettings

Mode = Literal["continuous", "burst", "cyclic"]
Say = Callable[[str, str, str], None]
"""Reports one check of `fadeline doctor`: the verdict, the subject and the finding."""


class UnsupportedError(FadelineError):
    """This radio cannot do that. Another mode may still work."""


class NotFoundError(DisconnectedError):
    """The radio with the wanted serial number is not attached. Another one may be."""


@dataclass(frozen=True)
class RadioSpec:
    """What a run asks of its radio."""

    uri: str
    settings: RadioSettings
    sample_rate_hz: float
    receives: bool = True
    transmits: bool = True
    topology: Topology = SINGLE
    mode: Mode = "continuous"
    latency_ms: float | None = None
    block_size: int | None = None
    engine: str = "numpy"
    serial: str | None = None
    """Of the radio that was at `uri` before."""
    silent: bool = False
    """For a trial: the transmitter stays muted, and is sent zeros."""
    transmitting: bool = False
    """Whether a crashed worker process has left the transmitter on."""


class Radio(RadioControl, Protocol):
    """A run calls `connect`, `fit`, and then the `open_` methods. A driver leaves out what its radio cannot do."""

    modes: ClassVar[Collection[Mode]]
    max_channels: ClassVar[int]
    sample_rates_hz: ClassVar[tuple[float, float]]
    tx_gains: GainRange
    """The lowest is the gain of a muted transmitter, and the highest is 0 dB."""
    loss_advice: str = "the link to the radio stalled, or is too slow. Lower --sample-rate, or raise --latency."
    calibration_note: str = ""
    """What a user who configures `tx_full_scale_dbm` must know."""
    settings: RadioSettings
    facts: dict[str, Any]
    """What the radio last said of itself, such as `model`, `serial` and `bandwidth_hz`."""
    transmitting: bool
    """True until the radio is known to be muted."""

    def __init__(self, spec: RadioSpec) -> None:
        """Does not open the device."""

    @staticmethod
    def load_library() -> tuple[str, str]:
        """The name and version of the library that the driver needs. The error says how to install a missing one."""
        raise UnsupportedError("this radio uses no library")

    @staticmethod
    def rate_gain_db(sample_rate_hz: float) -> float:
        """How much stronger the output is at this sample rate than at 20 MS/s."""
        return 0.0

    def check(self, settings: RadioSettings) -> None:
        """Refuse settings that are outside the radio's ranges. Nothing is written."""

    def configure(self, settings: RadioSettings, named: Collection[str] = ()) -> None:
        """Write checked settings: all, or on an error none. Restore those `named` if another program changed them."""

    def fit(self, buffering: Buffering, shortest_window: int) -> tuple[Buffering, list[str]]:
        """Adapt the buffering to the radio's link and memory. The notes say what is not as it was asked for."""
        return buffering, []

    def open_source(self, buffering: Buffering, losses: Losses) -> Source:
        """In burst and cyclic mode, each read captures one contiguous window."""
        raise UnsupportedError("this radio cannot receive")

    def open_sink(self, buffering: Buffering, losses: Losses, source: Source) -> Sink:
        raise UnsupportedError("this radio cannot transmit")

    def open_repeater(self, buffering: Buffering, losses: Losses) -> Repeater:
        raise UnsupportedError("this radio cannot repeat a buffer")

    def autoset(self) -> LevelMeasurement:
        """Choose the RX gain by the input's level, while nothing streams."""
        raise UnsupportedError("this radio cannot choose its RX gain: set rx_gain_db")

    def idle_input_dbfs(self) -> float:
        """At the present RX gain, a gapless input below this level may be only the receiver's own noise and DC."""

    def examine(self, say: Say) -> tuple[float | None, float]:
        """Check the radio and its link, with the transmitter muted.

        Returns a carrier to try if the wanted one is out of range, and the sample rate that the link safely carries.
        """
        raise UnsupportedError("there are no checks for this radio")

    def check_cable(self, say: Say) -> Response | None:
        """Transmit weakly from TX to RX, and measure what returns. None if nothing does."""
        raise UnsupportedError("there is no cable test for this radio")
