"""Controls the running channel: numbered revisions, changes from another thread, and scenarios."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

from emulator.base.arrays import Samples
from emulator.base.errors import ConflictError
from emulator.channel.core import Core, Piece, Prepared
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State
from emulator.control.scenario import Moment, Scenario, Timeline
from emulator.models.model import Model

Ending = Literal["finished", "stopped", "overloaded", "crashed"]

_AT_ONCE = nullcontext()
_MOST_BEHIND_S = 0.5
_BUSIEST = 0.9
"""A scenario is overloaded when the channel's CPU time exceeds this fraction of real time by `_MOST_BEHIND_S`."""


class Announce(Protocol):
    def __call__(self, event: str, /, **fields: Any) -> None:
        """Report an event. It is called from the sample loop, and must not wait."""


Tap = Callable[[Piece, int], None]
"""Receives each processed piece, and the revision number. It must copy what it keeps, and must not wait."""


def announce_nothing(event: str, /, **fields: Any) -> None:
    """Discard the event."""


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
    """The progress of the running scenario, or else of the last one."""

    running: bool = False
    step: int | None = None
    started_at_sample: int | None = None
    duration_s: float | None = None
    began_from: dict[str, Any] | None = None
    """The channel settings just before the scenario. They supply the values that its first step leaves out."""
    ended: Ending | None = None


class Stage:
    """One thread calls `process`. One other thread may make changes, which take effect between two blocks.

    With `in_real_time`, a scenario is ended if this host is too slow to compute its steps.
    """

    def __init__(
        self, core: Core, announce: Announce = announce_nothing, revision: int = 0, in_real_time: bool = False
    ) -> None:
        self.core = core
        self.progress = Progress()
        self._announce, self._in_real_time = announce, in_real_time
        self._revision = Revision(revision, core.sample, core.state)
        self._lock = threading.Lock()
        self._moments: Iterator[Moment] = iter(())
        self._next: Moment | None = None
        self._zero = 0
        self._behind_s = self._stepping_s = 0.0
        self._stop_asked = False

    @property
    def revision(self) -> Revision:
        revision, state = self._revision, self.core.state
        # A newly measured level changes the state, but is no new revision.
        if state is not revision.state and state.settings is revision.state.settings:
            return replace(revision, state=state)
        return revision

    def change(
        self, changes: Mapping[str, Any], model: Model | None = None, within: AbstractContextManager[object] = _AT_ONCE
    ) -> Revision:
        """Apply all of `changes` from the next sample, or none. The filter is designed before `within` is entered."""
        if self.progress.running:
            raise ConflictError("a scenario is setting the channel; stop it first")
        state = self.core.state
        changes = model.with_own_motion(changes) if model else changes
        prepared = self.core.prepare(state.settings.changed(changes), model or state.model)
        with within, self._lock:
            self.core.commit(prepared, remeasure="signal_dbfs" in changes)
            self._count_revision(announce=True)
            return self._revision

    def remeasure(self, after_s: float, lower_by_db: float = 0.0) -> None:
        """Measure the input level again after `after_s`, when the old samples have passed. A given level stays."""
        with self._lock:
            self.core.remeasure(round(after_s * self.core.sample_rate_hz), lower_by_db)

    def signal_out_dbfs(self) -> float | None:
        """Read under the lock, because during a block the meter has a new level before the state has it."""
        with self._lock:
            return self.core.signal_out_dbfs

    def measure(self, x: Samples) -> None:
        """Measure the SNR reference on input that does not pass through `process`."""
        with self._lock:
            self.core.measure(x)

    def play(self, scenario: Scenario, models: Mapping[str, Model], lag: int = 0) -> Progress:
        """Start a scenario at the next sample, and restart the fading and noise. `lag` delays the later steps."""
        if self.progress.running:
            raise ConflictError("a scenario is already running; stop it first")
        timeline = Timeline(scenario, models, self.core.state, self.core.sample_rate_hz)
        moments = timeline.moments()
        first = next(moments)
        prepared = self.core.prepare(first.settings, first.model)
        with self._lock:
            began_from, self._behind_s = self.core.state.settings.stored(), 0.0
            self.core.commit(prepared, remeasure=first.remeasure, rewind=True)
            self.progress = Progress(True, 0, self.core.sample, timeline.duration_s, began_from)
            self._moments, self._next, self._zero = moments, next(moments), self.core.sample + lag
            self._count_revision(announce=True)
            self._announce("scenario_step", step=0)
            return self.progress

    def stop_scenario(self) -> Progress:
        """The settings keep their present values."""
        self._stop_asked = True  # the block that holds the lock may have thousands of steps left
        with self._lock:
            self._stop_asked = False
            if self.progress.running:
                self._end_scenario("stopped")
            return self.progress

    def skip(self, count: int) -> None:
        """Skip lost samples, and apply the scenario steps among them. A filter is designed only for the last step."""
        core = self.core
        with self._lock:
            revision = self._revision
            while count > 0:
                part = self._until_next_moment(count, core.sketch)
                core.skip(part)
                count -= part
            if self._revision is not revision:
                core.commit(core.prepare(core.state.settings, core.state.model))
                self._revision = replace(self._revision, state=core.state)

    def process(self, x: Samples, out: Samples, tap: Tap | None = None, second_core: Executor | None = None) -> None:
        on_piece = (lambda piece: tap(piece, self._revision.number)) if tap else None
        with self._lock:
            while self._next and x.shape[-1]:
                began_s = time.thread_time()
                count = self._until_next_moment(x.shape[-1], self.core.prepare)
                stepped_s = time.thread_time()
                self.core.process(x[..., :count], out[..., :count], on_piece, second_core)
                x, out = x[..., count:], out[..., count:]
                if self._in_real_time and self._next:
                    self._keep_pace(stepped_s - began_s, time.thread_time() - began_s, count)
            self.core.process(x, out, on_piece, second_core)

    def _keep_pace(self, stepping_s: float, busy_s: float, count: int) -> None:
        """End the scenario if its steps cause an overload. CPU time is used, so a stall of the host does not count."""
        self._behind_s = max(self._behind_s + busy_s - _BUSIEST * count / self.core.sample_rate_hz, 0)
        self._stepping_s = self._stepping_s + stepping_s if self._behind_s else 0.0
        if self._behind_s > _MOST_BEHIND_S and self._stepping_s > self._behind_s / 2:
            self._end_scenario("overloaded")

    def _until_next_moment(self, most: int, prepare: Callable[[ChannelSettings, Model], Prepared]) -> int:
        """Apply the changes that are due. Return the number of samples until the next one, limited to `most`."""
        if self._stop_asked and self._next:
            self._end_scenario("stopped")
        while (moment := self._next) and self._zero + moment.offset <= self.core.sample:
            self.core.commit(prepare(moment.settings, moment.model), remeasure=moment.remeasure)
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

    def _end_scenario(self, reason: Ending) -> None:
        self._next, self.progress = None, replace(self.progress, running=False, step=None, ended=reason)
        self._announce("scenario_end", reason=reason)
