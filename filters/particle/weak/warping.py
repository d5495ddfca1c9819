"""Moving a distribution's quantiles as two samples of twin draws differ.

With u a draw in sds and r = sqrt(4 + u²), the move is a + b r + c u + d u / r: a shift, a skew, a stretch and a
change of the tails' weight. It is straight far out, where the samples say nothing.
"""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.distribution import POINTS, Distribution
from filters.numerics.jit import inline, kernel

_LEAST_SLOPE = 0.2


def warped(plain: Distribution, twins: Array, centre: float) -> Distribution:
    """`twins` (2, draws) are of `plain` less its `centre`, and of the distribution that is wanted."""
    return Distribution(*_warp(plain.table, plain.mean, plain.sd, centre, np.sort(twins)))


@inline
def _solve(first: float, cross: float, second: float, on_first: float, on_second: float) -> tuple[float, float]:
    """Least squares on two terms, from their sums of products."""
    determinant = first * second - cross * cross
    return (second * on_first - cross * on_second) / determinant, (first * on_second - cross * on_first) / determinant


@inline
def _fit(twins: Array, scale: float) -> tuple[float, float, float, float]:
    """The draws are symmetric enough to fit the even terms apart from the odd."""
    sum_r = sum_rr = sum_uu = sum_us = sum_ss = on_one = on_r = on_u = on_s = 0.0
    for i in range(twins.shape[1]):
        u, move = twins[0, i] / scale, (twins[1, i] - twins[0, i]) / scale
        r = math.sqrt(4 + u * u)
        s = u / r
        sum_r, sum_rr = sum_r + r, sum_rr + r * r
        sum_uu, sum_us, sum_ss = sum_uu + u * u, sum_us + u * s, sum_ss + s * s
        on_one, on_r, on_u, on_s = on_one + move, on_r + move * r, on_u + move * u, on_s + move * s
    a, b = _solve(float(twins.shape[1]), sum_r, sum_rr, on_one, on_r)
    c, d = _solve(sum_uu, sum_us, sum_ss, on_u, on_s)
    # A few wild paths must not fold the map over.
    share = min((1 - _LEAST_SLOPE) / max(abs(b) - c - min(d / 2, 0.0), 1e-9), 1.0)
    return share * a, share * b, share * c, share * d


@kernel
def _warp(table: Array, mean: float, sd: float, centre: float, twins: Array) -> tuple[Array, float, float]:
    count = twins.shape[1]
    scale = float(twins[0, 5 * count // 6] - twins[0, count // 6]) / 2
    a, b, c, d = _fit(twins, scale)
    out = np.empty((3, POINTS))
    moved = widened = 0.0
    for i in range(POINTS):
        u = (table[0, i] - centre) / scale
        r = math.sqrt(4 + u * u)
        move = scale * (a + b * r + c * u + d * u / r)
        out[0, i], out[1, i] = table[0, i] + move, table[1, i]
        out[2, i] = table[2, i] - math.log(1 + b * u / r + c + 4 * d / (r * r * r))
        mass = (table[1, min(i + 1, POINTS - 1)] - table[1, max(i - 1, 0)]) / 2
        moved += mass * move
        widened += mass * move * (move + 2 * (table[0, i] - mean))
    return out, mean + moved, math.sqrt(max(sd * sd + widened - moved * moved, 0.0))
