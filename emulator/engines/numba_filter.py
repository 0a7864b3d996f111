"""The numba engine's filter: overlap-save, with one segment in each vector lane. segments.py gives the method.

Each input is transformed once for all outputs, and each output is transformed back once for all inputs.
"""

from functools import cache
from typing import Any

from numba import types
from numba.extending import overload

from emulator.base.compiled import kernel
from emulator.engines.numba_fft import accumulate, backward, convolve
from emulator.engines.numba_steps import BLEND, EDGE, SPECTRA, TOTAL, H, load, respond, signature, store, weigh
from emulator.engines.simd import LANES


def _rows(side: Any) -> Any:
    return side if isinstance(side, tuple) else (side,)


@overload(_rows, strict=False, jit_options={"_nrt": False})
def _compiled_rows(side: Any) -> Any:
    return (lambda side: (side,)) if isinstance(side, types.Array) else lambda side: side


def _overlap_save(
    history: Any,
    x: Any,
    out: Any,
    inputs: int,
    outputs: int,
    coefficients: Any,
    taps: Any,
    ends: Any,
    table: Any,
    first_row: int,
    shifts_hz: Any,
    twiddles: Any,
    nodes: Any,
    weights: Any,
    lead: int,
    elapsed: int,
    cycles: float,
    cycles_per_sample: float,
    seconds: float,
    seconds_per_sample: float,
    gain: float,
    scratch: Any,
) -> None:
    """Filter the first `inputs` rows of `x` into the first `outputs` of `out`. Each is a tuple of rows, or a bare one.

    The interpolators' non-zero `coefficients` are in order of lag, each with its tap in `taps`; those of lag k stop
    at `ends[k]`. `x` starts `lead` samples into a segment, and `elapsed` samples after the clock's anchor.
    """
    pasts, xs, ys = _rows(history), _rows(x), _rows(out)
    if len(xs) == 1:  # known when it is compiled, so the loops over links then vanish
        inputs = outputs = 1
    (order, length), size, back, count = weights.shape, len(twiddles) // 2, len(ends) - 1, len(xs[0]) // 2
    paths, fading = (
        (coefficients, taps, ends),
        (table, first_row, shifts_hz, table.shape[1] // (inputs * outputs), gain),
    )
    pace, total = (cycles, cycles_per_sample, seconds, seconds_per_sample), scratch[H if inputs == 1 else TOTAL]
    for first in range(-lead, count, LANES * length):
        lanes = min(LANES, -((first - count) // length))
        for t in range(inputs):
            load(pasts[t], xs[t], first, back, length, twiddles, scratch[EDGE], scratch[SPECTRA + t])
        for r in range(outputs):
            for node in range(order):
                for t in range(inputs):
                    respond(
                        paths,
                        fading,
                        pace,
                        r * inputs + t,
                        elapsed + first,
                        nodes[node],
                        length,
                        lanes,
                        twiddles,
                        scratch,
                    )
                    if inputs == 1:
                        convolve(total, scratch[SPECTRA], size)
                    else:
                        accumulate(scratch[H], scratch[SPECTRA + t], total, size, t == 0, t == inputs - 1)
                backward(total, twiddles)
                if order > 1:
                    weigh(total, weights, node, back, scratch[BLEND])
            store(total if order == 1 else scratch[BLEND], first, back, length, scratch[EDGE], ys[r])


@cache
def overlap_save(rows: int) -> Any:
    """The kernel for tuples of that many rows; or for bare ones, which are quicker to pass."""
    return kernel(signature(lambda row: f"UniTuple({row}, {rows})" if rows > 1 else row))(_overlap_save)
