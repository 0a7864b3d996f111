"""Keeps the samples flowing: starts and stops them, watches the radio, and waits for a radio that has gone."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from emulator.base.errors import FadelineError
from emulator.control.stage import Announce
from emulator.loop.health import Phase
from emulator.loop.pipeline import fault_of
from emulator.loop.protocols import DisconnectedError, EndOfInputError, Flow, Outcome, RadioControl

_RETRY_S = 0.25
_WATCH_EVERY_S = 1.0


class Runner:
    """The worker process's main thread calls `run`. The other methods are for other threads."""

    def __init__(
        self,
        flow: Flow,
        radio: RadioControl,
        announce: Announce,
        streaming: bool = True,
        unread_since_s: float | None = None,
        sends_queued_packets: bool = False,
    ) -> None:
        self._sends_queued_packets = sends_queued_packets
        """If packets are counted before they go out, a stop must send them, or `bursts_forwarded` would be wrong."""
        self.phase: Phase = "stopped"
        self.problem = ""
        """Why the radio cannot be reached or muted, or what another program has changed on it."""
        self._flow, self._radio, self._announce = flow, radio, announce
        self.wanted, self._closing = streaming, False
        self._changed = threading.Condition()
        self._unmuting = threading.Lock()
        """This lock keeps an unmuting and a stop from overlapping."""
        self._is_paused, self._halts = False, 0
        self._watched_s = 0.0
        self._different: list[str] = []
        self._unread_since_s = unread_since_s
        """After a fault: when the first sample that the channel has not seen was captured."""

    def want(self, on: bool) -> None:
        """A stop mutes before it returns, unless packets are queued. It stays in force until the next start."""
        with self._changed:
            self.wanted = on
            self._changed.notify_all()
        if not on:
            self._halt()

    def wait_until_settled(self) -> None:
        """Wait until the stream has started, stopped, or found the radio gone."""
        with self._changed:
            self._changed.wait_for(lambda: (self.phase != "stopped") == self._should_run() or self._closing)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The radio is muted inside this context. Afterwards it streams again only if that is still wanted."""
        self._is_paused = True
        try:
            self._halt()
            self.wait_until_settled()
            yield
        finally:
            with self._changed:
                self._is_paused = False
                self._changed.notify_all()
            self.wait_until_settled()

    def close(self) -> None:
        self._closing = True
        self._halt()

    def _should_run(self) -> bool:
        return self.wanted and not (self._is_paused or self._closing)

    def _halt(self) -> None:
        with self._unmuting:
            self._halts += 1
            self._flow.stop()
            if not (self._sends_queued_packets and self.phase == "running"):
                fault_of(self._radio.mute)  # a radio that has gone is muted when it is back
        with self._changed:
            self._changed.notify_all()

    def run(self) -> None:
        """Runs until closed. Raises EndOfInputError, or an error that has no recovery. Leaves the radio muted."""
        try:
            while not self._closing:
                if self._should_run():
                    self._recover(self._one_run())
                else:
                    self._idle()
        finally:
            self._radio.disconnect()
            fault_of(self._radio.ensure_muted)
            self.close()

    def _idle(self) -> None:
        self._unread_since_s = None
        try:
            self._radio.release()
        except DisconnectedError:
            self._radio.disconnect()
        self.problem = ""
        self._enter("stopped", "stream_stopped")
        while not (self._should_run() or self._closing):
            fault = fault_of(self._radio.ensure_muted)
            warning = f"The transmitter may still be on, and will be muted when it can be: {fault}."
            self.problem = warning if fault else ""
            with self._changed:
                self._changed.wait_for(lambda: self._should_run() or self._closing, _WATCH_EVERY_S if fault else None)

    def _one_run(self) -> Outcome:
        halts = self._halts

        def should_continue() -> bool:
            """A start that follows a stop at once needs a new run, to unmute the radio again."""
            return self._should_run() and self._halts == halts

        try:
            if fault := fault_of(self._start, should_continue):
                return Outcome([fault])
            if not should_continue():
                return Outcome()
            outcome = self._flow.run(should_continue, self._watch)
            if outcome.faults:
                self._unread_since_s = self._flow.next_sample_s()
            return outcome
        finally:
            self._flow.finish()

    def _start(self, should_continue: Callable[[], bool]) -> None:
        try:
            self._radio.connect()
        except FadelineError as error:  # it is busy, or another kind of board; the user may still correct either
            raise DisconnectedError(str(error)) from None
        self._catch_up(time.monotonic())
        with self._unmuting:
            if should_continue():
                self._radio.start_transmitting()
        self._flow.start()
        self._catch_up(self._flow.next_sample_s() or time.monotonic())
        self._flow.losses.begin_run()
        self._unread_since_s, self.problem = None, ""
        if self.phase == "reconnecting":
            self._flow.counters.reconnects += 1
        self._enter("running", "reconnected" if self.phase == "reconnecting" else "stream_started")

    def _watch(self) -> None:
        """Only reports changes. Restoring a setting could unmute a transmitter that somebody has just muted."""
        if time.monotonic() - self._watched_s < _WATCH_EVERY_S:
            return
        self._watched_s, problem = time.monotonic(), ""
        if differences := self._radio.differences():
            found = "; ".join(f"{name} is {now}" for name, now in differences.items())
            problem = f"Something else has changed the board: {found}. Stop and start the stream to set it up again."
            if list(differences) != self._different or not self.problem:
                self._announce("board_changed", changed=list(differences), detail=problem)
        self.problem, self._different = problem, list(differences)

    def _recover(self, outcome: Outcome) -> None:
        for fault in outcome.faults:
            if not isinstance(fault, DisconnectedError):
                raise fault
        if outcome.input_ended and outcome.faults:
            raise FadelineError(f"the end of the input did not go out: {outcome.faults[0]}")
        if outcome.input_ended and not outcome.cancelled:
            raise EndOfInputError
        if outcome.faults:
            self.problem = str(outcome.faults[0])
            self._enter("reconnecting", "disconnected", detail=self.problem)
            self._radio.disconnect()
            self._catch_up(time.monotonic())
            with self._changed:
                self._changed.wait_for(lambda: not self._should_run(), _RETRY_S)

    def _catch_up(self, until_s: float) -> None:
        """Count the samples that nobody captured, and move the fading on by as many."""
        if self._unread_since_s is not None:
            stage = self._flow.stage
            lost = max(0, round((until_s - self._unread_since_s) * stage.core.sample_rate_hz))
            self._unread_since_s += lost / stage.core.sample_rate_hz
            self._flow.losses.missed(lost, overdue=0)
            stage.skip(lost)

    def _enter(self, phase: Phase, event: str, **fields: str) -> None:
        with self._changed:
            if phase != self.phase:
                self.phase = phase
                self._announce(event, **fields)
            self._changed.notify_all()
