"""Carries out the supervisor's requests, on a thread of their own."""

import time
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from typing import Any, assert_never

from api.ipc.messages import AnyRequest, Autoset, ChangeChannel, ChangeRadio, Play, StopScenario
from api.setup.endpoints import BUILT_IN
from api.worker import levels
from api.worker.in_flight import InFlight
from api.worker.wiring import Wiring
from emulator.base.arrays import SILENCE_DBFS, to_db
from emulator.base.errors import ConflictError, InvalidValueError
from emulator.control.stage import Announce
from emulator.loop.autoset import LevelMeasurement
from emulator.loop.protocols import Flow
from emulator.loop.runner import Runner
from emulator.signals import ofdm
from hw.settings import RadioSettings

_AFTER_THE_DAC = {"tx_gain_db", "tx_carrier_hz", "tx_full_scale_dbm"}
_BEFORE_THE_DAC = {"backoff_db", "trim_db"}
_LEVEL_WITHIN_S, _POLL_S = 4.0, 0.01
_SLOWEST_FOR_A_METER_HZ = 1.0


class Controls:
    def __init__(
        self, wiring: Wiring, flow: Flow, runner: Runner, announce: Announce, calibrated_hz: float | None
    ) -> None:
        self._wiring, self._flow, self._stage, self._runner, self._announce = wiring, flow, flow.stage, runner, announce
        self._radio, self._receives = wiring.radio, wiring.endpoints.source == "radio"
        self.calibrated_hz = calibrated_hz
        """See `Setup.calibrated_hz`."""
        self.radio_settings = wiring.radio.settings
        """The settings after the last request that was completed."""
        self._in_flight = InFlight(wiring, flow, runner)

    def with_rate_gain(self, signal_dbfs: float | None) -> float | None:
        """The channel's output level, with what the sample rate adds to it on the way to the TX port."""
        gain_db = self._radio.rate_gain_db(self._stage.core.sample_rate_hz)
        return None if signal_dbfs is None else signal_dbfs + gain_db

    def carry_out(self, request: AnyRequest) -> object:
        match request:
            case ChangeChannel(changes, model):
                with self._in_flight.changing_the_channel():
                    return self._flow.change_channel(changes, model)
            case ChangeRadio(changes):
                self._change_radio(changes)
            case Autoset():
                return self._autoset()
            case Play(scenario, models):
                with self._in_flight.changing_the_channel():
                    return self._flow.play(scenario, models)
            case StopScenario():
                return self._stage.stop_scenario()
            case _:
                assert_never(request)
        return None

    def find_rx_gain(self) -> LevelMeasurement:
        """Call it only while nothing streams."""
        if self._receives:
            found = self._radio.autoset()
            self.radio_settings = self._radio.settings
            return found
        if self._wiring.endpoints.source not in BUILT_IN:
            raise ConflictError("the source is not a radio, so there is no RX gain to set")
        gain_db, peak_dbfs = round(self.radio_settings.rx_gain_db), to_db(abs(ofdm.frames().view("f4")).max() ** 2)
        return LevelMeasurement(gain_db, ofdm.LEVEL_DBFS, peak_dbfs, True, "A built-in signal needs no gain.")

    def _autoset(self) -> LevelMeasurement:
        """The stream is paused, so that the gains which are tried never reach the air."""
        if self._runner.phase == "reconnecting":
            raise ConflictError("the radio is not connected, so there is nothing to listen to")
        with self._runner.paused() if self._receives else nullcontext():
            found = self.find_rx_gain()
            if self._receives:
                self._flow.remeasure(is_streaming=False)
        self._announce("radio", radio=self._radio.settings.model_dump())
        return found

    def _change_radio(self, request: Mapping[str, Any]) -> None:
        radio, before = self._radio, self._radio.settings
        if request.keys() & {"meter_dbm", "output_dbm"}:
            self._wait_for_level(is_reading="meter_dbm" in request)
        signal_dbfs, is_on = self.with_rate_gain(self._stage.signal_out_dbfs()), self._runner.phase == "running"
        calibrated_hz = levels.calibrated_at(before, request, self.calibrated_hz)
        wanted = levels.settings_for(before, request, signal_dbfs, is_on, calibrated_hz, radio.tx_gains)
        radio.check(wanted)
        lowered = levels.with_no_gain_raised(before, wanted)
        try:
            if lowered == wanted:
                self._apply(wanted, request)
            else:
                if lowered != before:
                    self._apply(lowered, ())
                with self._in_flight.raising_a_gain():
                    self._apply(wanted, request)
        except ConflictError:  # the radio has gone, and must come back with its old settings
            radio.settings = before
            raise
        except InvalidValueError:
            self._apply(before, ())
            raise
        is_retuned = radio.settings.tx_full_scale_dbm is not None and radio.settings.tx_carrier_hz != calibrated_hz
        self.radio_settings, self.calibrated_hz = radio.settings, calibrated_hz if is_retuned else None
        self._announce("radio", radio=radio.settings.model_dump())

    def _apply(self, settings: RadioSettings, named: Collection[str]) -> None:
        radio, before = self._radio, self._radio.settings
        changed = {name for name, value in settings if value != getattr(before, name)} - _AFTER_THE_DAC
        if not changed:
            radio.configure(settings, named)
            return
        with self._flow.changing_radio(not changed <= _BEFORE_THE_DAC):
            radio.configure(settings, named)
            if self._receives and radio.settings.rx_gain_db != before.rx_gain_db:
                self._flow.remeasure(True, max(before.rx_gain_db - radio.settings.rx_gain_db, 0))
        self._in_flight.note_change(lowers_rx_gain=radio.settings.rx_gain_db < before.rx_gain_db)

    def _wait_for_level(self, is_reading: bool) -> None:
        """Wait for a fresh measurement. The first estimate is rough, and one from before a change of gain is wrong."""
        watch, state = self._flow.reference, self._stage.core.state
        is_still = state.settings.frozen or state.settings.max_doppler_hz < _SLOWEST_FOR_A_METER_HZ
        if is_reading and ((is_still and state.model.fades) or state.settings.shadowing_db):
            raise ConflictError(
                "meter_dbm: the fading stands still or has shadowing, so the meter reads one fade and not the mean; "
                "choose model bypass, without shadowing"
            )
        noise_dbfs = self._radio.idle_input_dbfs() if self._receives else SILENCE_DBFS
        give_up_s = time.monotonic() + min(2 * self._wiring.buffering.latency_s, _LEVEL_WITHIN_S) + _LEVEL_WITHIN_S
        while self._runner.phase == "running" and time.monotonic() < give_up_s:
            if not (self._stage.core.is_measuring or (is_reading and watch.against_a_reading(noise_dbfs).is_open)):
                break
            time.sleep(_POLL_S)
        if is_reading and self._runner.phase == "running" and (reason := watch.against_a_reading(noise_dbfs).reason):
            raise ConflictError(reason)
        if not is_reading and (away := watch.away(for_dbm=True)):
            raise ConflictError(away[0])
