"""Captures whole frames from a source, ready to be faded and repeated."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.base.arrays import Samples, energy
from emulator.base.conditions import Code, Condition
from emulator.base.topology import SINGLE, Topology, empty, rows
from emulator.loop.counters import Counters
from emulator.loop.cyclic.seam import Cut, cut_between_bursts, cut_frames
from emulator.loop.protocols import Block, Source
from emulator.measure.framing import MOST_PPM, measure_framing
from emulator.measure.segmenter import Indices
from emulator.measure.splitter import Splitter
from emulator.measure.survey import Level, Survey
from emulator.measure.tally import BurstTally

_SURE_FRAMES = 8
"""Fewer frames may be alike by chance, so they are not believed if their seam would cut the signal."""


@dataclass(frozen=True)
class Capture:
    x: Samples
    frames: int
    frame_samples: float | None
    """As measured; None if no frames were found."""
    is_seamless: bool
    packet_ends: Indices
    levels: list[Level | None]
    """One for each direction."""
    is_overloaded: bool
    taken_s: float

    def conditions(self, frame_ms: float) -> Iterator[Condition]:
        if self.frame_samples is None:
            text = (
                f"No frames within {MOST_PPM} ppm of {frame_ms:.10g} ms were found, so the timing may jump each time "
                "the cyclic buffer repeats. If the transmitter is on and sends frames, check --frame."
            )
            yield Condition(Code.NO_FRAMES, "warning", text)
        if not self.is_seamless:
            text = "The seam of the cyclic buffer cuts through the signal, which costs one symbol in each repeat."
            yield Condition(Code.SEAM_IN_SIGNAL, "warning", text)
        if not len(self.packet_ends):
            text = "No packets with gaps between them were found in the cyclic buffer, so only frames are counted."
            yield Condition(Code.NO_BURSTS, "warning", text)


class Captures:
    """`frame_is_exact` is for a built-in signal, which begins with a frame and so needs no search."""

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

    def take(self, topology: Topology = SINGLE, window: int | None = None) -> Capture:
        window = window or self.window
        clipped, frame = self._counters.adc_clipped_samples, round(self.frame_samples)
        size = window // math.lcm(frame, 2) * math.lcm(frame, 2) if self._is_exact else self.window
        block = Block(empty(topology.inputs, size))
        try:
            self.source.start()
            self.source.read(block)
        finally:
            self.source.stop()
        self._counters.samples_in += block.count
        x = block.samples[..., :window]
        if self._is_exact and block.bursts:
            bursts = np.add.outer(np.arange(block.bursts), [0, 1]) * frame
        else:
            bursts = Splitter(self.tally).bursts(x)
        cut, measured = (Cut(x, 0, size // frame, True), frame) if self._is_exact else self._cut(x, bursts)
        ends = _packet_ends(cut, bursts - cut.start)
        levels = Survey(topology.is_duplex).feed(cut.samples).levels()
        is_overloaded = self._counters.adc_clipped_samples > clipped
        return Capture(
            cut.samples, cut.frames, measured, cut.is_seamless, ends, levels, is_overloaded, time.monotonic()
        )

    def _cut(self, x: Samples, bursts: Indices) -> tuple[Cut, float | None]:
        """Also returns the length of a frame, if the cut keeps the frames' timing."""
        framing = measure_framing(max(rows(x), key=energy), self.frame_samples, bursts[:, 0])
        cut = cut_frames(x, bursts, *((framing.length, framing.landmark) if framing else (self.frame_samples, 0)))
        is_good = cut.is_seamless or (framing and cut.frames >= _SURE_FRAMES)
        if not is_good and (between := cut_between_bursts(x, bursts, self.frame_samples)):
            return between, None
        return cut, framing.length if framing else None


def _packet_ends(cut: Cut, bursts: Indices) -> Indices:
    """A packet that the seam breaks does not count. One that runs on over the seam counts where it ends."""
    length, (starts, ends) = cut.samples.shape[-1], bursts.T
    return ends[(ends > 0) & (ends <= length) & ((starts >= 0) | cut.is_seamless)]
