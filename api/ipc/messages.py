"""The messages between the supervisor and the worker process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from api.setup.config import Config
from emulator.channel.settings import ChannelSettings
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision
from emulator.loop.autoset import LevelMeasurement
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters, Meters
from emulator.loop.health import Health
from emulator.loop.protocols import Figures
from emulator.models.model import Model
from hw.settings import RadioSettings

Event = dict[str, Any]
_LARGE_FIELDS = ("revision", "progress", "radio", "buffering", "figures")
"""Fields of a Report that are sent only when they change. None of them is ever changed in place."""
Reply = TypeVar("Reply")


@dataclass(frozen=True)
class Report:
    """All that the supervisor knows about the worker, and all that a new worker needs to replace it."""

    at_s: float
    sample: int
    health: Health
    loss_cause: str
    """The cause of the last overrun or underrun, and the remedy."""
    meters: Meters
    processor_s: float
    """The CPU time that the worker process has used."""
    counters: Counters
    figures: Figures
    output_dbm: float | None
    is_measuring: bool
    """Whether a measurement in progress will replace the reference in `revision`."""
    revision: Revision
    progress: Progress
    streaming: bool
    radio: RadioSettings
    calibrated_hz: float | None
    radio_uri: str
    board: dict[str, Any]
    transmitting: bool
    buffering: Buffering
    engine: str
    realtime: bool
    notes: list[str]
    """What the host refused."""
    radio_notes: list[str]
    """What the radio or its link could not provide."""

    def changes_since(self, last: "Report | None") -> dict[str, Any]:
        """The fields to send. Large fields that equal those of `last` are left out, because they are slow to send."""
        unchanged = [name for name in _LARGE_FIELDS if last and getattr(self, name) == getattr(last, name)]
        return {name: value for name, value in vars(self).items() if name not in unchanged}

    @property
    def setup(self) -> "Setup":
        state = self.revision.state
        return Setup(
            state.settings, state.model, self.radio, self.streaming, self.board.get("serial"), self.calibrated_hz
        )


@dataclass(frozen=True)
class Setup:
    """The worker's first settings: those of the configuration, or those that `--resume` has saved."""

    channel: ChannelSettings
    model: Model
    radio: RadioSettings
    streaming: bool = True
    serial: str | None = None
    """The radio's serial number, by which it is found again on USB."""
    calibrated_hz: float | None = None
    """The TX carrier at which the output was calibrated, if it has been retuned since."""
    autoset: bool = False
    """Whether autoset must find the RX gain."""


@dataclass(frozen=True)
class Launch:
    config: Config
    setup: Setup
    resume: Report | None = None
    """The last report of a worker that has crashed."""
    silent: bool = False
    """A trial, with the transmitter muted."""


@dataclass(frozen=True)
class Update:
    """Sent twenty times a second, and at once when there is an event or a reply."""

    report: dict[str, Any]
    """The fields of a Report that may have changed."""
    events: list[Event] = field(default_factory=list)
    replies: dict[int, Any] = field(default_factory=dict)
    """By request number. The reply to a refused request is the exception."""


@dataclass(frozen=True)
class Farewell:
    """The worker has ended and must not be restarted: its input ended, or `error` stopped it."""

    error: Exception | None = None


class Request(Generic[Reply]):
    """From the supervisor to the worker process, typed by its reply. A refusal returns as its error."""


@dataclass(frozen=True)
class ChangeChannel(Request[Revision]):
    changes: Mapping[str, Any]
    model: Model | None
    """The one that `changes` name, if they do."""


@dataclass(frozen=True)
class ChangeRadio(Request[None]):
    changes: Mapping[str, Any]


@dataclass(frozen=True)
class Autoset(Request[LevelMeasurement]):
    pass


@dataclass(frozen=True)
class SetStreaming(Request[None]):
    on: bool


@dataclass(frozen=True)
class Play(Request[Progress]):
    scenario: Scenario
    models: Mapping[str, Model]
    """Each that a step names."""


@dataclass(frozen=True)
class StopScenario(Request[Progress]):
    pass


AnyRequest = ChangeChannel | ChangeRadio | Autoset | Play | StopScenario
"""All except SetStreaming, which is not queued."""


class Numbered(NamedTuple):
    """A request on its way; its reply has the same number."""

    number: int | None
    """None if nobody waits for the reply."""
    request: Request[Any]
