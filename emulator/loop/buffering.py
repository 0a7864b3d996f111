"""From one knob, the latency, to a block size and a number of buffers."""

import math
from dataclasses import dataclass
from typing import Self

from emulator.errors import InvalidValueError

DEFAULT_LATENCY_MS = 50.0
MIN_BLOCK, MAX_BLOCK = 256, 2**22
_FEWEST_BLOCKS, _MOST_BLOCKS = 3, 60
"""IIO's DMA interface takes 64 buffers at most."""
_BLOCKS_WANTED = 5
_LONGEST_BLOCK_S = 4e-3
"""Each block costs round trips on the link, so longer is safer; but a change can only land between two."""


@dataclass(frozen=True)
class Buffering:
    sample_rate_hz: float
    block_size: int
    blocks: int
    """How many lie between input and output."""

    @property
    def block_s(self) -> float:
        return self.block_size / self.sample_rate_hz

    @property
    def latency_s(self) -> float:
        return self.blocks * self.block_s

    @property
    def capture_blocks(self) -> int:
        """How many the source can hold: more than the latency, since a spare input buffer adds no delay."""
        return min(2 * self.blocks + 2, _MOST_BLOCKS + 4)

    @classmethod
    def choose(cls, sample_rate_hz: float, latency_ms: float | None, block_size: int | None) -> Self:
        """The most whole blocks that fit in the latency."""
        samples = (latency_ms or DEFAULT_LATENCY_MS) * 1e-3 * sample_rate_hz
        if block_size is None:
            shorter = math.floor(math.log2(min(samples / _BLOCKS_WANTED, _LONGEST_BLOCK_S * sample_rate_hz)))
            block_size = max(MIN_BLOCK, 2**shorter, 2 ** math.ceil(math.log2(samples / _MOST_BLOCKS)))
        blocks = int(samples / block_size + 1e-9)
        buffering = cls(sample_rate_hz, block_size, min(max(blocks, _FEWEST_BLOCKS), _MOST_BLOCKS))
        if latency_ms and blocks != buffering.blocks:
            low, high = (1e3 * count * buffering.block_s for count in (_FEWEST_BLOCKS, _MOST_BLOCKS))
            raise InvalidValueError(
                f"latency_ms: must be from {low:.3g} to {high:.4g} ms with blocks of {block_size} samples at this "
                f"sample rate, not {latency_ms:g}"
            )
        return buffering
