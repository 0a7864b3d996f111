"""The numba engine's filter: overlap-save, one segment after another. segments.py gives the method.

A frequency response is linear in the gains, and the gains are interpolated between rows of their table. So the kernel
transforms each table row once, keeps the last four, and interpolates between those responses instead. A Doppler shift
also rotates a tap between the rows, so a model with a shift is transformed at every node.

There is one forward FFT per input, shared by all outputs, and one inverse FFT per output and node.
"""

import math
from functools import reduce
from operator import add, mul
from typing import Any

from emulator.base.compiled import helper, kernel
from emulator.base.topology import MOST_CHANNELS
from emulator.engines.numba_fft import backward, first_step_back, forward, fours
from emulator.engines.simd import LANES, Memory, Row, Value, copy, counted, not_inlined, prefetch, unrolled, when
from emulator.fading.gains import ROWS_PER_CYCLE

KEPT = 4
"""The number of responses kept for each link. The response of table row r has the index r & 3."""
_EDGE, _TOTAL, _GAINS, _SPECTRA = range(4)
_BLENDS = _SPECTRA + MOST_CHANNELS
SCRATCH_ARRAYS = _BLENDS + MOST_CHANNELS
"""There is one spectrum for each input, and one weighted sum of the nodes for each output."""


@unrolled
def _add_tap(gains: Memory, tap: Value, coefficients: Memory, entry: Value, h: Memory, index: Value) -> None:
    """Add one vector of a tap's interpolator to h. Each coefficient is stored twice, for I and for Q."""
    gain = gains.number(2 * tap).pick([n % 2 * LANES for n in range(LANES)], gains.number(2 * tap + 1))
    h.put(index, h.row(index) + coefficients.row(entry) * gain)


@unrolled
def _keep(response: Memory, rows: Value, kept: Memory, place: Value) -> None:
    for at in fours(rows):
        kept.put_rows([n * KEPT + place for n in at], response.rows(at))


@unrolled
def _multiply(spectrum: Memory, kept: Memory, blend: Memory, rows: Value, total: Memory, term: Value) -> None:
    """Multiply a spectrum by its link's interpolated response, do the first inverse step, and sum into `total`."""
    weights = [blend.number(place) for place in range(KEPT)]

    def product(at: list[Value]) -> list[Row]:
        responses = [reduce(add, (kept.row(n * KEPT + k) * weights[k] for k in range(KEPT))) for n in at]
        return first_step_back(list(map(mul, responses, spectrum.rows(at))))

    with when(term.equals(0)):
        for at in fours(rows):
            total.put_rows(at, product(at))
    with when(term.exceeds(0)):
        for at in fours(rows):
            total.put_rows(at, map(add, product(at), total.rows(at)))


@unrolled
def _blend(result: Memory, weights: Memory, rows: Value, blend: Memory, node: Value) -> None:
    with when(node.equals(0)):
        for n in counted(rows):
            blend.put(n, result.row(n) * weights.load(n * LANES))
    with when(node.exceeds(0)):
        for n in counted(rows):
            blend.put(n, blend.row(n) + result.row(n) * weights.load(n * LANES))


@unrolled
def _interleave(result: Memory, rows: Value, out: Memory, first: Value) -> None:
    for n in counted(rows):
        out.put_samples(first + n * LANES, result.row(n))


@helper
def _transform(x: Any, start: int, spectrum: Any, rows: int, twiddles: Any) -> None:
    not_inlined()
    forward(x, start, spectrum, rows, twiddles)


@helper
def _gather(history: Any, x: Any, start: int, edge: Any) -> None:
    """Copy the input from sample `start` of x to `edge`. A negative `start` reads the history. The rest is zero."""
    before = max(-start, 0)
    known = min(before, len(history))
    edge[:] = 0
    copy(history, len(history) - known, edge, before - known, known)
    copy(x, start + before, edge, before, min(len(edge), len(x) - start) - before)


@helper
def _store(result: Any, length: int, edge: Any, out: Any, first: int) -> None:
    """Store whole rows. The next segment overwrites anything that is written beyond `length`."""
    rows, begin = (length + LANES - 1) // LANES, max(first, 0)
    if first >= 0 and first + rows * LANES <= len(out):
        _interleave(result, rows, out, first)
    else:
        _interleave(result, rows, edge, 0)
        copy(edge, begin - first, out, begin, min(first + length, len(out)) - begin)


@helper
def _respond(gains: Any, paths: Any, rows: int, twiddles: Any, scratch: Any, kept: Any, place: int) -> None:
    """Store the transform of h[k] = Σᵢ gᵢ · bᵢ[k] at index `place` of `kept`."""
    (coefficients, places), h = paths, scratch[_EDGE, : rows * LANES]
    h[:] = 0
    for entry in range(len(places)):
        _add_tap(gains, places[entry, 0], coefficients, entry, h, places[entry, 1] & (rows - 1))
    _transform(h, 0, scratch[_TOTAL], rows, twiddles)
    _keep(scratch[_TOTAL], rows, kept, place)


