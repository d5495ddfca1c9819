"""How the implied volatilities of the options on one underlying follow their factor.

Moves are in logarithms. A day's *sums* are (3, NODES): by time to expiry, the options' weights, and the weighted sums
of their moves and of the squares of those.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.random import derive, generator
from filters.pricing.bonds import tenor_weights
from filters.wide.gains import fading

NODES = np.log(np.array([10, 30, 90, 270, 810]) / 365)
_SHORT_END_POWER = 0.3  # by which an option moves more for being shorter than three months
_SCALES = np.exp(-_SHORT_END_POWER * (NODES - NODES[2]))
_LEAST_YEARS = 4 / 365  # nearer to expiry, a volatility is mostly noise
_LARGEST_MOVE = 0.7
_RATIO_HALF_LIFE = 250.0
_NOISE_HALF_LIFE = 40.0
_PRIOR_DAYS = 3.0  # what a prior is worth
_NODE_PRIOR_DAYS = 10.0
_RATIOS = (0.05, 3.0)
# The default: a fall of one sd raises volatility by 3%, within these slopes, and so does other news of one sd.
_DEFAULT_MOVE = 0.03
_DEFAULT_SLOPES = (0.7, 3.0)
_DEFAULT_PRIOR_DAYS = 10.0
_DRAWN_DEGREES = 5
_DRAWS = 8192


def sums_of(moves: Array, years: Array, nearness: Array) -> Array:
    """Of one day. `moves` are NaN where unknown, and `nearness` is 1 at the money."""
    known = np.isfinite(moves) & (years >= _LEAST_YEARS)
    own = np.clip(moves[known], -_LARGEST_MOVE, _LARGEST_MOVE)
    weights = tenor_weights(NODES, np.log(years[known])) * nearness[known]
    return np.array([weights.sum(axis=1), weights @ own, weights @ own**2])


def usual_ratios(years: Array) -> Array:
    """The move of an option's volatility, for one of a three-month option's."""
    return np.asarray(np.interp(np.log(years), NODES, _SCALES))


def chained_move(sums: Array) -> float:
    """As for three months to expiry. NaN if no option near the money had one."""
    weight = sums[0].sum()
    return float(sums[1] @ (1 / _SCALES) / weight) if weight > 0.05 else math.nan


class Following(NamedTuple):
    """By node: the move of an option's volatility for one of the factor, and the sd of what that leaves."""

    ratios: Array
    noise: Array

    def at(self, years: Array) -> "Following":
        places = np.log(years)
        return Following(np.interp(places, NODES, self.ratios), np.interp(places, NODES, self.noise))


def following(sums: Array, moves: Array, usual_square: float, prior: float) -> Following:
    """From the sums (days, 3, NODES) and the factor's moves on those days. A day counts once, however many options."""
    weights = sums[:, 0]
    shares = 1 / np.maximum(weights.sum(axis=1), 1)
    recent = (_recency(_RATIO_HALF_LIFE, len(moves)) * shares)[:, None]
    products = (recent * sums[:, 1]).T @ moves
    squares = (recent * weights).T @ moves**2
    worth = max(usual_square, 1e-8)
    common = (products @ _SCALES + _PRIOR_DAYS * worth * prior) / (squares @ _SCALES**2 + _PRIOR_DAYS * worth)
    ratios = (products + _NODE_PRIOR_DAYS * worth * common * _SCALES) / (squares + _NODE_PRIOR_DAYS * worth)
    ratios = np.clip(ratios, *_RATIOS)
    fitted = moves[:, None] * ratios
    left = np.maximum(sums[:, 2] - 2 * fitted * sums[:, 1] + fitted**2 * weights, 0) @ _SCALES**-2
    latest = _recency(_NOISE_HALF_LIFE, len(moves)) * shares
    variance = (latest @ left + _PRIOR_DAYS * worth / 4) / (latest @ weights.sum(axis=1) + _PRIOR_DAYS)
    return Following(ratios, math.sqrt(variance) * _SCALES)


def _recency(half_life: float, days: int) -> Array:
    """1 for the last day."""
    return fading(half_life, days) / fading(half_life, days)[-1] if days else np.zeros(0)


class FilledMoves(NamedTuple):
    """A factor's moves on all of its underlying's days: as far as they are known or expected, and with the rest."""

    expected: Array
    drawn: Array


def filled(name: str, chained: Array, returns: Array, window: int) -> FilledMoves:
    """Where no options were seen, volatility rises as the price falls, and has news of its own.

    The slope and the size of that news start from a cautious default, and learn from the days that were seen.
    """
    returns = np.nan_to_num(returns)
    recent = returns[-window:]
    square = max(float(np.mean(recent**2)), 1e-8)
    prior = -np.clip(_DEFAULT_MOVE / math.sqrt(square), *_DEFAULT_SLOPES)
    seen = np.isfinite(chained[-window:])
    x = recent[seen]
    y = chained[-window:][seen]
    slope = (x @ y + _DEFAULT_PRIOR_DAYS * square * prior) / (x @ x + _DEFAULT_PRIOR_DAYS * square)
    left = np.sum((y - slope * x) ** 2) + _DEFAULT_PRIOR_DAYS * _DEFAULT_MOVE**2
    # Half of the news is that of all such underlyings, and half its own.
    news = np.resize((_draws("") + _draws(name)) / math.sqrt(2), len(returns))
    news *= math.sqrt(left / (len(x) + _DEFAULT_PRIOR_DAYS))
    is_unseen = np.isnan(chained)
    expected = np.where(is_unseen, slope * returns, chained)
    return FilledMoves(expected, expected + is_unseen * news)


@lru_cache(maxsize=256)
def _draws(name: str) -> Array:
    draws = generator(derive(0, "volatility", name)).standard_t(_DRAWN_DEGREES, _DRAWS)
    return np.asarray(draws / draws.std())
