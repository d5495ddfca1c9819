"""How far apart the factors have moved lately. Many factors show a change of mood in a day; one series takes weeks."""

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel
from filters.wide.gains import fading

_RECENT_HALF_LIFE = 2.0
_USUAL_HALF_LIFE = 250.0
_HALF_CREDENCE = 7  # factors; the dispersion of a few is mostly noise
_LEAST_USUAL = 0.05  # below this the factors are copies of one another
_RATIOS = (0.5, 3.0)


def log_dispersion(standardised: Array, in_points: Array) -> float:
    """The log of the recent dispersion over the usual one, shrunk towards 0 where the factors are few."""
    counts, deviations = _deviations(standardised, np.flatnonzero(~in_points))
    counts = counts * (counts > 1)
    if not counts.any():
        return 0.0
    recent = fading(_RECENT_HALF_LIFE, len(counts))
    usual = fading(_USUAL_HALF_LIFE, len(counts))
    usual_deviation = (usual @ deviations) / (usual @ counts)
    breadth = recent @ counts
    if usual_deviation < _LEAST_USUAL or breadth == 0:
        return 0.0
    ratio = np.clip((recent @ deviations) / breadth / usual_deviation, *_RATIOS)
    return float(np.log(ratio) * breadth / (breadth + _HALF_CREDENCE))


@kernel
def _deviations(standardised: Array, rows: Array) -> tuple[Array, Array]:
    """By date: how many of these factors moved, and the sum of their distances from their mean."""
    dates = standardised.shape[1]
    counts = np.zeros(dates)
    means = np.zeros(dates)
    deviations = np.zeros(dates)
    for row in rows:
        for date in range(dates):
            counts[date] += standardised[row, date] != 0
            means[date] += standardised[row, date]
    for date in range(dates):
        means[date] /= max(counts[date], 1.0)
    for row in rows:
        for date in range(dates):
            z = standardised[row, date]
            deviations[date] += abs(z - means[date]) if z != 0 else 0.0
    return counts, deviations
