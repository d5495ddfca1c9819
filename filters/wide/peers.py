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


@dataclass(frozen=True)
class CommonMove:
    """The common movement of the factors that move in percent."""

    moves: Array  # (dates,): the mean of their standardised moves, scaled to a mean square of 1
    levels: Array  # (dates,): their sds as a multiple of today's
    loadings: Array  # (dates,): the correlation with `moves` that a stand-in gets; 0 where no peer moved

    @classmethod
    def of(cls, changes: Array, standardised: Array, sds: Array, in_points: Array) -> "CommonMove":
        counts, totals, squares, levels = _sum_over_factors(changes, standardised, sds, in_points)
        means = totals / np.maximum(counts, 1)
        common = float(counts @ means**2)
        if common == 0:
            return cls(means, np.ones(len(means)), np.zeros(len(means)))
        loading = np.clip(np.sqrt(common / squares.sum()), *_LOADINGS)
        moves = means / np.sqrt(np.mean(means[counts > 0] ** 2))
        return cls(moves, np.where(counts > 0, levels / np.maximum(counts, 1), 1.0), loading * (counts > 0))


@kernel
def _sum_over_factors(changes: Array, standardised: Array, sds: Array, in_points: Array) -> Array:
    sums = np.zeros((4, changes.shape[1]))
    for row in range(len(changes)):
        if in_points[row]:
            continue
        for date in range(changes.shape[1]):
            z = standardised[row, date]
            sums[0, date] += z != 0
            sums[1, date] += z
            sums[2, date] += z * z
            sums[3, date] += min(changes[row, date] / (z * sds[row]), _HIGHEST_LEVEL) if z != 0 else 0.0
    return sums


def borrowed_sds(sds: Array, moves_seen: Array, in_points: Array) -> Array:
    """A young factor's sd starts at its peers', and rises from there sooner than it falls."""
    older = moves_seen >= min(_SEASONED_MOVES, moves_seen.max())
    young = ~older | (moves_seen == 0)
    if not young.any():
        return sds
    peers = sds[older & ~in_points & (sds > 0)]
    lent = _YOUNG_PREMIUM * np.quantile(peers, 0.75) if len(peers) else _SD_WITHOUT_PEERS
    # A factor in points has no peers. Its first moves may be small by chance, so twice their size stands in.
    prior = np.where(in_points, 2 * sds, lent)
    worth = np.where(prior > sds, _MOVES_TO_CALM, _MOVES_TO_ALARM)
    weight = young * worth / (worth + moves_seen) * (1 - moves_seen / _SEASONED_MOVES)
    return np.asarray(sds + weight * (prior - sds))
