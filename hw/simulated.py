"""Stand-ins that need no hardware: a looped signal, a clock to pace a source by, a sink and a radio that do nothing."""

import threading
import time
from collections.abc import Collection

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import rows
from emulator.loop.buffering import Buffering
from emulator.loop.protocols import Block, Repeater, Sink, Source
from hw.settings import RadioSettings

_SHORTEST_LOOP = 2**16


def repeated(signal: np.ndarray, at_least: int = _SHORTEST_LOOP) -> np.ndarray:
    """Whole periods of a short signal, so that a block is filled in a copy or two."""
    return np.concatenate([signal] * -(-at_least // len(signal))) if len(signal) < at_least else signal


def fill_from_loop(loop: np.ndarray, position: int, out: np.ndarray) -> None:
    """out[n] = loop[(position + n) mod its length]"""
    while len(out):
        part = loop[position % len(loop) :][: len(out)]
        out[: len(part)] = part
        position, out = position + len(part), out[len(part) :]


class LoopSource(Source):
    """A signal in memory, over and over, as fast as it is read.

    If it has a packet in each `period`, those are counted; and a stream begins with a whole one.
    """

    def __init__(self, signal: Samples, period: int | None = None) -> None:
        self._loops, self._position, self._period = list(map(repeated, rows(signal))), 0, period

    def start(self) -> None:
        self._position += -self._position % (self._period or 1)

    def read(self, block: Block) -> None:
        for loop, row in zip(self._loops, rows(block.buffer), strict=True):
            fill_from_loop(loop, self._position, row)
        block.count, block.captured_s = block.size, time.monotonic()
        before, self._position = self._position, self._position + block.count
        block.bursts = self._position // self._period - before // self._period if self._period else 0


class Paced(Source):
    """Gives out another source's samples by the host's clock. It has no converter to starve, so it loses nothing:
    a host that is a little late catches up, and one that is later than that holds the clock back.

    With `windows`, each read is a fresh capture that starts when it is asked for, as in burst mode.
    """

    def __init__(self, source: Source, buffering: Buffering, windows: bool = False) -> None:
        self._source, self._buffering, self._windows = source, buffering, windows
        self._cancelled = threading.Event()
        self._next_s = 0.0

    def start(self) -> None:
        self._cancelled.clear()
        self._source.start()
        self._next_s = time.monotonic()

    def read(self, block: Block) -> None:
        backlog_s = 0 if self._windows else self._buffering.rx_queue_s
        self._next_s = max(self._next_s, time.monotonic() - backlog_s)
        self._source.read(block)
        block.captured_s = self._next_s
        self._next_s += block.count / self._buffering.sample_rate_hz
        self._cancelled.wait(self._next_s - time.monotonic())

    def next_sample_s(self) -> float:
        return self._next_s

    def cancel(self) -> None:
        self._cancelled.set()
        self._source.cancel()

    def close(self) -> None:
        self._source.close()


class NullSink(Sink):
    def write(self, block: Block) -> float:
        return time.monotonic()


class NullRepeater(Repeater):
    def load(self, samples: Samples) -> None:
        """There is no memory to fill."""

    def play(self) -> None:
        """The taps show what a board would play."""


class SimRadio:
    """Keeps the radio's settings, so that scripts written for a board run without one. They change no sample."""

    rate_gain_db = 0.0

    def __init__(self, settings: RadioSettings) -> None:
        self.settings = settings
        self.facts: dict[str, object] = {"model": "simulated"}
        self.transmitting = False

    def connect(self) -> None:
        """There is nothing to open."""

    def start_transmitting(self) -> None:
        self.transmitting = True

    def mute(self) -> None:
        self.transmitting = False

    def check(self, settings: RadioSettings) -> None:
        """It takes any."""

    def differences(self) -> dict[str, str]:
        return {}

    def release(self) -> None:
        self.transmitting = False

    def ensure_muted(self) -> None:
        """`release` cannot fail."""

    def disconnect(self) -> None:
        self.release()

    def apply(self, settings: RadioSettings, named: Collection[str] = ()) -> None:
        self.settings = settings
