"""The simulated board: a sample clock, converters fed from a signal, and loss flags.

It is digital throughout: gains and carriers are checked and kept, and change no sample.
"""

import errno
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from emulator.arrays import Samples
from hw.ad936x.facts import FULL_SCALE, RX_DEVICE, RX_OVERFLOW, STATUS_REGISTER, TX_DEVICE, TX_STEP, TX_UNDERFLOW
from hw.pcm import saturate
from hw.simulated import fill_from_loop, repeated
from hw.virtual_pluto.attributes import SAMPLE_RATE, TX_POWERDOWN, Attributes, Key, refusal
from hw.virtual_pluto.dma import Losses, Pairs, Queue, RxQueue, TxQueue

Registers = Literal["working", "dead", "nonsense"]

_MEMORY_BYTES = 256 * 2**20
_MOST_BUFFERS = 64
_CABLE_MEMORY_S = 1.0
_FLAGS = {RX_DEVICE: RX_OVERFLOW, TX_DEVICE: TX_UNDERFLOW}


def digitise(signal: Samples) -> Pairs:
    """As the 12-bit ADC would."""
    parts = signal.view(np.float32) * np.float32(FULL_SCALE)
    saturate(parts, -FULL_SCALE, FULL_SCALE - 1)
    return parts.astype("<i2").reshape(-1, 2)


class VirtualBoard:
    """At its sample n the ADC sees feed[n mod length]; with no feed, a cable from its own DAC.

    `on_transmit(first_sample, pairs)` is given each buffer once the DAC has played it, and must not wait.
    """

    def __init__(
        self,
        attributes: Attributes,
        feed: Pairs | None,
        on_transmit: Callable[[int, Pairs], None] = lambda first_sample, pairs: None,
        registers: Registers = "working",
        clock_error_ppm: float = 0.0,
    ) -> None:
        self.attributes, self.on_transmit, self.registers = attributes, on_transmit, registers
        self.feed = None if feed is None else repeated(feed)
        self.busy = False
        """Refuse buffers, as when another program holds them."""
        self.losses = {RX_DEVICE: Losses(), TX_DEVICE: Losses()}
        self.started_at: dict[str, int] = {}
        """The sample at which each direction last began to stream."""
        self._crystal = 1 + clock_error_ppm * 1e-6
        self._lock = threading.RLock()
        self._queues: dict[str, Queue] = {}
        self._buffer_counts: dict[str, int] = {}
        self._addresses: dict[str, int] = {}
        self._cable: deque[tuple[int, Pairs]] = deque()
        self._clock = (time.monotonic(), 0, 1.0)
        self._retime()

    @property
    def muted(self) -> bool:
        return self.attributes.values.get(TX_POWERDOWN) == "1"

    def now(self) -> int:
        since_s, sample, rate_hz = self._clock
        return sample + int((time.monotonic() - since_s) * rate_hz)

    def power_off(self) -> None:
        with self._lock:
            self._queues.clear()
            self._buffer_counts.clear()
            self.attributes.reset()
            self._retime()

    def read_attribute(self, key: Key) -> str:
        with self._lock:
            device = key[0]
            if key[3] != "direct_reg_access" or device not in _FLAGS:
                return self.attributes.read(key)
            if self.registers == "nonsense":
                return "0xDEADBEEF"
            if queue := self._queues.get(device):
                queue.look(self.now())
            asked = self.registers == "working" and self._addresses.get(device) == STATUS_REGISTER
            return hex(_FLAGS[device] if asked and self.losses[device].flagged else 0)

    def write_attribute(self, key: Key, text: str) -> None:
        with self._lock:
            device = key[0]
            if key[3] != "direct_reg_access" or device not in _FLAGS:
                self.attributes.write(key, text)
                self._retime()
                return
            self._addresses[device], *value = (int(word, 0) for word in text.split())
            if self._addresses[device] == STATUS_REGISTER and value and value[0] & _FLAGS[device]:
                self.losses[device].flagged = False

    def set_buffer_count(self, device: str, count: int) -> None:
        if count < 1:
            raise refusal(errno.EINVAL)
        self._buffer_counts[device] = min(count, _MOST_BUFFERS)

    def open(self, device: str, size: int, cyclic: bool) -> Queue:
        with self._lock:
            buffers = self._buffer_counts.get(device, 4)
            if device not in _FLAGS or size < 1:
                raise refusal(errno.EINVAL)
            if self.busy or device in self._queues:
                raise refusal(errno.EBUSY)
            if 4 * size * buffers > _MEMORY_BYTES:
                raise refusal(errno.ENOMEM)
            if device == TX_DEVICE:
                self._queues[device] = TxQueue(size, buffers, self.losses[device], cyclic=cyclic)
            else:
                self._queues[device] = queue = RxQueue(size, buffers, self.losses[device])
                self.started_at[device] = self.now()
                queue.fill(self.started_at[device])
            return self._queues[device]

    def close(self, device: str, queue: Queue, used: bool) -> None:
        with self._lock:
            if self._queues.get(device) is queue:  # not after a power cut
                del self._queues[device]
                if used:
                    queue.look(self.now())
                if isinstance(queue, TxQueue):
                    self._play(queue, closing=True)
                    self._cable.clear()

    def capture(self, queue: RxQueue, out: Pairs) -> None:
        """Wait for the next RX buffer."""
        with self._lock:
            start = queue.take(self.now())
        self._wait_for(start + queue.size)
        if self.feed is not None:
            fill_from_loop(self.feed, start, out)
            return
        out[:] = 0
        with self._lock:
            sender = self._queues.get(TX_DEVICE)
            for first, pairs in () if self.muted else self._cable:
                if isinstance(sender, TxQueue) and sender.cyclic:
                    fill_from_loop(pairs // TX_STEP, start - first, out)
                elif (low := max(first, start)) < (high := min(first + len(pairs), start + queue.size)):
                    out[low - start : high - start] = pairs[low - first : high - first] // TX_STEP

    def transmit(self, queue: TxQueue, pairs: Pairs) -> None:
        """Wait for a free TX buffer, and queue `pairs` in it."""
        self._wait_for(queue.room_at())
        with self._lock:
            self._play(queue)
            is_first = queue.tail is None
            start = queue.put(self.now(), pairs)
            if is_first:
                self.started_at[TX_DEVICE] = start
            if self.feed is None:
                self._cable.append((start, pairs))
                while self._cable[0][0] + len(self._cable[0][1]) < self.now() - _CABLE_MEMORY_S * self._clock[2]:
                    self._cable.popleft()

    def _play(self, queue: TxQueue, closing: bool = False) -> None:
        for start, pairs in queue.played(self.now(), closing):
            self.on_transmit(start, pairs)

    def _wait_for(self, sample: int) -> None:
        while (ahead := sample - self.now()) > 0:
            time.sleep(min(ahead / self._clock[2], 0.1))

    def _retime(self) -> None:
        if SAMPLE_RATE in self.attributes.values:
            rate_hz = self.attributes.number(SAMPLE_RATE) * self._crystal
            if rate_hz != self._clock[2]:
                self._clock = (time.monotonic(), self.now(), rate_hz)
