"""Sample files as the source and the sink of the sample loop."""

import threading
import time
from collections import deque
from collections.abc import Callable

from emulator.base.arrays import Samples
from emulator.base.topology import empty
from emulator.loop.counters import Counters
from emulator.loop.pipeline import fault_of
from emulator.loop.protocols import Block, EndOfInputError, Sink, Source
from hw.files.streams import Reader, Writer
from hw.simulated import LoopSource

_IN_MEMORY_SAMPLES = 2**22
_POLL_S = 0.05


def read_all(reader: Reader) -> Samples:
    samples = empty(reader.description.channels, reader.total or 0)
    reader.read(samples)
    return samples


def file_source(reader: Reader, reopen: Callable[[], Reader] | None) -> Source:
    """The file is repeated if `reopen` is given and it is not a pipe. A short file is repeated from memory."""
    if reopen and reader.total and reader.total <= _IN_MEMORY_SAMPLES:
        with reader:
            return LoopSource(read_all(reader))
    return _FileSource(reader, None if reader.total is None else reopen)


class _FileSource(Source):
    def __init__(self, reader: Reader, reopen: Callable[[], Reader] | None) -> None:
        self._reader, self._reopen = reader, reopen

    def read(self, block: Block) -> None:
        if not self._reader.ready(_POLL_S):
            block.count = 0
            return
        block.captured_s, block.count = time.monotonic(), self._reader.read(block.buffer)
        while self._reopen and block.count < block.size:
            self.close()
            self._reader = self._reopen()
            block.count += self._reader.read(block.buffer[..., block.count :])
        if not block.count:
            raise EndOfInputError

    def close(self) -> None:
        self._reader.resources.close()


class FileSink(Sink):
    """The file appears under its final name when the sink is closed."""

    def __init__(self, writer: Writer, counters: Counters) -> None:
        self._writer, self._counters = writer, counters

    def write(self, block: Block) -> float:
        clipped = self._writer.clipped
        self._writer.write(block.samples)
        self._counters.clipped_samples += self._writer.clipped - clipped
        return time.monotonic()

    def close(self) -> None:
        self._writer.keep_what_is_whole()


class PipeSink(FileSink):
    """Writes in its own thread, so that a blocked reader of the pipe cannot delay a stop."""

    def __init__(self, writer: Writer, counters: Counters) -> None:
        super().__init__(writer, counters)
        self._unsent: deque[Block] = deque()
        """These blocks are kept after a stop, because the first one may be partly written."""
        self._changed = threading.Condition()
        self._cancelled = False
        self._fault: Exception | None = None
        threading.Thread(target=self._pump, name="pipe", daemon=True).start()

    def prepare(self) -> None:
        self._cancelled = False

    def write(self, block: Block) -> float:
        with self._changed:
            self._unsent.append(Block(block.samples.copy(), block.count))
            self._changed.notify_all()
        self.drain()
        return time.monotonic()

    def drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._unsent or self._cancelled or self._fault)
        if self._fault:
            raise self._fault

    def cancel(self) -> None:
        with self._changed:
            self._cancelled = True
            self._changed.notify_all()

    def close(self) -> None:
        if self._fault or not self._unsent:
            super().close()

    def _pump(self) -> None:
        while not self._fault:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent)
            fault = fault_of(super().write, self._unsent[0])
            with self._changed:
                self._unsent.popleft()
                self._fault = fault
                self._changed.notify_all()
