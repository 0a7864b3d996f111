"""Takes stretches of whole frames from a source, ready to be faded and repeated."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.base.arrays import Samples, cell_powers, energy
from emulator.base.conditions import Code, Condition
from emulator.base.topology import empty, rows
from emulator.loop.counters import Counters
from emulator.loop.packets import Found, Indices
from emulator.loop.protocols import Block, Source
from emulator.loop.tally import BurstTally
from emulator.signals.framing import MOST_PPM, measure_framing
from emulator.signals.seam import Cut, cut_loop

_COUNTING_WINDOW = 2**19
_SURE_FRAMES = 8
"""Fewer may be alike by chance, and are not believed if they leave a seam."""
_MARGIN = 24
"""On each side of a silence, so that one of the least length is found again."""


@dataclass(frozen=True)
class Stretch:
    x: Samples
    frames: int
    frame_samples: float | None
    """As measured; None if no frames were found."""
    is_seamless: bool
    packet_ends: Indices
    is_overloaded: bool
    taken_s: float

    def conditions(self, frame_ms: float) -> Iterator[Condition]:
        if self.frame_samples is None:
            yield Condition(
                Code.NO_FRAMES,
                "warning",
                f"No frames within {MOST_PPM} ppm of {frame_ms:.10g} ms were found, so their timing may step once a "
                "loop; if the transmitter is on and has frames, check --frame.",
            )
        if not self.is_seamless:
            yield Condition(
                Code.SEAM_IN_SIGNAL, "warning", "The loop's seam cuts through the signal, which costs a symbol a loop."
            )
        if not len(self.packet_ends):
            yield Condition(
                Code.NO_BURSTS,
                "warning",
                "No packets with silence between them were found in the loop, so only frames are counted.",
            )


class Stretches:
    """`frame_is_exact` where the source is a signal of our own: that begins with a frame, and needs no search."""

    def __init__(
        self,
        source: Source,
        window: int,
        frame_samples: float,
        frame_is_exact: bool,
        tally: BurstTally,
        counters: Counters,
    ) -> None:
        self.source, self.frame_samples, self.tally = source, frame_samples, tally
        self.window, self._is_exact, self._counters = window, frame_is_exact, counters

    def take(self, channels: int = 1, window: int | None = None) -> Stretch:
        window = window or self.window
        clipped, frame = self._counters.adc_clipped_samples, round(self.frame_samples)
        # The DMA moves pairs of samples.
        size = window // math.lcm(frame, 2) * math.lcm(frame, 2) if self._is_exact else self.window
        block = Block(empty(channels, size))
        try:
            self.source.start()
            self.source.read(block)
        finally:
            self.source.stop()
        self._counters.samples_in += block.count
        x = block.samples[..., :window]
        cut, measured = (Cut(x, size // frame, True), frame) if self._is_exact else self._cut(x)
        ends = np.arange(1, block.bursts + 1) * frame if self._is_exact and block.bursts else self._packet_ends(cut)
        is_overloaded = self._counters.adc_clipped_samples > clipped
        return Stretch(cut.samples, cut.frames, measured, cut.is_seamless, ends, is_overloaded, time.monotonic())

    def _cut(self, x: Samples) -> tuple[Cut, float | None]:
        """With the frames' length. Where there are none, any two silences will do."""
        framing = measure_framing(max(rows(x), key=energy), self.frame_samples)
        cut = cut_loop(x, *((framing.length, framing.landmark) if framing else (self.frame_samples, 0)))
        keeps_time = framing and cut.frames >= _SURE_FRAMES
        if not (cut.is_seamless or keeps_time) and (first := self._first_gap(x)):
            tail = max(x.shape[-1] - _COUNTING_WINDOW, 0)
            start, stop = sum(first) // 2, tail + int(self.tally.find(x[..., tail:]).gaps[-1:].sum()) // 2
            if stop > tail and (length := (stop - start) // 2 * 2) >= self.frame_samples:
                return Cut(x[..., start : start + length], round(length / self.frame_samples), True), None
        return cut, framing.length if framing else None

    def _first_gap(self, x: Samples) -> list[int] | None:
        """The finder takes a steady carrier off as leakage. So where that is all there is, its gaps are no quieter."""
        start, found = next(((start, found) for start, found in self._windows(x) if found.has_edges), (0, None))
        if not found:
            return None
        gap = start + found.gaps[0]
        window = x[..., start : start + _COUNTING_WINDOW]
        offset = window.mean(axis=-1, keepdims=True)
        quiet = energy(x[..., gap[0] : gap[1]] - offset) / x[..., gap[0] : gap[1]].size
        return gap.tolist() if cell_powers(window - offset, _MARGIN).max() > 2 * quiet else None

    def _packet_ends(self, cut: Cut) -> Indices:
        """Once round the loop, from a silence back to it. A packet that the seam breaks does not count."""
        x, length = cut.samples, cut.samples.shape[-1]
        if not (gap := self._first_gap(x)):
            return np.empty(0, np.intp)
        first = gap[0] - _MARGIN
        lap = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(_MARGIN, gap[1] + _MARGIN)], "wrap")[..., gap[0] :]
        ends = []
        for start, found in self._windows(lap):
            places = (first + start + found.ends - 1) % length + 1
            ends.append(places[(places >= found.lengths) | cut.is_seamless])
        return np.sort(np.concatenate(ends))

    def _windows(self, x: Samples) -> Iterator[tuple[int, Found]]:
        """Each begins in the last silence of the one before."""
        start, size = 0, _COUNTING_WINDOW
        while True:
            yield start, (found := self.tally.find(x[..., start : start + size]))
            if start + size >= x.shape[-1]:
                return
            step = max(int(found.gaps[-1, 0]), int(found.gaps[-1, 1]) - size // 8) if len(found.gaps) else 0
            start, size = start + step, _COUNTING_WINDOW if step > size // 2 else 2 * size
