"""The common part of a ZMQ source and sink: it opens the socket, and reports peers that disconnect."""

import re
import threading

import zmq

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown
from emulator.control.stage import Announce
from emulator.loop.protocols import Endpoint

POLL_MS = 50
_SPEC = re.compile(r"zmq:(?:(?P<pattern>[a-z]+):)?(?P<address>(?:tcp|ipc)://[^?]+)(?:\?(?P<side>bind|connect))?")
_QUEUED_MESSAGES = 16


def parse_spec(spec: str, patterns: list[str]) -> tuple[str, str, str | None]:
    """Return the pattern (default: the first of `patterns`), the address, and `bind`, `connect` or None."""
    if not (match := _SPEC.fullmatch(spec)) or (match["pattern"] or patterns[0]) not in patterns:
        forms = " or ".join(f"zmq:{name}:tcp://HOST:PORT" for name in patterns)
        raise InvalidValueError(f"{shown(spec)}: must be {forms}, optionally followed by ?bind or ?connect")
    return match["pattern"] or patterns[0], match["address"], match["side"]


class ZmqEnd(Endpoint):
    """`role` is `source` or `sink`. The socket is created here, and `_open` binds or connects it."""

    def __init__(self, spec: str, role: str, patterns: dict[str, int], announce: Announce) -> None:
        pattern, self._address, side = parse_spec(spec, list(patterns))
        self._role, self._announce = role, announce
        self._side = side or ("connect" if role == "source" else "bind")
        self.socket: zmq.Socket[bytes] = zmq.Context().socket(patterns[pattern])
        self.socket.hwm, self.socket.linger = _QUEUED_MESSAGES, 0
        self._monitor = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._monitor_lock = threading.Lock()
        self._hangups = 0

    def check(self) -> None:
        with self._monitor_lock:
            while self._monitor.poll(0):
                self._monitor.recv_multipart()
                self._hangups += 1
                detail = f"a peer of the {self._role} has disconnected; samples in transit may be lost"
                self._announce("peer_disconnected", end=self._role, detail=detail)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close()
        self.socket.close()
        self.socket.context.term()

    def _open(self) -> None:
        try:
            (self.socket.bind if self._side == "bind" else self.socket.connect)(self._address)
        except zmq.ZMQError as error:
            self.close()
            raise FadelineError(f"cannot {self._side} {self._address}: {zmq.strerror(error.errno or 0)}") from None
