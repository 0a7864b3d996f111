"""Fits continuous mode's buffering to a connected board: its link, and its memory."""

from dataclasses import replace

from emulator.loop.buffering import FEWEST_BLOCKS, Buffering, LinkCost
from hw.ad936x.board import Board
from hw.ad936x.buffers import NoMemoryError, has_room
from hw.ad936x.facts import LARGEST_BUFFER_BYTES, SAMPLE_BYTES


def plan(board: Board, cost: LinkCost, latency_ms: float | None, block_size: int | None) -> tuple[Buffering, list[str]]:
    """With a note on each thing that is not as it was asked for."""
    notes = []
    asked = Buffering.choose(board.sample_rate_hz, latency_ms, block_size)
    buffering = asked if block_size else Buffering.over(cost, board.sample_rate_hz, latency_ms)
    # The DMA moves pairs of samples.
    buffering = replace(buffering, block_size=buffering.block_size + buffering.block_size % 2)
    round_trip = f"the link's round trip of {cost.round_trip_s * 1e3:.3g} ms"
    if cost.share > 1:
        notes.append(f"the link carries only {board.sample_rate_hz / cost.share / 1e6:.2f} MS/s, and that one way")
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
