"""The correlation of a tap's gains between links. Each side is a uniform linear array.

    E[g(r, t) · g*(r′, t′)] = R_out[r, r′] · R_in[t, t′]          the Kronecker model, for the scattered component

With a coefficient a and N antennas, R[i, j] = a^((|i − j| / (N − 1))²), as in 3GPP. With a tap's angles, R[i, j] is the
mean of exp(j2π · spacing · (i − j) · sin φ) over a Laplacian distribution of φ.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from emulator.models.angles import sigma_deg
from emulator.models.model import Angles, Model

Correlation = (
    Literal["low", "medium", "high", "model"] | Annotated[tuple[float, ...], Field(min_length=2, max_length=2)]
)
Matrices = NDArray[np.complex128]

_LEVELS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
"""The coefficients (inputs, outputs) of 3GPP's downlink."""
_OFFSETS = np.radians(np.arange(-180, 180, 0.125) + 0.0625)


@dataclass(frozen=True)
class Antennas:
    links: tuple[int, int] = (1, 1)
    """Outputs and inputs. Link r · inputs + t leads from input t to output r."""
    correlation: Correlation = "low"
    spacing: float = 0.5
    """In wavelengths."""

    @property
    def count(self) -> int:
        return self.links[0] * self.links[1]

    def mixers(self, model: Model) -> Matrices | None:
        """The matrices that correlate independent gains, shape (taps, links, links). None means no correlation.

        They are lower triangular, so the first link has the same fading as a 1x1 channel.
        """
        if self.count == 1 or self.correlation == "low":
            return None
        outputs, inputs = self.links
        if self.correlation == "model":
            sides = [
                (_of_angles(outputs, tap.arrival, self.spacing), _of_angles(inputs, tap.departure, self.spacing))
                for tap in model.taps
            ]
        else:
            at_inputs, at_outputs = _LEVELS[self.correlation] if isinstance(self.correlation, str) else self.correlation
            sides = [(_of_coefficient(outputs, at_outputs), _of_coefficient(inputs, at_inputs))] * len(model.taps)
        return np.array([np.kron(*pair) for pair in sides])

    def steady_phases(self, model: Model, los_angle_deg: float) -> Matrices:
        """The phase of a LOS component or a static tap on each link, for a plane wave.

        A plane wave has rank 1. A fully static model gets a DFT matrix instead, so a receiver can separate the streams.
        """
        r, t = np.indices(self.links).reshape(2, -1)
        if all(tap.fading == "static" for tap in model.taps):
            return np.exp(-2j * np.pi * r * t / max(self.links))
        return np.exp(2j * np.pi * self.spacing * np.sin(np.radians(los_angle_deg)) * (r + t))


def _root(matrix: NDArray[np.number]) -> Matrices:
    return np.linalg.cholesky(matrix + 1e-10 * np.eye(len(matrix))).astype(complex)  # at a = 1 it is singular


def _of_coefficient(count: int, a: float) -> Matrices:
    return _root(a ** (np.subtract.outer(np.arange(count), np.arange(count)) / max(count - 1, 1)) ** 2)


@lru_cache(maxsize=64)
def _of_angles(count: int, angles: Angles | None, spacing: float) -> Matrices:
    if not angles:  # a static tap needs none
        return _of_coefficient(count, 0.0)
    mean, sigma = np.radians([angles[0], sigma_deg(angles[1])])
    weights = np.exp(-(2**0.5) * abs(_OFFSETS) / sigma)
    waves = np.exp(2j * np.pi * spacing * np.outer(np.arange(count), np.sin(mean + _OFFSETS)))
    return _root(waves * (weights / weights.sum()) @ waves.conj().T)
