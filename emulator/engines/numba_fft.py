"""Circular convolution by FFT, in place, with one transform in each vector lane.

`forward` decimates in frequency and `backward` comes back by decimating in time, so the spectrum is never put in
order. The last pass forward, the product and the first pass back are one pass over memory.
`twiddles` is exp(−2πjk / size), interleaved.
"""

from typing import Any

from emulator.base.compiled import helper
from emulator.engines.simd import put, row, splat, times_j


@helper
def _dft4(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, odd, even_turned, odd_turned = a + c, b + d, a - c, times_j(b - d)
    return even + odd, even_turned - odd_turned, even - odd, even_turned + odd_turned


@helper
def _rows(data: Any, first: int, step: int) -> Any:
    return row(data, first), row(data, first + step), row(data, first + 2 * step), row(data, first + 3 * step)


@helper
def _put_rows(data: Any, first: int, step: int, a: Any, b: Any, c: Any, d: Any) -> None:
    put(data, first, a)
    put(data, first + step, b)
    put(data, first + 2 * step, c)
    put(data, first + 3 * step, d)


@helper
def _twiddle(twiddles: Any, k: int, sign: int) -> Any:
    at = abs(2 * k)  # tells numba that the index cannot be negative
    return splat(twiddles[at], twiddles[at + 1] if sign > 0 else -twiddles[at + 1])


@helper
def _twiddles(twiddles: Any, k: int, sign: int) -> Any:
    return _twiddle(twiddles, k, sign), _twiddle(twiddles, 2 * k, sign), _twiddle(twiddles, 3 * k, sign)


@helper
def _has_odd_power(size: int) -> bool:
    return size & 0xAAAAAAAA != 0


@helper
def forward(data: Any, filled: int, twiddles: Any) -> None:
    """All of the FFT but its last pass. Rows from `filled` on are taken as zeros."""
    size = span = len(twiddles) // 2
    is_short = filled <= size // 4 and not _has_odd_power(size)
    for k in range(filled, size // 4 if is_short else size):
        put(data, k, splat(0, 0))
    if is_short:  # three quarters of the first pass's input is zero
        span = size // 4
        for k in range(span):
            a = row(data, k)
            w1, w2, w3 = _twiddles(twiddles, k, 1)
            _put_rows(data, k, span, a, a * w1, a * w2, a * w3)
    elif _has_odd_power(size):
        span = size // 2
        for k in range(span):
            a, b = row(data, k), row(data, k + span)
            put(data, k, a + b)
            put(data, k + span, (a - b) * _twiddle(twiddles, k, 1))
    while span > 4:
        step, turn = span // 4, size // span
        for base in range(0, size, span):
            for k in range(step):
                a, b, c, d = _dft4(*_rows(data, base + k, step))
                w1, w2, w3 = _twiddles(twiddles, k * turn, 1)
                _put_rows(data, base + k, step, a, b * w1, c * w2, d * w3)
        span = step


@helper
def convolve(data: Any, other: Any, size: int) -> None:
    """After `forward` on both and `backward` on the result: data = size · (data ⊛ other)."""
    for base in range(0, size, 4):
        a, b, c, d = _dft4(*_rows(data, base, 1))
        p, q, r, s = _dft4(*_rows(other, base, 1))
        a, d, c, b = _dft4(a * p, b * q, c * r, d * s)  # the inverse transform is the forward one, read backwards
        _put_rows(data, base, 1, a, b, c, d)


@helper
def accumulate(data: Any, other: Any, total: Any, size: int, is_first: bool, is_last: bool) -> None:
    """One term of a sum of such convolutions, which then share one `backward`."""
    for base in range(0, size, 4):
        a, b, c, d = _dft4(*_rows(data, base, 1))
        p, q, r, s = _dft4(*_rows(other, base, 1))
        a, b, c, d = a * p, b * q, c * r, d * s
        if not is_first:
            p, q, r, s = _rows(total, base, 1)
            a, b, c, d = a + p, b + q, c + r, d + s
        if is_last:
            a, d, c, b = _dft4(a, b, c, d)
        _put_rows(total, base, 1, a, b, c, d)


@helper
def backward(data: Any, twiddles: Any) -> None:
    """All of the inverse FFT but its first pass."""
    size, span = len(twiddles) // 2, 16
    while span <= size:
        step, turn = span // 4, size // span
        for base in range(0, size, span):
            for k in range(step):
                a, b, c, d = _rows(data, base + k, step)
                w1, w2, w3 = _twiddles(twiddles, k * turn, -1)
                a, d, c, b = _dft4(a, b * w1, c * w2, d * w3)
                _put_rows(data, base + k, step, a, b, c, d)
        span *= 4
    if _has_odd_power(size):
        for k in range(size // 2):
            a, b = row(data, k), row(data, k + size // 2) * _twiddle(twiddles, k, -1)
            put(data, k, a + b)
            put(data, k + size // 2, a - b)
