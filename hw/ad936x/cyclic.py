"""Cyclic mode's sink: the board repeats one buffer from its own memory, with no traffic on the link."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.loop.counters import Counters
from emulator.loop.protocols import Repeater
from hw.ad936x.board import Board
from hw.ad936x.buffers import NoMemoryError, has_room
from hw.ad936x.facts import LARGEST_BUFFER_BYTES, SAMPLE_BYTES, TX_DEVICE
from hw.ad936x.transfer import Transmitter


def window_that_fits(board: Board, wanted: int, least: int) -> int:
    """The longest capture, up to `wanted`, for which the board has memory beside a cyclic buffer of the same length."""
    wanted = min(wanted, LARGEST_BUFFER_BYTES // SAMPLE_BYTES // board.widest)
    with board.talking() as chip:
        while not has_room(chip.context, wanted * board.widest, 1):
            if wanted <= least:
                raise NoMemoryError(f"the board has no memory for two buffers of {least} samples")
            wanted = max(wanted * 7 // 8 // 64 * 64, least)
    return wanted


class CyclicSink(Transmitter, Repeater):
    def __init__(self, board: Board, counters: Counters, longest: int) -> None:
        super().__init__(board, counters)
        self._next, self._count = np.zeros((longest, board.outputs, 2), np.int16), 0
        """The next samples wait here, because their buffer cannot open until the last one has closed."""

    def load(self, samples: Samples) -> None:
        self._pack(samples, self._next)
        self._count = samples.shape[-1]

    def play(self) -> None:
        self._buffer = self._board.open_buffer(TX_DEVICE, self._count, None)
        self._outgoing()[:] = self._next[: self._count]
        self._push(self._count)
