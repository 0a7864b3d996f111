"""The board's two DMA queues of finite kernel buffers. Times are the board's sample count; nothing here waits."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Pairs = NDArray[np.int16]
"""I and Q as integers, shape (samples, 2)."""


@dataclass
class Losses:
    """Of one direction. It outlives the buffers, as the status register does."""

    flagged: bool = False
    count: int = 0
    """Of streams, from opening a buffer to closing it, that lost anything."""
    samples: int = 0


@dataclass
class Queue:
    size: int
    """Samples in a buffer."""
    buffers: int
    losses: Losses
    tail: int | None = None
    """The sample at which the DMA runs out of buffers."""
    _starved: bool = False

    def look(self, now: int) -> None:
        """Notice whether the DMA has run out."""
        if self.tail is not None and now > self.tail:
            self.losses.flagged = True
            self.losses.count += not self._starved
            self.losses.samples += now - self.tail
            self.tail, self._starved = now, True

    def _enqueue(self, now: int, count: int) -> int:
        """Give the DMA a buffer; return the sample at which it starts on it."""
        self.look(now)
        start = now if self.tail is None else self.tail
        self.tail = start + count
        return start


@dataclass
class RxQueue(Queue):
    _starts: deque[int] = field(default_factory=deque)

    def fill(self, now: int) -> None:
        """Hand every buffer that is not queued to the DMA: all of them at first, then the one last read."""
        while len(self._starts) < self.buffers:
            self._starts.append(self._enqueue(now, self.size))

    def take(self, now: int) -> int:
        """The first sample of the oldest buffer, which is complete `size` samples later."""
        self.fill(now)
        return self._starts.popleft()


@dataclass
class TxQueue(Queue):
    cyclic: bool = False
    waiting: deque[tuple[int, Pairs]] = field(default_factory=deque)
    """Buffers not yet played out, each with its first sample."""

    def room_at(self) -> int:
        """The sample from which a kernel buffer is free."""
        return self.waiting[0][0] + len(self.waiting[0][1]) if len(self.waiting) >= self.buffers else 0

    def put(self, now: int, pairs: Pairs) -> int:
        start = self._enqueue(now, len(pairs))
        self.waiting.append((start, pairs))
        if self.cyclic:
            self.tail = None
        return start

    def played(self, now: int, closing: bool = False) -> list[tuple[int, Pairs]]:
        """Remove what has gone out by `now`; on closing, the part of a buffer too."""
        done = []
        while self.waiting and self.waiting[0][0] + (0 if closing else len(self.waiting[0][1])) <= now:
            start, pairs = self.waiting.popleft()
            done.append((start, pairs[: now - start]))
        return done
