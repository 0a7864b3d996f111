"""What the board's kernel grants when it is asked for buffers. It never says that it gave less."""

import errno

from hw.ad936x.facts import DEFAULT_KERNEL_BUFFERS, LARGEST_BUFFER_BYTES, LENGTH_STEP_BYTES, MOST_KERNEL_BUFFERS
from hw.virtual_pluto.attributes import refusal

SMALL_MEMORY_BYTES = 64 * 2**20
"""All that some firmware has for buffers."""


def whole_samples(count: int, sample_bytes: int) -> int:
    """How many of `count` samples the DMA moves."""
    return count * sample_bytes // LENGTH_STEP_BYTES * LENGTH_STEP_BYTES // sample_bytes


class Kernel:
    def __init__(self, memory_bytes: int = SMALL_MEMORY_BYTES) -> None:
        self.memory_bytes = memory_bytes
        self.counts: dict[str, int] = {}
        """How many buffers each device will ask for. It stays after the client that set it has gone."""
        self._used: dict[str, int] = {}

    def count(self, device: str) -> int:
        return self.counts.get(device, DEFAULT_KERNEL_BUFFERS)

    def allocate(self, device: str, samples: int, sample_bytes: int, cyclic: bool) -> tuple[int, int]:
        """The samples in each buffer, and the number of buffers."""
        self.free(device)
        size = min(samples * sample_bytes, LARGEST_BUFFER_BYTES)
        room = (self.memory_bytes - sum(self._used.values())) // size
        if not (buffers := min(1 if cyclic else self.count(device), MOST_KERNEL_BUFFERS, room)):
            raise refusal(errno.ENOMEM)
        self._used[device] = buffers * size
        return size // sample_bytes, buffers

    def free(self, device: str) -> None:
        self._used.pop(device, None)

    def reset(self) -> None:
        self.counts.clear()
        self._used.clear()
