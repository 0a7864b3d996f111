"""Burst mode's gate: of each captured window, passes on only the packets that lie whole inside it.

A packet cut by the window's edge would look like a channel error at the receiver. Packets are found by energy, in
cells of 16 samples, against a threshold halfway in dB between the window's quietest and loudest cell.
"""

import math

import numpy as np

from emulator.arrays import Samples, cell_powers, to_db
from emulator.channel.delays import HISTORY_SAMPLES
from emulator.loop.health import SILENT_BELOW_DBFS
from emulator.loop.protocols import Block, Source

TAIL_SAMPLES = HISTORY_SAMPLES
"""Silence added to each window, in which the last packet's echoes die away."""

_CELL = 16
_CONTRAST = 10**1.8
"""Cells of a steady noise-like signal span about 10 dB; a window that spans less than 18 dB has no gaps."""
_DEPTH = 10**-3.5
"""Whatever is 35 dB under the loudest cell is a gap, even beside digital silence."""
_MEMORY_WINDOWS = 8
"""For this many windows after the last gap, one without gaps is taken as the middle of a long packet."""
_RAMP = (np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64) ** 2).astype(np.float32)


class BurstGate(Source):
    """Wraps a source whose every read is one contiguous window."""

    def __init__(self, source: Source, sample_rate_hz: float, shortest_gap_s: float) -> None:
        self._source, self._rate_hz = source, sample_rate_hz
        self._gap_cells = max(1, math.floor(shortest_gap_s * sample_rate_hz / _CELL + 1e-9) - 1)
        self._since_gap = _MEMORY_WINDOWS
        self._next_s: float | None = None

    def start(self) -> None:
        self._next_s = None
        self._source.start()

    def read(self, block: Block) -> None:
        window = Block(block.buffer[:-TAIL_SAMPLES])
        self._source.read(window)
        block.captured_s, block.count = window.captured_s, window.count + TAIL_SAMPLES
        block.buffer[window.count :] = 0
        block.bursts, kept = self._gate(window.samples)
        block.blanked = block.count - kept

        # The fading moves on with real time across the gap.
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
        """Silence the cut packets in place; return how many whole ones are left, and over how many samples."""
        powers = cell_powers(x, _CELL)
        floor, peak = float(powers.min(initial=np.inf)), float(powers.max(initial=0))
        if to_db(peak) < SILENT_BELOW_DBFS:
            return 0, len(x)
        threshold = max(math.sqrt(floor * peak), peak * _DEPTH) if peak > floor * _CONTRAST else 0.0
        # With an active cell imagined beyond each end, the first and last run are the cut ones, however short.
        active = np.concatenate([[-1], np.flatnonzero(powers >= threshold), [len(powers)]])
        gaps = np.flatnonzero(np.diff(active) > self._gap_cells)
        if len(gaps):
            self._since_gap = 0
            # A packet's edge may reach into the next cell without lifting it over the threshold.
            first, last = (
                (int(active[gaps[0]]) + 1) * _CELL + _CELL // 2,
                int(active[gaps[-1] + 1]) * _CELL - _CELL // 2,
            )
            x[:first] = 0
            x[last:] = 0
            return len(gaps) - 1, max(last - first, 0)
        self._since_gap += 1
        if self._since_gap <= _MEMORY_WINDOWS or len(x) < 2 * len(_RAMP):
            x[:] = 0
            return 0, 0
        x[: len(_RAMP)] *= _RAMP
        x[-len(_RAMP) :] *= _RAMP[::-1]
        return 0, len(x)
