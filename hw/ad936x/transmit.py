"""Continuous transmission, a set time after capture. An underrun closes nothing.

A starved DAC plays on when the next buffer comes, so after a gap every sample is late by that gap. They are sent all
the same until the board's queue is full again, and only then are as many cut out as the gap was long. Cutting at once
would keep the air silent while they crossed the link only to be dropped, and would leave nothing queued.
"""

import threading
import time
from contextlib import suppress

from emulator.base.arrays import Samples
from emulator.loop.buffering import Buffering
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block, DisconnectedError, Sink
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.dma_clock import Crystal, DmaClock
from hw.ad936x.facts import TX_DEVICE
from hw.ad936x.transfer import Transmitter

_STEP = 256
"""Silence is added, and samples are cut, in multiples of this."""


class ContinuousSink(Transmitter, Sink):
    """Behind the board's own `receiver` it holds the latency. Any other source waits for it, so nothing is cut."""

    def __init__(self, board: Board, buffering: Buffering, losses: Losses, receiver: ContinuousSource | None) -> None:
        super().__init__(board, losses.counters)
        self._buffering, self._losses, self._receiver = buffering, losses, receiver
        self._crystal = receiver.crystal if receiver else Crystal()
        self._size, self._rate_hz = buffering.block_size, buffering.sample_rate_hz
        self._lock = threading.Lock()
        self._feeder: threading.Thread | None = None

    def prepare(self) -> None:
        """Fill the queue with silence while the link has nothing else to carry, and so learn where the DAC stands."""
        buffering, crystal = self._buffering, self._crystal
        self._clock = clock = DmaClock(
            self._rate_hz,
            self._size,
            buffering.tx_buffers,
            crystal,
            self._on_loss,
            leads=not self._receiver,
            least_doubt=1 / 2,
        )
        self._on_air = self._flag_is_ours = self._pushing = self._cutting = False
        self._suspected_at: int | None = None
        self._latency_s = buffering.latency_s
        self._input_samples = self._input_gaps = self._waited = self._filled = 0
        self._buffer = self._board.open_buffer(TX_DEVICE, self._size, buffering.tx_buffers)
        self._outgoing()[:] = 0
        called_s = crystal.now_s()
        self._push(self._size)
        clock.begin(called_s, crystal.now_s(), self._size)
        self._send(self._size - _STEP * (self._size > _STEP))  # short, so that old firmware fails at the start
        give_up_s = crystal.now_s() + (buffering.tx_buffers + 12) * buffering.block_s  # a slow link never fills it
        while not clock.is_waiting and crystal.now_s() < give_up_s:
            self._send(self._size)
        self._feeder = threading.Thread(target=self._keep_full, name="silence", daemon=True)
        self._feeder.start()

    def start(self, first_sample_s: float | None) -> None:
        self._end_feeding()
        if first_sample_s is not None:
            self._pad(self._due_s(first_sample_s))

    def write(self, block: Block) -> float:
        self._input_gaps += block.gap
        samples, due_s, clock = block.samples, self._due_s(block.captured_s), self._clock
        self._input_samples += block.count
        if not self._on_air:
            self._pad(due_s)
            with self._lock:
                clock.forgive()
                self._latency_s += max(clock.late_s - due_s, 0)  # a start that is a little late is no reason to cut
                self._on_air = True
        elif self._receiver:
            if due_s - clock.late_s > self._buffering.block_s / 2:  # the input has a gap, and the queue had none
                self._losses.silent(self._pad(due_s))
            # A gap further on in the input will take back its own length of the delay.
            ahead_s = (self._receiver.most_lost() - self._input_gaps) / self._rate_hz
            block.dropped = min(self._surplus(due_s + ahead_s), block.count)
            samples = samples[..., block.dropped :]
        else:
            self._count_wait(block.captured_s)
        first_s = clock.late_s + (self._filled - block.dropped) / self._rate_hz
        energy = self._queue(samples)
        block.energy = None if block.dropped else energy
        return first_s + self._crystal.offset_s

    def stop(self) -> None:
        self._end_feeding()
        super().stop()

    def drain(self) -> None:
        """Closing the buffer drops what is queued, so silence follows the last sample until that has gone out."""
        if self._filled:
            self._send(self._size)
        self._on_air, last_out_s = False, self._clock.late_s + self._buffering.block_s
        while self._crystal.now_s() < last_out_s:
            self._send(self._size)

    def check(self) -> None:
        """The board's flag is a second witness. It counts a gap that the clock only feared, and cuts nothing."""
        was_on_air = self._on_air
        with self._lock:
            if self._on_air and not self._pushing:
                self._clock.look(self._crystal.now_s())
        with self._board.talking() as chip:
            flagged = chip.take_underflow()
        with self._lock:
            # A flag that is set just after it was read belongs to what was suspected by then.
            before, self._suspected_at = self._suspected_at, self._clock.take_suspicion()
            if flagged and self._flag_is_ours and self._on_air:
                self._clock.confirm(self._suspected_at or before)
        self._flag_is_ours = was_on_air  # until then it tells of the wait for the first buffer

    def _keep_full(self) -> None:
        """While the source starts, which on a board takes several round trips and an allocation.

        No longer: silence that is queued once the receiver runs would add to the latency for good.
        """
        with suppress(DisconnectedError):  # the next push will find that, too
            while self._feeder and not (self._receiver and self._receiver.is_open):
                self._send(self._size)

    def _end_feeding(self) -> None:
        feeder, self._feeder = self._feeder, None
        if feeder:
            feeder.join()

    def _count_wait(self, read_s: float) -> None:
        """While a source has nothing to send, the air is silent but nothing is lost."""
        with self._lock:
            self._clock.look(self._crystal.now_s())
            waited, self._waited = self._waited, 0
        if waited:
            self._losses.silent(min(waited, round((time.monotonic() - read_s) * self._rate_hz)))

    def _due_s(self, captured_s: float) -> float:
        """When the next block is to go out."""
        latency_s = self._latency_s - self._clock.overrated_s  # a start that was a little early is no reason to pad
        if self._receiver:  # by count, since the crystal may have been corrected since the block was captured
            return self._receiver.began_s + (self._input_samples + self._input_gaps) / self._rate_hz + latency_s
        return captured_s - self._crystal.offset_s + latency_s

    def _surplus(self, due_s: float) -> int:
        """How many samples to cut now: those that are late for certain, while the queue can spare the time."""
        clock, block_s = self._clock, self._buffering.block_s
        late_s, queued_s = clock.early_s - due_s, clock.early_s - self._crystal.now_s()
        count = round(late_s * self._rate_hz / _STEP) * _STEP
        self._cutting = (
            (self._cutting or (clock.is_waiting and late_s > block_s / 4))
            and count > 0
            and queued_s > max(1.5, (self._buffering.tx_buffers - 1) / 3) * block_s
        )
        return count * self._cutting

    def _pad(self, until_s: float) -> int:
        """Queue silence until then; return how much."""
        total = 0
        while True:
            short_s = until_s - max(self._clock.late_s, self._crystal.now_s())
            if (count := min(int(short_s * self._rate_hz) // _STEP * _STEP, self._size)) <= 0:
                return total
            self._send(count)
            total += count

    def _queue(self, samples: Samples) -> float:
        """Whole buffers, except that the receiver's blocks never wait for one another. Returns Σ |samples|²."""
        energy = 0.0
        while samples.size:
            part, samples = samples[..., : self._size - self._filled], samples[..., self._size - self._filled :]
            energy += self._pack(part, self._outgoing()[self._filled :])
            self._filled += part.shape[-1]
            if self._filled == self._size or self._receiver:
                self._send(self._filled)
        return energy

    def _send(self, count: int) -> None:
        """The samples that the buffer has been filled with, and silence up to `count`."""
        if self._filled < count:
            self._outgoing()[self._filled : count] = 0
        self._filled = 0
        with self._lock:
            self._pushing = True
            self._clock.look(self._crystal.now_s())
        self._push(count)
        with self._lock:
            self._clock.transferred(self._crystal.now_s(), count)
            self._pushing = False

    def _on_loss(self, count: int, is_new: bool) -> None:
        if self._on_air:
            if is_new:
                self._losses.underrun("the board's TX buffers ran out before the next block came")
            if self._receiver or self._pushing:
                self._losses.silent(count)
            else:
                self._waited += count
