"""What a factor without a history borrows from the others: the size of its moves, and how it moves with them."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_SEASONED_MOVES = 60
_MOVES_TO_CALM = 10  # what the peers' sd is worth against smaller moves of the factor's own
_MOVES_TO_ALARM = 1  # and against larger ones
_YOUNG_PREMIUM = 1.25  # on the peers' upper quartile
_SD_WITHOUT_PEERS = 3.0  # percent
_LOADINGS = (0.5, 0.8)  # least and most
_HIGHEST_LEVEL = 4.0
_FEW_PEERS = 0.005  # of the risk, below which they say little


@dataclass(frozen=True)
class CommonMove:
    """The common movement of the factors, each by its weight."""

    moves: Array  # (dates,): the mean of their standardised moves, scaled to a mean square of 1
    levels: Array  # (dates,): their sds as a multiple of today's
    loadings: Array  # (dates,): the correlation with `moves` that a stand-in gets; 0 where no peer moved

    @classmethod
    def of(cls, changes: Array, standardised: Array, sds: Array, weights: Array, dates: Array) -> "CommonMove":
        """Each factor counts by its weight. Only these dates set the scale."""
        shares, totals, squares, levels = _sum_over_factors(changes, standardised, sds, weights)
        presence = shares / (shares + _FEW_PEERS)
        means = totals / (shares + _FEW_PEERS)
        levels = (levels + _FEW_PEERS) / (shares + _FEW_PEERS)
        if not (common := float(shares[dates] @ means[dates] ** 2)):
            return cls(np.zeros(len(means)), levels, np.zeros(len(means)))
        loading = np.clip(np.sqrt(common / squares[dates].sum()), *_LOADINGS)
        scale = np.sqrt((np.sum(means[dates] ** 2) + _FEW_PEERS) / (presence[dates].sum() + _FEW_PEERS))
        return cls(means / scale, levels, loading * presence)


@kernel
def _sum_over_factors(changes: Array, standardised: Array, sds: Array, weights: Array) -> Array:
    sums = np.zeros((4, changes.shape[1]))
    for row in range(len(changes)):
        weight = weights[row]
        for date in range(changes.shape[1] if weight > 0 else 0):
            z = standardised[row, date]
            if z != 0:
                sums[0, date] += weight
                sums[1, date] += weight * z
                sums[2, date] += weight * z * z
                sums[3, date] += weight * min(changes[row, date] / (z * sds[row]), _HIGHEST_LEVEL)
    return sums


def risk_weights(exposures: Array, sds: Array) -> Array:
    """Each factor's share of the sum of their own risks."""
    sizes = np.abs(exposures * sds)
    return np.asarray(sizes / (sizes.sum() or 1.0))


def rough_sds(sds: Array, moves_seen: Array, in_points: Array) -> Array:
    """For weights, before any sd has been borrowed."""
    return np.where((moves_seen < _MOVES_TO_CALM) & ~in_points, np.maximum(sds, _SD_WITHOUT_PEERS), sds)


def borrowed_sds(sds: Array, moves_seen: Array, in_points: Array, weights: Array, days: int) -> Array:
    """A young factor's sd starts at its peers', and rises from there sooner than it falls."""
    young = (moves_seen < min(_SEASONED_MOVES, 0.9 * days)) | (moves_seen == 0)
    if not young.any():
        return sds
    peers = weights * ~(young | in_points)
    order = np.argsort(sds)
    shares = np.cumsum(peers[order])
    quartile = sds[order[np.searchsorted(shares, 0.75 * shares[-1])]]
    lent = (shares[-1] * _YOUNG_PREMIUM * quartile + _FEW_PEERS * _SD_WITHOUT_PEERS) / (shares[-1] + _FEW_PEERS)
    # A factor in points has no peers. Its first moves may be small by chance, so twice their size stands in.
    prior = np.where(in_points, 2 * sds, lent)
    worth = np.where(prior > sds, _MOVES_TO_CALM, _MOVES_TO_ALARM)
    weight = young * worth / (worth + moves_seen) * (1 - moves_seen / _SEASONED_MOVES)
    return np.asarray(sds + weight * (prior - sds))
