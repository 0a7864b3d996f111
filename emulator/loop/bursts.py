"""Burst mode's gate. It passes on only the packets that lie completely inside a captured window.

A packet cut by the window's edge would look like a channel error at the receiver.
"""

import numpy as np

from emulator.base.arrays import Samples
from emulator.fading.delays import HISTORY_SAMPLES
from emulator.loop.protocols import Block, Source
from emulator.measure.segmenter import SHORTEST_GAP
from emulator.measure.tally import BurstTally

TAIL_SAMPLES = HISTORY_SAMPLES
"""Silence that is added to each window, to hold the echoes of its last packet."""

_MEMORY_WINDOWS = 8
"""For this many windows after a packet, a louder window without gaps counts as the middle of a long packet."""
_LOUDER = 4.0
_RAMP = (np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64) ** 2).astype(np.float32)


class BurstGate(Source):
    """Wraps a source whose every read is one contiguous window."""

    def __init__(self, source: Source, sample_rate_hz: float, tally: BurstTally) -> None:
        self._source, self._rate_hz, self._tally = source, sample_rate_hz, tally
        self._since_signal, self._floor = _MEMORY_WINDOWS, 0.0
        self._next_s: float | None = None

    def start(self) -> None:
        self._next_s = None
        self._source.start()

    def read(self, block: Block) -> None:
        window = Block(block.buffer[..., :-TAIL_SAMPLES])
        self._source.read(window)
        block.captured_s, block.count = window.captured_s, window.count + TAIL_SAMPLES
        block.buffer[..., window.count :] = 0
        block.bursts, kept = self._gate(window.samples)
        block.blanked = block.count - kept

        # The fading advances by the time between the windows.
        due_s = window.captured_s if self._next_s is None else self._next_s
        block.gap = max(0, round((window.captured_s - due_s) * self._rate_hz))
        self._next_s = due_s + (block.gap + block.count) / self._rate_hz

    def next_sample_s(self) -> float | None:
        return self._next_s

    def cancel(self) -> None:
        self._source.cancel()

    def stop(self) -> None:
        self._source.stop()

    def close(self) -> None:
        self._source.close()

    def _gate(self, x: Samples) -> tuple[int, int]:
        """Set the incomplete packets to zero. Return the number of whole packets, and of samples kept."""
        found = self._tally.segment(x)
        if found.has_edges:
            self._since_signal, self._floor = 0, found.floor
            # A packet's edge may extend a little into the detected gap.
            (start, end), (last_start, last_end) = found.gaps[[0, -1]].tolist()
            first = start + min((end - start) // 2, 2 * SHORTEST_GAP)
            last = last_end - min((last_end - last_start) // 2, 2 * SHORTEST_GAP)
            x[..., :first] = 0
            x[..., last:] = 0
            return len(found.whole_bursts), max(last - first, 0)
        self._since_signal += 1
        in_a_packet = self._since_signal <= _MEMORY_WINDOWS and found.floor > _LOUDER * self._floor
        if in_a_packet or len(found.runs) or x.shape[-1] < 2 * len(_RAMP):
            x[:] = 0
            return 0, 0
        x[..., : len(_RAMP)] *= _RAMP
        x[..., -len(_RAMP) :] *= _RAMP[::-1]
        return 0, x.shape[-1]
