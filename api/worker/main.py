"""The loop process: builds the rig, runs the loop, and answers the supervisor from threads beside it."""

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

from api.ipc.messages import Event, Farewell, Launch, Report
from api.ipc.requests import SetStreaming
from api.ipc.ring import Ring
from api.setup.recipe import with_recipe
from api.worker.controls import Controls
from api.worker.feed import Feed
from api.worker.levels import output_dbm
from api.worker.outbox import Outbox
from api.worker.wiring import Rig
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.channel.core import Core
from emulator.control.stage import Progress, Stage
from emulator.loop import realtime
from emulator.loop.counters import Counters
from emulator.loop.health import Monitor
from emulator.loop.losses import Losses
from emulator.loop.protocols import DisconnectedError, EndOfInputError
from emulator.loop.runner import Runner
from hw.ad936x.connection import silence_libiio
from hw.ad936x.usb import NotOnUsbError

_MOST_NOTED_CHANGES = 10_000
"""In the metadata of a SigMF sink."""
_Job = tuple[int | None, Callable[[], object]]


class Worker:
    def __init__(self, launch: Launch, connection: Connection, ring: Ring, resources: ExitStack) -> None:
        config, resume = launch.config, launch.resume
        setup = resume.setup if resume else launch.setup
        self._connection = connection
        self._waiting, self._settling = SimpleQueue[_Job](), SimpleQueue[_Job]()
        self._outbox = Outbox(connection, self._report)
        core = Core(
            setup.channel,
            setup.model,
            config.sample_rate_hz,
            config.engine,
            resume.sample if resume else 0,
            config.layout,
        )
        if resume:
            core.restore(resume.revision.state, measure=True)
            if resume.is_measuring:
                core.remeasure(0)
        core.warm_up()
        self._rig = rig = Rig(config, setup, launch.silent, bool(resume and resume.transmitting))
        self._stage = Stage(core, self._announce, resume.revision.number if resume else 0, rig.clocked)
        self._stage.progress = resume.progress if resume else Progress()
        ring.touch()
        realtime.settle_interpreter()
        asked = config.realtime and rig.clocked
        self._notes = realtime.go_realtime() if asked else []
        self._realtime = asked and not self._notes

        resources.callback(lambda: self._rig.radio.disconnect())
        is_as_set_up = self._connect(launch)
        streaming = is_as_set_up and setup.streaming
        rig = self._rig
        losses = Losses(resume.counters if resume else Counters(), self._announce)
        feed, fades = Feed(ring, config.sample_rate_hz), resume.loop_fades if resume else 0
        self._flow = flow = rig.open_flow(self._stage, feed, losses, resources, fades)
        flow.reference.always_listens = rig.ends.sink == "sdr"
        rig.description.sigmf = with_recipe(rig.description.sigmf, core)
        self._changes: list[Event] = rig.description.sigmf["global"].setdefault("fadeline:changes", [])
        self._monitor = Monitor(config.sample_rate_hz, rig.advice, rig.buffering.slack_s)
        unread_since_s = resume.at_s if resume and rig.clocked else None
        self._runner = Runner(flow, rig.radio, self._announce, streaming, unread_since_s, rig.counts_queued_packets)
        self._controls = Controls(
            rig, flow, self._runner, self._announce, setup.calibrated_hz if is_as_set_up else None
        )
        if setup.autoset and streaming:
            found = self._controls.find_rx_gain()
            heard = f"the signal was then at {found.level_dbfs:.1f} dBFS. {found.detail}".strip(". ")
            rig.notes.append(f"--rx-gain auto chose {found.gain_db} dB; {heard}")

    def run(self) -> None:
        # Handlers run on this thread, which may hold the lock that closing takes.
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=self._runner.close).start())
        self._read_requests(wait=False)  # a stop that came during the start-up must find the transmitter muted
        threading.Thread(target=self._read_requests, name="requests", daemon=True).start()
        for name, jobs in (("control", self._waiting), ("stream control", self._settling)):
            threading.Thread(target=self._answer, args=(jobs,), name=name, daemon=True).start()
        with self._outbox.reporting(self._runner.wait_until_settled):
            self._runner.run()

    def _connect(self, launch: Launch) -> bool:
        """False if the board is not the one that resumed settings were for; the configured ones then stand in."""
        if resume := launch.resume:  # the link is known. A radio that is away now is waited for
            self._rig.buffering, self._rig.notes = resume.buffering, resume.rig_notes
            with suppress(FadelineError):
                self._rig.radio.connect()
            return True
        configured = replace(launch.setup, radio=launch.config.radio_settings(), serial=None, calibrated_hz=None)
        misfit = ""
        try:
            try:
                self._rig.radio.connect()
            except (InvalidValueError, NotOnUsbError) as error:
                if launch.setup == configured:
                    raise
                misfit = f"the last run's radio settings cannot be resumed, so the stream began stopped: {error}"
            if misfit:
                self._rig = Rig(launch.config, configured)
                self._rig.radio.connect()
            self._rig.fit()
        except DisconnectedError as error:  # a radio that was never there is a mistake, not a fault to wait out
            raise FadelineError(str(error)) from None
        self._rig.notes += [misfit] * bool(misfit)
        return not misfit

    def _read_requests(self, wait: bool = True) -> None:
        """A start or a stop takes effect here and now. Other requests take their turns, and may take seconds."""
        try:
            while wait or self._connection.poll():
                if not (numbered := self._connection.recv()):
                    raise EOFError
                number, request = numbered
                if isinstance(request, SetStreaming):
                    self._runner.want(request.on)
                    self._settling.put((number, self._runner.wait_until_settled))
                else:
                    self._waiting.put((number, partial(self._controls.carry_out, request)))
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
        if event == "channel" and self._rig.ends.sink == "file" and len(self._changes) < _MOST_NOTED_CHANGES:
            self._changes.append(fields["channel"])
        stage = self._stage
        self._outbox.post({"event": event, "sample": stage.core.sample, "revision": stage.revision.number} | fields)

    def _report(self) -> Report:
        flow, runner, rig, now_s = self._flow, self._runner, self._rig, time.monotonic()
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
            bursts=figures.bursts,
            gate=figures.gate,
            cyclic=figures.cyclic,
            loop_fades=figures.fades,
            counters=copy(flow.counters),
            output_dbm=output_dbm(radio, self._controls.leaving(self._stage.core.signal_out_dbfs)),
            is_measuring=self._stage.core.is_measuring,
            revision=self._stage.revision,
            progress=self._stage.progress,
            streaming=runner.wanted,
            radio=radio,
            calibrated_hz=self._controls.calibrated_hz,
            radio_uri=rig.ends.uri,
            board=rig.radio.facts,
            transmitting=rig.radio.transmitting,
            buffering=rig.buffering,
            engine=self._stage.core.engine.name,
            realtime=self._realtime,
            notes=self._notes,
            rig_notes=rig.notes,
        )


def main() -> None:
    # A terminal sends these to the whole group; the supervisor decides when to stop.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # until the loop runs: a board that was taken is handed back
    silence_libiio()
    connection, ring = Connection(int(sys.argv[1])), Ring(int(sys.argv[2]))
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        try:
            with ExitStack() as resources:
                Worker(connection.recv(), connection, ring, resources).run()
        except FadelineError as error:
            connection.send(Farewell(None if isinstance(error, EndOfInputError) else error))


if __name__ == "__main__":
    main()
