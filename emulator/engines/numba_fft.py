"""An in-place FFT for circular convolution, on the rows of simd.py. docs/engines.md has a diagram.

The forward FFT decimates in frequency, and the inverse undoes its steps, so the spectrum is never sorted. Neither
scales its result. Each step works on four rows, which fit in the 16 registers of AVX2.

The passes are separate, short loops, because a processor overlaps the iterations of a short loop better. Fusing more
passes was measured, and was slower.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from emulator.engines.segments import FFT_SIZES
from emulator.engines.simd import LANES, ROW, ZIP_HIGH, ZIP_LOW, Memory, Row, Value, counted, unrolled, when


def _radix(size: int) -> int:
    """The radix of the pass over `size` samples. An odd power of two needs one radix-2 pass."""
    return 4 if size.bit_length() % 2 else 2


def _twiddle_table() -> NDArray[np.float32]:
    """exp(−j2π · m · n / size) for m = 1 to radix − 1. A pass over r rows starts at row r, and size 16 at row 0."""
    table = np.zeros((2 * FFT_SIZES[-1] // LANES, LANES), complex)
    table[:3] = np.exp(-2j * np.pi * np.outer((1, 2, 3), np.arange(LANES) % 4) / 16)
    for size in FFT_SIZES:
        radix = _radix(size)
        n, m = np.arange(size // radix).reshape(-1, 1, LANES), np.arange(1, radix)[:, None]
        table[size // LANES :][: n.size * m.size // LANES] = np.exp(-2j * np.pi * m * n / size).reshape(-1, LANES)
    return np.hstack([table.real, table.imag], dtype=np.float32).ravel()


TWIDDLES = _twiddle_table()


def _dft(rows: list[Row], sign: int) -> list[Row]:
    """X[k] = Σₙ rows[n] · exp(sign · j2πnk / N), separately in each lane, for N = 2 or 4."""
    if len(rows) == 2:
        return [rows[0] + rows[1], rows[0] - rows[1]]
    evens, odds = _dft(rows[::2], sign), _dft(rows[1::2], sign)
    turned = Row(-odds[1].imag, odds[1].real) if sign > 0 else Row(odds[1].imag, -odds[1].real)
    return [evens[0] + odds[0], evens[1] + turned, evens[0] - odds[0], evens[1] - turned]


def _butterfly(rows: list[Row], twiddles: Memory, first: Value | int) -> list[Row]:
    head, *others = _dft(rows, -1)
    return [head, *(row * twiddles.row(first + m) for m, row in enumerate(others))]


def _butterfly_back(rows: list[Row], twiddles: Memory, first: Value | int) -> list[Row]:
    return _dft([rows[0], *(row * twiddles.row(first + m).conjugate() for m, row in enumerate(rows[1:]))], 1)


def _shuffled(rows: list[Row], distance: int, first: list[int], second: list[int]) -> list[Row]:
    """Exchange elements between each two rows that are `distance` apart."""
    result = list(rows)
    for low in (index for index in range(len(rows)) if not index & distance):
        a, b = rows[low], rows[low + distance]
        for index, picks in ((low, first), (low + distance, second)):
            result[index] = Row(a.real.pick(picks, b.real), a.imag.pick(picks, b.imag))
    return result


def _transposed(rows: list[Row]) -> list[Row]:
    """Transpose each square of 4 rows and 4 lanes."""
    return _shuffled(_shuffled(rows, 2, ZIP_LOW, ZIP_HIGH), 1, ZIP_LOW, ZIP_HIGH)


def _regrouped(rows: list[Row]) -> list[Row]:
    """Move each run of 16 samples into one square of 4 rows and 4 lanes. A second call reverses this."""
    even_groups = [group + k for group in range(0, ROW, 8) for k in range(4)]
    for distance in {4: (), 8: (2,), 16: (1, 2)}[LANES]:
        rows = _shuffled(rows, distance, even_groups, [index + 4 for index in even_groups])
    return rows


_ORDER = (0, 2, 1, 3) if LANES == 8 else (0, 1, 2, 3)
"""The order of a square's rows after `_regrouped`."""


def _butterflies(first: Value, size: int) -> Iterator[tuple[list[Value], Value]]:
    """Yield the rows and the first twiddle of each butterfly, for a pass over `size` samples from row `first`."""
    radix = _radix(size)
    step = size // LANES // radix
    for k in counted(first.like(step)):
        yield [first + k + m * step for m in range(radix)], k * (radix - 1) + size // LANES


def _later_passes(rows: Value, sizes: Iterable[int]) -> Iterator[tuple[list[Value], Value]]:
    """Each length has its own loop, in which every distance is a constant."""
    for size in (size for size in sizes if _radix(size) == 4 and size < FFT_SIZES[-1]):
        with when(rows.exceeds(size // LANES)):
            for part in counted(rows / (size // LANES)):
                yield from _butterflies(part * (size // LANES), size)


def _first_pass(rows: Value) -> Iterator[tuple[list[Value], Value]]:
    for size in FFT_SIZES:
        with when(rows.equals(size // LANES)):
            yield from _butterflies(rows.like(0), size)


def fours(rows: Value) -> Iterator[list[Value]]:
    for n in counted(rows >> 2):
        yield [n * 4 + m for m in range(4)]


@unrolled
def forward(x: Memory, start: Value, data: Memory, rows: Value, twiddles: Memory) -> None:
    """Transform `rows` · LANES samples of x into `data`."""
    for at, twiddle in _first_pass(rows):
        data.put_rows(at, _butterfly([x.samples(start + n * LANES) for n in at], twiddles, twiddle))
    for at, twiddle in _later_passes(rows, FFT_SIZES[::-1]):
        data.put_rows(at, _butterfly(data.rows(at), twiddles, twiddle))
    for at in fours(rows):
        squares = _regrouped(data.rows(at))
        data.put_rows(at, _butterfly([squares[n] for n in _ORDER], twiddles, 0))
    for at in fours(rows):
        data.put_rows(at, _dft(_transposed(data.rows(at)), -1))


def first_step_back(spectrum: list[Row]) -> list[Row]:
    """The first inverse step, on four rows that are still in registers. `backward` does the other steps."""
    return _transposed(_dft(spectrum, 1))


@unrolled
def backward(data: Memory, rows: Value, twiddles: Memory) -> None:
    for at in fours(rows):
        squares = _butterfly_back(data.rows(at), twiddles, 0)
        data.put_rows(at, _regrouped([squares[n] for n in _ORDER]))
    for at, twiddle in chain(_later_passes(rows, FFT_SIZES), _first_pass(rows)):
        data.put_rows(at, _butterfly_back(data.rows(at), twiddles, twiddle))
