"""Keeps a cyclic buffer on the air, and swaps it for the next one after the dwell time or at a change.

    on the air   ████████████████████████████████·······██████████████
    the host                   capture, cut, fade│upload│

The radio sends nothing during an upload, so the other steps are done before it. They are done late in the dwell time,
so that the input is recent and the link is free for a change. The channel's time continues during a swap.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from emulator.base.arrays import to_db
from emulator.base.conditions import Code, Condition
from emulator.base.errors import ConflictError, InvalidValueError
from emulator.channel.looping import LoopFader, longest_buffer
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State
from emulator.channel.watch import ReferenceWatch
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision, Stage, Tap
from emulator.loop.counters import Meters
from emulator.loop.cyclic.captures import Capture, Captures
from emulator.loop.cyclic.figures import CyclicFigures
from emulator.loop.cyclic.playback import Playback
from emulator.loop.health import CLIPPING, OVERLOADED_ADC, SILENT_BELOW_DBFS, SILENT_INPUT, Health
from emulator.loop.losses import Losses
from emulator.loop.pipeline import fault_of
from emulator.loop.protocols import Figures, Outcome, Repeater
from emulator.models.model import Model

_TICK_S, _CHECK_EVERY_S = 0.01, 0.1
_STOP_TIMEOUT_S = 2.0
"""After a stop, the longest wait for a transfer to end. Cancelling a capture would leave the radio busy."""
_FEWEST_FRAMES = 4
_STALE_DWELLS = 2
"""After a change, the last capture is faded again, unless it is older than this number of dwell times."""
_SHORTENED = Condition(
    Code.BUFFER_SHORTENED,
    "warning",
    "The cyclic buffer is shorter than --window, because the gains of this model at this Doppler need too much memory.",
)


class _UnwantedError(Exception):
    """A stop or a change came while a buffer was being faded."""


class Cycle:
    def __init__(
        self,
        captures: Captures,
        stage: Stage,
        repeater: Repeater,
        tap: Tap | None,
        dwell_s: float,
        losses: Losses,
        fades: int = 0,
    ) -> None:
        self.stage, self.losses, self.counters, self.meters = stage, losses, losses.counters, Meters()
        self.reference = ReferenceWatch(stage.core)
        self._captures, self._repeater, self._tap, self._dwell_s = captures, repeater, tap, dwell_s
        self._rate_hz = stage.core.sample_rate_hz
        self._fader = LoopFader(stage.core.state, self._rate_hz, stage.core.engine.name)
        self.fades = fades
        """The number that selected the fading of the last buffer. Frozen taps keep it."""
        self._changed = threading.Condition()
        """Protects all attributes below."""
        self._on_air: Playback | None = None
        self._last: Playback | None = None
        self._halted, self._outcome = True, Outcome()
        self._is_outdated = self._needs_capture = False
        """Whether a change has made the buffer in preparation useless, and whether it has made the capture useless."""
        self._is_uploading = False
        self._zero = (0.0, 0)
        """A time, and the channel's sample number at that time."""
        self._off_since_s = self._fading_s = self._swap_s = self._gap_s = 0.0
        self._turns: deque[tuple[float, float]] = deque(maxlen=8)
        """For each recent buffer: its time on the air, and the duration of the swap before it."""

    def check(self, settings: ChannelSettings, model: Model) -> None:
        """Reject a channel whose gains do not fit in memory even for a few frames."""
        longest = longest_buffer(settings, model, self.stage.core.topology, self._rate_hz)
        if longest < min(self._captures.window, _FEWEST_FRAMES * self._captures.frame_samples):
            raise InvalidValueError(
                f"doppler_hz: with so many taps, a cyclic buffer holds {longest / self._rate_hz * 1e3:.3g} ms at this "
                f"Doppler, which is under {_FEWEST_FRAMES} frames; lower the Doppler, or --frame"
            )

    def start(self) -> None:
        self._halted, self._outcome, self._needs_capture = False, Outcome(), True

    def finish(self) -> None:
        self._repeater.stop()

    def next_sample_s(self) -> float | None:
        return time.monotonic()

    def stop(self) -> None:
        with self._changed:
            self._halted = True
            self._changed.notify_all()

    def has_sent_all_before(self, time_s: float) -> bool:
        """A change takes the buffer off the air. But a buffer that is being uploaded still plays for a moment."""
        return not self._is_uploading

    def run(self, wanted: Callable[[], bool], check: Callable[[], None]) -> Outcome:
        self._zero = (time.monotonic(), self.stage.core.sample)
        self._off_since_s = self._zero[0]
        cycling = threading.Thread(target=self._attempt, args=(self._cycle,), name="cycle", daemon=True)
        following = threading.Thread(target=self._attempt, args=(self._follow,), name="air", daemon=True)
        cycling.start()
        following.start()
        while wanted() and not self._halted:
            following.join(_CHECK_EVERY_S)
            self._attempt(check)
        self.stop()
        following.join()
        if not self._outcome.faults:
            self._attempt(self._take_off, "stop")
            cycling.join(_STOP_TIMEOUT_S + self._captures.window / self._rate_hz)
        self._outcome.cancelled, self._on_air = True, None
        while cycling.is_alive():
            self._captures.source.cancel()
            self._repeater.cancel()
            cycling.join(_CHECK_EVERY_S)
        return self._outcome

    def change_channel(self, changes: Mapping[str, Any], model: Model | None) -> Revision:
        state = self.stage.core.state
        self.check(state.settings.changed(model.with_own_motion(changes) if model else changes), model or state.model)
        return self.stage.change(changes, model, self.changing_radio(changes.get("signal_dbfs", 0) is None))

    def play(self, scenario: Scenario, models: Mapping[str, Model]) -> Progress:
        raise ConflictError("cyclic mode cannot apply a scenario's steps at exact samples; use PATCH")

    def remeasure(self, is_streaming: bool, lower_by_db: float = 0.0) -> None:
        self.reference.forget(0)
        self.stage.remeasure(0, lower_by_db)
        self._captures.tally.forget()

    @contextmanager
    def changing_radio(self, changes_input: bool) -> Iterator[None]:
        """Takes the cyclic buffer off the air. If the input changes, it is then captured again."""
        with self._changed:
            self._attempt(self._take_off, "change")
            self._is_outdated, self._needs_capture = True, self._needs_capture or changes_input
            self._changed.notify_all()
            yield

    def figures(self) -> Figures:
        tally = self._captures.tally
        return Figures(tally.figures(), tally.view, self._cyclic_figures(), self.fades)

    def _cyclic_figures(self) -> CyclicFigures:
        if not (last := self._last):
            return CyclicFigures(on_air=False)
        measured = last.capture.frame_samples
        return CyclicFigures(
            on_air=self._on_air is not None,
            loop_ms=last.length / self._rate_hz * 1e3,
            loop_frames=last.capture.frames,
            loop_doppler_cycles=last.faded.cycles,
            frame_ms=measured and measured / self._rate_hz * 1e3,
            frame_error_ppm=measured and (measured / self._captures.frame_samples - 1) * 1e6,
        )

    def review(self, health: Health) -> Health:
        """Replace the short-term figures by averages over whole buffers and swaps."""
        if not (last := self._last):
            return health
        on_s, off_s = map(sum, zip(*list(self._turns) or [(self._dwell_s, self._swap_s)], strict=True))
        return replace(
            health.with_conditions(*self.reference.conditions(), *self._conditions(last)),
            input_dbfs=to_db(last.powers[0]),
            output_dbfs=to_db(last.powers[1]),
            latency_ms=(self._fading_s + self._swap_s) * 1e3,
            duty_cycle=on_s / (on_s + off_s),
        )

    def _conditions(self, last: Playback) -> Iterator[Condition]:
        if last.capture.is_overloaded:
            yield OVERLOADED_ADC
        if to_db(last.powers[0]) < SILENT_BELOW_DBFS:
            yield SILENT_INPUT
            return
        if self._window_for(last.faded.state) < self._captures.window:
            yield _SHORTENED
        if last.is_clipped:
            yield CLIPPING
        yield from last.capture.conditions(self._captures.frame_samples / self._rate_hz * 1e3)
        # An uncertain count of packets is no error here, because frames can be counted instead.
        for condition in self._captures.tally.conditions():
            if condition.severity == "error":
                yield replace(condition, severity="warning")

    def _window_for(self, state: State) -> int:
        """The most samples of a capture that can be used with this channel."""
        return min(self._captures.window, longest_buffer(state.settings, state.model, state.topology, self._rate_hz))

    def _attempt(self, step: Callable[..., object], *args: object) -> None:
        if (fault := fault_of(step, *args)) and not self._outcome.cancelled:
            self._outcome.faults.append(fault)
            self.stop()

    def _cycle(self) -> None:
        capture: Capture | None = None
        capturing_s, window = 0.0, 0
        while not self._halted:
            with self._changed:
                most = self._window_for(self.stage.core.state)
                is_stale = not capture or time.monotonic() - capture.taken_s > _STALE_DWELLS * self._dwell_s
                is_stale, window = is_stale or most != window, most
                is_new, self._needs_capture = self._needs_capture or is_stale, False
            if is_new or not capture:
                began_s, capture = time.monotonic(), self._captures.take(self.stage.core.topology, window)
                capturing_s = time.monotonic() - began_s
            if (playback := self._prepare(capture, is_new, window)) and self._wait(0.0) and self._swap(playback):
                is_due = self._wait(1.5 * (capturing_s + self._fading_s) + 0.1)
                with self._changed:
                    self._needs_capture |= is_due

    def _prepare(self, capture: Capture, is_new: bool, window: int) -> Playback | None:
        with self._changed:
            if self._needs_capture or self._halted or window != self._window_for(self.stage.core.state):
                return None
            if is_new:
                self.stage.measure(capture.x)
            revision, self._is_outdated = self.stage.revision, False
        began_s, number, clipped = time.monotonic(), self.counters.swaps, self.counters.clipped_samples
        fades = self.fades if revision.state.settings.frozen else number
        try:
            faded = self._fader.fade(capture.x, revision.state, number, fades, self._give_up_if_unwanted)
        except _UnwantedError:
            return None
        self._repeater.load(faded.y)
        playback = Playback(capture, faded, revision.number, self.counters, self.meters)
        playback.is_clipped, self._fading_s = self.counters.clipped_samples > clipped, time.monotonic() - began_s
        self.meters.busiest_s += self._fading_s
        return playback

    def _give_up_if_unwanted(self, _: object) -> None:
        if self._is_outdated or self._halted:
            raise _UnwantedError

    def _wait(self, early_s: float) -> bool:
        """Wait until `early_s` before the dwell ends, rounded to whole repetitions. Return False after a change."""
        with self._changed:
            if on_air := self._on_air:
                passes = max(round(self._dwell_s * self._rate_hz / on_air.length), 1)
                left_s = (on_air.first_sample + passes * on_air.length - self._now()) / self._rate_hz - early_s
                self._changed.wait_for(lambda: self._is_outdated or self._halted, max(left_s, 0))
            return not (self._is_outdated or self._halted)

    def _swap(self, playback: Playback) -> bool:
        with self._changed:
            if self._is_outdated:  # the buffer may have the level from before a change of gain
                return False
            self.reference.hold(playback.capture.x, playback.capture.levels)
            self._is_uploading = True
        try:
            return self._upload(playback)
        finally:
            self._is_uploading = False

    def _upload(self, playback: Playback) -> bool:
        self._take_off("dwell")
        began_s = time.monotonic()
        self._repeater.play()
        with self._changed:
            if self._is_outdated or self._halted:
                self._repeater.stop()
                return False
            self._keep_time()
            self.stage.skip(1)  # even after a quick swap, a buffer does not continue the last one
            playback.begin(self.stage.core.sample)
            assert playback.faded.state.loop
            self._on_air = self._last = playback
            self.fades, self._swap_s = playback.faded.state.loop.fades, time.monotonic() - began_s
            self._gap_s = time.monotonic() - self._off_since_s if self.counters.swaps > 1 else self._swap_s
            content = {"frames": playback.capture.frames, "bursts": len(playback.capture.packet_ends)}
            self.losses.announce("swap_finished", loop=self.counters.swaps, samples=playback.length, **content)
            self._keep_time()
            return True

    def _take_off(self, reason: str) -> None:
        with self._changed:
            if on_air := self._on_air:
                self._keep_time()
                self._on_air, self._off_since_s = None, time.monotonic()
                self._turns.append((on_air.played / self._rate_hz, self._gap_s))
                if reason != "stop":
                    passes = on_air.played / on_air.length
                    self.losses.announce("swap_started", loop=self.counters.swaps, passes=passes, reason=reason)
                self._repeater.stop()

    def _follow(self) -> None:
        with self._changed:
            while not self._changed.wait_for(lambda: self._halted, _TICK_S):
                self._keep_time()

    def _now(self) -> int:
        return self._zero[1] + int((time.monotonic() - self._zero[0]) * self._rate_hz)

    def _keep_time(self) -> None:
        self.stage.skip(self._now() - self.stage.core.sample)
        if self._on_air:
            self._on_air.follow(self.stage.core.sample, self._tap)
