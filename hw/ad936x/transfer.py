"""One block to or from an AD936x, converted in libiio's own buffers.

pyadi-iio's own `rx()` and `tx()` are too slow for 20 MS/s, and `tx()` wraps on overload. libiio allows one transfer
at a time in each direction. More would need our own client for iiod's protocol, which could serve neither `usb:` nor
`local:`.
"""

from typing import Any

from emulator.base.arrays import Samples
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Endpoint
from hw.ad936x.board import Board
from hw.ad936x.buffers import BufferMemory
from hw.ad936x.connection import talking_to
from hw.ad936x.facts import FULL_SCALE
from hw.pcm import Pairs


class _Stream(Endpoint):
    def __init__(self, board: Board, counters: Counters) -> None:
        self._board, self._counters = board, counters
        self._buffer: Any = None
        self._memory: BufferMemory | None = None

    @property
    def is_open(self) -> bool:
        return self._buffer is not None

    def cancel(self) -> None:
        if buffer := self._buffer:
            buffer.cancel()

    def stop(self) -> None:
        self._buffer = self._memory = None

    def _pairs(self, channels: int) -> Pairs:
        self._memory = memory = self._memory or BufferMemory(self._buffer, channels)
        return memory.pairs()


class Receiver(_Stream):
    def _refill(self) -> None:
        with talking_to(self._board.uri):
            self._buffer.refill()

    def _unpack(self, block: Block) -> None:
        pairs = self._pairs(self._board.inputs)
        block.count = len(pairs)
        clipped, block.energy = self._board.converter.unpack(pairs, FULL_SCALE, block.samples)
        self._counters.adc_clipped_samples += clipped


class Transmitter(_Stream):
    def _outgoing(self) -> Pairs:
        """What the next push sends. After a push it holds old samples, and may be other memory."""
        return self._pairs(self._board.outputs)

    def _pack(self, samples: Samples, pairs: Pairs) -> float:
        """Back off, saturate to the DAC's 12 bits, and place at the start of `pairs`. Returns Σ |samples|²."""
        board = self._board
        gain = 0 if board.silent else 10 ** (board.settings.digital_db / 20)
        clipped, energy = board.converter.pack(samples, gain, FULL_SCALE, pairs)
        self._counters.clipped_samples += clipped
        return energy

    def _push(self, count: int) -> None:
        with talking_to(self._board.uri):
            self._buffer.push(count)
