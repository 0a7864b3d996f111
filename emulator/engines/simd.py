"""What numba lacks for the kernels: a vector of complex numbers that stays in registers, and bit casts.

A `Lanes` value is LANES complex numbers, all the real parts and then all the imaginary parts, with +, − and ×.
In a float32 array, row n holds one such value. Code written with it reads as if for one number, and works on
LANES independent problems at once; docs/engines.md has the picture. Bounds are checked only with NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

from emulator.base.compiled import FUSABLE

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
ROW = 2 * LANES
"""Floats in a row."""

_HALF, _WHOLE = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.FloatType(), ROW)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"complex64x{LANES}")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WHOLE)


def _pick(builder: Any, a: Any, b: Any, indices: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), list(indices)))


def _parts(builder: Any, value: Any) -> tuple[Any, Any]:
    return _pick(builder, value, value, range(LANES)), _pick(builder, value, value, range(LANES, ROW))


def _joined(builder: Any, real: Any, imag: Any) -> Any:
    return _pick(builder, real, imag, range(ROW))


def _broadcast(builder: Any, scalar: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(_HALF, None), scalar, ir.IntType(32)(0))
    return _pick(builder, first, first, [0] * count)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: Any) -> Any:
    fields = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        for each in (index, builder.add(index, index.type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, each, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index]), vector.as_pointer())


def _row_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _address(context, builder, signature.args[0], args[0], builder.mul(args[1], args[1].type(ROW)), _WHOLE)


@intrinsic
def row(typing: Any, array: Any, index: Any) -> Any:
    return _LANES(array, types.intp), lambda c, builder, s, args: builder.load(
        _row_address(c, builder, s, args), align=4
    )


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def splat(typing: Any, real: Any, imag: Any) -> Any:
    """real + j·imag in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _joined(builder, *(_broadcast(builder, part, LANES) for part in args))

    return _LANES(types.float32, types.float32), emit


@intrinsic
def scaled(typing: Any, value: Any, factor: Any) -> Any:
    """Times a real number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(args[0], _broadcast(builder, args[1], ROW), flags=FUSABLE)

    return _LANES(_LANES, types.float32), emit


@intrinsic
def times_j(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real, imag = _parts(builder, args[0])
        return _joined(builder, builder.fneg(imag), real)

    return _LANES(_LANES), emit


def _product(builder: Any, left: Any, right: Any) -> Any:
    (a, b), (c, d) = _parts(builder, left), _parts(builder, right)
    ac, bd, ad, bc = (builder.fmul(*pair, flags=FUSABLE) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return _joined(builder, builder.fsub(ac, bd, flags=FUSABLE), builder.fadd(ad, bc, flags=FUSABLE))


def _define(symbol: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, args: build(builder, *args)

    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if a == b == _LANES else None)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=FUSABLE))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=FUSABLE))
_define(operator.mul, _product)


@intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """target[to + i · to_stride + k] = source[start + k · stride + i], for i and k below LANES."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def line(first: int, index: int) -> Any:
            array, offset, step = args[first : first + 3]
            at = builder.add(offset, builder.mul(step, step.type(index)))
            return _address(context, builder, signature.args[first], array, at, _HALF)

        lines = [builder.load(line(0, index), align=4) for index in range(LANES)]
        # Each round swaps the off-diagonal blocks of one size between pairs of lines.
        for size in (2**power for power in range(LANES.bit_length() - 1)):
            keep = [k + (LANES - size) * bool(k & size) for k in range(LANES)]
            for low in (index for index in range(LANES) if not index & size):
                a, b = lines[low], lines[low + size]
                lines[low], lines[low + size] = (
                    _pick(builder, a, b, keep),
                    _pick(builder, a, b, [k + size for k in keep]),
                )
        for index, value in enumerate(lines):
            builder.store(value, line(3, index), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    return types.int32(types.float32), lambda context, builder, sig, args: builder.bitcast(args[0], ir.IntType(32))


@intrinsic
def float_of(typing: Any, bits: Any) -> Any:
    return types.float32(types.int32), lambda context, builder, sig, args: builder.bitcast(args[0], ir.FloatType())
