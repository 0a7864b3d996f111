"""Receives samples from a PUSH or REP peer."""

import itertools
import struct
import threading
import time
from contextlib import suppress

import numpy as np
import zmq

from emulator.base.arrays import energy
from emulator.base.topology import channels_of, parted, rows
from emulator.control.stage import Announce, announce_nothing
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Source
from hw.zmq_peers.end import POLL_MS, ZmqEnd

_SAMPLE_BYTES = 8
_LARGEST_PART = 1e15
"""Above this value, a block's energy overflows float32."""


class ZmqSource(ZmqEnd, Source):
    """Requests go through a DEALER socket. A REQ socket that repeats a request discards the first reply."""

    def __init__(self, spec: str, counters: Counters, announce: Announce = announce_nothing) -> None:
        super().__init__(spec, "source", {"pull": zmq.PULL, "req": zmq.DEALER}, announce)
        self._counters = counters
        self._asks = self._socket.type == zmq.DEALER
        self._asked_at: int | None = None
        """The number of disconnections at the time of the unanswered request."""
        self._pending, self._sender = memoryview(b""), ""
        _number_connections(self._socket)
        self._open()

    def read(self, block: Block) -> None:
        channels = channels_of(block.buffer)
        if len(self._pending) < (size := channels * _SAMPLE_BYTES):
            self._receive(block.size)
        block.count = min(len(self._pending) // size, block.size)
        block.captured_s = time.monotonic()
        block.samples[:] = parted(np.frombuffer(self._pending, "<c8", channels * block.count), channels)
        self._pending = self._pending[block.count * size :]
        for row in rows(block.samples) if not energy(block.samples) < _LARGEST_PART**2 else ():
            invalid = ~(np.abs(row.view(np.float32)) < _LARGEST_PART).reshape(-1, 2).all(axis=1)
            row[invalid] = 0
            self._counters.invalid_samples += int(invalid.sum())

    def _receive(self, most: int) -> None:
        if self._asks:
            self._ask(most)
        if not self._socket.poll(POLL_MS):
            return
        frames = self._socket.recv_multipart(copy=False)
        self._asked_at, sender = None, str(frames[-1].get("User-Id"))
        # A message may end inside a sample. Only the next message of the same sender can complete that sample.
        if sender != self._sender and self._pending:
            self._counters.lost_samples += 1
            self._announce("partial_sample", detail=f"a sender ended {len(self._pending)} bytes into a sample")
            self._pending = memoryview(b"")
        self._pending, self._sender = memoryview(b"".join([self._pending, *(f.buffer for f in frames)])), sender

    def _ask(self, most: int) -> None:
        """A request is lost when its peer disconnects, so it is sent again to the next peer."""
        self.check()
        if self._asked_at != self._hangups and not self._socket.poll(0) and self._socket.poll(POLL_MS, zmq.POLLOUT):
            self._asked_at = self._hangups
            self._socket.send_multipart([b"", struct.pack("<I", most)])


def _number_connections(socket: zmq.Socket[bytes]) -> None:
    """Give each connection its own User-Id, which is the only way to identify the sender of a message.

    ZMQ calls this authentication handler for each connection. It accepts all of them, and peers see no difference.
    """
    handler = socket.context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")
    socket.zap_domain = b"fadeline"

    def answer() -> None:
        with handler, suppress(zmq.ContextTerminated):
            handler.linger = 0
            for number in itertools.count():
                version, request = handler.recv_multipart()[:2]
                handler.send_multipart([version, request, b"200", b"OK", b"%d" % number, b""])

    threading.Thread(target=answer, name="connections", daemon=True).start()
