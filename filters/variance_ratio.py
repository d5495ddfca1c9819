"""Returns that follow each other make a sum of days wider than its parts, and those that rebound make it narrower."""

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

LAGS = 9
# Days' worth of trust that a correlation is zero. That with the day before is by far the most common.
_PRIOR_DAYS_OF_FIRST = 300.0
_PRIOR_DAYS = 1000.0
_LEAST_RATIO = 0.5


@kernel
def variance_ratio(correlations: Array, days: float, horizon: int) -> float:
    """Of a sum of so many days to one of independent days. `correlations` are at the lags from 1, over `days`."""
    ratio = 1.0
    for lag in range(1, min(horizon, len(correlations) + 1)):
        trust = days / (days + (_PRIOR_DAYS if lag > 1 else _PRIOR_DAYS_OF_FIRST))
        ratio += 2 * (1 - lag / horizon) * trust * correlations[lag - 1]
    return max(ratio, _LEAST_RATIO)
