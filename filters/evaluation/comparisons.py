"""Tests and losses for density and variance forecasts."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from filters.numerics.arrays import Array


class Test(NamedTuple):
    """NaN where the data cannot decide, such as too few days."""

    statistic: float
    p_value: float


UNDEFINED = Test(math.nan, math.nan)
_REGRESSION = ("intercept", "slope", "r_squared", "p_value", "intercept_error", "slope_error")


def least_days(horizon: int) -> int:
    """With fewer, a HAC variance is far too small. Forecasts that overlap are worth little each."""
    return 10 if horizon == 1 else 20 * horizon


def hac_lags(days: int, horizon: int = 1) -> int:
    """Newey and West's rule, plus room for forecasts that overlap."""
    return min(int(4 * (days / 100) ** (2 / 9)) + 2 * (horizon - 1), days - 1)


def _long_run_covariance(scores: Array, lags: int) -> Array:
    """Bartlett-weighted, of the sum of the rows of `scores`."""
    covariance = scores.T @ scores
    for lag in range(1, lags + 1):
        product = scores[lag:].T @ scores[:-lag]
        covariance += (1 - lag / (lags + 1)) * (product + product.T)
    return np.asarray(covariance)


def sampling_error(differences: Array, horizon: int = 1) -> float:
    """The standard error of their sum, with HAC variance: how far other days like these would move it."""
    days = len(differences)
    if days < least_days(horizon):
        return math.nan
    return math.sqrt(_long_run_covariance((differences - differences.mean())[:, None], hac_lags(days, horizon))[0, 0])


def mean_test(differences: Array, horizon: int = 1) -> Test:
    """Two-sided, of a zero mean, with HAC variance: Diebold and Mariano's on losses, Vuong's on log scores."""
    if len(differences) < least_days(horizon) or not differences.std() > 0:
        return UNDEFINED
    statistic = float(differences.sum() / sampling_error(differences, horizon))
    return Test(statistic, float(2 * special.ndtr(-abs(statistic))))


def kolmogorov_smirnov(pits: Array) -> Test:
    """Against the uniform distribution."""
    from scipy import stats  # slow to import, and only reports need it

    if not len(pits):
        return UNDEFINED
    result = stats.kstest(pits, "uniform")
    return Test(float(result.statistic), float(result.pvalue))


def kass_raftery(log_bayes_factor: float, mc_error: float) -> str:
    """Their reading of twice the log Bayes factor, unless simulation noise could explain it."""
    if abs(log_bayes_factor) < 2 * mc_error:
        return "within Monte Carlo error"
    strength = ("bare mention", "positive", "strong", "very strong")[
        int(np.searchsorted([2, 6, 10], 2 * abs(log_bayes_factor)))
    ]
    return strength if strength == "bare mention" else f"{strength} {'for' if log_bayes_factor > 0 else 'against'}"


def variance_losses(proxy: Array, forecast: Array) -> dict[str, float]:
    """QLIKE is ln f + p / f, which is finite where the proxy is zero."""
    misses = proxy - forecast
    return {
        "mse": float((misses**2).mean()),
        "mae": float(np.abs(misses).mean()),
        "qlike": float((np.log(forecast) + proxy / forecast).mean()),
    }


def directional_accuracy(proxy: Array, forecast: Array) -> float:
    """How often the forecast was on the right side of the last proxy. A noisy proxy puts even a constant near 70%."""
    return float(((forecast[1:] > proxy[:-1]) == (proxy[1:] > proxy[:-1])).mean()) if len(proxy) > 1 else math.nan


def mincer_zarnowitz(proxy: Array, forecast: Array, horizon: int = 1) -> dict[str, float]:
    """Regress the proxy on the forecast, and test for intercept 0 and slope 1 with HAC errors."""
    if len(proxy) < least_days(horizon) or not forecast.std() > 0 or not proxy.std() > 0:
        return dict.fromkeys(_REGRESSION, math.nan)
    design = np.column_stack([np.ones(len(proxy)), forecast])
    bread = np.linalg.pinv(design.T @ design)
    coefficients = bread @ design.T @ proxy
    residuals, gap = proxy - design @ coefficients, coefficients - (0, 1)
    covariance = bread @ _long_run_covariance(design * residuals[:, None], hac_lags(len(proxy), horizon)) @ bread
    p_value = special.chdtrc(2, gap @ np.linalg.pinv(covariance) @ gap)
    values = (*coefficients, 1 - residuals.var() / proxy.var(), p_value, *np.sqrt(np.diag(covariance)))
    return dict(zip(_REGRESSION, map(float, values), strict=True))
