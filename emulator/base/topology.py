"""The number of inputs and outputs of the channel, and the links between them.

Samples of one channel are a vector. Those of several have the shape (channels, samples), each row contiguous.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown

MOST_CHANNELS = 4


@dataclass(frozen=True)
class Topology:
    inputs: int = 1
    outputs: int = 1
    is_duplex: bool = False
    """True for two separate directions with the same fading. Otherwise each input reaches each output."""

    @classmethod
    def of(cls, name: Any, origin: str = "topology: ") -> "Topology":
        word = name.strip().lower().replace("×", "x") if isinstance(name, str) else ""
        if word == "duplex":
            return cls(2, 2, True)
        if not re.fullmatch(f"[1-{MOST_CHANNELS}]x[1-{MOST_CHANNELS}]", word):
            allowed = f"duplex, or inputs x outputs from 1x1 to {MOST_CHANNELS}x{MOST_CHANNELS}"
            raise InvalidValueError(f"{origin}must be {allowed}; not {shown(name)}")
        return cls(int(word[0]), int(word[2]))

    def check_same(self, name: Any) -> None:
        """Reported settings include the topology, so an update may name it, but must not change it."""
        if Topology.of(name) != self:
            raise InvalidValueError(f"topology: is fixed at the start, and cannot be changed from {self}")

    def __str__(self) -> str:
        return "duplex" if self.is_duplex else f"{self.inputs}x{self.outputs}"

    @property
    def links(self) -> tuple[int, int]:
        """The shape of the matrix of separately fading gains: (outputs, inputs)."""
        return (1, 1) if self.is_duplex else (self.outputs, self.inputs)

    @property
    def widest(self) -> int:
        return max(self.inputs, self.outputs)


SINGLE = Topology()


def zeros(channels: int, count: int) -> Samples:
    return np.zeros(count if channels == 1 else (channels, count), np.complex64)


def empty(channels: int, count: int) -> Samples:
    return np.empty(count if channels == 1 else (channels, count), np.complex64)


def rows(x: Samples) -> tuple[Samples, ...]:
    return (x,) if x.ndim == 1 else tuple(x)


def channels_of(x: Samples) -> int:
    return 1 if x.ndim == 1 else len(x)


def interleaved(x: Samples) -> Samples:
    """Interleave the channels sample by sample, which is the order in files and on sockets."""
    return x if x.ndim == 1 else x.T.ravel()


def parted(flat: Samples, channels: int) -> Samples:
    """The inverse of `interleaved`. The result is a view whose rows are not contiguous."""
    return flat if channels == 1 else flat.reshape(-1, channels).T
