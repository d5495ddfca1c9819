"""How far apart the factors have moved lately. Many factors show a change of mood in a day; one series takes weeks."""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel
from filters.wide.gains import fading

_RECENT_HALF_LIFE = 2.0
_USUAL_HALF_LIFE = 250.0
_HALF_CREDENCE = 7  # factors; the dispersion of a few is mostly noise
_SMALL_USUAL = 0.1  # below this the factors are copies of one another, or one of them is nearly all the book
_RATIOS = (0.5, 3.0)
_APART = 3  # days between two whose deviations are compared, so that neither answers the other


class Dispersion(NamedTuple):
    """Of one book's factors."""

    log_ratio: float  # of the recent dispersion to the usual one, shrunk towards 0 where the factors are few
    breadth: float  # their number, going by how unlike their deviations are from day to day, so two copies are one


def dispersion_of(standardised: Array, weights: Array, dates: Array) -> Dispersion:
    shares, deviations, squares, overlaps = _deviations(standardised, weights, dates)
    recent = fading(_RECENT_HALF_LIFE, len(dates))
    usual = fading(_USUAL_HALF_LIFE, len(dates))
    sizes = squares[_APART:] * squares[:-_APART]
    if not sizes.any() or recent @ shares == 0:
        return Dispersion(0.0, 0.0)
    floored = sizes + _SMALL_USUAL**4  # a day on which the factors hardly differ says nothing of their number
    breadth = 1 + np.sum(sizes / floored) / max(np.sum(overlaps[_APART:] ** 2 / floored), 1e-300)
    usual_deviation = (usual @ deviations) / (usual @ shares)
    ratio = np.clip((recent @ deviations) / (recent @ shares) / usual_deviation, *_RATIOS)
    spread = (usual_deviation * (recent @ shares)) ** 2
    trust = spread / (spread + _SMALL_USUAL**2)
    return Dispersion(float(np.log(ratio) * breadth / (breadth + _HALF_CREDENCE) * trust), float(breadth * trust))


@kernel
def _deviations(standardised: Array, weights: Array, dates: Array) -> Array:
    """By date, four weighted sums over the factors that moved.

    They are of 1, and of each one's distance from the mean: its size, its square, and its product with an earlier one.
    """
    sums = np.zeros((4, len(dates)))
    means = np.zeros(len(dates))
    own = np.zeros(len(dates))
    for row in range(len(weights)):
        for k in range(len(dates)):
            z = standardised[row, dates[k]]
            sums[0, k] += weights[row] * (z != 0)
            means[k] += weights[row] * z
    for k in range(len(dates)):
        means[k] = means[k] / sums[0, k] if sums[0, k] > 0 else 0.0
    for row in range(len(weights)):
        for k in range(len(dates)):
            z = standardised[row, dates[k]]
            own[k] = z - means[k] if z != 0 else 0.0
            sums[1, k] += weights[row] * abs(own[k])
            sums[2, k] += weights[row] * own[k] ** 2
        for k in range(_APART, len(dates)):
            sums[3, k] += weights[row] * own[k] * own[k - _APART]
    return sums
