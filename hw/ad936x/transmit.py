"""Continuous transmission, a fixed time after capture. An underrun does not close the buffer.

After an underrun the DAC continues with the next buffer, so every sample is late by the gap. The late samples are sent
until the board's queue is full again. Then as many as the gap are cut, which is a second discontinuity. Cutting at once
would make the silence longer and leave the queue empty. On a link that is too slow the queue never fills: nothing is
cut, RX overruns, and the latency grows to the length of the RX queue.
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
from hw.ad936x.dma_clock import DeviceClock, DmaClock
from hw.ad936x.facts import TX_DEVICE
from hw.ad936x.transfer import Transmitter

_STEP = 256  # silence is added, and samples are cut, in multiples of this


class ContinuousSink(Transmitter, Sink):
    """With the board's own `receiver` it keeps the latency fixed. Other sources wait for it, so nothing is cut."""

    def __init__(self, board: Board, buffering: Buffering, losses: Losses, receiver: ContinuousSource | None) -> None:
        super().__init__(board, losses.counters)
        self._buffering, self._losses, self._receiver = buffering, losses, receiver
        self._device_clock = receiver.device_clock if receiver else DeviceClock()
        self._size, self._rate_hz = buffering.block_size, buffering.sample_rate_hz
        self._lock = threading.Lock()
        self._feeder: threading.Thread | None = None

    def prepare(self) -> None:
        """Fill the queue with silence while the link is otherwise idle. This measures the timing of the DAC.

        Limit: if a stall inside one of these pushes empties the queue, the latency is up to a block too short until the
        next start. The reported latency follows when pushes wait for the board, which on a busy link may never happen.
        """
        buffering, device_clock = self._buffering, self._device_clock
        parts = self._rate_hz, self._size, buffering.tx_buffers, device_clock, self._on_loss
        self._clock = clock = DmaClock(*parts, tracks_drift=not self._receiver, jitter_blocks=1 / 2)
        self._on_air = self._flag_is_ours = self._pushing = self._cutting = self._source_paused = False
        self._suspected_at: int | None = None
        self._latency_s = buffering.latency_s
        self._input_samples = self._input_gaps = self._waited = self._filled = 0
        self._buffer = self._board.open_buffer(TX_DEVICE, self._size, buffering.tx_buffers)
        self._outgoing()[:] = 0
        called_s = device_clock.now_s()
        self._push(self._size)
        clock.begin(called_s, device_clock.now_s(), self._size)
        self._send(self._size - _STEP if self._size > _STEP else self._size)  # old firmware refuses this: fail early
        give_up_s = device_clock.now_s() + (buffering.tx_buffers + 12) * buffering.block_s  # a slow link never fills it
        while not clock.is_waiting and device_clock.now_s() < give_up_s:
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
                clock.resynchronise()
                self._latency_s += max(clock.late_s - due_s, 0)  # accept a late start, and cut nothing
                self._on_air = True
        elif self._receiver:
            if due_s - clock.late_s > self._buffering.block_s / 2:  # the input has a gap, and the queue had none
                self._losses.silent(self._pad(due_s))
            # An input gap that is still to come will reduce the delay by its own length.
            ahead_s = (self._receiver.most_lost() - self._input_gaps) / self._rate_hz
            block.dropped = min(self._surplus(due_s + ahead_s), block.count)
            samples = samples[..., block.dropped :]
        else:
            self._count_wait(block.captured_s)
        first_s = clock.late_s + (self._filled - block.dropped) / self._rate_hz
        energy = self._queue(samples)
        block.energy = None if block.dropped else energy
        return first_s + self._device_clock.offset_s

    def stop(self) -> None:
        self._end_feeding()
        super().stop()

    def drain(self) -> None:
        """Closing the buffer drops what is queued, so silence follows the last sample until that has gone out."""
        if self._filled:
            self._send(self._size)
        self._on_air, last_out_s = False, self._clock.late_s + self._buffering.block_s
        while self._device_clock.now_s() < last_out_s:
            self._send(self._size)

    def check(self) -> None:
        """The board's underflow flag confirms gaps that are too short to tell from jitter. It gives no length."""
        was_on_air = self._on_air
        with self._lock:
            if self._on_air and not self._pushing:
                self._clock.look(self._device_clock.now_s())
        with self._board.talking() as chip:
            flagged = chip.take_underflow()
        with self._lock:
            # A gap just after the flag was read shows in the next reading, so keep its position until then.
            before, self._suspected_at = self._suspected_at, self._clock.take_suspicion()
            if flagged and self._flag_is_ours and self._on_air:
                self._clock.confirm(self._suspected_at or before)
        self._flag_is_ours = was_on_air  # before that, the flag only shows the wait for the first buffer

    def _keep_full(self) -> None:
        """Send silence while the source starts. Silence queued after the receiver has opened would add latency."""
        with suppress(DisconnectedError):  # the next push raises it again
            while self._feeder and not (self._receiver and self._receiver.is_open):
                self._send(self._size)

    def _end_feeding(self) -> None:
        feeder, self._feeder = self._feeder, None
        if feeder:
            feeder.join()

    def _count_wait(self, read_s: float) -> None:
        """If this block was read after the gap began, the source had nothing to send, and nothing is lost."""
        with self._lock:
            self._clock.look(self._device_clock.now_s())
            waited, self._waited = self._waited, 0
            self._source_paused |= time.monotonic() - read_s < waited / self._rate_hz
            if waited and not self._source_paused:
                self._losses.silent(waited)

    def _due_s(self, captured_s: float) -> float:
        """When the next block is to go out."""
        latency_s = self._latency_s - self._clock.offset_correction_s  # accept an early start, and add no silence
        if self._receiver:  # by sample count: the device clock may have been corrected after the capture
            return self._receiver.began_s + (self._input_samples + self._input_gaps) / self._rate_hz + latency_s
        return captured_s - self._device_clock.offset_s + latency_s

    def _surplus(self, due_s: float) -> int:
        """How many samples to cut now: those that are certainly late, if enough is queued to cover the cut."""
        clock, block_s = self._clock, self._buffering.block_s
        late_s, queued_s = clock.early_s - due_s, clock.early_s - self._device_clock.now_s()
        count = round(late_s * self._rate_hz / _STEP) * _STEP
        self._cutting = (
            (self._cutting or (clock.is_waiting and late_s > block_s / 4))
            and count > 0
            and queued_s > max(1.5, (self._buffering.tx_buffers - 1) / 3) * block_s
        )
        return count if self._cutting else 0

    def _pad(self, until_s: float) -> int:
        """Queue silence until then; return how much."""
        total = 0
        while True:
            short_s = until_s - max(self._clock.late_s, self._device_clock.now_s())
            if (count := min(int(short_s * self._rate_hz) // _STEP * _STEP, self._size)) <= 0:
                return total
            self._send(count)
            total += count

    def _queue(self, samples: Samples) -> float:
        """Push whole buffers; but push a block from the receiver at once, even if short. Returns Σ |samples|²."""
        energy = 0.0
        while samples.size:
            part, samples = samples[..., : self._size - self._filled], samples[..., self._size - self._filled :]
            energy += self._pack(part, self._outgoing()[self._filled :])
            self._filled += part.shape[-1]
            if self._filled == self._size or self._receiver:
                self._send(self._filled)
        return energy

    def _send(self, count: int) -> None:
        """Push the samples that are in the buffer, followed by silence up to `count`."""
        if self._filled < count:
            self._outgoing()[self._filled : count] = 0
        self._filled = 0
        with self._lock:
            self._pushing = True
            self._clock.look(self._device_clock.now_s())
        self._push(count)
        with self._lock:
            self._clock.transferred(self._device_clock.now_s(), count)
            self._pushing = False

    def _on_loss(self, count: int, is_new: bool) -> None:
        if not self._on_air:
            return
        may_be_pause = not (self._receiver or self._pushing)
        if is_new:
            self._source_paused = False
            self._losses.underrun("the board's TX buffers ran out before the next block came", is_loss=not may_be_pause)
        if may_be_pause:
            self._waited += count
        elif not self._source_paused:
            self._losses.silent(count)
