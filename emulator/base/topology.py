"""How many inputs and outputs the channel has, and which of them are linked.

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
    """Two separate directions, which see the same fades. Otherwise each input reaches each output."""

    @classmethod
    def of(cls, name: Any, origin: str = "topology: ") -> "Topology":
        word = name.strip().lower().replace("×", "x") if isinstance(name, str) else ""
        if word == "duplex":
            return cls(2, 2, True)
        if not re.fullmatch(f"[1-{MOST_CHANNELS}]x[1-{MOST_CHANNELS}]", word):
            most = cls(MOST_CHANNELS, MOST_CHANNELS)
            raise InvalidValueError(
                f"{origin}must be duplex, or inputs x outputs from 1x1 to {most}; not {shown(name)}"
            )
        return cls(int(word[0]), int(word[2]))

    def check_same(self, name: Any) -> None:
        """Settings that are given back may name it."""
        if Topology.of(name) != self:
            raise InvalidValueError(f"topology: is fixed at the start, and is {self}")

    def __str__(self) -> str:
        return "duplex" if self.is_duplex else f"{self.inputs}x{self.outputs}"

    @property
    def links(self) -> tuple[int, int]:
        """The shape of the gains that fade apart: (outputs, inputs)."""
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
    """As files and sockets have them: each sample's channels together."""
    return x if x.ndim == 1 else x.T.ravel()


def parted(flat: Samples, channels: int) -> Samples:
    """The inverse, as a view whose rows are not contiguous."""
    return flat if channels == 1 else flat.reshape(-1, channels).T
