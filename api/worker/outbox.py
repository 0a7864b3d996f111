"""Carries reports, events and replies to the supervisor, so that the sample threads never wait for it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from api.ipc.messages import Event, Report, Update
from emulator.base.errors import FadelineError

_REPORT_EVERY_S = 0.05
_MOST_WAITING_EVENTS = 10_000


class Outbox:
    def __init__(self, connection: Connection, report: Callable[[], Report]) -> None:
        self._connection, self._report = connection, report
        self._events: deque[Event] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._sending = threading.Lock()
        self._wake = threading.Event()
        self._replying = self._closing = False
        self._last: Report | None = None

    def post(self, event: Event) -> None:
        self._events.append(event | {"time": time.time()})
        if not self._replying:  # otherwise the reply carries the event, and is not delayed by an extra update
            self._wake.set()

    def reply(self, number: int, work: Callable[[], Any]) -> None:
        """Do `work`, and send its result or its refusal from this thread."""
        self._replying = True
        try:
            result = work()
        except FadelineError as error:
            result = type(error)(*error.args)  # without its traceback, which would keep the radio's buffers alive
        self._replying = False
        self._send({number: result})

    @contextmanager
    def reporting(self, wait_to_begin: Callable[[], None]) -> Iterator[None]:
        def keep_sending() -> None:
            wait_to_begin()
            while not self._closing:
                self._send({})
                self._wake.wait(_REPORT_EVERY_S)
                self._wake.clear()
            self._send({})

        thread = threading.Thread(target=keep_sending, name="reports", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._closing = True
            self._wake.set()
            thread.join(2)

    def _send(self, replies: dict[int, Any]) -> None:
        with self._sending, suppress(OSError):
            events = [self._events.popleft() for _ in range(len(self._events))]
            last, self._last = self._last, self._report()
            self._connection.send(Update(self._last.changes_since(last), events, replies))
