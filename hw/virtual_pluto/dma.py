"""The board's two DMA queues of finite kernel buffers. Times are the board's sample count; nothing here waits."""

import errno
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hw.ad936x.facts import DEFAULT_KERNEL_BUFFERS, LARGEST_BUFFER_BYTES, LENGTH_STEP_BYTES, MOST_KERNEL_BUFFERS
from hw.virtual_pluto.attributes import refusal

Pairs = NDArray[np.int16]
"""I and Q as integers, shape (samples, 2); or (samples, 4) with the second channel."""
SMALL_MEMORY_BYTES = 64 * 2**20
"""All that some firmware has for buffers."""


def widened(pairs: Pairs, width: int) -> Pairs:
    """With that many columns: a second channel is left out, or added as zeros."""
    return (
        np.ascontiguousarray(pairs[:, :width]) if pairs.shape[1] >= width else np.pad(pairs, ((0, 0), (0, width - 2)))
    )


@dataclass
class Losses:
    """Of one direction. Like the status register, it is kept when the buffers close."""

    flagged: bool = False
    count: int = 0
    samples: int = 0


@dataclass
class Queue:
    size: int
    """Samples in a buffer."""
    buffers: int
    losses: Losses
    apart: int = 1
    """A gap is a new loss if at least this many samples were queued since the last new loss."""
    tail: int | None = None
    """The sample at which the DMA runs out of buffers."""
    _since_counted: float = math.inf

    def look(self, now: int) -> None:
        """Notice whether the DMA has run out."""
        if self.tail is not None and now > self.tail:
            self.losses.flagged = True
            self.losses.samples += now - self.tail
            self.tail = now
            if self._since_counted >= self.apart:
                self.losses.count += 1
                self._since_counted = 0

    def _enqueue(self, now: int, count: int) -> int:
        """Give the DMA a buffer; return the sample at which it starts on it."""
        self.look(now)
        start = now if self.tail is None else self.tail
        self.tail = start + count
        self._since_counted += count
        return start


@dataclass
class RxQueue(Queue):
    _starts: deque[int] = field(default_factory=deque)

    def fill(self, now: int) -> None:
        """Hand every buffer that is not queued to the DMA: all of them at first, then the one last read."""
        while len(self._starts) < self.buffers:
            self._starts.append(self._enqueue(now, self.size))
            self.losses.flagged = False  # the driver clears it with every buffer that it submits

    def take(self, now: int) -> int:
        """The first sample of the oldest buffer, which is complete `size` samples later."""
        self.fill(now)
        return self._starts.popleft()


@dataclass
class TxQueue(Queue):
    cyclic: bool = False
    waiting: deque[tuple[int, Pairs]] = field(default_factory=deque)
    """Buffers not yet played out, each with its first sample."""

    def look(self, now: int) -> None:
        super().look(now)
        if self.tail is None and not self.waiting:  # the flag is set before the first buffer, with no loss
            self.losses.flagged = True

    def put(self, now: int, pairs: Pairs) -> int:
        start = self._enqueue(now, len(pairs))
        self.waiting.append((start, pairs))
        if self.cyclic:
            self.tail = None
        return start

    def room_at(self) -> int:
        """The sample from which a kernel buffer is free."""
        if self.cyclic or len(self.waiting) < self.buffers:
            return 0
        start, pairs = self.waiting[-self.buffers]
        return start + len(pairs)

    def played(self, now: int, closing: bool = False) -> list[tuple[int, Pairs]]:
        """Remove what has gone out by `now`; on closing, the part of a buffer too. The rest is never played."""
        done = []
        while self.waiting and self.waiting[0][0] + (0 if closing else len(self.waiting[0][1])) <= now:
            start, pairs = self.waiting.popleft()
            done.append((start, pairs[: now - start]))
        return done


def whole_samples(count: int, sample_bytes: int) -> int:
    """How many of `count` samples the DMA moves."""
    return count * sample_bytes // LENGTH_STEP_BYTES * LENGTH_STEP_BYTES // sample_bytes


class Kernel:
    """What the board's kernel grants when it is asked for buffers. It never says that it gave less."""

    def __init__(self, memory_bytes: int) -> None:
        self.memory_bytes = memory_bytes
        self.counts: dict[str, int] = {}
        """How many buffers each device will ask for. It stays after the client that set it has gone."""
        self._used: dict[str, int] = {}

    def count(self, device: str) -> int:
        return self.counts.get(device, DEFAULT_KERNEL_BUFFERS)

    def allocate(self, device: str, samples: int, sample_bytes: int, cyclic: bool) -> tuple[int, int]:
        """The samples in each buffer, and the number of buffers."""
        self.free(device)
        size = min(samples * sample_bytes, LARGEST_BUFFER_BYTES)
        room = (self.memory_bytes - sum(self._used.values())) // size
        if not (buffers := min(1 if cyclic else self.count(device), MOST_KERNEL_BUFFERS, room)):
            raise refusal(errno.ENOMEM)
        self._used[device] = buffers * size
        return size // sample_bytes, buffers

    def free(self, device: str) -> None:
        self._used.pop(device, None)

    def reset(self) -> None:
        self.counts.clear()
        self._used.clear()
