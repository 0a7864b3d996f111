"""What the ring carries: each record is one of these headers, and then samples."""

from typing import NamedTuple

from emulator.base.arrays import Samples


class Passage(NamedTuple):
    """The header of a block of samples: the input, the output and (for a recording) the filter's history."""

    serial: int
    sample: int
    count_: int
    revision: int
    inputs: int
    outputs: int
    """The numbers of input and output channels that follow. Either may be 0."""
    state: bytes | None
    """A pickled State, for a recording."""
    blending: bool

    def split(self, payload: Samples) -> tuple[Samples, Samples, Samples]:
        middle = self.count_ * self.inputs
        end = middle + self.count_ * self.outputs
        x, y, history = payload[:middle], payload[middle:end], payload[end:]
        return _in_rows(x, self.inputs), _in_rows(y, self.outputs), _in_rows(history, self.inputs)


def _in_rows(flat: Samples, channels: int) -> Samples:
    return flat.reshape(channels, len(flat) // channels) if channels > 1 else flat


class Cir(NamedTuple):
    """The header of a channel impulse response: the path gains at one sample, link by link."""

    serial: int
    sample: int
    revision: int
    model: str
    delays_ns: list[float]
    output_dbfs: float
    """The mean output power since the previous Cir."""
    links: tuple[int, int]
    """The numbers of outputs and inputs."""
