"""Sources and sinks that exchange bare complex64 with GNU Radio's stock ZMQ blocks, at the peers' pace.

    zmq:[pull:|req:]ADDRESS[?bind]        a source; it connects, since GNU Radio's sinks bind
    zmq:[push:|rep:]ADDRESS[?connect]     a sink; it binds, since GNU Radio's sources connect

A REQ message is the most samples wanted, as a little-endian uint32.
"""

import re
import struct
import time
from collections import deque

import numpy as np
import zmq

from emulator.arrays import Samples, energy
from emulator.errors import FadelineError, InvalidValueError
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Sink, Source
from emulator.schema import shown

_SPEC = re.compile(r"zmq:(?:(?P<pattern>[a-z]+):)?(?P<address>(?:tcp|ipc)://[^?]+)(?:\?(?P<side>bind|connect))?")
_SAMPLE_BYTES = 8
_POLL_MS = 50
_QUEUED_MESSAGES = 16
_MOST_UNSENT_BLOCKS = 32
_LINGER_MS = 2000
_LARGEST_PART = 1e15
"""Beyond this a block's energy overflows float32."""


def _open(spec: str, patterns: dict[str, int], default_side: str) -> zmq.Socket[bytes]:
    match = _SPEC.fullmatch(spec)
    pattern = (match["pattern"] or next(iter(patterns))) if match else ""
    if not match or pattern not in patterns:
        forms = " or ".join(f"zmq:{name}:tcp://HOST:PORT" for name in patterns)
        raise InvalidValueError(f"{shown(spec)}: must be {forms}, with ?bind or ?connect after it if need be")
    socket = zmq.Context().socket(patterns[pattern])
    socket.hwm, socket.linger = _QUEUED_MESSAGES, 0
    side = match["side"] or default_side
    try:
        (socket.bind if side == "bind" else socket.connect)(match["address"])
    except zmq.ZMQError as error:
        socket.context.destroy()
        raise FadelineError(f"cannot {side} {match['address']}: {zmq.strerror(error.errno or 0)}") from None
    return socket


class ZmqSource(Source):
    def __init__(self, spec: str, counters: Counters) -> None:
        self._socket = _open(spec, {"pull": zmq.PULL, "req": zmq.REQ}, "connect")
        self._counters = counters
        self._asks = self._socket.type == zmq.REQ
        self._asked = False
        self._pending = memoryview(b"")
        if self._asks:
            # A peer that quits takes our request with it, and the next one must be asked again.
            self._socket.req_relaxed = 1
            self._hangups = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)

    def read(self, block: Block) -> None:
        if len(self._pending) < _SAMPLE_BYTES:
            self._receive(len(block.buffer))
        block.count = min(len(self._pending) // _SAMPLE_BYTES, len(block.buffer))
        block.captured_s = time.monotonic()
        block.samples[:] = np.frombuffer(self._pending, "<c8", block.count)
        self._pending = self._pending[block.count * _SAMPLE_BYTES :]
        if not energy(block.samples) < _LARGEST_PART**2:
            invalid = ~(np.abs(block.samples.view(np.float32)) < _LARGEST_PART).reshape(-1, 2).all(axis=1)
            block.samples[invalid] = 0
            self._counters.invalid_samples += int(invalid.sum())

    def _receive(self, most: int) -> None:
        if self._asks and not self._asked and self._socket.poll(_POLL_MS, zmq.POLLOUT):
            self._socket.send(struct.pack("<I", most))
            self._asked = True
        if self._socket.poll(_POLL_MS):
            # A message may end inside a sample; the next one finishes it.
            self._pending = memoryview(b"".join([self._pending, *self._socket.recv_multipart()]))
            self._asked = False
        elif self._asks and self._hangups.poll(0):
            self._hangups.recv_multipart()
            self._asked = False

    def close(self) -> None:
        self._socket.context.destroy()


class ZmqSink(Sink):
    def __init__(self, spec: str, counters: Counters) -> None:
        self._counters = counters
        self._socket = _open(spec, {"push": zmq.PUSH, "rep": zmq.REP}, "bind")
        self._socket.linger = _LINGER_MS
        self._replies = self._socket.type == zmq.REP
        self._cancelled = False
        self._unsent: deque[Samples] = deque()

    def prepare(self) -> None:
        self._cancelled = False
        while len(self._unsent) > _MOST_UNSENT_BLOCKS:  # a radio comes and goes while nobody reads
            self._counters.lost_samples += len(self._unsent.popleft())

    def start(self, first_sample_s: float | None) -> None:
        self._flush()

    def _flush(self) -> None:
        while self._unsent:
            if self._socket.poll(0 if self._cancelled else _POLL_MS, zmq.POLLIN if self._replies else zmq.POLLOUT):
                self._send(self._unsent.popleft())
            elif self._cancelled:
                return

    def write(self, block: Block) -> float:
        """What the peer has not taken when the stream stops is kept for the next run."""
        self._unsent.append(block.samples.astype("<c8"))
        self._flush()
        return time.monotonic()

    def _send(self, samples: Samples) -> None:
        most = len(samples)
        if self._replies and len(request := self._socket.recv_multipart()[0]) >= 4:
            most = struct.unpack_from("<I", request)[0]
        self._socket.send(samples[:most].data)
        if most < len(samples):
            self._unsent.appendleft(samples[most:])

    def cancel(self) -> None:
        self._cancelled = True

    def close(self) -> None:
        self._socket.context.destroy()
