"""The running instrument, as the REST routes see it."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from api.daemon.log import StatusLog
from api.daemon.recordings import Recordings
from api.daemon.resume import LastRun
from api.daemon.supervisor import Supervisor
from api.daemon.taps import Taps
from api.ipc.messages import (
    Autoset,
    ChangeChannel,
    ChangeRadio,
    Event,
    Launch,
    Play,
    Reply,
    Report,
    Request,
    Setup,
    StopScenario,
)
from api.ipc.ring import Ring
from api.setup.config import Config
from api.setup.endpoints import Endpoints
from emulator.base.errors import ConflictError, InvalidValueError, NotFoundError, UnavailableError
from emulator.base.limits import MOTION
from emulator.channel.looping import check_loopable
from emulator.channel.settings import DEFAULT_SPEED_MPS, ChannelSettings, overlay
from emulator.channel.state import check_fit
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress
from emulator.models.model import Model
from fadeline.replies import AutosetReply, ChannelReply, ModelReply, RadioReply, Recording, Status
from hw.files import formats

_OUTAGES = {"disconnected": "the radio was disconnected", "loop_crashed": "the worker process crashed"}
_OVERLOADED = (
    "the last scenario was ended because this host could not keep up with it: make its steps longer, above all those "
    "that change the model, seed, los_angle_deg or delays"
)


class Daemon:
    """Starts the worker process without waiting for it. Changes are made one at a time, under one lock."""

    def __init__(self, config: Config, input_notes: Sequence[str] = ()) -> None:
        self.config, self.input_notes = config, list(input_notes)
        self.library = config.library()
        model = self.library.load(config.model)
        self._check(model, config.channel(model))
        if Endpoints.of(config).sink == "file":
            formats.check_output(config.sink)
        self._last_run = LastRun(
            config, Setup(config.channel(model), model, config.radio_settings(), autoset=config.rx_gain_db is None)
        )
        self.ring, self.log = Ring.create(), StatusLog(input_notes)
        self.taps = Taps(self.ring, config.zmq_host, config.zmq_port, config.sample_rate_hz)
        self.recordings = Recordings(config, self.ring, lambda: self.report.sample, self._recording_ended)
        self._scenario_models: set[str] = set()
        self._lock, self._remembering = threading.Lock(), threading.Lock()
        self.worker = Supervisor(Launch(config, self._last_run.setup()), self.ring, self._announce)

    def remember(self, closing: bool = False) -> None:
        """Save the present settings: at each change with `resume`, and otherwise only on exit."""
        with self._remembering:
            # After a fatal error the stream is stopped only to mute the radio, so that state is not saved.
            if (self.config.resume or closing) and self.worker.report and not self.worker.error:
                setup = self.worker.report.setup
                self._last_run.keep(replace(setup, streaming=setup.streaming and not self.worker.stop_requested))

    def close(self) -> None:
        self.remember(closing=True)
        self.worker.stop()
        self.recordings.stop("the daemon stopped")
        self.taps.close()

    @property
    def report(self) -> Report:
        if not self.worker.report:
            raise UnavailableError("the daemon is starting")
        return self.worker.report

    def status(self) -> Status:
        report = self.report
        return Status(
            **vars(report.health),
            **asdict(report.counters),
            **asdict(report.figures.bursts),
            **asdict(report.figures.cyclic),
            output_dbm=report.output_dbm,
            dropped_tap_messages=self.taps.dropped,
            stops=self.worker.stops,
            restarts=self.worker.restarts,
            sample=report.sample,
            sample_rate_hz=self.config.sample_rate_hz,
            revision=report.revision.number,
            model=report.revision.state.model.name,
            mode=self.config.mode,
            topology=self.config.topology,
            engine=report.engine,
            block_size=report.buffering.block_size,
            buffers=report.buffering.blocks,
            realtime=report.realtime,
            notes=report.notes
            + report.radio_notes
            + ([f"samples were last lost because {report.loss_cause}"] if report.loss_cause else [])
            + ([_OVERLOADED] if report.progress.ended == "overloaded" else [])
            + self._last_run.notes
            + self.recordings.notes
            + self.input_notes
            + self.library.notes
            + self.library.damaged,
            zmq_port=self.taps.port,
        )

    def start_stream(self, stops: int) -> Status:
        """Refused unless the stream has been stopped exactly `stops` times."""
        with self._lock:
            self.worker.start_stream(stops)
            self.remember()
            return self.status()

    def stop_stream(self) -> Status:
        """A stop does not wait for other changes."""
        self.worker.stop_stream(meanwhile=self.remember)
        self.recordings.stop("the stream was stopped")
        return self.status()

    def channel(self) -> ChannelReply:
        return ChannelReply(**self.report.revision.reported())

    def change_channel(
        self, changes: Mapping[str, Any], definition: Model | None = None, keeps_motion: bool = False
    ) -> ChannelReply:
        """A `definition` is saved under the model name in `changes`. A refused change saves nothing.

        With `keeps_motion`, the present Doppler is kept even if the model has its own.
        """
        with self._lock:
            if definition:
                return self._save_and_change(self._with_motion(changes) if keeps_motion else changes, definition)
            changes = self.library.spell_out(changes)
            changes = self._with_motion(changes) if keeps_motion and "model" in changes else changes
            try:
                model = self.library.get(changes["model"]) if "model" in changes else None
            except NotFoundError as error:
                raise InvalidValueError(str(error)) from None
            if model and self.config.mode == "cyclic":
                check_loopable(model)
            return ChannelReply(**self._change(ChangeChannel(changes, model)).reported())

    def radio(self) -> RadioReply:
        report = self.report
        return RadioReply(
            **dict(report.radio),
            output_dbm=report.output_dbm,
            uri=report.radio_uri,
            transmitting=report.transmitting,
            board=report.board,
        )

    def change_radio(self, changes: Mapping[str, Any]) -> RadioReply:
        with self._lock:
            self._change(ChangeRadio(changes))
            return self.radio()

    def autoset(self) -> AutosetReply:
        with self._lock:
            found = self._change(Autoset())
            return AutosetReply(
                **vars(self.radio()), level_dbfs=found.level_dbfs, peak_dbfs=found.peak_dbfs, detail=found.detail
            )

    def describe(self, model: Model) -> ModelReply:
        fields: dict[str, Any] = dict(model) | {"taps": list(model.taps)}
        return ModelReply(
            **fields,
            builtin=self.library.is_builtin(model.name),
            family=self.library.family(model),
            rms_delay_spread_ns=model.rms_delay_spread_ns * (model.delay_spread_ns or 1),
        )

    def save_model(self, model: Model, use: bool = False) -> ModelReply:
        """Replacing the model in use changes the channel too."""
        with self._lock:
            if not (use or self._in_use(model.name)):
                return self.describe(self.library.save(model))
            self.library.check_save(model.name)
            if self.report.progress.running and self._in_use(model.name):
                raise ConflictError(f"the running scenario uses {model.name}; stop it first")
            changes, old = {"model": model.name}, self.report.revision.state.model
            keeps_motion = not use and model.with_own_motion({}) == old.with_own_motion({})
            self._save_and_change(self._with_motion(changes) if keeps_motion else changes, model)
            return self.describe(self.report.revision.state.model)

    def delete_model(self, name: str) -> None:
        with self._lock:
            if self._in_use(name) and not self.library.is_builtin(name):
                raise ConflictError(
                    f"{self.library.get(name).name} is in use, and cannot be deleted; switch model first"
                )
            self.library.delete(name)

    def play(self, scenario: Scenario) -> Progress:
        with self._lock:
            scenario = scenario.spelled_out(self.library.spell_out)
            models = scenario.models(self.library.get)
            names = {model.name.lower() for model in (*models.values(), self.report.revision.state.model)}
            progress = self._change(Play(scenario, models))
            self._scenario_models = names
            return progress

    def stop_scenario(self) -> Progress:
        with self._lock:
            return self._change(StopScenario())

    def record(self, name: str | None, duration_s: float) -> Recording:
        with self._lock:
            report = self.report
            if not report.streaming:
                raise ConflictError("the stream is stopped, so there is nothing to record; start it first")
            return self.recordings.start(name, duration_s, report.revision.state.settings.carrier_hz)

    def _with_motion(self, changes: Mapping[str, Any]) -> Mapping[str, Any]:
        stored = self.report.revision.state.settings.stored()
        motion = {name: stored[name] for name in MOTION if name in stored} or {"speed_mps": DEFAULT_SPEED_MPS}
        return overlay(motion, changes)

    def _save_and_change(self, changes: Mapping[str, Any], definition: Model) -> ChannelReply:
        if "model" not in changes:
            raise InvalidValueError("definition: give its name as model")
        model, report = definition.model_copy(update={"name": changes["model"]}), self.report
        self.library.check_save(model.name)
        if report.progress.running:
            raise ConflictError("a scenario is setting the channel; stop it first")
        self._check(model, report.revision.state.settings.changed(model.with_own_motion(changes)))
        return ChannelReply(**self._change(ChangeChannel(changes, self.library.save(model))).reported())

    def _check(self, model: Model, settings: ChannelSettings) -> None:
        check_fit(model, settings, self.config.sample_rate_hz)
        if self.config.mode == "cyclic":
            check_loopable(model)

    def _change(self, request: Request[Reply]) -> Reply:
        """With `resume`, a change is on the disk before it is answered."""
        result = self.worker.request(request)
        self.remember()
        return result

    def _in_use(self, name: str) -> bool:
        report = self.report
        return name.lower() in (
            report.revision.state.model.name.lower(),
            *(self._scenario_models if report.progress.running else ()),
        )

    def _announce(self, event: Event) -> None:
        if cause := _OUTAGES.get(event["event"]):
            self.recordings.note_outage(cause)
        self.taps.announce(event)
        self.log.events.append(event)

    def _recording_ended(self, recording: Recording) -> None:
        stamp = {"sample": self.report.sample, "revision": self.report.revision.number}
        self._announce({"event": "recording_end", "name": recording.name, "detail": recording.detail} | stamp)
