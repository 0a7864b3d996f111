"""Chooses a block size and a number of blocks for the wanted latency."""

import math
from dataclasses import dataclass
from typing import Self

from emulator.base.errors import InvalidValueError

DEFAULT_LATENCY_MS = 50.0
MIN_BLOCK, MAX_BLOCK = 256, 2**22
FEWEST_BLOCKS, _MOST_BLOCKS = 3, 60
BLOCKS_WANTED = 5
_LONGEST_BLOCK_S = 4e-3
"""A change can take effect only between two blocks. A radio may still choose longer ones."""


@dataclass(frozen=True)
class Buffering:
    sample_rate_hz: float
    block_size: int
    blocks: int
    """The number of blocks between input and output."""
    most_buffers: int = 64
    """The most blocks that the source or the sink can queue."""

    @property
    def block_s(self) -> float:
        return self.block_size / self.sample_rate_hz

    @property
    def latency_s(self) -> float:
        return self.blocks * self.block_s

    @property
    def slack_s(self) -> float:
        """The delay that costs no samples: one block is always being captured, and one is on its way."""
        return max(self.blocks - 2, 1) * self.block_s

    @property
    def rx_buffers(self) -> int:
        """More than the latency, since a spare input buffer adds no delay."""
        return min(2 * self.blocks + 2, self.most_buffers)

    @property
    def rx_queue_s(self) -> float:
        """How long the input may go unread before samples are lost."""
        return self.rx_buffers * self.block_s

    @property
    def tx_buffers(self) -> int:
        """No more than the latency, so that a write waits for the sink and thereby shows its position."""
        return min(self.blocks, self.most_buffers)

    @property
    def held_blocks(self) -> int:
        """Blocks that wait on the host, because the sink has no room for them."""
        return self.blocks - self.tx_buffers

    @staticmethod
    def wanted_s(latency_ms: float | None) -> float:
        return (latency_ms or DEFAULT_LATENCY_MS) * 1e-3

    @classmethod
    def choose(cls, sample_rate_hz: float, latency_ms: float | None, block_size: int | None) -> Self:
        """The most whole blocks that fit in the latency."""
        samples = cls.wanted_s(latency_ms) * sample_rate_hz
        if block_size is None:
            shorter = math.floor(math.log2(min(samples / BLOCKS_WANTED, _LONGEST_BLOCK_S * sample_rate_hz)))
            block_size = max(MIN_BLOCK, 2**shorter, 2 ** math.ceil(math.log2(samples / _MOST_BLOCKS)))
        blocks = int(samples / block_size + 1e-9)
        buffering = cls(sample_rate_hz, block_size, min(max(blocks, FEWEST_BLOCKS), _MOST_BLOCKS))
        if latency_ms and blocks != buffering.blocks:
            low, high = (1e3 * count * buffering.block_s for count in (FEWEST_BLOCKS, _MOST_BLOCKS))
            raise InvalidValueError(
                f"latency_ms: must be from {low:.3g} to {high:.4g} ms with blocks of {block_size} samples at this "
                f"sample rate, not {latency_ms:g}"
            )
        return buffering
