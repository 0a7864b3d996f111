"""Reads a file in blocks, and writes blocks to one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from emulator.base.arrays import Samples
from emulator.base.topology import empty
from hw.files.streams import Reader, Writer

BLOCK = 2**16

OnProgress = Callable[[int, int | None], None]
"""Called with the number of samples done, and the total if it is known."""


@dataclass(frozen=True)
class Outcome:
    samples: int
    clipped: int
    notes: tuple[str, ...] = ()


def blocks_of(reader: Reader, size: int) -> Iterator[Samples]:
    """The buffer is reused, so a block is valid only until the next one is read."""
    block = empty(reader.description.channels, size)
    while count := reader.read(block):
        yield block[..., :count]


def write_out(writer: Writer, blocks: Iterator[Samples], total: int | None, on_progress: OnProgress) -> Outcome:
    with writer:
        writer.check_room(total or 0)
        for block in blocks:
            writer.write(block)
            on_progress(writer.count, total)
        writer.finish()
        return Outcome(writer.count, writer.clipped)
