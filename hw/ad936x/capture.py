"""Continuous capture. An overrun closes nothing: the gap is measured, and passed on with the block that follows it."""

import threading
from collections import deque

from emulator.loop.buffering import Buffering
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block, Source
from hw.ad936x.board import Board
from hw.ad936x.dma_clock import Crystal, DmaClock, LagWatch
from hw.ad936x.facts import RX_DEVICE
from hw.ad936x.transfer import Receiver


class ContinuousSource(Receiver, Source):
    def __init__(self, board: Board, buffering: Buffering, losses: Losses) -> None:
        super().__init__(board, losses.counters)
        self._buffering, self._losses, self.crystal = buffering, losses, Crystal()
        self._lock = threading.Lock()
        self.began_s = self._next_s = 0.0
        """By the crystal."""

    def start(self) -> None:
        rate_hz, size, count = self._buffering.sample_rate_hz, self._buffering.block_size, self._buffering.rx_buffers
        self._clock = DmaClock(rate_hz, size, count, self.crystal, self._on_loss, leads=True, least_doubt=1 / 8)
        self._watch = LagWatch(self._buffering.block_s)
        self._gaps = deque([0] * count)
        """Before each buffer that the DMA has."""
        self._open_gap = 0
        """Before the next one that it gets."""
        self._refilling, self._lost = False, 0
        self._may_drop = 2 * count
        """Stale buffers before the first block: a full queue, and what comes in while that is read."""
        called_s = self.crystal.now_s()
        self._buffer = self._board.open_buffer(RX_DEVICE, size, count)
        self.began_s = self._next_s = self.crystal.now_s()
        self._opened_slowly = self.began_s - called_s > self._buffering.block_s
        self._clock.begin(self._next_s, self._next_s, size * count)

    def read(self, block: Block) -> None:
        buffering = self._buffering
        block.gap, is_stale = self._take()
        # What piled up while the host was held up in `start` would wait on the board, unseen, for the whole run.
        while self._may_drop and is_stale and not block.gap:
            self._may_drop -= 1
            self._next_s += buffering.block_s
            block.gap, is_stale = self._take()
            self.began_s = self._next_s
        self._may_drop = 0
        self._unpack(block)
        self._next_s += block.gap / buffering.sample_rate_hz
        block.captured_s = self.next_sample_s()
        self._next_s += block.count / buffering.sample_rate_hz

    def most_lost(self) -> int:
        """In this run, counting gaps that no block has yet reached and what is still in doubt."""
        with self._lock:
            return self._lost + round((self._clock.late_s - self._clock.early_s) * self._buffering.sample_rate_hz)

    def next_sample_s(self) -> float:
        return self._next_s + self.crystal.offset_s

    def check(self) -> None:
        with self._lock:
            if self._buffer and not self._refilling:
                self._clock.look(self.crystal.now_s())

    def _take(self) -> tuple[int, bool]:
        """Refill. Returns the gap before the buffer, and whether it may have been filled before `start` returned."""
        buffering, clock = self._buffering, self._clock
        with self._lock:
            clock.look(called_s := self.crystal.now_s())
            self._refilling = True
            if returns_one := len(self._gaps) < buffering.rx_buffers:  # the buffer last read; not the first time
                self._gaps.append(self._open_gap)
                self._open_gap = 0
        self._refill()
        with self._lock:
            clock.transferred(returned_s := self.crystal.now_s(), buffering.block_size * returns_one)
            self._next_s -= (head_start_s := clock.backdate())
            if unseen_s := self._watch.gap_s(called_s, returned_s, clock.lag_s):
                clock.suspect(unseen_s)
            self._refilling = False
            self._losses.missed(gap := self._gaps.popleft(), self._overdue)
        was_ready = returned_s - called_s < buffering.block_s / 2
        return gap, head_start_s > buffering.block_s / 8 or (self._opened_slowly and was_ready)

    @property
    def _overdue(self) -> int:
        return sum(self._gaps) + self._open_gap

    def _on_loss(self, count: int, is_new: bool) -> None:
        if is_new:
            self._losses.overrun("the board's RX buffers filled before they were read")
        self._open_gap += count
        self._lost += count
        self._losses.missed(0, self._overdue)
