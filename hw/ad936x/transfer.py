"""One block to or from an AD936x, through libiio's buffers.

pyadi-iio's own `rx()` and `tx()` are too slow for 20 MS/s, and `tx()` wraps on overload.
"""

from typing import Any

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import rows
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

    @property
    def is_open(self) -> bool:
        return self._buffer is not None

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
        pairs = parts.view(np.uint32).reshape(-1, self._board.inputs)  # I and Q move as one
        block.count = len(pairs)
        for column, row in zip(pairs.T, rows(block.samples), strict=True):
            np.multiply(np.ascontiguousarray(column).view("<i2"), np.float32(1 / FULL_SCALE), out=row.view(np.float32))
        self._counters.adc_clipped_samples += count_beyond(parts, 1 - FULL_SCALE, FULL_SCALE - 2)


class Transmitter(_Stream):
    def __init__(self, board: Board, counters: Counters, size: int) -> None:
        super().__init__(board, counters)
        self._scaled = np.zeros(2 * size, np.float32)
        self._bytes = bytearray(SAMPLE_BYTES * board.outputs * size)
        self._pairs = np.frombuffer(self._bytes, np.uint32).reshape(size, board.outputs)
        self._one_channel = self._pairs[:, 0] if board.outputs == 1 else np.zeros(size, np.uint32)

    def _pack(self, samples: Samples, at: int) -> None:
        """Back off, saturate to the DAC's 12 bits, and place from sample `at` of the outgoing buffer."""
        count, scale = (
            samples.shape[-1],
            0 if self._board.silent else FULL_SCALE * 10 ** (self._board.settings.digital_db / 20),
        )
        scaled, steps = self._scaled[: 2 * count], self._one_channel[at : at + count]
        for channel, row in enumerate(rows(samples)):
            np.multiply(row.view(np.float32), np.float32(scale), out=scaled)
            self._counters.clipped_samples += saturate(scaled, -FULL_SCALE, FULL_SCALE - 1)
            np.multiply(scaled, np.float32(TX_STEP), out=steps.view("<i2"), casting="unsafe")
            if self._board.outputs > 1:
                self._pairs[at : at + count, channel] = steps

    def _push(self, count: int) -> None:
        self._buffer.write(self._bytes)
        with talking_to(self._board.uri):
            self._buffer.push(count)
