"""Fits continuous mode's buffering to a connected board's link and memory."""

import math
from dataclasses import replace

from emulator.loop.buffering import BLOCKS_WANTED, FEWEST_BLOCKS, MAX_BLOCK, MIN_BLOCK, Buffering
from hw.ad936x.board import Board
from hw.ad936x.buffers import NoMemoryError, has_room
from hw.ad936x.facts import LARGEST_BUFFER_BYTES, MOST_KERNEL_BUFFERS, SAMPLE_BYTES
from hw.ad936x.link import LinkCost


def plan(board: Board, cost: LinkCost, latency_ms: float | None, block_size: int | None) -> tuple[Buffering, list[str]]:
    """Also returns a note on each thing that is not as it was asked for."""
    notes, rate_hz = [], board.sample_rate_hz
    buffering = Buffering.choose(rate_hz, latency_ms, block_size) if block_size else for_link(cost, rate_hz, latency_ms)
    # The DMA moves pairs of samples.
    size = buffering.block_size + buffering.block_size % 2
    buffering = replace(buffering, block_size=size, most_buffers=MOST_KERNEL_BUFFERS)
    round_trip = f"the link's round trip of {cost.round_trip_s * 1e3:.3g} ms"
    if cost.share > 1:
        notes.append(f"the link carries only {rate_hz / cost.share / 1e6:.2f} MS/s, and that one way")
    elif block_size and buffering.block_s < 2 * cost.round_trip_s:
        notes.append(f"blocks of {block_size} are too short for {round_trip}: leave out --block-size")
    elif not block_size and buffering.latency_s > (wanted_s := Buffering.wanted_s(latency_ms)) * 1.001:
        notes.append(f"the latency is {buffering.latency_s * 1e3:.0f} ms, not {wanted_s * 1e3:g} ms, for {round_trip}")

    buffering = _within_memory(board, buffering)
    if board.transmits and buffering.held_blocks:
        notes.append(
            f"the board has memory for {buffering.tx_buffers * buffering.block_s * 1e3:.0f} ms of the latency, so a "
            "longer stall loses samples"
        )
    return buffering, notes


def for_link(cost: LinkCost, sample_rate_hz: float, latency_ms: float | None) -> Buffering:
    """Blocks that are long enough for the link. If too few of them fit in the latency, the latency is raised."""
    plain, latency_s = Buffering.choose(sample_rate_hz, latency_ms, None), Buffering.wanted_s(latency_ms)
    # A push takes two round trips, the transfer of its samples, and at worst the other direction's transfer. That
    # must fit in 90% of a block. If no block is long enough, the round trips are kept to a tenth of the push.
    shortest_s = 2 * cost.round_trip_s / max(0.9 - 2 * cost.share, 0.1, 0.2 * cost.share)
    if plain.block_s >= max(shortest_s, min(4 * cost.round_trip_s, latency_s / 6)):
        return plain
    # Spare time in each block refills the queue after a stall. Whole steps make two measurements of a link agree.
    stepped_s = plain.block_s * math.ceil(max(shortest_s, 8 * cost.round_trip_s) / plain.block_s)
    block_s = min(stepped_s, max(shortest_s, latency_s / 6))
    blocks = max(int(latency_s / block_s + 1e-9), FEWEST_BLOCKS if latency_ms else BLOCKS_WANTED)
    size = int(max(block_s, latency_s / blocks) * sample_rate_hz) // 64 * 64
    return Buffering(sample_rate_hz, min(max(size, MIN_BLOCK), MAX_BLOCK), blocks)


def _within_memory(board: Board, buffering: Buffering) -> Buffering:
    size = buffering.block_size * board.widest
    with board.talking() as chip:
        while True:
            counts = buffering.rx_buffers * board.receives, buffering.tx_buffers * board.transmits
            if size <= LARGEST_BUFFER_BYTES // SAMPLE_BYTES and has_room(chip.context, size, sum(counts)):
                return buffering
            if max(counts) <= FEWEST_BLOCKS:
                raise NoMemoryError(
                    f"the board has no memory for {sum(counts)} buffers of {buffering.block_size} samples: "
                    "lower --block-size or --latency"
                )
            buffering = replace(buffering, most_buffers=max(max(counts) * 5 // 6, FEWEST_BLOCKS))
