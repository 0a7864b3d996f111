"""Requests from the supervisor to the worker process. Each is typed by its reply. A refusal returns as its error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision
from emulator.loop.autoset import LevelMeasurement
from emulator.models.model import Model

Reply = TypeVar("Reply")


class Request(Generic[Reply]):
    pass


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
