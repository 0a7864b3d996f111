"""A ring of shared memory that carries samples out of the worker process.

The worker writes and never waits. Each reader keeps its own position, and skips ahead if the writer overtakes it.
Flags beside the ring say which data has a reader, so that no other data is copied.

It is a sequence lock, whose sequence is the count of bytes written. An ARM processor may show one core's loads and
stores to another out of order, so fences stand on both sides of every access to that count:

    writer   record │ count │ next record        a counted record is whole, and no more than one is uncounted
    reader   count │ copy │ count again          the second count shows whether the copy was overwritten
"""

import mmap
import os
import pickle
import struct
import tempfile
import threading
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from emulator.base.arrays import Samples

RING_BYTES = 64 * 2**20
"""0.2 s of input and output at 20 MS/s."""
_LARGEST_RECORD = 2**21 + 2**18
"""A block of four inputs and four outputs, with its history and its state."""
_PAGE = 4096
_WANTS = 8
_SIZES = struct.Struct("<II")


class Passage(NamedTuple):
    """The header of a block of samples: the input, the output and (for a recording) the filter's history."""

    serial: int
    sample: int
    count_: int
    revision: int
    inputs: int
    outputs: int
    """The numbers of input and output channels that follow. Either may be 0."""
    state: bytes | None
    """A pickled State, for a recording."""
    blending: bool

    def split(self, payload: Samples) -> tuple[Samples, Samples, Samples]:
        middle = self.count_ * self.inputs
        end = middle + self.count_ * self.outputs
        x, y, history = payload[:middle], payload[middle:end], payload[end:]
        return _in_rows(x, self.inputs), _in_rows(y, self.outputs), _in_rows(history, self.inputs)


def _in_rows(flat: Samples, channels: int) -> Samples:
    return flat.reshape(channels, len(flat) // channels) if channels > 1 else flat


class Cir(NamedTuple):
    """The header of a channel impulse response: the path gains at one sample, link by link."""

    serial: int
    sample: int
    revision: int
    model: str
    delays_ns: list[float]
    output_dbfs: float
    """The mean output power since the previous Cir."""
    links: tuple[int, int]
    """The numbers of outputs and inputs."""


def _fence() -> None:
    """No load or store moves across it.

    Python has no such instruction, but a lock's release comes after all that precedes it, and the next acquisition
    comes after that release and before all that follows.
    """
    lock = threading.Lock()
    with lock:
        pass
    lock.acquire()


class Want(IntEnum):
    RX = 0
    TX = 1
    CIR = 2
    RECORDING = 3
    DASHBOARD = 4


@dataclass(frozen=True)
class Record:
    header: Any
    """A Passage or a Cir. Samples follow it."""
    position: int
    size: int
    """Of the payload, in bytes."""


class Ring:
    def __init__(self, fd: int) -> None:
        self.fd = fd
        self._memory = memoryview(mmap.mmap(fd, _PAGE + RING_BYTES))
        self._written = self._memory[:8].cast("Q")
        self._data = self._memory[_PAGE:]
        self.wants = self._memory[_WANTS : _WANTS + len(Want)]

    @classmethod
    def create(cls) -> Self:
        """The memory has no name, so it is freed when the last process that holds it exits."""
        if hasattr(os, "memfd_create"):
            fd = os.memfd_create("fadeline-taps")
        else:
            with tempfile.TemporaryFile() as file:
                fd = os.dup(file.fileno())
        os.ftruncate(fd, _PAGE + RING_BYTES)
        return cls(fd)

    @property
    def written(self) -> int:
        _fence()
        count = self._written[0]
        _fence()
        return count

    def touch(self) -> None:
        """Fault in every page now, so that no page fault delays the stream."""
        pages = np.frombuffer(self._data, np.uint8)[::_PAGE]
        pages |= 0

    def write(self, header: Any, *payloads: Samples) -> None:
        pickled = pickle.dumps(header)
        position = self._written[0]
        sizes = _SIZES.pack(len(pickled), sum(payload.nbytes for payload in payloads))
        for part in (memoryview(sizes + pickled), *(payload.data.cast("B") for payload in payloads)):
            at = position % RING_BYTES
            fits = min(len(part), RING_BYTES - at)
            self._data[at : at + fits] = part[:fits]
            self._data[: len(part) - fits] = part[fits:]
            position += len(part)
        _fence()
        self._written[0] = position
        _fence()

    def copy(self, position: int, size: int) -> bytes | None:
        """Returns None if the bytes have been overwritten, or may be being overwritten now."""
        at = position % RING_BYTES
        data = b"".join([self._data[at : at + size], self._data[: max(0, at + size - RING_BYTES)]])
        return data if self.written + _LARGEST_RECORD - position <= RING_BYTES else None


class RingReader:
    """Reads the records that are written after its creation."""

    def __init__(self, ring: Ring) -> None:
        self._ring, self.position = ring, ring.written

    def next(self) -> Record | None:
        if self.position == self._ring.written:
            return None
        if sizes := self._ring.copy(self.position, _SIZES.size):
            header_size, size = _SIZES.unpack(sizes)
            if header := self._ring.copy(self.position + _SIZES.size, header_size):
                payload_at = self.position + _SIZES.size + header_size
                self.position = payload_at + size
                return Record(pickle.loads(header), payload_at, size)
        self.position = self._ring.written
        return None

    def samples(self, record: Record) -> Samples | None:
        """The payload; None if it has been overwritten."""
        data = self._ring.copy(record.position, record.size)
        return None if data is None else np.frombuffer(data, np.complex64)
