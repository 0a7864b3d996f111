"""Starts the loop process, carries requests to it, and starts another if it crashes or hangs."""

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
from multiprocessing.connection import Connection
from typing import Any

from api.ipc.messages import Event, Farewell, Launch, Report, Request, Update
from api.ipc.ring import Ring
from api.setup.ends import can_resume, radio_only
from emulator.base.errors import FadelineError, UnavailableError
from emulator.loop.health import Health

_HUNG_AFTER_S = 5.0
_START_WITHIN_S = 120.0
"""Long enough to compile the kernels on a slow host."""
_STOP_WITHIN_S = 15.0
_ANSWER_WITHIN_S = 20.0
_RESTART_AFTER_S = 0.2
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESTARTING = Health("reconnecting", "The sample loop crashed, and is being restarted.", None, None, 0.0, None, 0.0)


class Supervisor:
    def __init__(self, launch: Launch, ring: Ring, on_event: Callable[[Event], None]) -> None:
        self.report: Report | None = None
        """The loop's latest; None until it has started."""
        self.restarts = 0
        self.error: Exception | None = None
        self.finished = threading.Event()
        """No loop is running, and none will be."""
        self._launch, self._ring, self._on_event, self._restartable = launch, ring, on_event, can_resume(launch.config)
        self._connection: Connection | None = None
        self._alive = self._stopping = False
        self._changed = threading.Condition()
        self._one_request = threading.Lock()
        self._numbers = itertools.count()
        self._replies: dict[int, Any] = {}
        threading.Thread(target=self._supervise, name="supervisor", daemon=True).start()

    def request(self, method: str, *args: Any) -> Any:
        """Call a method of the loop's Worker. When it returns, `report` shows the result."""
        with self._one_request, self._changed:
            self._changed.wait_for(lambda: self._alive or self.finished.is_set(), _ANSWER_WITHIN_S)
            request, restarts = Request(next(self._numbers), method, args), self.restarts

            def is_over() -> bool:
                return request.number in self._replies or not self._alive or self.restarts != restarts

            if self._alive:
                self._send(request)
            if not self._changed.wait_for(is_over, _ANSWER_WITHIN_S):
                raise UnavailableError("the sample loop has not answered yet; is the sink's reader stuck?")
            if request.number not in self._replies:
                raise UnavailableError("the sample loop is not running, so nothing was changed; try again")
            result = self._replies.pop(request.number)
        if isinstance(result, Exception):
            raise result
        return result

    def stop(self) -> None:
        """Returns once the loop has muted the radio and gone."""
        with self._changed:
            self._stopping = True
            self._send(None)
        if not self.finished.wait(_STOP_WITHIN_S):
            self._process.kill()
            self.finished.wait(_STOP_WITHIN_S)

    def _send(self, message: Launch | Request | None) -> None:
        if self._connection:
            with suppress(OSError):  # the supervising thread is about to find out
                self._connection.send(message)

    def _supervise(self) -> None:
        try:
            last_chance = False
            while not (farewell := self._run_one()):
                status = self._process.returncode
                if last_chance or (self._stopping and (status == 0 or not self.report)):
                    return
                # Even if it is to stream no more, a new loop is started: it is the one that mutes the radio.
                last_chance = self._stopping or not self._restartable
                self._note_crash(status, last_chance)
            self.error = self.error or farewell.error
        except FadelineError as error:
            self.error = error
        finally:
            with self._changed:
                self.finished.set()
                self._changed.notify_all()

    def _note_crash(self, status: int, for_good: bool) -> None:
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if not (report := self.report):
            raise FadelineError(f"the sample loop {how} before it had started")
        if not self._restartable:
            self.error = FadelineError(f"the sample loop {how}, and a file or pipe cannot be resumed")
        if for_good:
            self._stopping = True
            self._launch = replace(self._launch, config=radio_only(self._launch.config))
        with self._changed:
            self.restarts += 1
            progress = report.progress
            progress = replace(progress, running=False, step=None, ended="crashed") if progress.running else progress
            streaming = report.streaming and not for_good
            self.report = replace(report, health=_RESTARTING, progress=progress, streaming=streaming)
        stamp = {"sample": report.sample, "revision": report.revision.number}
        self._on_event({"event": "loop_crashed", "detail": f"the sample loop {how}"} | stamp)
        if report.progress.running:
            self._on_event({"event": "scenario_end", "reason": "crashed"} | stamp)
        time.sleep(_RESTART_AFTER_S)

    def _run_one(self) -> Farewell | None:
        ours, theirs = socket.socketpair()
        with theirs:
            fds = (theirs.fileno(), self._ring.fd)
            # -P and our own path: a folder named `api` where the user happens to stand must not be imported.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "api.worker.main", *map(str, fds)],
                pass_fds=fds,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        with Connection(ours.detach()) as connection:
            with self._changed:
                self._connection = connection
                self._send(replace(self._launch, resume=self.report))
                if self._stopping:
                    self._send(None)
            try:
                return self._listen(connection)
            finally:
                with self._changed:
                    self._connection, self._alive = None, False
                    self._changed.notify_all()
                self._process.wait()

    def _listen(self, connection: Connection) -> Farewell | None:
        with suppress(EOFError, OSError):
            while connection.poll(_START_WITHIN_S if not self._alive or self._stopping else _HUNG_AFTER_S):
                message: Update | Farewell = connection.recv()
                if isinstance(message, Farewell):
                    return message
                with self._changed:
                    self.report, self._alive = message.report, True
                    self._replies |= message.replies
                    self._changed.notify_all()
                for event in message.events:
                    self._on_event(event)
            self._process.kill()
        return None
