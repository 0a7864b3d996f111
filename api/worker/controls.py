"""Carries out the supervisor's requests, on a thread beside the loop."""

import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, assert_never

from api.ipc.requests import AnyRequest, Autoset, ChangeChannel, ChangeRadio, Play, SetStreaming, StopScenario
from api.setup.ends import BUILT_IN
from api.worker import levels
from api.worker.wiring import Rig
from emulator.base.arrays import to_db
from emulator.base.errors import ConflictError
from emulator.control.stage import Announce
from emulator.loop.autoset import Hearing
from emulator.loop.cyclic.cycle import Cycle
from emulator.loop.pipeline import Pipeline
from emulator.loop.runner import Runner
from emulator.signals import ofdm
from hw.ad936x.autoset import autoset
from hw.ad936x.board import Board

_AFTER_THE_DAC = {"tx_gain_db", "tx_carrier_hz", "tx_full_scale_dbm"}
_BEFORE_THE_DAC = {"backoff_db", "trim_db"}
_LEVEL_WITHIN_S, _POLL_S = 4.0, 0.01


class Controls:
    def __init__(
        self, rig: Rig, flow: Pipeline | Cycle, runner: Runner, announce: Announce, calibrated_hz: float | None
    ) -> None:
        self._rig, self._flow, self._stage, self._runner, self._announce = rig, flow, flow.stage, runner, announce
        self.calibrated_hz = calibrated_hz
        """As in Setup."""

    def carry_out(self, request: AnyRequest) -> object:
        match request:
            case ChangeChannel(changes, model):
                return self._stage.change(changes, model, self._renewing(changes.get("signal_dbfs", 0) is None))
            case ChangeRadio(changes):
                self._change_radio(changes)
            case Autoset():
                return self._autoset()
            case SetStreaming(on):
                self._runner.set_streaming(on)
            case Play(scenario, models):
                if isinstance(self._flow, Cycle):
                    raise ConflictError(
                        "a scenario's steps come at exact samples, which cyclic mode cannot give; PATCH"
                    )
                return self._stage.play(scenario, models)
            case StopScenario():
                return self._stage.stop_scenario()
            case _:
                assert_never(request)
        return None

    def find_rx_gain(self) -> Hearing:
        """While nothing streams."""
        radio = self._rig.radio
        if isinstance(radio, Board) and radio.receives:
            return autoset(radio)
        if self._rig.ends.source not in BUILT_IN:
            raise ConflictError("the source is not a radio, so there is no RX gain to set")
        return Hearing(
            round(radio.settings.rx_gain_db),
            ofdm.LEVEL_DBFS,
            to_db(abs(ofdm.frames().view("f4")).max() ** 2),
            True,
            "A built-in signal needs no gain.",
        )

    def _autoset(self) -> Hearing:
        """It has the receiver to itself, and nothing that it tries goes on the air."""
        if self._runner.phase == "reconnecting":
            raise ConflictError("the radio is not connected, so there is nothing to listen to")
        has_gain = self._rig.ends.source == "sdr"
        pauses = self._runner.wanted and has_gain
        try:
            if pauses:
                self._runner.set_streaming(False)
            found = self.find_rx_gain()
            if has_gain:
                self._remeasure(after_s=0)
        finally:
            if pauses:
                self._runner.set_streaming(True)
        self._announce("radio", radio=self._rig.radio.settings.model_dump())
        return found

    def _change_radio(self, request: Mapping[str, Any]) -> None:
        radio, before = self._rig.radio, self._rig.radio.settings
        if request.keys() & {"meter_dbm", "output_dbm"}:
            self._wait_for_level(is_reading="meter_dbm" in request)
        signal_dbfs, is_on = self._stage.signal_out_dbfs(), self._runner.phase == "running"
        calibrated_hz = levels.calibrated_at(before, request, self.calibrated_hz)
        radio.apply(levels.settings_for(before, request, signal_dbfs, is_on, calibrated_hz), request)
        is_retuned = radio.settings.tx_full_scale_dbm is not None and radio.settings.tx_carrier_hz != calibrated_hz
        self.calibrated_hz = calibrated_hz if is_retuned else None
        changed = {name for name, value in radio.settings if value != getattr(before, name)} - _AFTER_THE_DAC
        with self._renewing(not changed <= _BEFORE_THE_DAC) if changed else nullcontext():
            if self._rig.ends.source == "sdr" and "rx_gain_db" in changed:
                self._remeasure(after_s=0 if isinstance(self._flow, Cycle) else 2 * self._rig.buffering.latency_s)
        self._announce("radio", radio=radio.settings.model_dump())

    def _wait_for_level(self, is_reading: bool) -> None:
        """A first estimate is rough, and one from before a change of gain is wrong."""
        watch = self._flow.reference
        give_up_s = time.monotonic() + min(2 * self._rig.buffering.latency_s, _LEVEL_WITHIN_S) + _LEVEL_WITHIN_S
        while self._runner.phase == "running" and time.monotonic() < give_up_s:
            if not (self._stage.core.is_measuring or (is_reading and watch.against_a_reading().is_open)):
                break
            time.sleep(_POLL_S)
        if is_reading and self._runner.phase == "running" and (reason := watch.against_a_reading().reason):
            raise ConflictError(reason)
        if not is_reading and (away := watch.away(for_dbm=True)):
            raise ConflictError(away[0])

    def _remeasure(self, after_s: float) -> None:
        self._flow.reference.forget(round(after_s * self._stage.core.sample_rate_hz))
        self._stage.remeasure(after_s)
        if self._rig.tally:
            self._rig.tally.forget()

    def _renewing(self, capture: bool) -> AbstractContextManager[None]:
        return self._flow.renewing(capture) if isinstance(self._flow, Cycle) else nullcontext()
