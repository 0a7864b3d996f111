"""Sends samples to a PULL or REQ peer."""

import struct
import time
from collections import deque
from contextlib import suppress

import zmq

from emulator.base.arrays import Samples
from emulator.control.stage import Announce, announce_nothing
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, DisconnectedError, Sink
from hw.zmq_peers.end import POLL_MS, ZmqEnd

_MOST_UNSENT_BLOCKS = 32
_LINGER_MS = 2000
_SETTLE_S = 0.2


class ZmqSink(ZmqEnd, Sink):
    """Replies go through a ROUTER socket. A REP socket would silently lose its reply to a disconnected peer."""

    def __init__(self, spec: str, counters: Counters, announce: Announce = announce_nothing) -> None:
        super().__init__(spec, "sink", {"push": zmq.PUSH, "rep": zmq.ROUTER}, announce)
        self._counters = counters
        self._replies = self.socket.type == zmq.ROUTER
        self._cancelled = False
        self._unsent: deque[Samples] = deque()
        self._queued = self._sent = 0
        self._last: zmq.MessageTracker | None = None
        """It is done when ZMQ has sent all our data."""
        self._hangups_at_last = 0
        self.socket.linger = _LINGER_MS
        if self._replies:
            self.socket.router_mandatory = self.socket.immediate = 1
        self._open()

    @property
    def held(self) -> int:
        """The number of samples that the peer has not taken."""
        return self._queued - self._sent

    def resume(self) -> None:
        self._cancelled = False

    def queue(self, samples: Samples) -> None:
        """Another thread may be in `flush`."""
        self._queued += samples.shape[-1]
        self._unsent.append(samples.T.astype("<c8", "C"))  # interleave the channels

    def prepare(self) -> None:
        self.resume()
        while len(self._unsent) > _MOST_UNSENT_BLOCKS:  # each reconnection of a radio adds blocks if nobody reads
            self._counters.lost_samples += (count := len(self._unsent.popleft()))
            self._queued -= count

    def start(self, first_sample_s: float | None) -> None:
        self.flush()

    def write(self, block: Block) -> float:
        """Samples that the peer has not taken when the stream stops are kept for the next run."""
        self.queue(block.samples)
        self.flush()
        return time.monotonic()

    def drain(self) -> None:
        """Wait until ZMQ has sent everything. A socket that connects keeps unsent data for the next peer."""
        while not self._cancelled:
            self.check()
            is_gone = self._hangups != self._hangups_at_last and (self._replies or self._side == "bind")
            if self._is_passed_on(_SETTLE_S):
                return
            if is_gone:
                self._last = None
                raise DisconnectedError("the sink's reader hung up before it had taken the last samples")

    def cancel(self) -> None:
        self._cancelled = True

    def _is_passed_on(self, within_s: float) -> bool:
        with suppress(zmq.NotDone):
            if self._last:
                self._last.wait(within_s)
        return not self._last or self._last.done

    def flush(self) -> None:
        while self._unsent:
            if self.socket.poll(0 if self._cancelled else POLL_MS, zmq.POLLIN if self._replies else zmq.POLLOUT):
                self._send(self._unsent[0])
            elif self._cancelled:
                return

    def _send(self, samples: Samples) -> None:
        most, envelope = len(samples), []
        if self._replies:
            frames = self.socket.recv_multipart()
            if b"" not in frames:
                return
            envelope, body = frames[: frames.index(b"") + 1], frames[frames.index(b"") + 1 :]
            most = struct.unpack_from("<I", body[0])[0] if body and len(body[0]) >= 4 else most
        self.check()
        frame = zmq.Frame(samples[:most].data, track=True, copy=False)
        try:
            self.socket.send_multipart([*envelope, frame], zmq.NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return  # the peer has disconnected, so keep the samples for the next one
        self._last, self._hangups_at_last = frame.tracker, self._hangups
        self._sent += min(most, len(self._unsent.popleft()))
        if most < len(samples):
            self._unsent.appendleft(samples[most:])
