"""Vectors of doubles as values inside kernels. This is the only LLVM-level code.

LLVM splits a vector that is wider than the processor's registers, so every width runs everywhere.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

CACHE_LINE = 64


def aligned(rows: int, width: int) -> np.ndarray:
    """Zeros of shape (rows, width) that start on a cache line, so that no row straddles two."""
    raw = np.zeros(rows * width + CACHE_LINE // 8)
    skip = -raw.ctypes.data % CACHE_LINE // 8
    return raw[skip : skip + rows * width].reshape(rows, width)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Lanes({width})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, lanes.llvm.as_pointer()), [row])


@intrinsic(prefer_literal=True)
def splat(typing: Any, value: Any, width: Any) -> Any:
    """splat(value, width): the same number in every lane. The width must be a compile-time constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = _Lanes(width.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(lanes.llvm(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.width)(None))

    return lanes(types.float64, width), build


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, row: Any, width: Any) -> Any:
    """load(array, row, width): a row of a C-ordered array of doubles with `width` columns."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = _Lanes(width.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, lanes), align=8)

    return lanes(array, row, width), build


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """store(array, row, lanes): the inverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes), align=8)
        return context.get_dummy_value()

    return types.none(array, row, lanes), build


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """multiply_add(a, b, c): a·b + c in each lane, fused where the processor can."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(a.llvm, [a.llvm] * 3)
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.fmuladd.v{a.width}f64")
        return builder.call(function, arguments)

    return a(a, b, c), build


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    """multiply(a, b): a·b in each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return a(a, b), build


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """maximum(a, b): the larger in each lane; `a` where one is NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        return builder.select(builder.fcmp_ordered(">", second, first), second, first)

    return a(a, b), build


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, array: Any, row: Any, width: Any) -> Any:
    """prefetch(array, row, width): ask the processor to fetch a row that `load` will soon need."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = _Lanes(width.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, arguments, lanes), pointer)
        for_reading, keep_in_all_caches, as_data = flag(0), flag(3), flag(1)
        builder.call(function, [address, for_reading, keep_in_all_caches, as_data])
        return context.get_dummy_value()

    return types.none(array, row, width), build
