"""Keeps the pipeline running: starts and stops it, counts each loss, and waits for a radio that has gone."""

import threading
import time
from typing import Literal

from emulator.errors import FadelineError
from emulator.loop.pipeline import Pipeline, fault_of
from emulator.loop.protocols import DisconnectedError, EndOfInputError, OverrunError, Radio, UnderrunError
from emulator.stage import Announce

Phase = Literal["running", "reconnecting", "stopped"]

_RETRY_S = 0.25


class Runner:
    """`run` is the loop's main thread; the other methods are for other threads."""

    def __init__(
        self,
        pipeline: Pipeline,
        radio: Radio,
        announce: Announce,
        streaming: bool = True,
        unread_since_s: float | None = None,
    ) -> None:
        self.phase: Phase = "stopped"
        self.problem = ""
        """Why the radio cannot be reached."""
        self._pipeline, self._radio, self._announce = pipeline, radio, announce
        self.wanted, self._closing = streaming, False
        self._changed = threading.Condition()
        self._unread_since_s = unread_since_s
        """After a fault: when the first sample that the channel has not seen was captured."""

    def set_streaming(self, on: bool) -> None:
        """Returns once the stream has started, stopped, or found the radio gone."""
        with self._changed:
            self.wanted = on
            if not on:
                self._pipeline.halt()
            self._changed.notify_all()
        self.wait_until_settled()

    def wait_until_settled(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: (self.phase != "stopped") == self.wanted or self._closing)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._pipeline.halt()
            self._changed.notify_all()

    def run(self) -> None:
        """Until closed. Raises EndOfInputError, or what cannot be recovered from. Leaves the radio muted."""
        try:
            while not self._closing:
                if self.wanted:
                    self._recover(self._one_run())
                else:
                    self._rest()
        finally:
            self._radio.disconnect()
            self.close()

    def _rest(self) -> None:
        self._unread_since_s = None
        try:
            self._radio.set_transmitting(False)
        except DisconnectedError:
            self._radio.disconnect()
        self._enter("stopped", "stream_stopped")
        with self._changed:
            self._changed.wait_for(lambda: self.wanted or self._closing)

    def _one_run(self) -> list[Exception]:
        source, sink = self._pipeline.source, self._pipeline.sink
        try:
            if faults := fault_of(self._start):
                return faults
            faults = fault_of(sink.start, source.next_sample_s() or time.monotonic())
            faults = faults or self._pipeline.run(lambda: self.wanted and not self._closing)
            if all(isinstance(fault, EndOfInputError) for fault in faults):
                fault_of(sink.drain)
                return faults
            self._unread_since_s = source.next_sample_s()
            if any(isinstance(fault, DisconnectedError) for fault in faults):
                return faults
            # One stall often hits both sides, and only the first to notice has said so.
            return faults + fault_of(source.check) + fault_of(sink.check)
        finally:
            source.stop()
            sink.stop()

    def _start(self) -> None:
        source = self._pipeline.source
        try:
            self._radio.connect()
        except FadelineError as error:  # busy, or back as another kind of board: either may yet be put right
            raise DisconnectedError(str(error)) from None
        self._radio.set_transmitting(True)
        self._catch_up(time.monotonic())
        self._pipeline.sink.prepare()
        source.start()
        self._catch_up(source.next_sample_s() or time.monotonic())
        self._unread_since_s = None
        if self.phase == "reconnecting":
            self._pipeline.counters.reconnects += 1
        self._enter("running", "reconnected" if self.phase == "reconnecting" else "stream_started")

    def _recover(self, faults: list[Exception]) -> None:
        counters = self._pipeline.counters
        by_kind = {type(fault): str(fault) for fault in reversed(faults)}
        if detail := by_kind.get(OverrunError):
            counters.overruns += 1
            self._announce("overrun", detail=detail)
        if detail := by_kind.get(UnderrunError):
            counters.underruns += 1
            self._announce("underrun", detail=detail)
        for fault in faults:
            if not isinstance(fault, OverrunError | UnderrunError | DisconnectedError):
                raise fault
        if detail := by_kind.get(DisconnectedError):
            self.problem = detail
            self._enter("reconnecting", "disconnected", detail=detail)
            self._radio.disconnect()
            self._catch_up(time.monotonic())
            with self._changed:
                self._changed.wait_for(lambda: self._closing or not self.wanted, _RETRY_S)

    def _catch_up(self, until_s: float) -> None:
        """Count the samples that nobody captured, and move the fading on by as many."""
        if self._unread_since_s is not None:
            stage = self._pipeline.stage
            lost = max(0, round((until_s - self._unread_since_s) * stage.core.sample_rate_hz))
            self._unread_since_s += lost / stage.core.sample_rate_hz
            self._pipeline.counters.lost_samples += lost
            stage.skip(lost)

    def _enter(self, phase: Phase, event: str, **fields: str) -> None:
        with self._changed:
            if phase != self.phase:
                self.phase = phase
                self._announce(event, **fields)
            self._changed.notify_all()
