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
_LARGEST_RISE = 100 * math.log(11)  # a short's loss counts up to 1,000%: under heavy tails it has no mean
# The level itself, and then Gauss-Legendre nodes in the cube root of the share of it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TAIL_SHARES = np.r_[1.0, ((_NODES + 1) / 2) ** 3]
_TAIL_WEIGHTS = np.r_[0.0, 1.5 * _WEIGHTS * ((_NODES + 1) / 2) ** 2]


def loss_of(move: float, in_points: bool = False) -> float:
    """A gain is negative."""
    return -move if in_points else -100 * math.expm1(min(move, _LARGEST_MOVE) / 100)


def move_of(loss: float, in_points: bool = False) -> float:
    """The move that loses this much."""
    return -loss if in_points else 100 * math.log(max(1 - loss / 100, LEAST_VALUE))


def in_money(loss: float, value: float) -> float:
    """A loss in percent of `value`, in the units of `value`."""
    return loss * value / 100


def risk(distribution: Distribution, levels: Array, in_points: bool = False) -> Array:
    """(2, levels): Value-at-Risk and expected shortfall, as losses."""
    if not distribution.atom:
        return np.asarray(risk_in(distribution.table[None], levels, in_points)[0])
    # No change is no loss, so the shortfall comes from the tail of the days that move.
    moving_levels, on_atom = distribution.moving_levels(levels)
    var, es = risk_in(distribution.table[None], np.maximum(moving_levels, 1e-9), in_points)[0]
    return np.array([np.where(on_atom, 0.0, var), es * moving_levels * (1 - distribution.atom) / levels])


def short_risk(distribution: Distribution, levels: Array, in_points: bool = False) -> Array:
    """`risk` for a position that loses when the series rises."""
    moves = distribution.quantiles((1 - np.outer(levels, _TAIL_SHARES)).ravel()).reshape(len(levels), -1)
    losses = moves if in_points else 100 * np.expm1(np.minimum(moves, _LARGEST_RISE) / 100)
    return np.array([losses[:, 0], losses @ _TAIL_WEIGHTS])


@inline
def _area(table: Array, i: int, end: float, densities: Array, rate: float) -> float:
    """∫ F(x) e^(rate x) dx from node i, over the fraction `end` of the interval, by Simpson's rule."""
    cubic = cubic_between(table, i, densities[i], densities[i + 1])
    width = end * (table[0, i + 1] - table[0, i])
    growth = math.exp(width * rate / 2)
    weighted = cubic[0] + growth * (4 * cubic_at(cubic, end / 2) + growth * cubic_at(cubic, end))
    return float(weighted * math.exp(table[0, i] * rate) * width / 6)


@kernel
def risk_in(tables: Array, levels: Array, in_points: bool) -> Array:
    """(tables, 2, levels): `risk` for distributions that have no atom."""
    rate = 0.0 if in_points else 0.01  # the loss is (1 - e^(rate x)) / rate, which is -x at the rate 0
    out = np.empty((len(tables), 2, len(levels)))
    areas = np.empty(POINTS)
    densities = np.empty(POINTS)
    for m in range(len(tables)):
        table = tables[m]
        places = locate_quantiles(table, levels)
        # By parts, ES = VaR + ∫ F(x) e^(rate x) dx / α, up to the quantile. Below the grid F falls as x⁻³.
        reach = min((table[0, POINTS // 2] - table[0, 0]) / 2, 1 / rate)
        areas[0] = table[1, 0] * math.exp(table[0, 0] * rate) * reach
        densities[0] = math.exp(table[2, 0])
        known = 0
        for k in range(len(levels)):
            i = int(places[k])
            while known <= i:
                densities[known + 1] = math.exp(table[2, known + 1])
                areas[known + 1] = areas[known] + _area(table, known, 1.0, densities, rate)
                known += 1
            quantile = x_at(table, places[k])
            area = areas[i] + _area(table, i, places[k] - i, densities, rate)
            out[m, 0, k] = -quantile if in_points else -math.expm1(quantile * rate) / rate
            out[m, 1, k] = min(out[m, 0, k] + area / levels[k], 1 / rate)
    return out
