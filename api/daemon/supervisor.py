"""Starts the worker process, carries requests to it, and starts another if it crashes or hangs.

    STARTING ──first report──▶ RUNNING ──stop()──▶ STOPPING ──clean exit──▶ FINISHED
        ▲                         │                   │ crash                   ▲
        └── crash; it can resume ─┤                   ▼                         │
                                  └─ it cannot ──▶ MUTING ──any exit────────────┘

STARTING has the same exits as RUNNING. A Farewell, or a crash before the first report, always leads to FINISHED.
"""

import itertools
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from multiprocessing.connection import Connection
from typing import Any, cast

from api.ipc.messages import Event, Farewell, Launch, Numbered, Reply, Report, Request, SetStreaming, Update
from api.ipc.ring import Ring
from api.setup.endpoints import can_resume, radio_only
from emulator.base.conditions import Code, Condition
from emulator.base.errors import ConflictError, FadelineError, UnavailableError
from emulator.base.limits import ONE_THREAD
from emulator.loop.health import Health

_HUNG_AFTER_S = 5.0
_START_WITHIN_S = 120.0
"""Long enough to compile the kernels on a slow host."""
_STOP_WITHIN_S = 15.0
_ANSWER_WITHIN_S = 20.0
_RESTART_AFTER_S = 0.2
_RESTARTING = Health().with_conditions(
    Condition(Code.WORKER_RESTARTING, "error", "The worker process crashed, and is being restarted.")
)


class State(Enum):
    STARTING = auto()
    """A worker is starting, and has not reported yet. Requests wait."""
    RUNNING = auto()
    STOPPING = auto()
    """The worker was asked to mute the radio and exit."""
    MUTING = auto()
    """The worker crashed, and the stream will not continue. One more worker is started, only to mute the radio."""
    FINISHED = auto()


