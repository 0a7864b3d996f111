"""A board whose TX is cabled to its own RX: it repeats a signal and listens, or measures the latency."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy

from emulator.base.arrays import Samples
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.cyclic import CyclicSink
from hw.ad936x.transmit import ContinuousSink

_MARKER = 4096
_LATER_S = 0.15
"""How long past the expected time the marker is waited for."""
_STANDS_OUT = 60


@contextmanager
def repeating(board: Board, signal: Samples) -> Iterator[None]:
    sink = CyclicSink(board, Counters(), len(signal))
    try:
        sink.load(signal)
        sink.play()
        yield
    finally:
        sink.stop()


def round_trip_s(board: Board, buffering: Buffering) -> tuple[float, float] | None:
    """The latency of continuous mode: as measured with a marker, and as calculated by the sink.

    The marker goes out in place of the first input block, so it returns one latency after that block was captured.
    None if samples were lost, or it did not come back.
    """
    losses, size, rate_hz = Losses(Counters()), buffering.block_size, buffering.sample_rate_hz
    sink = ContinuousSink(board, buffering, losses, source := ContinuousSource(board, buffering, losses))
    received = np.zeros((buffering.blocks + int((_LATER_S * rate_hz + _MARKER) / size) + 2, size), np.complex64)
    sent, calculated_s = np.zeros_like(received), []
    marker = sent.ravel()[:_MARKER]
    marker[:] = 0.18 * np.exp(0.8j * np.pi * (np.arange(_MARKER) - _MARKER / 2) ** 2 / _MARKER)
    try:
        sink.prepare()
        source.start()
        sink.start(source.next_sample_s())
        for into, out in zip(received, sent, strict=True):
            source.read(block := Block(into))
            calculated_s.append(sink.write(Block(out, size, block.gap, block.captured_s)) - block.captured_s)
    finally:
        source.stop()
        sink.stop()
    match = np.abs(scipy.signal.correlate(received.ravel() - received.mean(), marker, "valid")) ** 2
    if losses.counters.lost_samples or match.max() <= _STANDS_OUT * match.mean():
        return None
    return int(match.argmax()) / rate_hz, float(np.median(calculated_s))
