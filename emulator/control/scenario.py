"""Scenarios: timed steps and ramps of the channel settings. Time is counted in samples."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, GetPydanticSchema, model_validator

from emulator.base.documents import read_document
from emulator.base.errors import InvalidValueError
from emulator.base.limits import MOTION
from emulator.base.schema import Flag, Range, Schema, check_list, without_version
from emulator.channel.settings import RAMPABLE, REDESIGNS, ChannelSettings
from emulator.channel.state import State, check_fit
from emulator.models.model import Model

MAX_STEPS = 1000
_MOST_STAIRS = 1000
_SHORTEST_STAIR_S = 1e-3
_SHORTEST_REDESIGN_STAIR_S = 20e-3
Rampable = Annotated[str, GetPydanticSchema(lambda _, handler: handler(Literal[RAMPABLE]))]
_End = Annotated[float, Range(-1e12, 1e12)]


class Step(ChannelSettings):
    """Settings that take effect together. Settings that are left out keep their values."""

    duration_s: Annotated[float, Range(1e-5, 1e7, "s")]
    ramp: dict[Rampable, tuple[_End, _End]] = Field(default_factory=dict)
    """Settings that change linearly during the step, each as [from, to]."""

    @model_validator(mode="after")
    def _set_or_ramped(self) -> Self:
        if both := self.model_fields_set & self.ramp.keys():
            raise ValueError(f"{min(both)} is both set and ramped; give one")
        return self


class Scenario(Schema):
    format_version: Literal[1] = 1
    loop: Flag = False
    """Repeat the scenario after its last step. The fading continues, and does not repeat."""
    steps: Annotated[
        tuple[Step, ...],
        Field(json_schema_extra={"minItems": 1, "maxItems": MAX_STEPS}),
        BeforeValidator(lambda steps: check_list(steps, MAX_STEPS, "steps")),
    ]

    @model_validator(mode="after")
    def _not_too_busy(self) -> Self:
        if self.loop and sum(step.duration_s for step in self.steps) < _SHORTEST_STAIR_S * len(self.steps) * 0.999:
            raise ValueError("loop: the steps of a looping scenario must last 0.001 s or more on average")
        return self

    @classmethod
    def read(cls, path: Path) -> Self:
        document = read_document(path)
        return cls.parse(without_version(document, str(path)) if isinstance(document, dict) else document, str(path))

    def spelled_out(self, spell: Callable[[Mapping[str, Any]], Mapping[str, Any]]) -> Self:
        """Pass each step's settings through `spell`, which expands a name such as ETU300 to a model and a Doppler."""
        steps = []
        for index, step in enumerate(self.steps):
            given = step.given()
            try:
                steps.append(step if (spelled := spell(given)) is given else Step.parse(spelled))
            except InvalidValueError as error:
                raise InvalidValueError(f"steps[{index}].{error}") from None
        return self.model_copy(update={"steps": tuple(steps)})

    def models(self, find: Callable[[str], Model]) -> dict[str, Model]:
        found = {}
        for index, step in enumerate(self.steps):
            if "model" in step.model_fields_set:
                try:
                    found[step.model] = find(step.model)
                except InvalidValueError as error:
                    raise InvalidValueError(f"steps[{index}].{error}") from None
        return found


@dataclass(frozen=True)
class Moment:
    """A change of settings, `offset` samples after the scenario's start."""

    offset: int
    settings: ChannelSettings
    model: Model
    step: int | None
    """The index of the step, or None at the end of the scenario."""
    opens_step: bool = True
    remeasure: bool = False


@dataclass(frozen=True)
class _StepPlan:
    step: Step
    start_s: float
    first: ChannelSettings
    model: Model


class Timeline:
    """A scenario in which every step has been validated, starting from `state`."""

    def __init__(self, scenario: Scenario, models: Mapping[str, Model], state: State, sample_rate_hz: float) -> None:
        self._loop, self._rate_hz = scenario.loop, sample_rate_hz
        self._plans: list[_StepPlan] = []
        self.duration_s = 0.0
        settings, model = state.settings, state.model
        for index, step in enumerate(scenario.steps):
            fixed = {name: value for name, value in step.given().items() if name not in ("duration_s", "ramp")}
            model = models[step.model] if "model" in fixed else model
            if "model" in fixed and not step.ramp.keys() & MOTION:
                fixed = dict(model.with_own_motion(fixed))
            try:
                # A ramp is valid throughout if it is valid at both ends and with all values at their maximum.
                first, last, highest = (
                    settings.changed(fixed | {name: pick(ends) for name, ends in step.ramp.items()})
                    for pick in (lambda ends: ends[0], lambda ends: ends[1], max)
                )
                for each in (first, last, highest):
                    check_fit(model, each, sample_rate_hz)
            except InvalidValueError as error:
                raise InvalidValueError(f"steps[{index}]: {error}") from None
            self._plans.append(_StepPlan(step, self.duration_s, first, model))
            self.duration_s += step.duration_s
            settings = last
        self._end = Moment(round(self.duration_s * sample_rate_hz), settings, model, None)

    def moments(self) -> Iterator[Moment]:
        """Yield the changes in order. Times are counted from the start and rounded once, so repeats do not drift."""
        for repeat in itertools.count() if self._loop else [0]:
            for index, plan in enumerate(self._plans):
                step = plan.step
                shortest_s = _SHORTEST_REDESIGN_STAIR_S if step.ramp.keys() & REDESIGNS else _SHORTEST_STAIR_S
                stairs = max(1, min(round(step.duration_s / shortest_s), _MOST_STAIRS)) if step.ramp else 1
                for stair in range(stairs):
                    part = stair / stairs
                    values = {name: low + (high - low) * part for name, (low, high) in step.ramp.items()}
                    offset = round((repeat * self.duration_s + plan.start_s + step.duration_s * part) * self._rate_hz)
                    remeasure = stair == 0 and "signal_dbfs" in step.model_fields_set
                    settings = plan.first.model_copy(update=values)
                    yield Moment(offset, settings, plan.model, index, stair == 0, remeasure)
        yield self._end
