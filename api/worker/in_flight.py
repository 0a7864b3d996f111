"""Delays a change until the samples that it would make too strong have been sent.

A sample passes the RX gain, the channel, the digital gain and the TX gain in turn, up to one latency apart. Suppose
that an early gain falls and a later one rises. Samples that are still queued would then get both of the high gains.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from api.worker.wiring import Wiring
from emulator.loop.protocols import Flow
from emulator.loop.runner import Runner

_STALLED_AFTER_S, _LONGEST_WAIT_S, _POLL_S = 1.0, 10.0, 0.01


class InFlight:
    def __init__(self, wiring: Wiring, flow: Flow, runner: Runner) -> None:
        self._wiring, self._flow, self._runner = wiring, flow, runner
        self._changed_s: float | None = None
        self._rx_lowered_s: float | None = None

    def note_change(self, lowers_rx_gain: bool = False) -> None:
        """Call it after any change that acts before the DAC."""
        self._changed_s = time.monotonic()
        if lowers_rx_gain:
            self._rx_lowered_s = self._changed_s

    @contextmanager
    def changing_the_channel(self) -> Iterator[None]:
        with self._after_all_before(self._rx_lowered_s):
            yield
            self.note_change()

    @contextmanager
    def raising_a_gain(self) -> Iterator[None]:
        has_had_a_scenario = self._flow.stage.progress.started_at_sample is not None  # its steps are not noted
        with self._after_all_before(time.monotonic() if has_had_a_scenario else self._changed_s):
            yield

    @contextmanager
    def _after_all_before(self, time_s: float | None) -> Iterator[None]:
        """Waits until the samples from before `time_s` are sent. If the source or link has stalled, pauses instead."""

        def are_queued() -> bool:
            is_on_air = self._wiring.endpoints.sink == "radio" and self._runner.phase == "running"
            return time_s is not None and is_on_air and not self._flow.has_sent_all_before(time_s)

        give_up_s = time.monotonic() + min(3 * self._wiring.buffering.latency_s + _STALLED_AFTER_S, _LONGEST_WAIT_S)
        while (is_waiting := are_queued()) and time.monotonic() < give_up_s:
            time.sleep(_POLL_S)
        if not is_waiting:
            yield
            return
        with self._runner.paused():
            self._changed_s = self._rx_lowered_s = None
            yield
