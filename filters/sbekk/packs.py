"""Arrays seen as matrices of `lanes`, for kernels whose loops run over small matrices.

A loop over lanes inside each of those loops would keep its sums in memory, and take LLVM seconds to vectorise. A pack
of lanes is a vector already: it stays in registers, and a kernel treats it as one number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline
from filters.numerics.lanes import LANES, WIDTH, every


def _view(_context: Any, array: Any) -> Any:
    if array.dtype != types.float32 or array.layout != "C":
        return None
    viewed = types.Array(LANES, array.ndim, "C", aligned=False)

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


packs: Callable[[Array], Array] = intrinsic(_view)  # the same memory, with the lanes of its last axis in packs


@inline
def new_packs(rows: int, columns: int) -> Array:
    """A matrix of packs, not yet filled."""
    return packs(np.empty((rows, columns * WIDTH), np.float32))


@inline
def clear(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] = every(f32(0))


def padded(values: Array) -> Array:
    """With its last lane repeated to fill the last pack. One lane that all share becomes one pack."""
    lanes = values.shape[-1]
    if lanes == 1:
        return single(values).repeat(WIDTH, axis=-1)
    if lanes % WIDTH:
        return single(values.take(np.arange(lanes + -lanes % WIDTH), axis=-1, mode="clip"))
    return single(values)
