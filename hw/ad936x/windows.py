"""Burst and cyclic mode: each window is contiguous on any link, and the gaps between windows are no fault."""

import time

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import empty
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Repeater, Sink, Source
from hw.ad936x.board import Board
from hw.ad936x.buffers import NoMemoryError, has_room
from hw.ad936x.facts import LARGEST_BUFFER_BYTES, RX_DEVICE, SAMPLE_BYTES, TX_DEVICE
from hw.ad936x.transfer import Receiver, Transmitter

_CLOSING_ZEROS = 64
"""They flush the DAC's filters."""


def longest_block(board: Board) -> int:
    """With the closing zeros, it fills the largest kernel buffer."""
    return LARGEST_BUFFER_BYTES // SAMPLE_BYTES // board.widest - _CLOSING_ZEROS


class WindowSource(Receiver, Source):
    """With a single kernel buffer, the board captures one contiguous window each time it is asked."""

    def __init__(self, board: Board, counters: Counters, window: int) -> None:
        super().__init__(board, counters)
        self._window = window
        self._opened_s: float | None = None

    def start(self) -> None:
        self._buffer = self._board.open_buffer(RX_DEVICE, self._window, 1)
        self._opened_s = time.monotonic()

    def read(self, block: Block) -> None:
        block.captured_s, self._opened_s = self._opened_s or time.monotonic(), None
        self._refill()
        self._unpack(block)


class WindowSink(Transmitter, Sink):
    """Each window crosses the link whole before the board plays it."""

    def __init__(self, board: Board, counters: Counters, block_size: int) -> None:
        self._size = block_size + _CLOSING_ZEROS
        super().__init__(board, counters)
        self._quiet_from_s = 0.0

    def prepare(self) -> None:
        self._buffer = self._board.open_buffer(TX_DEVICE, self._size, 2)

    def write(self, block: Block) -> float:
        block.energy = self._pack(block.samples, self._outgoing())
        self._outgoing()[block.count :] = 0
        self._push(self._size)
        goes_out_s = max(time.monotonic(), self._quiet_from_s)
        self._quiet_from_s = goes_out_s + self._size / self._board.sample_rate_hz
        return goes_out_s

    def drain(self) -> None:
        time.sleep(max(0.0, self._quiet_from_s - time.monotonic()))


def capture(board: Board, count: int) -> Samples:
    """One fresh window, from a board that is not streaming."""
    source, block = WindowSource(board, Counters(), count), Block(empty(board.inputs, count))
    try:
        source.start()
        source.read(block)
    finally:
        source.stop()
    return block.samples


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
    """The board repeats one buffer from its own memory, with no traffic on the link."""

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
