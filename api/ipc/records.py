"""What the ring carries: each record is one of these headers, and then samples."""

from typing import NamedTuple

from emulator.base.arrays import Samples


class Passage(NamedTuple):
    """Heads the input, then the output, then for a recording the filter's history; each where it is present."""

    serial: int
    sample: int
    count_: int
    revision: int
    has_input: bool
    has_output: bool
    state: bytes | None
    """A pickled State, for a recording."""
    blending: bool

    def split(self, payload: Samples) -> tuple[Samples, Samples, Samples]:
        middle = self.count_ * self.has_input
        end = middle + self.count_ * self.has_output
        return payload[:middle], payload[middle:end], payload[end:]


class Cir(NamedTuple):
    """Heads the tap gains at one sample."""

    serial: int
    sample: int
    revision: int
    model: str
    delays_ns: list[float]
    output_dbfs: float
    """Since the one before."""
