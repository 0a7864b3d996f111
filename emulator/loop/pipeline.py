"""Three threads and two pairs of buffers: while one of a pair is being filled, the other is being emptied.

capture ⇄ two input blocks ⇄ channel ⇄ two output blocks ⇄ transmit
"""

import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue

import numpy as np

from emulator.arrays import energy
from emulator.errors import FadelineError
from emulator.loop.counters import Counters, Meters
from emulator.loop.protocols import Block, Sink, Source, Tap
from emulator.stage import Stage

_CHECK_EVERY_S = 0.1
_GRACE_S = 1.0
"""For blocks in flight to get out, before the source and the sink are cancelled."""


def fault_of(step: Callable[..., object], *args: object) -> list[Exception]:
    """What `step` raised, if anything."""
    try:
        step(*args)
    except Exception as error:
        # A bare copy: a traceback would keep the radio's buffers alive, and so the device busy.
        return [type(error)(*error.args) if isinstance(error, FadelineError) else error]
    return []


class _DoubleBuffer:
    """Two blocks that go round between two threads. None in `full` ends the run."""

    def __init__(self, block_size: int) -> None:
        self.free: SimpleQueue[Block] = SimpleQueue()
        self.full: SimpleQueue[Block | None] = SimpleQueue()
        for _ in range(2):
            self.free.put(Block(np.zeros(block_size, np.complex64)))


class Pipeline:
    def __init__(
        self, source: Source, stage: Stage, sink: Sink, tap: Tap | None, block_size: int, counters: Counters
    ) -> None:
        self.source, self.stage, self.sink = source, stage, sink
        self.counters, self.meters = counters, Meters()
        self._tap = partial(tap, stage) if tap else None
        self._input, self._output = _DoubleBuffer(block_size), _DoubleBuffer(block_size)
        self._halt = threading.Event()
        self._faults: list[Exception] = []

    def halt(self) -> None:
        """Make `run` return once the blocks in flight are out."""
        self._halt.set()

    def run(self, wanted: Callable[[], bool]) -> list[Exception]:
        """Stream between a started source and sink until halted, unwanted or faulted; return the faults."""
        self._halt.clear()
        self._faults = []
        threads = [
            threading.Thread(target=job, name=job.__name__, daemon=True)
            for job in (self._capture, self._channel, self._transmit)
        ]
        for thread in threads:
            thread.start()
        while wanted() and not self._halt.wait(_CHECK_EVERY_S):
            self._attempt(self.source.check)
            self._attempt(self.sink.check)
        self._halt.set()

        threads[-1].join(_GRACE_S)
        if threads[-1].is_alive():
            known = list(self._faults)
            self.source.cancel()
            self.sink.cancel()
            threads[-1].join()
            return known  # what the cancelled calls raised is no fault of theirs
        return self._faults

    def _attempt(self, step: Callable[..., object], *args: Block) -> bool:
        if faults := fault_of(step, *args):
            self._faults += faults
            self._halt.set()
        return not faults

    def _capture(self) -> None:
        while not self._halt.is_set():
            block = self._input.free.get()
            if not self._halt.is_set() and self._attempt(self.source.read, block) and block.count:
                self.counters.samples_in += block.count
                self._input.full.put(block)
            else:
                self._input.free.put(block)
        self._input.full.put(None)

    def _channel(self) -> None:
        while block := self._input.full.get():
            out = self._output.free.get()
            (self._output.full if self._attempt(self._fade, block, out) else self._output.free).put(out)
            self._input.free.put(block)
        self._output.full.put(None)

    def _fade(self, block: Block, out: Block) -> None:
        began_s = time.perf_counter()
        out.count, out.captured_s, out.bursts, out.blanked = block.count, block.captured_s, block.bursts, block.blanked
        if block.gap:
            self.stage.skip(block.gap)
        self.stage.process(block.samples, out.samples, self._tap)
        meters = self.meters
        meters.input_energy += energy(block.samples)
        meters.output_energy += energy(out.samples)
        meters.samples += block.count
        meters.busy_s += time.perf_counter() - began_s

    def _transmit(self) -> None:
        failed = not self._attempt(self.sink.resume)
        while block := self._output.full.get():
            failed = failed or not self._attempt(self._send, block)
            if failed:
                self.counters.lost_samples += block.count
            self._output.free.put(block)

    def _send(self, block: Block) -> None:
        self.meters.latency_s += self.sink.write(block) - block.captured_s
        self.meters.blocks_out += 1
        self.meters.air_samples += block.count - block.blanked
        self.counters.samples_out += block.count
        self.counters.bursts_forwarded += block.bursts
