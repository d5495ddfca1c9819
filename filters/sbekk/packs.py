"""Arithmetic on a pack of `WIDTH` lanes at once, for kernels whose loops run over small matrices.

A loop over lanes inside each of those loops would keep its sums in memory, and take LLVM seconds to vectorise. A pack
is a vector already: it stays in registers, and a kernel treats it as one number.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline

WIDTH = 32  # four AVX2 registers, whose sums do not wait on each other
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _PackType(types.Type):  # type: ignore[misc]
    """numba's name for `WIDTH` float32 values."""


_PACK = _PackType("pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


class _TwoPacks(ConcreteTemplate):  # type: ignore[misc]
    cases = (_PACK(_PACK, _PACK),)


def _define(instruction: str, *operations: Any) -> None:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    for operation in operations:
        infer_global(operation)(_TwoPacks)
        lower_builtin(operation, _PACK, _PACK)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _repeat(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _PACK(types.float32), generate


def _square_root(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), arguments)

    return _PACK(_PACK), generate


def _larger(_context: Any, _value: Any, _floor: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, floor = arguments
        return builder.select(builder.fcmp_ordered("<", value, floor), floor, value)

    return _PACK(_PACK, _PACK), generate


def _view(_context: Any, array: Any) -> Any:
    if array.dtype != types.float32 or array.layout != "C":
        return None
    viewed = types.Array(_PACK, array.ndim, "C", aligned=False)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        target = context.make_array(viewed)(context, builder)
        *shape, lanes = cgutils.unpack_tuple(builder, source.shape)
        size = lanes.type(4 * WIDTH)
        context.populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=[*shape, builder.udiv(lanes, lanes.type(WIDTH))],
            strides=[*cgutils.unpack_tuple(builder, source.strides)[:-1], size],
            itemsize=size,
            meminfo=source.meminfo,
        )
        return impl_ret_borrowed(context, builder, viewed, target._getvalue())

    return viewed(array), generate


repeated: Callable[[float], Any] = intrinsic(_repeat)  # a pack with this number in every lane
square_root: Callable[[Any], Any] = intrinsic(_square_root)
no_less_than: Callable[[Any, Any], Any] = intrinsic(_larger)  # passes NaN on
packs: Callable[[Array], Array] = intrinsic(_view)  # the same memory, with the lanes of its last axis in packs


@inline
def new_packs(rows: int, columns: int) -> Array:
    """A matrix of packs, not yet filled."""
    return packs(np.empty((rows, columns * WIDTH), np.float32))


@inline
def clear(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] = repeated(f32(0))


def padded(values: Array) -> Array:
    """With its last lane repeated to fill the last pack. One lane that all share becomes one pack."""
    lanes = values.shape[-1]
    if lanes == 1:
        return single(values).repeat(WIDTH, axis=-1)
    if lanes % WIDTH:
        return single(values.take(np.arange(lanes + -lanes % WIDTH), axis=-1, mode="clip"))
    return single(values)
