"""A bond's yield. `amounts` are what it has yet to pay, after so many `years`."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_MOST_RATE = 50.0


@kernel
def continuous_yield(amounts: Array, years: Array, worth: float) -> float:
    """At which the amounts are worth so much. The logarithm of their worth is convex, so Newton's rule cannot fail.

    NaN unless the worth is positive. It is 0 if no time is left, as under 30/360 on some bonds' last day but one.
    """
    if not 0 < worth < math.inf:
        return math.nan
    rate = 0.0
    for _ in range(100):
        total = 0.0
        moment = 0.0
        for k in range(len(amounts)):
            value = amounts[k] * math.exp(-rate * years[k])
            total += value
            moment += value * years[k]
        if moment <= 0:
            break
        step = math.log(total / worth) * total / moment
        rate += step
        if abs(step) < 1e-14 or abs(rate) > _MOST_RATE:
            break
    return min(max(rate, -_MOST_RATE), _MOST_RATE)


def compounded(rate: float, frequency: int) -> float:
    """A continuous rate, as it is quoted with so many payments a year."""
    return frequency * math.expm1(rate / frequency)


def tenor_weights(tenors: Array, years: Array) -> Array:
    """(tenors, years): each tenor's part in the curve, which is straight between the tenors and flat beyond."""
    return np.array([np.interp(years, tenors, own) for own in np.eye(len(tenors))]).reshape(len(tenors), len(years))
