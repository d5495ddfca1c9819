"""From a move to a loss.

A move x is a log return in percent, and its loss is 100 (1 - e^(x/100)) percent of the value. For a series that moves
`in_points`, such as a yield, x is a difference and its loss is -x points.
"""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.distribution import POINTS, Distribution, cdf_cubic, cubic_at, locate_quantile
from filters.numerics.jit import kernel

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
    measure = _risk_in_points if in_points else _risk
    if not distribution.atom:
        return measure(distribution.table, levels)
    # No change is no loss, so the shortfall comes from the tail of the days that move.
    moving_levels, on_atom = distribution.moving_levels(levels)
    var, es = measure(distribution.table, np.maximum(moving_levels, 1e-9))
    return np.array([np.where(on_atom, 0.0, var), es * moving_levels * (1 - distribution.atom) / levels])


@kernel
def _area(table: Array, i: int, end: float) -> float:
    """∫ F(x) dx from node i, over the fraction `end` of the interval. Simpson's rule is exact for the cubic."""
    cubic = cdf_cubic(table, i)
    weighted = cubic[0] + 4 * cubic_at(cubic, end / 2) + cubic_at(cubic, end)
    return float(weighted * end * (table[0, i + 1] - table[0, i]) / 6)


@kernel
def _risk_in_points(table: Array, levels: Array) -> Array:
    out = np.empty((2, len(levels)))
    x = table[0]
    for k in range(len(levels)):
        i, t = locate_quantile(table, levels[k])
        area = table[1, 0] * (x[POINTS // 2] - x[0]) / 2 + _area(table, i, t)  # as in `_risk`, without the e^(x/100)
        for node in range(i):
            area += _area(table, node, 1.0)
        out[0, k] = -(x[i] + t * (x[i + 1] - x[i]))
        out[1, k] = out[0, k] + area / levels[k]
    return out


@kernel
def _shortfall_area(table: Array, i: int, end: float) -> float:
    """∫ F(x) e^(x/100) dx from node i, over the fraction `end` of the interval, by Simpson's rule."""
    cubic = cdf_cubic(table, i)
    width = table[0, i + 1] - table[0, i]
    growth = math.exp(end * width / 200)
    weighted = cubic[0] + growth * (4 * cubic_at(cubic, end / 2) + growth * cubic_at(cubic, end))
    return float(weighted * math.exp(table[0, i] / 100) * end * width / 6)


@kernel
def _risk(table: Array, levels: Array) -> Array:
    out = np.empty((2, len(levels)))
    x = table[0]
    # Integration by parts: ES = VaR + ∫ F(x) e^(x/100) dx / α, up to the quantile. Below the grid F falls as x⁻³.
    areas = np.empty(POINTS)
    areas[0] = table[1, 0] * math.exp(x[0] / 100) * min((x[POINTS // 2] - x[0]) / 2, 100.0)
    known = 0
    for k in range(len(levels)):
        i, t = locate_quantile(table, levels[k])
        while known < i:
            areas[known + 1] = areas[known] + _shortfall_area(table, known, 1.0)
            known += 1
        out[0, k] = -100 * math.expm1((x[i] + t * (x[i + 1] - x[i])) / 100)
        out[1, k] = min(out[0, k] + (areas[i] + _shortfall_area(table, i, t)) / levels[k], 100.0)
    return out
