"""Tries other readings of a capture: another channel width, or I and Q swapped."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.base.arrays import Samples
from emulator.signals.dot11a.rates import WIDTHS_HZ
from emulator.signals.dot11a.receiver import Packet, Receiver

_OVERLAP = 2**18


@dataclass(frozen=True)
class Reading:
    sample_rate_hz: float
    width_hz: float | None
    """None means 80 samples per symbol, at a sample rate that is not a standard width."""
    swaps_iq: bool = False

    def packets(self, blocks: Iterator[Samples], engine: str) -> Iterator[Packet]:
        if self.swaps_iq:
            blocks = (1j * block.conj() for block in blocks)
        return Receiver(engine, self.sample_rate_hz, width_hz=self.width_hz).packets(blocks)

    def score(self, x: Samples, engine: str) -> tuple[int, int]:
        """The number of good packets, and of all packets."""
        are_good = [packet.good for packet in self.packets(iter([x]), engine)]
        return sum(are_good), len(are_good)


def widths_at(sample_rate_hz: float) -> list[float | None]:
    """All that a capture may have. The default is first."""
    standard: list[float | None] = [each for each in WIDTHS_HZ if each <= sample_rate_hz]
    if sample_rate_hz in WIDTHS_HZ:
        return standard
    return [*standard, None] if sample_rate_hz > max(WIDTHS_HZ) else [None, *standard]


def choose(
    readings: Sequence[Reading], blocks: Iterator[Samples], engine: str
) -> tuple[Reading, int, Iterator[Samples]]:
    """Take the best reading of the first block that has packets. The first reading wins a tie.

    Also returns the number of samples that were skipped, and the blocks from there on.
    """
    x, skipped = np.zeros(0, np.complex64), 0
    for block in blocks if len(readings) > 1 else ():
        skipped += max(len(x) - _OVERLAP, 0)
        x = np.concatenate([x[-_OVERLAP:], block])
        scores = [reading.score(x, engine) for reading in readings]
        if any(max(scores)):
            return readings[scores.index(max(scores))], skipped, itertools.chain([x], blocks)
    return readings[0], 0, blocks
