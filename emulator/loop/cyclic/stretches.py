"""Takes stretches of whole frames from a source, ready to be faded and repeated."""

import time
from dataclasses import dataclass

import numpy as np

from emulator.base.arrays import Samples, energy
from emulator.base.topology import empty, rows
from emulator.loop.counters import Counters
from emulator.loop.packets import Indices
from emulator.loop.protocols import Block, Source
from emulator.loop.tally import BurstTally
from emulator.signals.framing import MOST_PPM, measure_framing
from emulator.signals.seam import cut_loop

_COUNTING_WINDOW = 2**19
_MARGIN = 24
"""The least silence on each side of a seam that lies in one."""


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

    def notes(self, frame_ms: float) -> list[str]:
        notes = []
        if self.frame_samples is None:
            notes.append(
                f"No frames within {MOST_PPM} ppm of {frame_ms:.10g} ms were found, so their timing may step once a "
                "loop; if the transmitter is on and has frames, check --frame."
            )
        return notes + ["The loop's seam cuts through the signal, which costs a symbol a loop."] * (
            not self.is_seamless
        )


class Stretches:
    """`frame_is_exact` where the source is a signal of our own."""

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

    def take(self, channels: int = 1) -> Stretch:
        block, clipped = Block(empty(channels, self.window)), self._counters.adc_clipped_samples
        try:
            self.source.start()
            self.source.read(block)
        finally:
            self.source.stop()
        self._counters.samples_in += block.count
        framing = None if self._is_exact else measure_framing(max(rows(block.samples), key=energy), self.frame_samples)
        cut = cut_loop(block.samples, *((framing.length, framing.landmark) if framing else (self.frame_samples, 0)))
        return Stretch(
            cut.samples,
            cut.frames,
            self.frame_samples if self._is_exact else framing.length if framing else None,
            cut.is_seamless,
            self._packet_ends(cut.samples) if cut.in_silence else np.empty(0, np.intp),
            self._counters.adc_clipped_samples > clipped,
            time.monotonic(),
        )

    def _packet_ends(self, x: Samples) -> Indices:
        """A window at a time, each from the last silence of the one before, and round the seam."""
        ends, start, size = [], 0, _COUNTING_WINDOW
        x = np.concatenate([x[..., -_MARGIN:], x, x[..., :_MARGIN]], axis=-1)
        while True:
            found = self.tally.find(x[..., start : start + size])
            ends.append(start + found.ends - _MARGIN)
            if start + size >= x.shape[-1]:
                return np.concatenate(ends)
            step = max(int(found.gaps[-1, 0]), int(found.gaps[-1, 1]) - size // 8) if len(found.gaps) else 0
            start, size = start + step, _COUNTING_WINDOW if step > size // 2 else 2 * size
