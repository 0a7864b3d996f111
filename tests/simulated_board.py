"""The real continuous source and sink, on the virtual Pluto's DMA queues and link, in simulated time.

Each RX sample holds its own number on the board's clock. So the board knows the true latency and the true loss.
"""

import threading
from contextlib import ExitStack, nullcontext
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import SAME_LOSS_S, Losses
from emulator.loop.protocols import Block
from hw import pcm
from hw.ad936x import capture, dma_clock, transfer, transmit
from hw.ad936x.facts import FULL_SCALE, RX_DEVICE, SAMPLE_BYTES, TX_STEP
from hw.virtual_pluto import dma, link
from tests.simulated_time import Queue, SimulatedTime, Thread

RATE_HZ = 1e6
PERIOD = 2000 * 2000
"""The sample numbers wrap round here. I counts from 0 to 1999, and Q from 1 to 2000, so no sample is zero."""


def numbered(first, count):
    """Shape (count, 2), in steps of the ADC."""
    high, low = np.divmod(np.arange(first, first + count, dtype=np.int32), 2000)
    return np.stack([low, high % 2000 + 1], axis=1)


def number_of(i, q):
    return round(i) + 2000 * (round(q) - 1)


class Host:
    """Its threads wake a little late, and not at all during a stall."""

    def __init__(self, time, seed):
        self._time, self._rng, self._stalled_until_s = time, np.random.default_rng(seed), 0.0

    def stall(self, seconds):
        self._stalled_until_s = self._time.monotonic() + seconds

    def wake(self):
        self._time.sleep(self._rng.exponential(2e-5))
        while self._time.monotonic() < self._stalled_until_s:
            self._time.sleep_until(self._stalled_until_s)


class Buffer:
    """In place of an `iio.Buffer` and its memory. As with libiio, a refill costs one round trip and a push two."""

    def __init__(self, board, queue):
        self._board, self._queue, self._pairs = board, queue, np.zeros((queue.size, 1, 2), np.int16)

    def pairs(self):
        return self._pairs

    def refill(self):
        board = self._board
        board.cross()
        first = board.queues[RX_DEVICE].take(board.now())
        board.wait_for(first + self._queue.size)
        self._pairs[:, 0] = numbered(first, self._queue.size)
        board.cross(self._queue.size)
        board.host.wake()

    def push(self, count):
        board, pairs = self._board, self._pairs[:count, 0] // TX_STEP
        board.cross()
        board.cross()
        board.host.wake()
        board.cross(count)
        self._queue.played(board.now())
        start = self._queue.put(board.now(), pairs)
        if signal := np.count_nonzero(pairs[:, 1]):
            board.air.append(SimpleNamespace(start=start, number=number_of(*pairs[0]), count=signal))
        board.wait_for(self._queue.room_at())
        board.cross()
        board.after_push()
        board.host.wake()


class SimulatedBoard:
    """As much of `Board` as the source and the sink use."""

    uri, inputs, outputs, silent, converter, settings = "simulated", 1, 1, False, pcm, SimpleNamespace(digital_db=0)

    def __init__(self, time, host, bytes_per_s=None, round_trip_s=1e-4, has_flag=True, drift_ppm=0):
        self.time, self.host, self.link = time, host, link.Link(bytes_per_s, round_trip_s)
        self._has_flag, self._rate_hz, self._began_s = has_flag, RATE_HZ * (1 + drift_ppm * 1e-6), time.monotonic()
        self.rx, self.tx = dma.Losses(), dma.Losses()
        self.air = []
        """Each TX buffer with a signal: when it starts, the number of its first sample, and how many it has."""
        self.openings = []
        """The sample at which each opening of RX started the DMA."""
        self.opening_delays_s = iter(())
        """For each opening of RX, how much longer it takes before the DMA starts, and after."""
        self.after_push = lambda: None
        self.queues = {}

    def now(self):
        return int((self.time.monotonic() - self._began_s) * self._rate_hz)

    def time_of(self, sample):
        return self._began_s + sample / self._rate_hz

    def wait_for(self, sample):
        self.time.sleep_until(self.time_of(sample))

    def cross(self, samples=0):
        """One way over the link."""
        self.time.sleep(self.link.round_trip_s / 2)
        self.link.wait_out_stall()
        if samples:
            list(self.link.carry(memoryview(bytes(samples * SAMPLE_BYTES))))

    def look(self):
        for queue in self.queues.values():
            queue.look(self.now())

    def open_buffer(self, device, size, count):
        is_rx, apart = device == RX_DEVICE, round(SAME_LOSS_S * RATE_HZ)
        before_s, after_s = next(self.opening_delays_s, (0, 0)) if is_rx else (0, 0)
        self.time.sleep(before_s)
        self.cross()
        queue = dma.RxQueue(size, count, self.rx, apart) if is_rx else dma.TxQueue(size, count, self.tx, apart)
        self.queues[device] = queue
        if is_rx:
            queue.fill(self.now())
            self.openings.append(self.now())
        self.cross()
        self.time.sleep(after_s)
        self.host.wake()
        return Buffer(self, queue)

    def reopen_rx(self):
        """As iiod does when another client joins or leaves: what was captured and not yet read is dropped."""
        queue = self.queues[RX_DEVICE]
        self.queues[RX_DEVICE] = dma.RxQueue(queue.size, queue.buffers, self.rx, queue.apart)

    def talking(self):
        return nullcontext(self)

    def take_underflow(self):
        self.cross()
        self.look()
        flagged, self.tx.flagged = self.tx.flagged and self._has_flag, False
        self.cross()
        self.host.wake()
        return flagged

    @property
    def latency(self):
        """In samples, of the last buffer."""
        return (self.air[-1].start - self.air[-1].number) % PERIOD

    @property
    def silence(self):
        """The samples without a signal, between the first and the last that had one."""
        return self.air[-1].start - self.air[0].start - sum(each.count for each in self.air[:-1])


