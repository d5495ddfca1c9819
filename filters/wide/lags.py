"""Markets that close hours apart: Tokyo's next day answers New York's last one."""

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_LATE = (2.0, 4.0)  # standard errors from which a factor is taken to be late at all, and surely
_SIGNIFICANT = 2.5  # standard errors, within which any other lead or lag counts as none
_SMALL_LEAD = 0.02  # in sds: of what the market does apart from a factor that is nearly all of it


def lateness(standardised: Array, weights: Array, dates: Array) -> Array:
    """(factors,) from 0 to 1: how surely each one follows what the market did the day before, apart from itself.

    A book's own gains would need years more to show it, since the early market's noise is in them too.
    """
    evidence, leads = _evidence(standardised, weights @ standardised, dates)
    return np.asarray(np.interp(evidence, _LATE, (0.0, 1.0)) * leads / (leads + _SMALL_LEAD**2))


@kernel
def _evidence(standardised: Array, market: Array, dates: Array) -> Array:
    """By factor: that in standard errors, and the mean square of the market apart from it."""
    found = np.zeros((2, len(standardised)))
    for row in range(len(standardised)):
        moves = standardised[row]
        shared = own = total = squares = 0.0
        for date in dates:
            shared += moves[date] * market[date]
            own += moves[date] ** 2
        slope = shared / own if own > 0 else 0.0
        for k in range(1, len(dates)):
            lead = market[dates[k - 1]] - slope * moves[dates[k - 1]]
            product = moves[dates[k]] * lead
            total += product
            squares += product * product
            found[1, row] += lead * lead / len(dates)
        if squares > 0:
            found[0, row] = total / np.sqrt(squares)
    return found


def credence(products: Array) -> float:
    """From 0 to 1: the share of their sum that chance does not explain."""
    signal = float(products.sum() ** 2)
    return max(1 - _SIGNIFICANT**2 * float(products @ products) / signal, 0.0) if signal else 0.0
