"""One measurement beside its theory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIGMAS = 4.5
"""Tolerances are this many standard errors: of a thousand points, a right channel fails one in 150 runs at most."""

Values = NDArray[Any]


@dataclass(frozen=True)
class Check:
    """At each of `x`, |measured − expected| must be within `tolerance`. The values may be complex."""

    name: str
    unit: str
    x_label: str
    x: Values
    measured: Values
    expected: Values
    tolerance: Values

    @classmethod
    def of_number(cls, name: str, unit: str, measured: float, expected: float, tolerance: float) -> "Check":
        return cls(name, unit, "", np.zeros(1), np.array([measured]), np.array([expected]), np.array([tolerance]))

    @property
    def errors(self) -> Values:
        return np.nan_to_num(np.abs(self.measured - self.expected), nan=1e30, posinf=1e30)

    @property
    def worst(self) -> int:
        """The point that uses most of its tolerance."""
        return int(np.argmax(self.errors / self.tolerance))

    @property
    def passed(self) -> bool:
        return bool((self.errors <= self.tolerance).all())


@dataclass(frozen=True)
class Section:
    """The checks of one model."""

    title: str
    checks: list[Check]
    left_out: str = ""
    """Which checks do not apply, and why."""


def decibels(power: Values) -> Values:
    return 10 * np.log10(np.maximum(power, 1e-30))


DB_PER_RELATIVE = 10 / np.log(10)
