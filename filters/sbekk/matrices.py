"""One day of the recursion, for a pack of draws. Symmetric matrices are kept as their lower triangles."""

from typing import Any

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline
from filters.numerics.lanes import at_least, every, sqrt
from filters.sbekk.packs import new_packs


@inline
def own_matrix(matrices: Array, pack: int) -> Array:
    """A copy of one pack's matrix, from (rows, columns, packs). A single pack is shared by all."""
    rows, columns, count = matrices.shape
    own = new_packs(rows, columns)
    for i in range(rows):
        for j in range(columns):
            own[i, j] = matrices[i, j, pack % count]
    return own


@inline
def fill_residuals(residuals: Array, row: int, returns: Array, t: int, pack: int, delta: Array) -> None:
    """residuals[row] becomes ε of day t + 1. `returns` (days, n, packs) may have a single pack."""
    n = delta.shape[1]
    own = min(pack, returns.shape[2] - 1)
    for i in range(n):
        residual = returns[t + 1, i, own] - delta[0, i]
        for j in range(n):
            residual -= returns[t, j, own] * delta[j + 1, i]
        residuals[row, i] = residual


@inline
def factorise(root: Array, h: Array, first: int, least_pivot: Any) -> None:
    """The Cholesky factor of the matrix that begins at row `first` of `h`, with reciprocals on its diagonal."""
    n = len(root)
    # By columns, so that the rows below a pivot do not wait on each other.
    for j in range(n):
        for i in range(j, n):
            left = h[first + i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = every(f32(1)) / sqrt(at_least(left, least_pivot))
            else:
                root[i, j] = left * root[j, j]