class Supervisor:
    def __init__(self, launch: Launch, ring: Ring, on_event: Callable[[Event], None]) -> None:
        self.report: Report | None = None
        """The worker's latest report. None until it has started."""
        self.restarts = self.stops = 0
        self.stop_requested = False
        """Whether a stop has come since the last start."""
        self.error: Exception | None = None
        self._launch, self._ring, self._on_event, self._resumable = launch, ring, on_event, can_resume(launch.config)
        self._state = State.STARTING
        self._connection: Connection | None = None
        self._changed = threading.Condition()
        """Guards the state, the connection and the replies."""
        self._one_request = threading.Lock()
        self._numbers = itertools.count()
        self._replies: dict[int, Any] = {}
        threading.Thread(target=self._supervise, name="supervisor", daemon=True).start()

    def finishes_within(self, seconds: float) -> bool:
        """Waits up to `seconds` for the last worker to exit, and returns whether it has."""
        with self._changed:
            return self._changed.wait_for(lambda: self._state is State.FINISHED, seconds)

    def request(self, request: Request[Reply]) -> Reply:
        """When it returns, `report` shows the result."""
        with self._one_request, self._changed:
            self._wait_for_worker()
            return self._ask(request)

    def start_stream(self, stops: int) -> None:
        with self._one_request, self._changed:
            self._wait_for_worker()
            if stops != self.stops:
                raise ConflictError("a stop came before this start, so the stream stays stopped")
            self.stop_requested = False
            self._ask(SetStreaming(True))

    def stop_stream(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """A stop overtakes other requests. It also applies to a worker that is starting, or that starts later.

        `meanwhile` is called after the stop is sent, and before waiting for the stream to end.
        """
        with self._changed:
            self.stops, self.stop_requested = self.stops + 1, True
            self._send(Numbered(None, SetStreaming(False)))
        meanwhile()
        with self._changed:
            self._wait_for_worker()
            if self.stop_requested:
                self._ask(SetStreaming(False))

    def _wait_for_worker(self) -> None:
        self._changed.wait_for(lambda: self._state is not State.STARTING, _ANSWER_WITHIN_S)

    def _ask(self, request: Request[Reply]) -> Reply:
        number, asked = next(self._numbers), self._connection
        if self._state is State.RUNNING:
            self._send(Numbered(number, request))
            if not self._changed.wait_for(
                lambda: number in self._replies or self._connection is not asked, _ANSWER_WITHIN_S
            ):
                raise UnavailableError("the worker process has not answered yet; is the sink's reader stuck?")
        if number not in self._replies:
            is_a_stop = request == SetStreaming(False)
            outcome = "and will start with the stream stopped" if is_a_stop else "so nothing was changed"
            raise UnavailableError(f"the worker process is not running, {outcome}; try again")
        if isinstance(result := self._replies.pop(number), Exception):
            raise result
        return cast(Reply, result)

    def stop(self) -> None:
        """Returns when the worker has muted the radio and exited."""
        with self._changed:
            if self._state in (State.STARTING, State.RUNNING):
                self._enter(State.STOPPING)
                self._send(None)
        if not self.finishes_within(_STOP_WITHIN_S):
            self._process.kill()
            self.finishes_within(_STOP_WITHIN_S)

    def _enter(self, state: State) -> None:
        with self._changed:
            self._state = state
            self._changed.notify_all()

    def _send(self, message: Launch | Numbered | None) -> None:
        """None asks the worker to exit."""
        if self._connection:
            with suppress(OSError):  # the supervising thread will notice the broken connection
                self._connection.send(message)

    def _supervise(self) -> None:
        try:
            while not (farewell := self._run_one()):
                status = self._process.returncode
                if self._state is State.MUTING or (self._state is State.STOPPING and (status == 0 or not self.report)):
                    return
                self._note_crash(status)
                time.sleep(_RESTART_AFTER_S)
            self.error = self.error or farewell.error
        except FadelineError as error:
            self.error = error
        finally:
            self._enter(State.FINISHED)

    def _note_crash(self, status: int) -> None:
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if not (report := self.report):
            raise FadelineError(f"the worker process {how} before it had started")
        if not self._resumable:
            self.error = FadelineError(f"the worker process {how}, and a file or pipe cannot be resumed")
        with self._changed:
            if self._state is State.STOPPING or not self._resumable:
                self._enter(State.MUTING)
                self._launch = replace(self._launch, config=radio_only(self._launch.config))
            self.restarts += 1
            progress = report.progress
            progress = replace(progress, running=False, step=None, ended="crashed") if progress.running else progress
            streaming = report.streaming and self._state is not State.MUTING
            figures = report.figures
            if figures.cyclic.on_air:
                figures = replace(figures, cyclic=replace(figures.cyclic, on_air=False))
            self.report = replace(report, health=_RESTARTING, progress=progress, streaming=streaming, figures=figures)
        stamp = {"sample": report.sample, "revision": report.revision.number}
        self._on_event({"event": "loop_crashed", "detail": f"the worker process {how}"} | stamp)
        if report.progress.running:
            self._on_event({"event": "scenario_end", "reason": "crashed"} | stamp)

    def _run_one(self) -> Farewell | None:
        ours, theirs = socket.socketpair()
        with theirs:
            fds = (theirs.fileno(), self._ring.fd)
            # With -P and our own path, a folder named `api` in the user's working directory is not imported.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "api.worker.main", *map(str, fds)],
                pass_fds=fds,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        with Connection(ours.detach()) as connection:
            with self._changed:
                self._connection = connection
                self._send(replace(self._launch, resume=self.report))
                if self.stop_requested:
                    self._send(Numbered(None, SetStreaming(False)))
                if self._state is not State.STARTING:
                    self._send(None)
            try:
                return self._listen(connection)
            finally:
                with self._changed:
                    self._connection = None
                    self._enter(State.STARTING if self._state is State.RUNNING else self._state)
                self._process.wait()

    def _listen(self, connection: Connection) -> Farewell | None:
        with suppress(EOFError, OSError):
            while connection.poll(_HUNG_AFTER_S if self._state is State.RUNNING else _START_WITHIN_S):
                message: Update | Farewell = connection.recv()
                if isinstance(message, Farewell):
                    return message
                with self._changed:
                    self.report = Report(**(vars(self.report) if self.report else {}) | message.report)
                    self._replies |= message.replies
                    if self._state is State.STARTING:
                        self._enter(State.RUNNING)
                    elif message.replies:
                        self._changed.notify_all()
                for event in message.events:
                    self._on_event(event)
            self._process.kill()
        return None
