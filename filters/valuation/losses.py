"""From a move to a loss.

A move x is a log return in percent, and its loss is 100 (1 - e^(x/100)) percent of the value. For a series that moves
`in_points`, such as a yield, x is a difference and its loss is -x points.
"""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.distribution import POINTS, Distribution, cubic_at, cubic_between, locate_quantiles, x_at
from filters.numerics.jit import inline, kernel

# A log return needs a positive value. Ruin, which shorts make possible, counts as losing all but this share.
LEAST_VALUE = 1e-6
_LARGEST_MOVE = 5000  # `math.expm1` raises where numpy would give infinity


def loss_of(move: float, in_points: bool = False) -> float:
    """A gain is negative."""
    return -move if in_points else -100 * math.expm1(min(move, _LARGEST_MOVE) / 100)


def losses_of(moves: Array, in_points: bool = False) -> Array:
    """The loss of each move, with no cap on a gain."""
    return -moves if in_points else -100 * np.expm1(moves / 100)


def move_of(loss: float, in_points: bool = False) -> float:
    """The move that loses this much."""
    return -loss if in_points else 100 * math.log(max(1 - loss / 100, LEAST_VALUE))


def in_money(loss: float, value: float) -> float:
    """A loss in percent of `value`, in the units of `value`."""
    return loss * value / 100


def risk(distribution: Distribution, levels: Array, in_points: bool = False) -> Array:
    """(2, levels): Value-at-Risk and expected shortfall, as losses."""
    rate = 0.0 if in_points else 0.01
    if not distribution.atom:
        return _risk(distribution.table, levels, rate)
    # No change is no loss, so the shortfall comes from the tail of the days that move.
    moving_levels, on_atom = distribution.moving_levels(levels)
    var, es = _risk(distribution.table, np.maximum(moving_levels, 1e-9), rate)
    return np.array([np.where(on_atom, 0.0, var), es * moving_levels * (1 - distribution.atom) / levels])


@inline
def _area(table: Array, i: int, end: float, densities: Array, rate: float) -> float:
    """∫ F(x) e^(rate x) dx from node i, over the fraction `end` of the interval, by Simpson's rule."""
    cubic = cubic_between(table, i, densities[i], densities[i + 1])
    width = end * (table[0, i + 1] - table[0, i])
    growth = math.exp(width * rate / 2)
    weighted = cubic[0] + growth * (4 * cubic_at(cubic, end / 2) + growth * cubic_at(cubic, end))
    return float(weighted * math.exp(table[0, i] * rate) * width / 6)


@kernel
def _risk(table: Array, levels: Array, rate: float) -> Array:
    """For the loss (1 - e^(rate x)) / rate, which is -x at the rate 0."""
    out = np.empty((2, len(levels)))
    places = locate_quantiles(table, levels)
    # Integration by parts: ES = VaR + ∫ F(x) e^(rate x) dx / α, up to the quantile. Below the grid F falls as x⁻³.
    areas = np.empty(POINTS)
    densities = np.empty(POINTS)
    areas[0] = table[1, 0] * math.exp(table[0, 0] * rate) * min((table[0, POINTS // 2] - table[0, 0]) / 2, 1 / rate)
    densities[0] = math.exp(table[2, 0])
    known = 0
    for k in range(len(levels)):
        i = int(places[k])
        while known <= i:
            densities[known + 1] = math.exp(table[2, known + 1])
            areas[known + 1] = areas[known] + _area(table, known, 1.0, densities, rate)
            known += 1
        quantile = x_at(table, places[k])
        out[0, k] = -math.expm1(quantile * rate) / rate if rate else -quantile
        out[1, k] = min(out[0, k] + (areas[i] + _area(table, i, places[k] - i, densities, rate)) / levels[k], 1 / rate)
    return out
