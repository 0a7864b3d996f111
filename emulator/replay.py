"""A log of the channel's state as SigMF annotations, and the replay of an input through it.

An annotation stands at the first sample of a recording, at each change and after each gap. It holds the channel's
`fadeline:sample` there and its whole `fadeline:state`; and, where the filter remembers input that the recording
lacks, that input as `fadeline:history`.
"""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.arrays import Samples
from emulator.channel.core import Core
from emulator.channel.delays import HISTORY_SAMPLES
from emulator.channel.state import State
from emulator.engines import MAX_PIECE
from emulator.errors import FadelineError

_START = "core:sample_start"


def annotation(
    index: int, label: str, comment: str, sample: int, state: State, history: Samples | None
) -> dict[str, Any]:
    note = {
        _START: index,
        "core:sample_count": 1,
        "core:label": label,
        "core:comment": comment,
        "fadeline:sample": sample,
        "fadeline:state": state.to_json(),
    }
    if history is not None and history.any():
        note["fadeline:history"] = base64.b64encode(history.astype("<c8").tobytes()).decode()
    return note


def differences(old: State, new: State) -> str:
    """For a person reading the annotations."""
    before, after = (state.settings.reported() | {"reference_dbfs": state.reference_dbfs} for state in (old, new))
    return ", ".join(f"{name} = {value}" for name, value in after.items() if value != before[name]) or "channel renewed"


@dataclass(frozen=True)
class Entry:
    index: int
    sample: int
    state: State
    history: Samples | None


def read_log(annotations: list[dict[str, Any]], origin: str) -> list[Entry]:
    try:
        log = [
            Entry(
                note[_START],
                int(note["fadeline:sample"]),
                State.from_json(note["fadeline:state"]),
                np.frombuffer(base64.b64decode(text), "<c8", HISTORY_SAMPLES)
                if (text := note.get("fadeline:history"))
                else None,
            )
            for note in annotations
            if "fadeline:state" in note
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise FadelineError(f"{origin}: a fadeline annotation is damaged: {error}") from None
    if not log or log[0].index:
        raise FadelineError(f"{origin} was not made by `fadeline record`: it does not say what the channel did")
    return log


def replay(log: list[Entry], read: Callable[[Samples], int], sample_rate_hz: float, engine: str) -> Iterator[Samples]:
    """The output, block by block, as it was live: the same length as the input, and late by the filter's delay."""
    core = Core(log[0].state.settings, log[0].state.model, sample_rate_hz, engine, log[0].sample)
    x, y = np.empty((2, MAX_PIECE), np.complex64)
    for entry, following in zip(log, [*log[1:], None], strict=True):
        core.skip(entry.sample - core.sample)
        core.restore(entry.state)
        if entry.history is not None:
            core.history[:] = entry.history
        left = following.index - entry.index if following else 2**62
        while left and (count := read(x[: min(left, len(x))])):
            for _ in core.pieces(x[:count], y[:count]):
                pass
            yield y[:count]
            left -= count
