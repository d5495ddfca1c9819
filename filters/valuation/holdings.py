"""From the legs' moves to a portfolio's: its value changes by Σ ω_i (exp(r_i / 100) - 1), with ω today's shares of it.

A leg that moves `in_points` adds ω_i r_i / 100 instead. Its ω is the percent of the value that one point is worth.
`on_gross`, ω are shares of the gross, and the portfolio's return is that change in percent, with no logarithm.
"""

import math
from collections.abc import Sequence

import numpy as np

from filters.numerics.arrays import Array, single
from filters.valuation.losses import LEAST_VALUE

_LARGEST_EXPONENT = 500  # `math.exp` raises where numpy would give infinity


def portfolio_move(shares: Sequence[float], moves: Sequence[float], in_points: Sequence[bool] = ()) -> float:
    """The portfolio's log return in percent, from those of its legs."""
    if any(in_points):
        grown = 1 + math.fsum(np.array(shares) * _changes(np.array(moves), in_points))
    else:
        legs = zip(shares, moves, strict=True)
        grown = math.fsum(share * math.exp(min(move / 100, _LARGEST_EXPONENT)) for share, move in legs)
    return 100 * math.log(max(grown, LEAST_VALUE))


def _changes(moves: Array, in_points: Sequence[bool]) -> Array:
    """For each unit of a leg's ω. The legs run along the first axis."""
    changes: Array = np.expm1(np.minimum(moves / 100, 20))
    linear = np.flatnonzero(in_points)
    changes[linear] = moves[linear] / 100
    return changes


def value_paths(
    shares: Array, leg_returns: Array, levels: Sequence[float], in_points: Sequence[bool] = (), on_gross: bool = False
) -> tuple[Array, Array]:
    """For cumulative returns (legs, paths): the portfolio's returns, and each leg's share of each shortfall."""
    changes = single(shares)[:, None] * _changes(leg_returns, in_points)
    total = changes.sum(axis=0)
    returns = 100 * (total if on_gross else np.log1p(np.maximum(total, LEAST_VALUE - 1)))
    count = math.ceil(max(levels) * len(total))
    worst = np.argpartition(total, count)[:count]
    worst = worst[np.argsort(total[worst])]
    tails = np.array(
        [changes[:, worst[: math.ceil(level * len(total))]].sum(axis=1, dtype=np.float64) for level in levels]
    )
    return returns, tails / tails.sum(axis=1, keepdims=True)
