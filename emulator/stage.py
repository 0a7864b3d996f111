"""The channel under control: numbered revisions, changes from another thread, and scenarios."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from emulator.arrays import Samples
from emulator.channel.core import Core
from emulator.channel.state import State
from emulator.errors import ConflictError
from emulator.models.model import Model
from emulator.scenario import Moment, Scenario, Timeline


class Announce(Protocol):
    def __call__(self, event: str, /, **fields: Any) -> None:
        """Report an event. It is called from the sample loop, and must not wait."""


@dataclass(frozen=True)
class Revision:
    number: int
    applied_at_sample: int
    state: State

    def reported(self) -> dict[str, Any]:
        return self.state.settings.reported() | {
            "reference_dbfs": self.state.reference_dbfs,
            "revision": self.number,
            "applied_at_sample": self.applied_at_sample,
        }


@dataclass(frozen=True)
class Progress:
    """Of the present or the last scenario."""

    running: bool = False
    step: int | None = None
    started_at_sample: int | None = None
    duration_s: float | None = None


class Stage:
    """One thread calls `process`; any one other may make changes, which land between two blocks."""

    def __init__(self, core: Core, announce: Announce = lambda event, /, **fields: None, revision: int = 0) -> None:
        self.core = core
        self.progress = Progress()
        self._announce = announce
        self._revision = Revision(revision, core.sample, core.state)
        self._lock = threading.Lock()
        self._moments: Iterator[Moment] = iter(())
        self._next: Moment | None = None
        self._zero = 0

    @property
    def revision(self) -> Revision:
        revision, state = self._revision, self.core.state
        # A newly measured level changes the state, but is no new revision.
        if state is not revision.state and state.settings is revision.state.settings:
            return replace(revision, state=state)
        return revision

    def change(self, changes: Mapping[str, Any], model: Model | None = None) -> Revision:
        """Apply all of `changes` from the next sample, or none. The slow part happens outside the lock."""
        if self.progress.running:
            raise ConflictError("a scenario is setting the channel; stop it first")
        state = self.core.state
        prepared = self.core.prepare(state.settings.changed(changes), model or state.model)
        with self._lock:
            self.core.commit(prepared, remeasure="signal_dbfs" in changes)
            self._count_revision(announce=True)
            return self._revision

    def remeasure(self, after_s: float) -> None:
        """The input's level is changing: unless it is given, measure it again once the old samples have passed."""
        with self._lock:
            self.core.remeasure(round(after_s * self.core.sample_rate_hz))

    def play(self, scenario: Scenario, models: Mapping[str, Model], lag: int = 0) -> Progress:
        """Start a scenario at the next sample, with fading and noise rewound. Later steps come `lag` samples late."""
        if self.progress.running:
            raise ConflictError("a scenario is already running; stop it first")
        timeline = Timeline(scenario, models, self.core.state, self.core.sample_rate_hz)
        moments = timeline.moments()
        first = next(moments)
        prepared = self.core.prepare(first.settings, first.model)
        with self._lock:
            self.core.commit(prepared, remeasure=first.remeasure, rewind=True)
            self.progress = Progress(True, 0, self.core.sample, timeline.duration_s)
            self._moments, self._next, self._zero = moments, next(moments), self.core.sample + lag
            self._count_revision(announce=True)
            self._announce("scenario_step", step=0)
            return self.progress

    def stop_scenario(self) -> Progress:
        """Leave the settings where they are."""
        with self._lock:
            if self.progress.running:
                self._end_scenario("stopped")
            return self.progress

    def skip(self, count: int) -> None:
        """Let lost samples pass, with the steps that fall among them."""
        with self._lock:
            while count > 0:
                part = self._until_next_moment(count)
                self.core.skip(part)
                count -= part

    def process(self, x: Samples, out: Samples, tap: Callable[[Samples, Samples], None] | None = None) -> None:
        """Fill `out` from `x`. `tap` sees each piece's input and output, while the state is the one that made it."""
        with self._lock:
            while len(x):
                count = self._until_next_moment(len(x))
                for piece in self.core.pieces(x[:count], out[:count]):
                    if tap:
                        tap(x[piece], out[piece])
                x, out = x[count:], out[count:]

    def _until_next_moment(self, most: int) -> int:
        """Apply what is due; then how many samples, up to `most`, may pass."""
        while (moment := self._next) and self._zero + moment.offset <= self.core.sample:
            self.core.commit(self.core.prepare(moment.settings, moment.model), remeasure=moment.remeasure)
            self._count_revision(announce=moment.opens_step)
            self._next = next(self._moments, None)
            if moment.step is None:
                self._end_scenario("finished")
            elif moment.opens_step:
                self.progress = replace(self.progress, step=moment.step)
                self._announce("scenario_step", step=moment.step)
        return min(most, self._zero + moment.offset - self.core.sample) if moment else most

    def _count_revision(self, announce: bool) -> None:
        self._revision = Revision(self._revision.number + 1, self.core.sample, self.core.state)
        if announce:
            self._announce("channel", channel=self._revision.reported())

    def _end_scenario(self, reason: str) -> None:
        self._next, self.progress = None, replace(self.progress, running=False, step=None)
        self._announce("scenario_end", reason=reason)
