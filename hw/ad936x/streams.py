"""Samples to and from an AD936x through libiio's buffers, continuously or window by window.

pyadi-iio's own `rx()` and `tx()` are too slow for 20 MS/s, and `tx()` wraps on overload.
"""

import time
from typing import Any

import numpy as np

from emulator.arrays import Samples
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, Endpoint, OverrunError, Sink, Source, UnderrunError
from hw.ad936x.board import Board
from hw.ad936x.connection import talking_to
from hw.ad936x.facts import FULL_SCALE, RX_DEVICE, RX_OVERFLOW, TX_DEVICE, TX_STEP, TX_UNDERFLOW
from hw.pcm import count_beyond, saturate
from hw.sample_clock import SampleClock

_CLOSING_ZEROS = 64
"""A starved DAC may hold its last sample, so a window ends in these."""


class _Stream(Endpoint):
    def __init__(self, board: Board, buffering: Buffering, counters: Counters) -> None:
        self._board, self._buffering, self._counters = board, buffering, counters
        self._buffer: Any = None
        self._clock = SampleClock(buffering.sample_rate_hz, 0.0)

    def cancel(self) -> None:
        if self._buffer:
            self._buffer.cancel()

    def stop(self) -> None:
        self._buffer = None


class _Receiver(_Stream, Source):
    def _refill(self, block: Block) -> float:
        """Fill the block from the ADC; return when the transfer finished."""
        with talking_to(self._board.uri):
            self._buffer.refill()
        now_s = time.monotonic()
        parts = np.frombuffer(self._buffer.read(), "<i2")
        block.count = len(parts) // 2
        np.multiply(parts, np.float32(1 / FULL_SCALE), out=block.samples.view(np.float32))
        self._counters.adc_clipped_samples += count_beyond(parts, 1 - FULL_SCALE, FULL_SCALE - 2)
        return now_s


class ContinuousSource(_Receiver):
    def start(self) -> None:
        buffering = self._buffering
        self._buffer = self._board.open_buffer(RX_DEVICE, buffering.block_size, buffering.capture_blocks)
        self._clock = SampleClock(buffering.sample_rate_hz, time.monotonic())
        self._board.clear_flag(RX_DEVICE, RX_OVERFLOW)  # the ADC overflows whenever nobody listens

    def read(self, block: Block) -> None:
        self._check_clock()
        block.captured_s = self._clock.next_sample_s
        now_s = self._refill(block)
        self._clock.advance(block.count, now_s)

    def next_sample_s(self) -> float:
        return self._clock.next_sample_s

    def check(self) -> None:
        if self._board.take_flag(RX_DEVICE, RX_OVERFLOW):
            raise OverrunError("the board flagged an RX overflow")
        self._check_clock()  # last: reading the flag may itself have waited out a stall

    def _check_clock(self) -> None:
        # The board cannot refill the buffer that was last handed to us.
        if (
            time.monotonic() - self._clock.next_sample_s
            > (self._buffering.capture_blocks - 1) * self._buffering.block_s
        ):
            raise OverrunError("the board's RX buffers filled before they were read")


class WindowSource(_Receiver):
    """With a single kernel buffer, the board captures one contiguous window each time it is asked."""

    def __init__(self, board: Board, buffering: Buffering, counters: Counters, window: int) -> None:
        super().__init__(board, buffering, counters)
        self._window = window
        self._opened_s: float | None = None

    def start(self) -> None:
        self._buffer = self._board.open_buffer(RX_DEVICE, self._window, 1)
        self._opened_s = time.monotonic()

    def read(self, block: Block) -> None:
        block.captured_s, self._opened_s = self._opened_s or time.monotonic(), None
        self._refill(block)


