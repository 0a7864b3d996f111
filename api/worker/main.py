"""The worker process: builds the flow, runs it, and answers the supervisor from other threads."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from api.ipc.messages import Event, Farewell, Launch, Report, SetStreaming
from api.ipc.ring import Ring
from api.setup.inputs import with_recipe
from api.worker.controls import Controls
from api.worker.feed import Feed
from api.worker.levels import output_dbm
from api.worker.outbox import Outbox
from api.worker.wiring import Wiring
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.channel.core import Core
from emulator.control.stage import Stage
from emulator.loop import realtime
from emulator.loop.counters import Counters
from emulator.loop.health import Monitor
from emulator.loop.losses import Losses
from emulator.loop.protocols import DisconnectedError, EndOfInputError
from emulator.loop.runner import Runner
from hw.protocols import NotFoundError

_MOST_NOTED_CHANGES = 10_000
"""The most channel changes that the metadata of a SigMF sink records."""
_Job = tuple[int | None, Callable[[], object]]


class Worker:
    def __init__(self, launch: Launch, connection: Connection, ring: Ring, resources: ExitStack) -> None:
        config, resume = launch.config, launch.resume
        setup = resume.setup if resume else launch.setup
        self._connection = connection
        self._requests, self._starts_and_stops = SimpleQueue[_Job](), SimpleQueue[_Job]()
        self._outbox = Outbox(connection, self._report)
        first_sample = resume.sample if resume else 0
        core = Core(setup.channel, setup.model, config.sample_rate_hz, config.engine, first_sample, config.layout)
        if resume:
            core.restore(resume.revision.state, measure=True)
            if resume.is_measuring:
                core.remeasure(0)
        core.warm_up()
        self._wiring = wiring = Wiring(config, setup, launch.silent, bool(resume and resume.transmitting))
        self._stage = Stage(core, self._announce, resume.revision.number if resume else 0, wiring.clocked)
        if resume:
            self._stage.progress = resume.progress
        ring.touch()
        realtime.settle_interpreter()
        asked = config.realtime and wiring.clocked
        self._notes = realtime.go_realtime() if asked else []
        self._realtime = asked and not self._notes

        resources.callback(lambda: self._wiring.radio.disconnect())
        is_as_set_up = self._connect(launch)
        streaming = is_as_set_up and setup.streaming
        wiring = self._wiring
        losses = Losses(resume.counters if resume else Counters(), self._announce)
        feed, fades = Feed(ring, config.sample_rate_hz), resume.figures.fades if resume else 0
        self._flow = flow = wiring.open_flow(self._stage, feed, losses, resources, fades)
        flow.reference.always_listens = wiring.endpoints.sink == "radio"
        wiring.description.sigmf = with_recipe(wiring.description.sigmf, core)
        self._changes: list[Event] = wiring.description.sigmf["global"].setdefault("fadeline:changes", [])
        self._monitor = Monitor(config.sample_rate_hz, wiring.advice, wiring.buffering.slack_s)
        unread_since_s = resume.at_s if resume and wiring.clocked else None
        self._runner = Runner(
            flow, wiring.radio, self._announce, streaming, unread_since_s, wiring.counts_queued_packets
        )
        calibrated_hz = setup.calibrated_hz if is_as_set_up else None
        self._controls = Controls(wiring, flow, self._runner, self._announce, calibrated_hz)
        if setup.autoset and streaming:
            found = self._controls.find_rx_gain()
            result = f"the signal was then at {found.level_dbfs:.1f} dBFS. {found.detail}".strip(". ")
            wiring.notes.append(f"--rx-gain auto chose {found.gain_db} dB; {result}")

    def run(self) -> None:
        # Handlers run on this thread, which may hold the lock that closing takes.
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=self._runner.close).start())
        self._read_requests(wait=False)  # a stop that came during the start-up must find the transmitter muted
        threading.Thread(target=self._read_requests, name="requests", daemon=True).start()
        for name, jobs in (("control", self._requests), ("stream control", self._starts_and_stops)):
            threading.Thread(target=self._answer, args=(jobs,), name=name, daemon=True).start()
        with self._outbox.reporting(self._runner.wait_until_settled):
            self._runner.run()

    def _connect(self, launch: Launch) -> bool:
        """False if the resumed settings do not suit this radio. The configured ones are then used."""
        if resume := launch.resume:  # the link is known. A radio that is away now is waited for
            self._wiring.buffering, self._wiring.notes = resume.buffering, resume.radio_notes
            with suppress(FadelineError):
                self._wiring.radio.connect()
            return True
        configured = replace(launch.setup, radio=launch.config.radio_settings(), serial=None, calibrated_hz=None)
        misfit = ""
        try:
            try:
                self._wiring.radio.connect()
            except (InvalidValueError, NotFoundError) as error:
                if launch.setup == configured:
                    raise
                misfit = f"the last run's radio settings cannot be resumed, so the stream began stopped: {error}"
            if misfit:
                self._wiring = Wiring(launch.config, configured)
                self._wiring.notes.append(misfit)
                self._wiring.radio.connect()
            self._wiring.fit()
        except DisconnectedError as error:  # a radio that is missing at the start is not waited for
            raise FadelineError(str(error)) from None
        return not misfit

    def _read_requests(self, wait: bool = True) -> None:
        """A start or a stop takes effect at once. Other requests are queued, because they may take seconds."""
        try:
            while wait or self._connection.poll():
                if not (numbered := self._connection.recv()):
                    raise EOFError
                number, request = numbered
                if isinstance(request, SetStreaming):
                    self._runner.want(request.on)
                    self._starts_and_stops.put((number, self._runner.wait_until_settled))
                else:
                    self._requests.put((number, partial(self._controls.carry_out, request)))
        except (EOFError, OSError):  # it is time to exit, or the supervisor was killed
            self._runner.close()

    def _answer(self, jobs: SimpleQueue[_Job]) -> None:
        try:
            while True:
                number, job = jobs.get()
                if number is not None:
                    self._outbox.reply(number, job)
        finally:
            self._runner.close()

    def _announce(self, event: str, /, **fields: Any) -> None:
        if event == "channel" and self._wiring.endpoints.sink == "file" and len(self._changes) < _MOST_NOTED_CHANGES:
            self._changes.append(fields["channel"])
        stage = self._stage
        self._outbox.post({"event": event, "sample": stage.core.sample, "revision": stage.revision.number} | fields)

    def _report(self) -> Report:
        flow, runner, wiring, now_s = self._flow, self._runner, self._wiring, time.monotonic()
        figures = flow.figures()
        health = self._monitor.assess(now_s, runner.phase, runner.problem, flow.counters, flow.meters)
        radio = self._controls.radio_settings
        flow.reference.gives_dbm = radio.tx_full_scale_dbm is not None
        return Report(
            at_s=now_s,
            sample=self._stage.core.sample,
            health=flow.review(health) if health.is_streaming else health,
            loss_cause=self._monitor.loss_cause.text,
            meters=copy(flow.meters),
            processor_s=time.process_time(),
            figures=figures,
            counters=copy(flow.counters),
            output_dbm=output_dbm(radio, self._controls.with_rate_gain(self._stage.core.signal_out_dbfs)),
            is_measuring=self._stage.core.is_measuring,
            revision=self._stage.revision,
            progress=self._stage.progress,
            streaming=runner.wanted,
            radio=radio,
            calibrated_hz=self._controls.calibrated_hz,
            radio_uri=wiring.endpoints.uri,
            board=wiring.radio.facts,
            transmitting=wiring.radio.transmitting,
            buffering=wiring.buffering,
            engine=self._stage.core.engine.name,
            realtime=self._realtime,
            notes=self._notes,
            radio_notes=wiring.notes + wiring.pipe_notes,
        )


def main() -> None:
    # A terminal sends these to the whole group; the supervisor decides when to stop.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # during the start-up, this releases the radio
    connection, ring = Connection(int(sys.argv[1])), Ring(int(sys.argv[2]))
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        try:
            with ExitStack() as resources:
                Worker(connection.recv(), connection, ring, resources).run()
        except FadelineError as error:
            connection.send(Farewell(None if isinstance(error, EndOfInputError) else error))


if __name__ == "__main__":
    main()
