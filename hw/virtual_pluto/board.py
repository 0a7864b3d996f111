"""The simulated board: a sample clock, the buffers that clients open and share, and loss flags."""

import errno
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from emulator.loop.losses import SAME_LOSS_S
from hw.ad936x.facts import RX_DEVICE, RX_OVERFLOW, STATUS_REGISTER, TX_DEVICE, TX_UNDERFLOW
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.attributes import SAMPLE_RATE, Attributes, Key, refusal
from hw.virtual_pluto.dma import SMALL_MEMORY_BYTES, Kernel, Losses, Pairs, Queue, RxQueue, TxQueue, whole_samples
from hw.virtual_pluto.front_end import FrontEnd

Registers = Literal["working", "dead", "nonsense"]

_CABLE_MEMORY_S = 1.0
_FLAGS = {RX_DEVICE: RX_OVERFLOW, TX_DEVICE: TX_UNDERFLOW}


@dataclass(frozen=True, eq=False)
class Client:
    """A client that has a device's buffer open."""

    device: str
    size: int
    """The samples in a buffer that it asked for."""
    sample_bytes: int
    cyclic: bool


class VirtualBoard:
    """`on_transmit(first_sample, pairs)` is given each buffer once the DAC has played it, and must not wait."""

    def __init__(
        self,
        attributes: Attributes,
        feed: Pairs | None,
        on_transmit: Callable[[int, Pairs], None] = lambda first_sample, pairs: None,
        registers: Registers = "working",
        memory_bytes: int = SMALL_MEMORY_BYTES,
        analogue: Analogue | None = None,
    ) -> None:
        self.attributes, self.on_transmit, self.registers = attributes, on_transmit, registers
        self.front_end, self.kernel = FrontEnd(attributes, feed, analogue), Kernel(memory_bytes)
        self.busy = False
        """Refuse buffers, as when another program holds cyclic ones."""
        self.takes_whole_buffers_only = False
        """As with libiio up to 0.18."""
        self.losses = {RX_DEVICE: Losses(), TX_DEVICE: Losses()}
        self.started_at: dict[str, int] = {}
        """The sample at which each direction last began to stream."""
        self.zero_samples = 0
        """In TX buffers that held nothing but zeros."""
        self.cyclic_samples = 0
        """Played from cyclic buffers that were not all zeros."""
        self._repeating_since: int | None = None
        self._lock = threading.RLock()
        self._clients: dict[str, list[Client]] = {device: [] for device in _FLAGS}
        self._queues: dict[str, Queue] = {}
        self._addresses: dict[str, int] = {}
        self._clock = (time.monotonic(), 0, 1.0)
        self._retime()

    def now(self) -> int:
        since_s, sample, rate_hz = self._clock
        return sample + int((time.monotonic() - since_s) * rate_hz)

    def look(self) -> int:
        """Bring every count up to the present sample, and return that."""
        with self._lock:
            self.front_end.look(now := self.now())
            for queue in self._queues.values():
                queue.look(now)
            if self._repeating_since is not None:
                self.cyclic_samples, self._repeating_since = self.cyclic_samples + now - self._repeating_since, now
            return now

    def power_off(self) -> None:
        with self._lock:
            self.look()
            self._repeating_since = None
            self._queues.clear()
            self._clients = {device: [] for device in _FLAGS}
            self.front_end.stop_sending()
            self.kernel.reset()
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
            if key[3] == "direct_reg_access" and device in _FLAGS:
                self._addresses[device], *value = (int(word, 0) for word in text.split())
                if self._addresses[device] == STATUS_REGISTER and value and value[0] & _FLAGS[device]:
                    self.losses[device].flagged = False
                return
            self.front_end.look(self.now())
            self.attributes.write(key, text)
            if device == TX_DEVICE and key[3] == "raw":
                self.front_end.tones_selected = text != "0"
            self._retime()

    def set_buffer_count(self, device: str, count: int) -> None:
        """While a buffer is open the kernel refuses, and iiod still reports success."""
        if count < 1:
            raise refusal(errno.EINVAL)
        with self._lock:
            if device not in self._queues:
                self.kernel.counts[device] = count

    def open(self, client: Client) -> None:
        """As iiod does, it lets clients share a buffer unless one of them is cyclic, and reopens it for them."""
        with self._lock:
            if client.device not in _FLAGS or not whole_samples(client.size, client.sample_bytes):
                raise refusal(errno.EINVAL)
            others = self._clients[client.device]
            if self.busy or (others and (client.cyclic or others[0].cyclic)):
                raise refusal(errno.EBUSY)
            self._remake(client.device, [*others, client])

    def close(self, client: Client) -> None:
        with self._lock:
            if client in (clients := self._clients[client.device]):  # not after a power cut
                self._remake(client.device, [other for other in clients if other is not client])

    def capture(self, client: Client, width: int = 2) -> Pairs:
        """Give the DMA back the last RX buffer, and wait for the next."""
        with self._lock:
            if not isinstance(queue := self._queue_of(client), RxQueue):
                raise refusal(errno.EINVAL)
            start = queue.take(self.now())
        self._wait_for(start + queue.size)
        pairs = np.empty((queue.size, width), "<i2")
        with self._lock:
            self.front_end.receive(start, pairs)
        return pairs

    def transmit(self, client: Client, pairs: Pairs) -> None:
        """Queue a TX buffer, and then wait until one is free."""
        with self._lock:
            if not isinstance(queue := self._queue_of(client), TxQueue) or len(pairs) > queue.size:
                raise refusal(errno.EINVAL)
            if self.takes_whole_buffers_only and len(pairs) < queue.size:
                raise refusal(errno.EFBIG)
            if queue.cyclic and queue.waiting:
                raise refusal(errno.EBUSY)
            self._play(queue)
            is_first, pairs = queue.tail is None, pairs[: whole_samples(len(pairs), client.sample_bytes)]
            start = queue.put(now := self.now(), pairs)
            self.zero_samples += 0 if pairs[:16].any() or pairs.any() else len(pairs)
            if queue.cyclic and pairs.any():
                self._repeating_since = start
            if is_first:
                self.started_at[TX_DEVICE] = start
            self.front_end.send(start, pairs, queue.cyclic, now - round(_CABLE_MEMORY_S * self._clock[2]))
            room_at = queue.room_at()
        self._wait_for(room_at)

    def _queue_of(self, client: Client) -> Queue:
        if client not in self._clients[client.device]:
            raise refusal(errno.EBADF)
        return self._queues[client.device]

    def _remake(self, device: str, clients: list[Client]) -> None:
        """Whatever was queued is dropped. If there is no memory, every client loses the buffer."""
        self.front_end.look(now := self.now())
        self._clients[device] = []
        self.kernel.free(device)
        if isinstance(old := self._queues.pop(device, None), TxQueue):
            self.look()
            self._repeating_since = None
            self._play(old, closing=True)
            self.front_end.stop_sending()
        if not clients:
            return
        largest, losses, apart = max(clients, key=lambda c: c.size), self.losses[device], SAME_LOSS_S * self._clock[2]
        size, buffers = self.kernel.allocate(device, largest.size, largest.sample_bytes, largest.cyclic)
        self._clients[device] = clients
        if device == TX_DEVICE:
            self._queues[device] = TxQueue(size, buffers, losses, round(apart), cyclic=largest.cyclic)
            self.front_end.tones_selected = False
        else:
            queue = RxQueue(whole_samples(size, largest.sample_bytes), buffers, losses, round(apart))
            self._queues[device], self.started_at[device] = queue, now
            queue.fill(now)
            if largest.cyclic:  # its one buffer is all that was asked for
                queue.tail = None

    def _play(self, queue: TxQueue, closing: bool = False) -> None:
        for start, pairs in queue.played(self.now(), closing):
            self.on_transmit(start, pairs)

    def _wait_for(self, sample: int) -> None:
        while (ahead := sample - self.now()) > 0:
            time.sleep(min(ahead / self._clock[2], 0.1))

    def _retime(self) -> None:
        if SAMPLE_RATE in self.attributes.values:
            rate_hz = self.attributes.number(SAMPLE_RATE)
            if rate_hz != self._clock[2]:
                self._clock = (time.monotonic(), self.now(), rate_hz)
