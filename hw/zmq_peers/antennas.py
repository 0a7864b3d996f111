"""A source and a sink with one socket for each antenna.

A peer may serve its sockets in turn, with any number of samples on each. So while one antenna waits, the others go on
until they are `_MOST_LEAD` samples ahead.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Generic, TypeVar

import zmq

from emulator.base.topology import rows
from emulator.control.stage import Announce, announce_nothing
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Endpoint, Sink, Source
from hw.zmq_peers.end import POLL_MS, ZmqEnd
from hw.zmq_peers.sink import ZmqSink
from hw.zmq_peers.source import ZmqSource, zero_invalid

_MOST_LEAD = 2**23
_LONGEST_FRAME = 2**20
_RECHECK_S = 0.002
End = TypeVar("End", bound=ZmqEnd)


class _Antennas(Endpoint, Generic[End]):
    def __init__(
        self,
        kind: Callable[[str, Counters, Announce], End],
        specs: Sequence[str],
        counters: Counters,
        announce: Announce,
    ) -> None:
        def with_warning(event: str, /, **fields: str) -> None:
            warning = ". The antennas may now be out of step; restart the daemon and its peers"
            announce(event, **fields | {"detail": fields["detail"] + warning})

        self._counters = counters
        with ExitStack() as opened:
            self._ends = [opened.enter_context(closing(kind(spec, counters, with_warning))) for spec in specs]
            self._resources = opened.pop_all()

    def check(self) -> None:
        for end in self._ends:
            end.check()

    def close(self) -> None:
        self._resources.close()


class ZmqSources(_Antennas[ZmqSource], Source):
    def __init__(self, specs: Sequence[str], counters: Counters, announce: Announce = announce_nothing) -> None:
        super().__init__(ZmqSource, specs, counters, announce)

    def read(self, block: Block) -> None:
        if not all(end.held for end in self._ends):
            self._receive(block.size)
        block.count, block.captured_s = min(block.size, *(end.held for end in self._ends)), time.monotonic()
        for end, row in zip(self._ends, block.samples, strict=True):
            row[:] = end.take(block.count)
        self._counters.invalid_samples += zero_invalid(block.samples)

    def _receive(self, most: int) -> None:
        ends, poller = [end for end in self._ends if end.held < _MOST_LEAD], zmq.Poller()
        for end in ends:
            end.ask(most, wait_ms=0)
            poller.register(end.socket, zmq.POLLIN)
        poller.poll(POLL_MS)
        for end in ends:
            end.receive(wait_ms=0)


class ZmqSinks(_Antennas[ZmqSink], Sink):
    """Each socket has a thread, because a peer may ask for its samples while the source has nothing new."""

    def __init__(
        self, specs: Sequence[str], counters: Counters, announce: Announce = announce_nothing, peer_sends: bool = False
    ) -> None:
        """If the peer also sends the input, it may read nothing until it has sent a whole frame."""
        super().__init__(ZmqSink, specs, counters, announce)
        self._slack = _LONGEST_FRAME if peer_sends else 0
        self._threads = [self._resources.enter_context(ThreadPoolExecutor(1, "antenna")) for _ in specs]
        self._resources.callback(self.cancel)
        self._flushes: dict[int, Future[None]] = {}
        self._cancelled = False

    def prepare(self) -> None:
        self._cancelled = False
        for end in self._ends:
            end.resume()

    def start(self, first_sample_s: float | None) -> None:
        self._flush()

    def write(self, block: Block) -> float:
        """Returns when one of the peers has taken all its samples, except for the slack."""
        while self._is_full() and not self._cancelled:
            time.sleep(_RECHECK_S)
        if self._is_full():  # the block is dropped on every antenna, so that they stay in step
            self._counters.lost_samples += block.count
        else:
            parts = rows(block.samples) if len(self._ends) > 1 else (block.samples,)
            for end, part in zip(self._ends, parts, strict=True):
                end.queue(part)
            self._flush()
            while min(end.held for end in self._ends) > self._slack and not self._cancelled:
                for flush in wait(self._flushes.values(), _RECHECK_S, FIRST_COMPLETED).done:
                    flush.result()
        return time.monotonic()

    def drain(self) -> None:
        for flush in self._flushes.values():
            flush.result()
        for end in self._ends:
            end.drain()

    def cancel(self) -> None:
        self._cancelled = True
        for end in self._ends:
            end.cancel()

    def _is_full(self) -> bool:
        return any(end.held >= _MOST_LEAD for end in self._ends)

    def _flush(self) -> None:
        for index, (end, thread) in enumerate(zip(self._ends, self._threads, strict=True)):
            last = self._flushes.get(index)
            if not last or last.running() or last.done():  # one that has not begun will send the new samples too
                self._flushes[index] = thread.submit(end.flush)
