"""From one knob, the latency, and from what the link costs, to a block size and a number of buffers."""

import math
from dataclasses import dataclass
from typing import Self

from emulator.base.errors import InvalidValueError

DEFAULT_LATENCY_MS = 50.0
MIN_BLOCK, MAX_BLOCK = 256, 2**22
FEWEST_BLOCKS, _MOST_BLOCKS = 3, 60
_BLOCKS_WANTED = 5
_LONGEST_BLOCK_S = 4e-3
"""On a link that costs nothing. A change can only land between two blocks."""


@dataclass(frozen=True)
class LinkCost:
    round_trip_s: float
    share: float
    """Of real time that one direction's samples take to cross."""

    @property
    def shortest_block_s(self) -> float:
        """A push takes two round trips, its samples' time, and at worst the other direction's: 90% of a block.

        Where no block is long enough for that, the round trips are held to a tenth of the push.
        """
        return 2 * self.round_trip_s / max(0.9 - 2 * self.share, 0.1, 0.2 * self.share)


@dataclass(frozen=True)
class Buffering:
    sample_rate_hz: float
    block_size: int
    blocks: int
    """How many lie between input and output."""
    most_buffers: int = 64
    """That the radio has for each direction."""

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
        """No more than the latency, so that each push waits for the DAC and thereby tells where it stands."""
        return min(self.blocks, self.most_buffers)

    @property
    def held_blocks(self) -> int:
        """What the radio has no room for waits on the host."""
        return self.blocks - self.tx_buffers

    @staticmethod
    def wanted_s(latency_ms: float | None) -> float:
        return (latency_ms or DEFAULT_LATENCY_MS) * 1e-3

    @classmethod
    def choose(cls, sample_rate_hz: float, latency_ms: float | None, block_size: int | None) -> Self:
        """The most whole blocks that fit in the latency."""
        samples = cls.wanted_s(latency_ms) * sample_rate_hz
        if block_size is None:
            shorter = math.floor(math.log2(min(samples / _BLOCKS_WANTED, _LONGEST_BLOCK_S * sample_rate_hz)))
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

    @classmethod
    def over(cls, link: LinkCost, sample_rate_hz: float, latency_ms: float | None) -> Self:
        """With blocks long enough for the link. Where too few of those fit, the latency gives way."""
        plain, latency_s = cls.choose(sample_rate_hz, latency_ms, None), cls.wanted_s(latency_ms)
        if plain.block_s >= max(link.shortest_block_s, min(4 * link.round_trip_s, latency_s / 6)):
            return plain
        # Time to spare in each block is what refills the queue after a stall.
        wanted_s = max(link.shortest_block_s, 8 * link.round_trip_s)
        # In whole steps, so that the small differences between two measurements of one link change nothing.
        stepped_s = plain.block_s * math.ceil(wanted_s / plain.block_s)
        block_s = min(stepped_s, max(link.shortest_block_s, latency_s / 6))
        blocks = max(int(latency_s / block_s + 1e-9), FEWEST_BLOCKS if latency_ms else _BLOCKS_WANTED)
        size = int(max(block_s, latency_s / blocks) * sample_rate_hz) // 64 * 64
        return cls(sample_rate_hz, min(max(size, MIN_BLOCK), MAX_BLOCK), blocks)
