"""Three threads and two pairs of buffers: while one of a pair is being filled, the other is being emptied.

capture ⇄ two input blocks ⇄ channel ⇄ two output blocks ⇄ transmit

A run ends in one of three ways:

- The input ends. All blocks are sent and the sink is drained, without a time limit.
- It is stopped. The blocks are sent too, but if they stop moving, the source and the sink are cancelled.
- There is a fault. The source and the sink are cancelled at once.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from queue import SimpleQueue
from typing import Any

from emulator.base.arrays import energy
from emulator.base.errors import FadelineError
from emulator.base.topology import channels_of, zeros
from emulator.channel.watch import ReferenceWatch
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision, Stage, Tap
from emulator.loop import realtime
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Meters
from emulator.loop.health import Health
from emulator.loop.host_times import HostTimes
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block, EndOfInputError, Figures, Outcome, Sink, Source
from emulator.measure.tally import BurstTally
from emulator.models.model import Model

_CHECK_EVERY_S = 0.1
_STOP_TIMEOUT_S = 1.0
"""After a stop, the longest wait for the next block to be sent."""
_MAX_LOAD_OF_ONE_CORE = 0.6
"""Above this load, a second core computes half of each block. Splitting costs CPU time, so it is avoided below."""
_MEAN_OF_BLOCKS = 8


def fault_of(step: Callable[..., object], *args: object) -> Exception | None:
    """Call `step`, and return the exception that it raised, or None."""
    try:
        step(*args)
    except Exception as error:
        # Copy it without the traceback, which would keep the radio's buffers alive and the device busy.
        return type(error)(*error.args) if isinstance(error, FadelineError) else error
    return None


class _Blocks:
    """Blocks that circulate between two threads. None in `full` ends the run."""

    def __init__(self, channels: int, block_size: int, count: int) -> None:
        self.free: SimpleQueue[Block] = SimpleQueue()
        self.full: SimpleQueue[Block | None] = SimpleQueue()
        for _ in range(count):
            self.free.put(Block(zeros(channels, block_size)))


class Pipeline:
    def __init__(
        self,
        source: Source,
        stage: Stage,
        sink: Sink,
        tap: Tap | None,
        buffering: Buffering,
        losses: Losses,
        tally: BurstTally | None = None,
    ) -> None:
        self.source, self.stage, self.sink = source, stage, sink
        self.losses, self.counters, self.meters = losses, losses.counters, Meters()
        self.reference = ReferenceWatch(stage.core)
        self._tap, self._tally = tap, tally
        self._input = _Blocks(stage.core.topology.inputs, buffering.block_size, 2)
        self._output = _Blocks(stage.core.topology.outputs, buffering.block_size, 2 + buffering.held_blocks)
        self._buffering = buffering
        self._halt, self._wake = threading.Event(), threading.Event()
        self._outcome = Outcome()
        self._cores, self._cores_needed = 1, 0.0
        self._sent: deque[tuple[float, float]] = deque(maxlen=2 * buffering.blocks + 4)
        """For each recent block: when it was captured, and when it is transmitted."""
        self._draining = self._done = False

    def start(self) -> None:
        self.sink.prepare()
        self.source.start()

    def finish(self) -> None:
        self.source.stop()
        self.sink.stop()

    def next_sample_s(self) -> float | None:
        return self.source.next_sample_s()

    def change_channel(self, changes: Mapping[str, Any], model: Model | None) -> Revision:
        return self.stage.change(changes, model)

    def play(self, scenario: Scenario, models: Mapping[str, Model]) -> Progress:
        return self.stage.play(scenario, models)

    def changing_radio(self, changes_input: bool) -> AbstractContextManager[None]:
        return nullcontext()

    def remeasure(self, is_streaming: bool, lower_by_db: float = 0.0) -> None:
        after_s = 2 * self._buffering.latency_s if is_streaming else 0.0
        self.reference.forget(round(after_s * self._buffering.sample_rate_hz))
        self.stage.remeasure(after_s, lower_by_db)
        if self._tally:
            self._tally.forget()

    def review(self, health: Health) -> Health:
        return health.with_conditions(*self.reference.conditions(), *(self._tally.conditions() if self._tally else ()))

    def figures(self) -> Figures:
        return Figures(self._tally.figures(), self._tally.view) if self._tally else Figures()

    def stop(self) -> None:
        """Make `run` return after the blocks in the pipeline have been sent."""
        self._halt.set()
        self._wake.set()

    def has_sent_all_before(self, time_s: float) -> bool:
        """True when a later block has been transmitted. A margin of one block covers the error of both times."""
        played_s = time.monotonic() - self._buffering.block_s
        return any(captured_s >= time_s and out_s <= played_s for captured_s, out_s in self._sent.copy())

    def run(self, wanted: Callable[[], bool], check: Callable[[], None]) -> Outcome:
        """Stream from a started source to a prepared sink."""
        self._halt.clear()
        self._wake.clear()
        self._outcome = outcome = Outcome()
        self._cores = realtime.usable_cores()
        self._draining = self._done = False
        jobs = {"capture": self._capture, "channel": self._channel, "transmit": self._transmit}
        threads = [threading.Thread(target=job, name=name, daemon=True) for name, job in jobs.items()]
        self._first_sample_s = self.source.next_sample_s()
        for thread in threads:
            thread.start()
        host = HostTimes(self.meters, self._buffering, threads)
        while wanted() and not host.wait(self._wake, _CHECK_EVERY_S):
            host.update_meters()
            all(self._attempt(step) for step in (self.source.check, self.sink.check, check))
        self._halt.set()
        if not self._plays_out():
            outcome.cancelled = True
            self.source.cancel()
            self.sink.cancel()
        threads[-1].join()
        return outcome

    def _plays_out(self) -> bool:
        """Wait for the remaining blocks to be sent. Return False if they stop moving, or after a fault."""
        blocks_out, moved_s = -1, 0.0
        while not (self._done or self._outcome.faults):
            if blocks_out != self.meters.blocks_out:
                blocks_out, moved_s = self.meters.blocks_out, time.monotonic()
            elif time.monotonic() - moved_s > _STOP_TIMEOUT_S + (self._buffering.latency_s if self._draining else 0):
                return False
            time.sleep(0.005)
        return not self._outcome.faults

    def _attempt(self, step: Callable[..., object], *args: object) -> bool:
        fault = fault_of(step, *args)
        if isinstance(fault, EndOfInputError):
            self._outcome.input_ended = True
            self._halt.set()
        elif fault and not self._outcome.cancelled:
            self._outcome.faults.append(fault)
            self.stop()
        return not fault

    def _capture(self) -> None:
        while not self._halt.is_set():
            block = self._input.free.get()
            if not self._halt.is_set() and self._attempt(self.source.read, block) and block.count:
                self.counters.samples_in += block.count
                self._input.full.put(block)
            else:
                self._input.free.put(block)
        if not (self._outcome.faults or self._outcome.cancelled):
            self._attempt(self.source.stop)  # otherwise it would overrun while the last blocks are sent
        self._input.full.put(None)

    def _channel(self) -> None:
        lower_priority = realtime.LowerPriority()
        with ThreadPoolExecutor(1, "second core") as second_core:
            while block := self._input.full.get():
                out = self._output.free.get()
                with lower_priority:
                    is_faded = self._attempt(self._fade, block, out, second_core)
                self._input.free.put(block)
                (self._output.full if is_faded else self._output.free).put(out)
        self._output.full.put(None)

    def _fade(self, block: Block, out: Block, second_core: Executor) -> None:
        began_s, cores = time.perf_counter(), min(self._cores, 2 if self._cores_needed > _MAX_LOAD_OF_ONE_CORE else 1)
        out.count, out.captured_s, out.gap = block.count, block.captured_s, block.gap
        out.bursts, out.blanked, out.dropped = block.bursts, block.blanked, 0
        if block.gap:
            self.stage.skip(block.gap)
        self.stage.process(block.samples, out.samples, self._tap, second_core if cores > 1 else None)
        self.reference.feed(block.samples)
        meters = self.meters
        meters.input_energy += self._take_energy(block)
        meters.samples += block.count
        meters.channel_s += (busy_s := time.perf_counter() - began_s)
        needed = cores * busy_s * self._buffering.sample_rate_hz / block.count
        self._cores_needed += (min(needed, 2) - self._cores_needed) / _MEAN_OF_BLOCKS

    def _take_energy(self, block: Block) -> float:
        """The block's mean energy per channel."""
        measured, block.energy = block.energy, None
        return (energy(block.samples) if measured is None else measured) / channels_of(block.buffer)

    def _transmit(self) -> None:
        working = self._attempt(self.sink.start, self._first_sample_s)
        while block := self._output.full.get():
            if not (working := working and self._attempt(self._send, block)):
                self.losses.missed(block.count)
            self._output.free.put(block)
        if not (self._outcome.faults or self._outcome.cancelled):
            self._draining = True
            self._attempt(self.sink.drain)
        self._done = True
        self._wake.set()

    def _send(self, block: Block) -> None:
        self._sent.append((block.captured_s, out_s := self.sink.write(block)))
        self.meters.latency_s += out_s - block.captured_s
        self.meters.output_energy += self._take_energy(block)
        self.meters.output_samples += block.count
        self.meters.blocks_out += 1
        self.meters.air_samples += block.count - block.blanked - block.dropped
        self.counters.samples_out += block.count - block.dropped
        self.counters.bursts_forwarded += block.bursts
        if block.dropped:
            self.losses.missed(block.dropped)
