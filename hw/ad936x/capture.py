"""Continuous capture. An overrun does not close the buffer: the gap is measured, and reported with the next block."""

import threading
from collections import deque
from typing import Any

from emulator.loop.buffering import Buffering
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block, Source
from hw.ad936x.board import Board
from hw.ad936x.dma_clock import DeviceClock, DmaClock, LagWatch
from hw.ad936x.facts import RX_DEVICE
from hw.ad936x.transfer import Receiver

_MOST_OPENINGS = 6
_LEAST_LONG_OPENINGS = 4
"""An opening longer than the RX queue can hide a gap too, so it is accepted only from this try on."""
_OPENING_JITTER = 0.1  # the relative difference between two openings without a stall


class ContinuousSource(Receiver, Source):
    def __init__(self, board: Board, buffering: Buffering, losses: Losses) -> None:
        super().__init__(board, losses.counters)
        self._buffering, self._losses, self.device_clock = buffering, losses, DeviceClock()
        self._lock = threading.Lock()
        self.began_s = self._next_s = 0.0  # in device time

    def start(self) -> None:
        rate_hz, size, count = self._buffering.sample_rate_hz, self._buffering.block_size, self._buffering.rx_buffers
        parts = rate_hz, size, count, self.device_clock, self._on_loss
        self._clock = DmaClock(*parts, tracks_drift=True, jitter_blocks=1 / 8)
        self._watch = LagWatch(self._buffering.block_s)
        self._gaps = deque([0] * count)  # the samples lost before each buffer that the DMA has
        self._open_gap = 0  # the samples lost before the next buffer that the DMA gets
        self._refilling, self._lost = False, 0
        self._buffer, self.began_s = self._open()
        self._next_s = self.began_s
        self._clock.begin(self._next_s, self._next_s, size * count)

    def read(self, block: Block) -> None:
        buffering, clock = self._buffering, self._clock
        with self._lock:
            clock.look(called_s := self.device_clock.now_s())
            self._refilling = True
            if returns_one := len(self._gaps) < buffering.rx_buffers:  # each refill but the first returns one
                self._gaps.append(self._open_gap)
                self._open_gap = 0
        self._refill()
        with self._lock:
            returned_s = self.device_clock.now_s()
            clock.transferred(returned_s, buffering.block_size if returns_one else 0)
            self._next_s -= clock.backdate()
            if unseen_s := self._watch.gap_s(called_s, returned_s, clock.lag_s):
                clock.suspect(unseen_s)
            self._refilling = False
            block.gap = self._gaps.popleft()
            self._losses.missed(block.gap, self._overdue)
        self._unpack(block)
        self._next_s += block.gap / buffering.sample_rate_hz
        block.captured_s = self.next_sample_s()
        self._next_s += block.count / buffering.sample_rate_hz

    def most_lost(self) -> int:
        """An upper bound for this run. It includes the uncertainty, and gaps that `read` has not reached yet."""
        with self._lock:
            return self._lost + round((self._clock.late_s - self._clock.early_s) * self._buffering.sample_rate_hz)

    def next_sample_s(self) -> float:
        return self._next_s + self.device_clock.offset_s

    def check(self) -> None:
        with self._lock:
            if self._buffer and not self._refilling:
                self._clock.look(self.device_clock.now_s())

    def _open(self) -> tuple[Any, float]:
        """The buffer, and the time at which the opening returned, which is taken as the start of the DMA.

        Opening can hide a stall of the host. So it is retried until it is quick, or as long as the quickest try so far.
        Limit: a stall in the accepted try makes the true latency longer than the reported one, until the next start.
        The part of that stall that exceeds the RX queue is a gap that is not counted.
        """
        buffering, quickest_s = self._buffering, 0.0
        for tried in range(_MOST_OPENINGS):
            buffer = None  # closes the last one
            called_s = self.device_clock.now_s()
            buffer = self._board.open_buffer(RX_DEVICE, buffering.block_size, buffering.rx_buffers)
            took_s = (returned_s := self.device_clock.now_s()) - called_s
            slack_s = max(buffering.block_s / 2, _OPENING_JITTER * quickest_s)
            is_suspect = took_s >= buffering.rx_queue_s and tried + 1 < _LEAST_LONG_OPENINGS
            if took_s < buffering.block_s / 2 or (abs(took_s - quickest_s) < slack_s and not is_suspect):
                break
            quickest_s = min(quickest_s, took_s) if tried else took_s
        return buffer, returned_s

    @property
    def _overdue(self) -> int:
        return sum(self._gaps) + self._open_gap

    def _on_loss(self, count: int, is_new: bool) -> None:
        if is_new:
            self._losses.overrun("the board's RX buffers filled before they were read")
        self._open_gap += count
        self._lost += count
        self._losses.missed(0, self._overdue)