class Rig(ExitStack):
    """`stream` runs a source and a sink as `Pipeline` does. The channel only takes time: `load` of real time."""

    def __init__(self, block_size, blocks, *, receives=True, most_buffers=64, load=0.0, seed=0, **board):
        super().__init__()
        self.time = time = SimulatedTime()
        for module in (dma_clock, transmit, link):
            self.enter_context(patch.object(module, "time", time))
        threads = SimpleNamespace(Lock=threading.Lock, Thread=partial(Thread, time))
        self.enter_context(patch.object(transmit, "threading", threads))
        self.enter_context(patch.object(transfer, "BufferMemory", lambda buffer, channels: buffer))

        self.buffering, self.host = Buffering(RATE_HZ, block_size, blocks, most_buffers), Host(time, seed)
        self.board, self.counters, self.events = SimulatedBoard(time, self.host, **board), Counters(), []
        self.losses = Losses(self.counters, lambda event, detail: self.events.append(event))
        self.source = capture.ContinuousSource(self.board, self.buffering, self.losses) if receives else None
        self.sink = transmit.ContinuousSink(self.board, self.buffering, self.losses, self.source)
        self.reported_latency = None
        """In samples, of the last block."""
        self.gaps = 0
        """The sum of those that came with the blocks. The fading advances by it."""
        self.position_error = 0
        """The number of the last block's first sample, minus what the blocks and gaps before it add up to."""
        self._samples_in, self._load = 0, load

    def start(self):
        self.sink.prepare()
        self.source.start()
        self.stream()

    def play(self, source):
        """In place of the receiver, a source that waits for the sink. It yields the sample count of each block."""
        self.sink.prepare()

        def read():
            count, samples = next(source), np.full(self.buffering.block_size, 0.5j, np.complex64)
            return Block(samples, count, captured_s=self.time.monotonic())

        self.stream(read)

    def read(self):
        self.source.read(block := Block(np.zeros(self.buffering.block_size, np.complex64)))
        self.gaps += block.gap
        first, expected = block.samples[0] * FULL_SCALE, self.board.openings[-1] + self._samples_in + self.gaps
        self.position_error = (number_of(first.real, first.imag) - expected + PERIOD // 2) % PERIOD - PERIOD // 2
        self._samples_in += block.count
        return block

    def write(self, block):
        self.reported_latency = (self.sink.write(block) - block.captured_s) * RATE_HZ
        self.losses.missed(block.dropped)

    def stream(self, read=None):
        free = Queue(self.time, range(4 + self.buffering.held_blocks))
        captured, faded = Queue(self.time), Queue(self.time)

        def capture_blocks():
            while True:
                free.get()
                captured.put((read or self.read)())

        def fade_blocks():
            while True:
                block = captured.get()
                self.time.sleep(self._load * block.count / RATE_HZ)
                faded.put(block)

        def transmit_blocks():
            self.sink.start(self.source and self.source.next_sample_s())
            while True:
                block = faded.get()
                self.host.wake()
                self.write(block)
                free.put(None)

        for task in (capture_blocks, fade_blocks, transmit_blocks, self.check_often):
            self.time.spawn(task)

    def check_often(self):
        while True:
            self.time.sleep(0.1)
            self.host.wake()
            if self.source:
                self.source.check()
            self.sink.check()

    def run(self, seconds):
        self.time.sleep(seconds)
        self.board.look()