class _Transmitter(_Stream, Sink):
    def __init__(self, board: Board, buffering: Buffering, counters: Counters, spare: int = 0) -> None:
        super().__init__(board, buffering, counters)
        self._scaled = np.zeros(2 * buffering.block_size, np.float32)
        self._bytes = bytearray(4 * (buffering.block_size + spare))
        self._parts = np.frombuffer(self._bytes, "<i2")

    def _convert(self, samples: Samples, at: int) -> None:
        """Back off, saturate to the DAC's 12 bits, and place from sample `at` of the outgoing buffer."""
        scaled = self._scaled[: 2 * len(samples)]
        scale = FULL_SCALE * 10 ** (-self._board.settings.backoff_db / 20)
        np.multiply(samples.view(np.float32), np.float32(scale), out=scaled)
        self._counters.clipped_samples += saturate(scaled, -FULL_SCALE, FULL_SCALE - 1)
        np.multiply(scaled, np.float32(TX_STEP), out=self._parts[2 * at :][: len(scaled)], casting="unsafe")

    def _push(self) -> float:
        self._buffer.write(self._bytes)
        with talking_to(self._board.uri):
            self._buffer.push()
        return time.monotonic()


class ContinuousSink(_Transmitter):
    def prepare(self) -> None:
        self._buffer = self._board.open_buffer(TX_DEVICE, self._buffering.block_size, self._buffering.blocks + 2)

    def start(self, first_sample_s: float) -> None:
        """Queue as much silence as makes up the latency. The DAC starts with the first block of it."""
        buffering = self._buffering
        self._parts[:], self._filled = 0, 0
        asked_s, pushed_s = time.monotonic(), self._push()
        # The DAC started between the two. If they are far apart, assume the worse, so that no underrun goes unseen.
        started_s = pushed_s if pushed_s - asked_s < buffering.block_s else asked_s
        self._clock = SampleClock(buffering.sample_rate_hz, started_s)
        self._clock.advance(buffering.block_size, pushed_s)
        spent = int((started_s - first_sample_s) / buffering.block_s + 0.5)
        for _ in range(max(buffering.blocks - spent, 3) - 1):
            self._push_in_time()
        self._board.clear_flag(TX_DEVICE, TX_UNDERFLOW)

    def write(self, block: Block) -> float:
        samples, size = block.samples, self._buffering.block_size
        goes_out_s = self._clock.next_sample_s + self._filled / self._buffering.sample_rate_hz
        while len(samples):
            part, samples = samples[: size - self._filled], samples[size - self._filled :]
            self._convert(part, self._filled)
            self._filled = (self._filled + len(part)) % size
            if not self._filled:
                self._push_in_time()
        return goes_out_s

    def drain(self) -> None:
        """Silence follows the last sample, so that the DAC does not starve while that goes out."""
        last_out_s = self._clock.next_sample_s + self._buffering.block_s
        self._parts[2 * self._filled :] = 0
        while self._push() < last_out_s:
            self._parts[:] = 0

    def check(self) -> None:
        if self._board.take_flag(TX_DEVICE, TX_UNDERFLOW):
            raise UnderrunError("the board flagged a TX underflow")
        self._check_clock(time.monotonic())

    def _push_in_time(self) -> None:
        now_s = self._push()
        self._check_clock(now_s)
        self._clock.advance(self._buffering.block_size, now_s)

    def _check_clock(self, now_s: float) -> None:
        if now_s > self._clock.next_sample_s:
            raise UnderrunError("the board's TX buffers ran out before the next block came")


class WindowSink(_Transmitter):
    """Each window crosses the link whole before the board plays it, so it is contiguous on any link."""

    def __init__(self, board: Board, buffering: Buffering, counters: Counters) -> None:
        super().__init__(board, buffering, counters, _CLOSING_ZEROS)
        self._quiet_from_s = 0.0

    def prepare(self) -> None:
        self._buffer = self._board.open_buffer(TX_DEVICE, len(self._parts) // 2, 2)

    def write(self, block: Block) -> float:
        self._convert(block.samples, 0)
        self._parts[2 * block.count :] = 0
        goes_out_s = max(self._push(), self._quiet_from_s)
        self._quiet_from_s = goes_out_s + len(self._parts) / 2 / self._buffering.sample_rate_hz
        return goes_out_s

    def drain(self) -> None:
        time.sleep(max(0.0, self._quiet_from_s - time.monotonic()))
