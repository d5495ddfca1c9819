"""Importance draws for a standard normal. Every fourth is three times too wide, so that a shock finds some near it."""

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, single
from filters.numerics.random import derive, generator

_ATOMS = 2**16
_WIDE = 3.0
_WIDE_SHARE = 0.25


def _quantiles(share: float) -> Array:
    count = round(share * _ATOMS)
    return np.asarray(special.ndtri((np.arange(count) + 0.5) / count))


def _deck() -> Array:
    """Shuffled quantiles of the mixture, and their log weights."""
    z = generator(0).permutation(np.concatenate([_quantiles(1 - _WIDE_SHARE), _WIDE * _quantiles(_WIDE_SHARE)]))
    wide_over_normal = np.exp(0.5 * z * z * (1 - 1 / _WIDE**2)) / _WIDE
    return single([z, -np.log(1 - _WIDE_SHARE + _WIDE_SHARE * wide_over_normal)])


_DECK = _deck()


def wide_normals(rows: int, count: int, key: int) -> tuple[Array, Array]:
    """Draws and their log weights, both (rows, count). Each row is a run of one deck, cut where the key says."""
    out = np.empty((2, rows, count), np.float32)
    for row in range(rows):
        filled = 0
        cut = derive(key, row) % _ATOMS
        while filled < count:
            run = _DECK[:, cut : cut + count - filled]
            out[:, row, filled : filled + run.shape[1]] = run
            filled += run.shape[1]
            cut = 0
    return out[0], out[1]
