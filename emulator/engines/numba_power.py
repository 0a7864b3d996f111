"""The numba engine's measures of power."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.base.compiled import inlined, kernel

_ROW = "Array(c8, 1, 'C', readonly=True)"


@inlined
def _sum_of_squares(parts: Any, count: int) -> Any:
    total = np.float32(0)
    for n in range(count):
        total += parts[n] * parts[n]
    return total


@kernel(f"f4({_ROW})", sums_in_any_order=True)
def energy(x: Any) -> Any:
    return _sum_of_squares(x.view(np.float32), 2 * len(x))


@inlined
def _cell_powers(parts: Any, cell: int, powers: Any) -> None:
    for n in range(len(powers)):
        powers[n] = _sum_of_squares(parts[2 * cell * n :], 2 * cell) * np.float32(1 / cell)


@kernel(f"void({_ROW}, i8, f4[::1])", sums_in_any_order=True)
def _row_powers(row: Any, cell: int, powers: Any) -> None:
    """A short sum is vectorised only if the compiler knows its length, so the level meter's has its own copy."""
    if cell == 64:
        _cell_powers(row.view(np.float32), 64, powers)
    else:
        _cell_powers(row.view(np.float32), cell, powers)


def row_powers(row: Samples, cell: int) -> NDArray[np.float32]:
    _row_powers(row, cell, powers := np.empty(len(row) // cell, np.float32))
    return powers
