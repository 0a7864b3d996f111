"""One measurement and its theoretical value."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

SIGMAS = 4.5
"""Tolerance in standard errors. With 1000 checked points, a correct channel fails at most one run in 150."""

ENGINE_ERROR = 3e-3
"""Tolerance for numerical error, added to the statistical one: twice the amplitude of an error at −56 dB."""

Values = NDArray[Any]
Result = Literal["pass", "FAIL", "inconclusive"]


@dataclass
class Check:
    """At each of `x`, |measured − expected| must be within `tolerance`. The values may be complex.

    Each of the four may be given as one number, which then holds for all points.
    """

    name: str
    unit: str
    x_label: str
    x: Any
    measured: Any
    expected: Any
    tolerance: Any
    gross: float = 0.0
    """The size of an error that the check must be able to detect, if the expected value is near 0."""

    def __post_init__(self) -> None:
        curves = np.broadcast_arrays(np.atleast_1d(self.x), self.measured, self.expected, self.tolerance)
        self.x, self.measured, self.expected, self.tolerance = map(np.array, curves)

    @classmethod
    def of_number(cls, name: str, unit: str, measured: Any, expected: Any, tolerance: Any, gross: float = 0.0) -> Self:
        return cls(name, unit, "", 0.0, measured, expected, tolerance, gross)

    @property
    def errors(self) -> Values:
        return np.nan_to_num(np.abs(self.measured - self.expected), nan=1e30, posinf=1e30)

    @property
    def worst(self) -> int:
        """The index of the point with the largest error relative to its tolerance."""
        return int(np.argmax(self.errors / self.tolerance))

    @property
    def passed(self) -> bool:
        return bool((self.errors <= self.tolerance).all())

    @property
    def result(self) -> Result:
        """A pass is inconclusive if the tolerance is as large as the expected value, or as 3 dB, at all points."""
        gross = 3.0 if self.unit.startswith("dB") else np.maximum(np.abs(self.expected), self.gross)
        return "FAIL" if not self.passed else "pass" if (self.tolerance < gross).any() else "inconclusive"


@dataclass(frozen=True)
class Section:
    """The checks of one model, or of one feature."""

    title: str
    checks: list[Check]
    left_out: str = ""
    """Which checks do not apply, and why."""
    is_model: bool = True


def decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


DB_PER_RELATIVE = 10 / np.log(10)
