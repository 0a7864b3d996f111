"""The cable between host and board: one rate shared by both directions, a round trip, and stalls."""

import io
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, Queue
from typing import Any

_CHUNK_BYTES = 65536
_CREDIT_S = 2e-4
"""Makes up for oversleeping between two transfers, which would otherwise slow the link below its rate."""
_RECEIVE_BYTES = 2**18
_RECEIVES_IN_FLIGHT = 64


class Link:
    def __init__(self, bytes_per_s: float | None = None, round_trip_s: float = 0.0) -> None:
        self.bytes_per_s, self.round_trip_s = bytes_per_s, round_trip_s
        self._lock = threading.Lock()
        self._free_s = self._stalled_until_s = 0.0

    def stall(self, seconds: float) -> None:
        """Nothing crosses for this long, while the board's clock runs on."""
        self._stalled_until_s = time.monotonic() + seconds

    def wait_out_stall(self) -> None:
        while (left_s := self._stalled_until_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))  # the stall may be cancelled

    def carry(self, data: memoryview) -> Iterator[memoryview]:
        """Each chunk of `data` once it has had its time on the link. Directions take turns, chunk by chunk."""
        rate, done_s = self.bytes_per_s, time.monotonic() - _CREDIT_S
        for start in range(0, len(data), step := _CHUNK_BYTES if rate else len(data)):
            chunk = data[start : start + step]
            if rate:
                with self._lock:
                    self._free_s = done_s = max(self._free_s, done_s) + len(chunk) / rate
                time.sleep(max(0.0, done_s - time.monotonic()))
            if self._stalled_until_s > time.monotonic():
                self.wait_out_stall()
                done_s = time.monotonic()
            yield chunk

    def reader(self, connection: socket.socket) -> io.BufferedReader:
        """What the client sends, a round trip late. So requests sent together pay for one round trip between them."""
        raw = _Delayed(connection, self.round_trip_s) if self.round_trip_s else socket.SocketIO(connection, "rb")
        return io.BufferedReader(raw)


class _Delayed(io.RawIOBase):
    """A thread of its own notes when bytes arrive, since the session may be waiting for the board just then."""

    def __init__(self, connection: socket.socket, delay_s: float) -> None:
        self._connection, self._delay_s = connection, delay_s
        self._arrivals: Queue[tuple[float, bytes]] = Queue(_RECEIVES_IN_FLIGHT)
        self._rest, self._ended = memoryview(b""), False
        self._thread = threading.Thread(target=self._receive, daemon=True)
        self._thread.start()

    def readable(self) -> bool:
        return True

    def readinto(self, out: Any) -> int:
        if not (self._rest or self._ended):
            due_s, data = self._arrivals.get()
            if (wait_s := due_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            self._rest, self._ended = memoryview(data), not data
        count = min(len(out), len(self._rest))
        out[:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def close(self) -> None:
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)
        while self._thread.is_alive():  # it may be waiting for room
            with suppress(Empty):
                self._arrivals.get(timeout=0.01)
        super().close()

    def _receive(self) -> None:
        with suppress(OSError):
            while data := self._connection.recv(_RECEIVE_BYTES):
                self._arrivals.put((time.monotonic() + self._delay_s, data))
        self._arrivals.put((time.monotonic() + self._delay_s, b""))
