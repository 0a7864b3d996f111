"""Receives samples from a PUSH or REP peer."""

import itertools
import struct
import threading
import time
from contextlib import suppress

import numpy as np
import zmq

from emulator.base.arrays import Samples, energy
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
        self._asks = self.socket.type == zmq.DEALER
        self._asked_at: int | None = None
        """The number of disconnections at the time of the unanswered request."""
        self._pending, self._sender = bytearray(), ""
        self._channels = 1
        _number_connections(self.socket)
        self._open()

    @property
    def held(self) -> int:
        """The number of samples that were received and not yet taken."""
        return len(self._pending) // _SAMPLE_BYTES

    def read(self, block: Block) -> None:
        self._channels = channels = channels_of(block.buffer)
        if self.held < channels:
            self.ask(block.size)
            self.receive()
        block.count = min(self.held // channels, block.size)
        block.captured_s = time.monotonic()
        block.samples[:] = parted(self.take(channels * block.count), channels)
        self._counters.invalid_samples += zero_invalid(block.samples)

    def take(self, count: int) -> Samples:
        data = self._pending[: count * _SAMPLE_BYTES]
        del self._pending[: len(data)]
        return np.frombuffer(data, "<c8")

    def receive(self, wait_ms: int = POLL_MS) -> None:
        if not self.socket.poll(wait_ms):
            return
        frames = self.socket.recv_multipart(copy=False)
        self._asked_at, sender = None, str(frames[-1].get("User-Id"))
        # A message may end inside a sample. Only the next message of the same sender can complete that sample.
        if sender != self._sender and (part := len(self._pending) % (self._channels * _SAMPLE_BYTES)):
            self._counters.lost_samples += 1
            self._announce("partial_sample", detail=f"a sender ended {part} bytes into a sample")
            del self._pending[-part:]
        self._sender = sender
        for frame in frames:
            self._pending += frame.buffer

    def ask(self, most: int, wait_ms: int = POLL_MS) -> None:
        """A request is lost when its peer disconnects, so it is sent again to the next peer."""
        if not self._asks:
            return
        self.check()
        if self._asked_at != self._hangups and not self.socket.poll(0) and self.socket.poll(wait_ms, zmq.POLLOUT):
            self._asked_at = self._hangups
            self.socket.send_multipart([b"", struct.pack("<I", most)])


def zero_invalid(samples: Samples) -> int:
    """Replace NaN and infinite samples by 0, and return their number."""
    count = 0
    for row in rows(samples) if not energy(samples) < _LARGEST_PART**2 else ():
        invalid = ~(np.abs(row.view(np.float32)) < _LARGEST_PART).reshape(-1, 2).all(axis=1)
        row[invalid] = 0
        count += int(invalid.sum())
    return count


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
