"""What the supervisor asks of the loop. Each request is typed by its reply; a refusal comes back as its error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision
from emulator.loop.autoset import Hearing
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
class Autoset(Request[Hearing]):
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
"""All but SetStreaming, which does not wait for its turn."""


class Numbered(NamedTuple):
    """A request on its way; its reply has the same number."""

    number: int | None
    """None if nobody waits for the reply."""
    request: Request[Any]
