"""What a series of returns is like, before any model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from filters.numerics.arrays import Array

LAGS = 10


class Description(NamedTuple):
    """Sample moments, and the p-values of tests for normality and for no autocorrelation. A normal's kurtosis is 3."""

    count: int  # type: ignore[assignment]
    mean: float
    sd: float
    skewness: float
    kurtosis: float
    minimum: float
    maximum: float
    jarque_bera_p: float
    ljung_box_p: float
    ljung_box_of_squares_p: float


def _ljung_box_p(values: Array) -> float:
    count = len(values)
    if count <= 2 * LAGS or not values.std() > 0:
        return math.nan
    centred = values - values.mean()
    lags = np.arange(1, LAGS + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    statistic = float(count * (count + 2) * (correlations**2 / (count - lags)).sum())
    return float(special.chdtrc(LAGS, statistic))


def describe(returns: Array) -> Description | None:
    """NaNs are left out. None if fewer than two returns remain."""
    returns = returns[~np.isnan(returns)]
    if len(returns) < 2:
        return None
    standardised = (returns - returns.mean()) / (returns.std() or math.nan)
    skewness = float((standardised**3).mean())
    kurtosis = float((standardised**4).mean())
    return Description(
        count=len(returns),
        mean=float(returns.mean()),
        sd=float(returns.std(ddof=1)),
        skewness=skewness,
        kurtosis=kurtosis,
        minimum=float(returns.min()),
        maximum=float(returns.max()),
        jarque_bera_p=float(special.chdtrc(2, len(returns) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4))),
        ljung_box_p=_ljung_box_p(returns),
        ljung_box_of_squares_p=_ljung_box_p(returns**2),
    )


def correlations_of(series: Sequence[Array]) -> Array:
    """Each pair's, over the days that both have. NaN where either is constant."""
    matrix = np.full((len(series), len(series)), np.nan)
    for i, first in enumerate(series):
        for j, second in enumerate(series[: i + 1]):
            both = ~np.isnan(first + second)
            if both.sum() > 2 and np.ptp(first[both]) > 0 and np.ptp(second[both]) > 0:
                matrix[i, j] = matrix[j, i] = np.corrcoef(first[both], second[both])[0, 1]
    return matrix


def sampled_variance(times: Array, levels: Array, interval: float) -> float:
    """One session's sum of squared moves, between the last prices at or before every `interval` from its first."""
    grid = np.append(np.arange(times[0], times[-1], interval), times[-1])
    return float((np.diff(levels[np.searchsorted(times, grid, "right") - 1]) ** 2).sum())
