"""Vector arithmetic for the numba kernels, written as ordinary Python.

A function marked `unrolled` runs once, while a kernel is compiled. Its arguments are then `Value` and `Memory`, and
each operation on them adds an instruction to the kernel. So its loops, lists and constants cost nothing at run time:

    @unrolled
    def double(data: Memory, index: Value) -> None:
        data.put(index, data.row(index) * 2.0)

Bounds are checked only with NUMBA_BOUNDSCHECK=1.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from emulator.base.compiled import FUSABLE

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
ROW = 2 * LANES
"""Floats in a row."""

FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTS = ir.VectorType(ir.IntType(32), LANES)
LONGS = ir.VectorType(ir.IntType(64), LANES // 2)
ZIP_LOW = [group + k + side for group in range(0, LANES, 4) for k in (0, 1) for side in (0, LANES)]
ZIP_HIGH = [index + 2 for index in ZIP_LOW]
"""For `pick`: they interleave two vectors within each group of 4 lanes, which is cheap on every processor."""


def _operator(integer: str, real: str = "", reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = (self.raw, self.like(other).raw)[:: -1 if reflected else 1]
        if self.raw.type == FLOATS:
            return Value(self.builder, getattr(self.builder, real)(*operands, flags=FUSABLE))
        return Value(self.builder, getattr(self.builder, integer)(*operands))

    return apply


@dataclass(frozen=True)
class Value:
    """An integer or a vector. In an operation, a plain number is broadcast to every lane."""

    builder: Any
    raw: Any

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", reflected=True)
    __truediv__ = _operator("sdiv", "fdiv")
    __and__, __xor__, __lshift__, __rshift__ = map(_operator, ("and_", "xor", "shl", "lshr"))

    def equals(self, other: int) -> "Value":
        return Value(self.builder, self.builder.icmp_signed("==", self.raw, self.like(other).raw))

    def exceeds(self, other: int) -> "Value":
        return Value(self.builder, self.builder.icmp_signed(">", self.raw, self.like(other).raw))

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.raw))

    def like(self, other: Any) -> "Value":
        """Convert a number, a list with one number per lane, or a scalar value to the type of this value."""
        kind = self.raw.type
        if not isinstance(other, Value):
            is_repeated = isinstance(kind, ir.VectorType) and not isinstance(other, list)
            return Value(self.builder, ir.Constant(kind, [other] * kind.count if is_repeated else other))
        return other if other.raw.type == kind else other.repeated(kind)

    def repeated(self, kind: Any = FLOATS) -> "Value":
        """Broadcast this scalar to every lane."""
        first = self.builder.insert_element(ir.Constant(kind, None), self.raw, ir.IntType(32)(0))
        return Value(self.builder, first).pick([0] * kind.count)

    def pick(self, indices: Iterable[int], second: "Value | None" = None) -> "Value":
        """Select elements by index. Indices beyond this vector refer to `second`."""
        chosen = list(indices)
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
        return Value(self.builder, self.builder.shuffle_vector(self.raw, (second or self).raw, mask))

    def view(self, kind: Any) -> "Value":
        """The same bits as another type."""
        return Value(self.builder, self.builder.bitcast(self.raw, kind))

    def to_floats(self) -> "Value":
        return Value(self.builder, self.builder.sitofp(self.raw, FLOATS))

    def sqrt(self) -> "Value":
        kind = ir.FunctionType(FLOATS, [FLOATS])
        root = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return Value(self.builder, self.builder.call(root, [self.raw]))


@dataclass(frozen=True)
class Row:
    """LANES complex numbers. In memory, all their real parts come first."""

    real: Value
    imag: Value

    def __add__(self, other: "Row") -> "Row":
        return Row(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Row") -> "Row":
        return Row(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Row | Value | float") -> "Row":
        if not isinstance(other, Row):
            return Row(self.real * other, self.imag * other)
        return Row(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def conjugate(self) -> "Row":
        return Row(self.real, -self.imag)


class Memory:
    """A contiguous array of float32 or complex64, indexed in floats."""

    def __init__(self, context: Any, builder: Any, kind: Any, raw: Any) -> None:
        self._context, self._builder = context, builder
        fields = context.make_array(kind)(context, builder, raw)
        self._data = builder.bitcast(fields.data, ir.FloatType().as_pointer())
        self._floats = Value(builder, fields.nitems) * (kind.dtype.bitwidth // 32)

    def address(self, at: Value | int, count: Value | int) -> Any:
        first = self._floats.like(at)
        for edge in (first, first + count) if config.BOUNDSCHECK else ():
            cgutils.do_boundscheck(self._context, self._builder, edge.raw, (self._floats + 1).raw)
        return self._builder.gep(self._data, [first.raw], inbounds=True)

    def number(self, at: Value | int) -> Value:
        """Load one float and broadcast it to every lane."""
        return Value(self._builder, self._builder.load(self.address(at, 1))).repeated()

    def load(self, at: Value | int) -> Value:
        pointer = self._builder.bitcast(self.address(at, LANES), FLOATS.as_pointer())
        return Value(self._builder, self._builder.load(pointer, align=4))

    def store(self, at: Value | int, vector: Value) -> None:
        self._builder.store(vector.raw, self._builder.bitcast(self.address(at, LANES), FLOATS.as_pointer()), align=4)

    def row(self, index: Value | int) -> Row:
        return Row(self.load(index * ROW), self.load(index * ROW + LANES))

    def put(self, index: Value, row: Row) -> None:
        self.store(index * ROW, row.real)
        self.store(index * ROW + LANES, row.imag)

    def rows(self, indices: Iterable[Value]) -> list[Row]:
        return [self.row(index) for index in indices]

    def put_rows(self, indices: Iterable[Value], rows: Iterable[Row]) -> None:
        for index, row in zip(indices, rows, strict=True):
            self.put(index, row)

    def samples(self, first: Value) -> Row:
        """LANES samples, from an array that has I and Q interleaved."""
        low, high = self.load(2 * first), self.load(2 * first + LANES)
        return Row(low.pick(range(0, ROW, 2), high), low.pick(range(1, ROW, 2), high))

    def put_samples(self, first: Value, row: Row) -> None:
        order = [lane + part for lane in range(LANES) for part in (0, LANES)]
        self.store(2 * first, row.real.pick(order[:LANES], row.imag))
        self.store(2 * first + LANES, row.real.pick(order[LANES:], row.imag))


def counted(count: Value) -> Iterator[Value]:
    """Like `range`, for a loop that runs in the kernel. Its body is compiled once."""
    with cgutils.for_range(count.builder, count.raw) as loop:
        yield Value(count.builder, loop.index)


def when(condition: Value) -> AbstractContextManager[None]:
    """An `if` that is evaluated when the kernel runs."""
    return condition.builder.if_then(condition.raw)


def _align_the_stack(builder: Any) -> None:
    """Keep spilled vectors from crossing cache lines. One aligned variable that is used aligns the whole frame."""
    with builder.goto_entry_block():
        variable = builder.alloca(ir.IntType(8))
        variable.align = 4 * LANES
        builder.asm(ir.FunctionType(ir.VoidType(), [variable.type]), "", "r", [variable], True)


def _wrapped(context: Any, builder: Any, kind: Any, raw: Any) -> Any:
    return Memory(context, builder, kind, raw) if isinstance(kind, types.Array) else Value(builder, raw)


def unrolled(function: Callable[..., None]) -> Any:
    """Make a function that kernels can call with arrays and numbers. Its instructions replace the call."""

    def emit(context: Any, builder: Any, signature: Any, raws: Any) -> None:
        _align_the_stack(builder)
        function(*(_wrapped(context, builder, kind, raw) for kind, raw in zip(signature.args, raws, strict=True)))

    def typed(_: Any, *kinds: Any) -> Any:
        return types.void(*map(types.unliteral, kinds)), emit

    names = ["typing_context", *inspect.signature(function).parameters]
    typed.__dict__["__signature__"] = inspect.Signature(
        [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    )
    return intrinsic(typed)


@unrolled
def copy(source: Memory, start: Value, target: Memory, to: Value, count: Value) -> None:
    """target[to:][:count] = source[start:][:count], in samples."""
    floats = 2 * count
    cgutils.raw_memcpy(count.builder, target.address(2 * to, floats), source.address(2 * start, floats), floats.raw, 4)


@unrolled
def prefetch(x: Memory, first: Value, count: Value) -> None:
    """Prefetch these samples into the cache. They may lie outside x."""
    builder, word = first.builder, ir.IntType(32)
    start = builder.bitcast(x.address(0, 0), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in counted(count >> 3):
        builder.call(hint, [builder.gep(start, [(first * 8 + line * 64).raw]), word(0), word(3), word(1)])


@intrinsic
def not_inlined(typing_context: Any) -> Any:
    """Prevent inlining of the helper that calls this, so that its loop has all registers for its constants."""

    def emit(context: Any, builder: Any, signature: Any, raws: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), emit
