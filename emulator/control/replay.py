"""Logs the channel's state as SigMF annotations, and replays an input from such a log.

There is an annotation at the first sample of a recording, at each change and after each gap. Its fields are:

    fadeline:sample   the channel's sample number at that point
    fadeline:state    the whole state: in the first annotation (in format version 1, in all of them)
    fadeline:delta    the changes of the state: in the later annotations
    fadeline:history  the input in the filter's delay line, if the recording does not hold it
"""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError
from emulator.base.topology import SINGLE, Topology, empty, parted
from emulator.channel.core import Core
from emulator.channel.state import State
from emulator.control.versions import without_unused
from emulator.engines import MAX_PIECE
from emulator.fading.delays import HISTORY_SAMPLES
from emulator.fading.periodic import CyclicBuffer
from emulator.models.angles import recorded_model
from emulator.models.model import Model

_START = "core:sample_start"


class Logbook:
    """Makes the annotations of one recording, in order."""

    def __init__(self) -> None:
        self._state: State | None = None
        self._models: dict[Model, int] = {}
        """The number of each model, in order of first use, so that its taps are written only once."""

    def annotation(
        self, index: int, sample: int, state: State, missing: int | None, history: Samples | None
    ) -> dict[str, Any]:
        """`missing` is the number of samples just before this one that were not recorded."""
        old, self._state = self._state, state
        note: dict[str, Any] = {_START: index, "core:sample_count": 1}
        if not old:
            self._models[state.model] = 0
            note |= {"core:label": "start", "core:comment": f"model {state.model.name}"}
            note["fadeline:state"] = without_unused(state.to_json())
        else:
            comment = f"{missing} samples are missing before this one" if missing else _in_words(old, state)
            note |= {"core:label": "gap" if missing else "change", "core:comment": comment}
            note["fadeline:delta"] = self._changes(old, state)
        if history is not None and history.any():
            note["fadeline:history"] = base64.b64encode(history.astype("<c8").tobytes("F")).decode()
        return note | {"fadeline:sample": sample}

    def _changes(self, old: State, new: State) -> dict[str, Any]:
        settings = _differing(old.settings.stored(), new.settings.stored())
        clock = _differing(vars(old.clock), vars(new.clock))
        changes: dict[str, Any] = {part: delta for part, delta in (("settings", settings), ("clock", clock)) if delta}
        if new.reference_dbfs != old.reference_dbfs:
            changes["reference_dbfs"] = new.reference_dbfs
        if new.loop and new.loop != old.loop:
            changes["loop"] = vars(new.loop)
        if new.model != old.model:
            changes["model"] = self._models[new.model] if new.model in self._models else new.to_json()["model"]
            self._models.setdefault(new.model, len(self._models))
        return changes


def _differing(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in new.items() if name not in old or value != old[name]}


def _in_words(old: State, new: State) -> str:
    before, after = (state.settings.reported() | {"reference_dbfs": state.reference_dbfs} for state in (old, new))
    changes = [
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in _differing(before, after).items()
    ]
    return ", ".join(changes) or ("the cyclic buffer repeats" if new.loop else "channel renewed")


@dataclass(frozen=True)
class Entry:
    index: int
    sample: int
    state: State
    history: Samples | None


def topology_of(annotations: list[dict[str, Any]]) -> Topology:
    for note in annotations:
        if isinstance(state := note.get("fadeline:state"), dict):
            return Topology.of(state.get("topology", "1x1"))
    return SINGLE


def read_log(annotations: list[dict[str, Any]], origin: str) -> Iterator[Entry]:
    """Parse the entries one at a time, because a ramp makes up to 1000 of them per second."""
    notes = [note for note in annotations if "fadeline:state" in note or "fadeline:delta" in note]
    if not notes or notes[0][_START] or "fadeline:state" not in notes[0]:
        raise FadelineError(f"{origin} was not made by `fadeline record`: it has no log of the channel settings")
    return _entries(notes, origin)


def _entries(notes: list[dict[str, Any]], origin: str) -> Iterator[Entry]:
    models: list[Model] = []
    try:
        for note in notes:
            if "fadeline:state" in note:
                state = State.from_json(note["fadeline:state"])
                models = models or [state.model]
            else:
                state = _changed(state, note["fadeline:delta"], models)
            history, inputs = None, state.topology.inputs
            if text := note.get("fadeline:history"):
                history = parted(np.frombuffer(base64.b64decode(text), "<c8", inputs * HISTORY_SAMPLES), inputs)
            yield Entry(note[_START], int(note["fadeline:sample"]), state, history)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise FadelineError(f"{origin}: a fadeline annotation is damaged: {error}") from None


def _changed(state: State, changes: dict[str, Any], models: list[Model]) -> State:
    if isinstance(model := changes.get("model"), dict):
        models.append(recorded_model(model))
    return State(
        state.settings.changed(changes.get("settings", {})),
        state.model if model is None else models[-1 if isinstance(model, dict) else model],
        replace(state.clock, **changes.get("clock", {})),
        changes.get("reference_dbfs", state.reference_dbfs),
        CyclicBuffer(**changes["loop"]) if "loop" in changes else state.loop,
        state.topology,
    )


def replay(
    log: Iterator[Entry], read: Callable[[Samples], int], sample_rate_hz: float, engine: str
) -> Iterator[Samples]:
    """Yield the output in blocks, as it was live: as long as the input, and delayed by the filter's fixed delay."""
    following: Entry | None = (first := next(log))
    topology = first.state.topology
    core = Core(first.state.settings, first.state.model, sample_rate_hz, engine, first.sample, topology)
    x, y = empty(topology.inputs, MAX_PIECE), empty(topology.outputs, MAX_PIECE)
    while entry := following:
        following = next(log, None)
        core.skip(entry.sample - core.sample)
        core.restore(entry.state)
        if entry.history is not None:
            core.history = entry.history.astype(np.complex64, "C")
        left = following.index - entry.index if following else 2**62
        while left and (count := read(x[..., : min(left, MAX_PIECE)])):
            core.process(x[..., :count], y[..., :count])
            yield y[..., :count]
            left -= count
