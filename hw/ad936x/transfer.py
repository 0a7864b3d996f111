"""One block to or from an AD936x, through libiio's buffers.

pyadi-iio's own `rx()` and `tx()` are too slow for 20 MS/s, and `tx()` wraps on overload.
"""

from typing import Any

import numpy as np

from emulator.base.arrays import Samples
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Endpoint
from hw.ad936x.board import Board
from hw.ad936x.connection import talking_to
from hw.ad936x.facts import FULL_SCALE, SAMPLE_BYTES, TX_STEP
from hw.pcm import count_beyond, saturate


class _Stream(Endpoint):
    def __init__(self, board: Board, counters: Counters) -> None:
        self._board, self._counters = board, counters
        self._buffer: Any = None

    def cancel(self) -> None:
        if buffer := self._buffer:
            buffer.cancel()

    def stop(self) -> None:
        self._buffer = None


class Receiver(_Stream):
    def _refill(self) -> None:
        with talking_to(self._board.uri):
            self._buffer.refill()

    def _unpack(self, block: Block) -> None:
        parts = np.frombuffer(self._buffer.read(), "<i2")
        block.count = len(parts) // 2
        np.multiply(parts, np.float32(1 / FULL_SCALE), out=block.samples.view(np.float32))
        self._counters.adc_clipped_samples += count_beyond(parts, 1 - FULL_SCALE, FULL_SCALE - 2)


class Transmitter(_Stream):
    def __init__(self, board: Board, counters: Counters, size: int) -> None:
        super().__init__(board, counters)
        self._scaled = np.zeros(2 * size, np.float32)
        self._bytes = bytearray(SAMPLE_BYTES * size)
        self._parts = np.frombuffer(self._bytes, "<i2")

    def _pack(self, samples: Samples, at: int) -> None:
        """Back off, saturate to the DAC's 12 bits, and place from sample `at` of the outgoing buffer."""
        scaled = self._scaled[: 2 * len(samples)]
        scale = 0 if self._board.silent else FULL_SCALE * 10 ** (self._board.settings.digital_db / 20)
        np.multiply(samples.view(np.float32), np.float32(scale), out=scaled)
        self._counters.clipped_samples += saturate(scaled, -FULL_SCALE, FULL_SCALE - 1)
        np.multiply(scaled, np.float32(TX_STEP), out=self._parts[2 * at :][: len(scaled)], casting="unsafe")

    def _push(self, count: int) -> None:
        self._buffer.write(self._bytes)
        with talking_to(self._board.uri):
            self._buffer.push(count)
