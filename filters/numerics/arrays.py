"""Array types, and scalar casts that keep numba's arithmetic in 32 bits."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# numba widens to 64 bits at the first bare literal, which halves the vector width, so kernels cast every constant.
f32 = cast(Callable[[float], float], np.float32)
i32 = cast(Callable[[float], int], np.int32)
u32 = cast(Callable[[int], int], np.uint32)
u64 = cast(Callable[[int], int], np.uint64)

# glibc hands large freed blocks back to the system, so each temporary array would page-fault afresh. Freeing one
# block of this size raises that threshold for the life of the process.
np.empty(30 * 2**20, np.uint8)


def single(values: Any) -> Array:
    """A contiguous float32 array: the one layout that the vector kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.float32)


def symmetric(lower: Array) -> Array:
    """Symmetric matrices (lanes, n, n) from lower triangles (n, n, lanes)."""
    triangle = np.tril(lower.transpose(2, 0, 1))
    return np.asarray(triangle + np.tril(triangle, -1).transpose(0, 2, 1))


def nothing() -> Array:
    """The placeholder for a state array that is not filled yet."""
    return np.empty(0)


def appended(values: Array, value: float) -> Array:
    """`np.append` for one number, at a third of its cost."""
    longer = np.empty(len(values) + 1)
    longer[:-1], longer[-1] = values, value
    return longer


def quantiles_by_row(values: Array, probabilities: Sequence[float]) -> Array:
    """(rows, probabilities): order statistics, in a fraction of the time of `np.quantile`."""
    places = [min(int(probability * values.shape[1]), values.shape[1] - 1) for probability in probabilities]
    return np.sort(values, axis=1)[:, places]
