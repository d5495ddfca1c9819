"""From the legs' moves to a portfolio's: its value grows by Σ ω_i exp(r_i / 100), with ω today's shares of it."""

import math
from collections.abc import Sequence

import numpy as np

from filters.numerics.arrays import Array, single
from filters.valuation.losses import LEAST_VALUE

_LARGEST_EXPONENT = 500  # `math.exp` raises where numpy would give infinity


def growth(shares: Sequence[float], moves: Sequence[float]) -> float:
    """The value after the legs' moves, as a multiple of the value before. Shorts can make it negative."""
    legs = zip(shares, moves, strict=True)
    return math.fsum(share * math.exp(min(move / 100, _LARGEST_EXPONENT)) for share, move in legs)


def portfolio_move(shares: Array, moves: Array) -> float:
    """The portfolio's log return in percent, from those of its legs."""
    return 100 * math.log(max(float(shares @ np.exp(moves / 100)), LEAST_VALUE))


def value_paths(shares: Array, leg_returns: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """For cumulative returns (legs, paths): the portfolio's log returns, and each leg's share of each shortfall."""
    changes = single(shares)[:, None] * np.expm1(np.minimum(leg_returns / 100, 20))
    total = changes.sum(axis=0)
    returns = 100 * np.log1p(np.maximum(total, LEAST_VALUE - 1))
    count = math.ceil(max(levels) * len(total))
    worst = np.argpartition(total, count)[:count]
    worst = worst[np.argsort(total[worst])]
    tails = np.array(
        [changes[:, worst[: math.ceil(level * len(total))]].sum(axis=1, dtype=np.float64) for level in levels]
    )
    return returns, tails / tails.sum(axis=1, keepdims=True)
