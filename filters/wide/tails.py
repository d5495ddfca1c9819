"""Who loses when the book does. A tail has few days, so they count only where chance cannot explain them."""

import numpy as np
from scipy import special

from filters.numerics.arrays import Array

_BANDWIDTH = 0.2  # in sds, over which a day enters the tail
_SIGNIFICANT = 3.0  # standard errors, within which a factor's losses in the tail are those that its covariance implies


def tail_weights(gains: Array, level: float, days: int) -> Array:
    """By day: how far it is part of the worst runs of so many days."""
    run = np.ones(min(days, len(gains)))
    sums = np.convolve(gains, run, "valid")
    in_tail = special.expit((np.quantile(sums, level) - sums) / (_BANDWIDTH * np.sqrt(np.mean(sums**2))))
    return np.convolve(in_tail, run)


def tail_credence(slopes: Array, in_tail: Array, noise: Array) -> Array:
    """(factors,) from 0 to 1. `in_tail` are their slopes on the book there, with standard errors of `noise`."""
    signal = (in_tail - slopes) ** 2
    return np.asarray(np.maximum(signal - (_SIGNIFICANT * noise) ** 2, 0) / np.maximum(signal, 1e-300))
