"""Parts that need no hardware: a repeated signal, a source paced by the clock, a null sink and a simulated radio."""

import threading
import time
from collections.abc import Collection

import numpy as np

from emulator.base.arrays import SILENCE_DBFS, Samples
from emulator.base.limits import SAMPLE_RATES
from emulator.base.topology import rows
from emulator.loop.buffering import Buffering
from emulator.loop.protocols import Block, Repeater, Sink, Source
from hw.protocols import Radio, RadioSpec
from hw.settings import GainRange, RadioSettings, check_range

_SHORTEST_REPEAT = 2**16


def repeated(signal: np.ndarray) -> np.ndarray:
    """Whole periods of a short signal, so that a block is filled in a copy or two."""
    return np.concatenate([signal] * -(-_SHORTEST_REPEAT // len(signal))) if len(signal) < _SHORTEST_REPEAT else signal


def fill_repeating(signal: np.ndarray, position: int, out: np.ndarray) -> None:
    """out[n] = signal[(position + n) mod its length]"""
    while len(out):
        part = signal[position % len(signal) :][: len(out)]
        out[: len(part)] = part
        position, out = position + len(part), out[len(part) :]


class LoopSource(Source):
    """Repeats a signal from memory, as fast as it is read.

    If the signal has one packet in each `period`, the packets are counted, and a stream begins with a whole one.
    """

    def __init__(self, signal: Samples, period: int | None = None) -> None:
        self._rows, self._position, self._period = list(map(repeated, rows(signal))), 0, period

    def start(self) -> None:
        self._position += -self._position % (self._period or 1)

    def read(self, block: Block) -> None:
        for signal, row in zip(self._rows, rows(block.buffer), strict=True):
            fill_repeating(signal, self._position, row)
        block.count, block.captured_s = block.size, time.monotonic()
        before, self._position = self._position, self._position + block.count
        block.bursts = self._position // self._period - before // self._period if self._period else 0


class Paced(Source):
    """Delivers another source's samples by the host's clock. Nothing is ever lost: after a short stall it catches
    up, and after a longer one it continues from where it was.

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


class SimRadio(Radio):
    """Keeps the radio's settings, so that scripts written for a board run without one. They change no sample."""

    modes = "continuous", "burst", "cyclic"
    max_channels, sample_rates_hz = 0, (SAMPLE_RATES.low, SAMPLE_RATES.high)
    tx_gains = GainRange(-89.75, 0, 0.25)

    def __init__(self, spec: RadioSpec) -> None:
        self.settings, self.facts, self.transmitting = spec.settings, {"model": "simulated"}, False

    def connect(self) -> None:
        self.check(self.settings)

    def start_transmitting(self) -> None:
        self.transmitting = True

    def mute(self) -> None:
        self.transmitting = False

    release = ensure_muted = disconnect = mute

    def differences(self) -> dict[str, str]:
        return {}

    def check(self, settings: RadioSettings) -> None:
        check_range("rx_gain_db", settings.rx_gain_db, (-10, 77), "dB")
        check_range("tx_gain_db", settings.tx_gain_db, self.tx_gains[:2], "dB")

    def configure(self, settings: RadioSettings, named: Collection[str] = ()) -> None:
        self.settings = settings

    def idle_input_dbfs(self) -> float:
        return SILENCE_DBFS
