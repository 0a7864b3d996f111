"""Sample files as the loop's source and sink."""

import time
from collections.abc import Callable

import numpy as np

from emulator.arrays import Samples
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block, EndOfInputError, Sink, Source
from hw.files.streams import Reader, Writer
from hw.simulated import LoopSource

_IN_MEMORY_SAMPLES = 2**22
_POLL_S = 0.05


def read_all(reader: Reader) -> Samples:
    samples = np.empty(reader.total or 0, np.complex64)
    reader.read(samples)
    return samples


def file_source(reader: Reader, reopen: Callable[[], Reader] | None) -> Source:
    """Looped, if it can be reopened and is no pipe. A short file is held in memory."""
    if reader.total is None:
        return _FileSource(reader, None)
    if not reopen or reader.total > _IN_MEMORY_SAMPLES:
        return _FileSource(reader, reopen)
    with reader:
        return LoopSource(read_all(reader))


class _FileSource(Source):
    def __init__(self, reader: Reader, reopen: Callable[[], Reader] | None) -> None:
        self._reader, self._reopen = reader, reopen

    def read(self, block: Block) -> None:
        if not self._reader.ready(_POLL_S):
            block.count = 0
            return
        block.captured_s, block.count = time.monotonic(), self._reader.read(block.buffer)
        while self._reopen and block.count < len(block.buffer):
            self.close()
            self._reader = self._reopen()
            block.count += self._reader.read(block.buffer[block.count :])
        if not block.count:
            raise EndOfInputError

    def close(self) -> None:
        self._reader.resources.close()


class FileSink(Sink):
    """The file gets its name when the sink is closed."""

    def __init__(self, writer: Writer, counters: Counters) -> None:
        self._writer, self._counters = writer, counters

    def write(self, block: Block) -> float:
        clipped = self._writer.clipped
        self._writer.write(block.samples)
        self._counters.clipped_samples += self._writer.clipped - clipped
        return time.monotonic()

    def close(self) -> None:
        self._writer.keep_what_is_whole()