@helper
def _cubic(position: float, gain: float, weights: Any) -> None:
    """The Lagrange weights of the four table rows around `position`. Row r has the index r & 3."""
    row = math.floor(position)
    u = position - row
    outer, inner = u * (u - 1) * (gain * (1 / 6)), (u + 1) * (u - 2) * (gain * 0.5)
    weights[(row - 1) & 3], weights[row & 3] = outer * (2 - u), inner * (u - 1)
    weights[(row + 1) & 3], weights[(row + 2) & 3] = inner * -u, outer * (u + 1)


@helper
def _shifted_gains(table: Any, lowest: int, weights: Any, shifts_hz: Any, seconds: float, gains: Any) -> None:
    """The gains of one link, with their Doppler shifts. `table` begins with row `lowest`."""
    for tap in range(len(shifts_hz)):
        gain = 0j
        for row in range(KEPT):
            gain += weights[(lowest + row) & 3] * table[row, tap]
        if shifts_hz[tap] != 0:
            angle = 2 * math.pi * (shifts_hz[tap] * seconds % 1)
            gain *= complex(math.cos(angle), math.sin(angle))
        gains[tap] = gain


@helper
def _position(clock: Any, elapsed: float) -> float:
    """The position in rows of the gain table."""
    return (clock[0] + clock[1] * elapsed) * ROWS_PER_CYCLE


@kernel(
    "b1(Array(c8, 2, 'A', readonly=True), Array(c8, 2, 'A', readonly=True), c8[:, :], i8, f8,"
    " i8, i8, f8, f8, f8, f8, c8[:, ::1], i8,"
    " i8, i8, f8[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], i8[::1],"
    " f4[::1], i8[:, ::1], i8, f8[::1], f4[::1], c8[:, ::1])"
)
def overlap_save(
    history: Any,
    x: Any,
    out: Any,
    start: int,
    gain: float,
    # The clock, and the gains
    origin: int,
    anchor: int,
    cycles: float,
    cycles_per_sample: float,
    seconds: float,
    seconds_per_sample: float,
    table: Any,
    first_row: int,
    # The plan, and what is kept from call to call
    rows: int,
    length: int,
    nodes: Any,
    node_weights: Any,
    row_weights: Any,
    responses: Any,
    kept_rows: Any,
    # The paths
    coefficients: Any,
    places: Any,
    back: int,
    shifts_hz: Any,
    # Buffers of the engine
    twiddles: Any,
    scratch: Any,
) -> bool:
    """Filter the rows of `x` into the rows of `out`. If the table does not cover them, only return False."""
    (inputs, count), outputs, links = x.shape, len(out), len(responses)
    if (count > 1 and (x.strides[1] != 8 or out.strides[1] != 8)) or history.strides[1] != 8:
        raise ValueError("each channel's samples must be contiguous")
    lead, elapsed, clock = (start - origin) % length, start - anchor, (cycles, cycles_per_sample)
    earliest, latest = _position(clock, elapsed - lead), _position(clock, elapsed + count + length)
    if earliest < first_row + 1.5 or latest > first_row + len(table) - 2.5:  # with half a row for rounding
        return False
    taps, paths = table.shape[1] // links, (coefficients, places)
    edge, total = scratch[_EDGE, : rows * LANES], scratch[_TOTAL]
    for first in range(-lead, count, length):
        for node in range(len(nodes)):  # computed early, so that the products do not wait for the weights
            # The inverse FFT's factor 1/size is folded into these weights.
            _cubic(_position(clock, elapsed + first + nodes[node]), gain / (rows * LANES), row_weights[node])
        for t in range(inputs):
            if first >= back and first - back + len(edge) <= count:
                _transform(x[t], first - back, scratch[_SPECTRA + t], rows, twiddles)
            else:
                _gather(history[t], x[t], first - back, edge)
                _transform(edge, 0, scratch[_SPECTRA + t], rows, twiddles)
            prefetch(x[t], first - back + len(edge), length)
        for node in range(len(nodes)):
            time, weights = elapsed + first + nodes[node], row_weights[node]
            lowest = math.floor(_position(clock, time)) - 1
            if len(shifts_hz):
                now_s = seconds + seconds_per_sample * time
                for link in range(links):
                    near = table[lowest - first_row :, link * taps :]
                    _shifted_gains(near, lowest, weights, shifts_hz, now_s, scratch[_GAINS])
                    _respond(scratch[_GAINS], paths, rows, twiddles, scratch, responses[link], 0)
                weights[0], weights[1], weights[2], weights[3] = 1, 0, 0, 0
            else:
                for row in range(lowest, lowest + KEPT):
                    if kept_rows[row & 3] != row:
                        for link in range(links):
                            gains = table[row - first_row, link * taps :]
                            _respond(gains, paths, rows, twiddles, scratch, responses[link], row & 3)
                        kept_rows[row & 3] = row
            for r in range(outputs):
                for t in range(inputs):
                    _multiply(scratch[_SPECTRA + t], responses[r * inputs + t], weights, rows, total, t)
                prefetch(out[r], first + length, 0 if node else length)
                backward(total, rows, twiddles)
                result = total if len(nodes) == 1 else scratch[_BLENDS + r]
                if len(nodes) > 1:
                    _blend(total, node_weights[node], node_weights.shape[1] // LANES, result, node)
                if node == len(nodes) - 1:
                    _store(result, length, edge, out[r], first)
    return True
