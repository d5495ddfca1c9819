"""Markets that close hours apart: Tokyo's next day answers New York's last one."""

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_LATE = (2.0, 4.0)  # standard errors from which a factor is taken to be late at all, and surely
_SIGNIFICANT = 2.5  # standard errors, within which any other lead or lag counts as none
_BUSY = 0.75  # of the factors that move on a median date


def lateness(standardised: Array) -> Array:
    """(factors,) from 0 to 1: how surely each one follows what the others did the day before.

    A book's own gains would need years more to show it, since the early market's noise is in them too.
    """
    counts = np.count_nonzero(standardised, axis=0)
    if not counts.any():
        return np.zeros(len(standardised))
    busy = np.flatnonzero(counts >= _BUSY * np.median(counts))
    return np.asarray(np.interp(_evidence(standardised, standardised.sum(axis=0), busy), _LATE, (0.0, 1.0)))


@kernel
def _evidence(standardised: Array, totals: Array, dates: Array) -> Array:
    evidence = np.zeros(len(standardised))
    for row in range(len(standardised)):
        total = 0.0
        squares = 0.0
        for k in range(1, len(dates)):
            before = dates[k - 1]
            product = standardised[row, dates[k]] * (totals[before] - standardised[row, before])
            total += product
            squares += product * product
        if squares > 0:
            evidence[row] = total / np.sqrt(squares)
    return evidence


def credence(products: Array) -> float:
    """From 0 to 1: the share of their sum that chance does not explain."""
    signal = float(products.sum() ** 2)
    return max(1 - _SIGNIFICANT**2 * float(products @ products) / signal, 0.0) if signal else 0.0
