"""Simulated panels of correlated books, whose process may change."""

import math

import numpy as np

CORRELATION = 0.3  # of the shocks to returns, and of those to volatility
_COPULA = math.sin(math.pi * 0.1 / 2)  # Kendall's τ = 0.1


def _shocks(rng, days, books):
    shared, own = rng.standard_normal((days, 1)), rng.standard_normal((days, books))
    return math.sqrt(CORRELATION) * shared + math.sqrt(1 - CORRELATION) * own


def simulate(process, days, variances, rng):
    """Returns and realized variances (days, books), and the next day's variances.

    `sv` is stochastic volatility with normal errors, and `gjr` has t(6) errors and leverage. The others are `sv` with
    a difference: `tripled`; `copula`, on the last shock; `t` errors; `leverage`; and `noise` or `measured`, with a
    realized variance that is useless or not.
    """
    books = len(variances)
    normals, steps = _shocks(rng, days, books), _shocks(rng, days, books)
    errors = normals * np.sqrt(4 / rng.chisquare(6, (days, books))) if process in ("gjr", "t") else normals
    returns, realized, last = np.empty((days, books)), np.full((days, books), np.nan), np.zeros(books)
    for day, (error, step) in enumerate(zip(errors, steps, strict=True)):
        last = _COPULA * last + math.sqrt(1 - _COPULA**2) * error if process == "copula" else error
        returns[day] = np.sqrt(variances) * last
        if process in ("noise", "measured"):
            realized[day] = rng.lognormal(0, 0.5, books) * (variances if process == "measured" else 1.0)
        if process == "gjr":
            variances = 0.02 + (0.03 + 0.1 * (returns[day] < 0)) * returns[day] ** 2 + 0.9 * variances
        else:
            shock = -0.5 * error + math.sqrt(0.75) * step if process == "leverage" else step
            variances = np.exp(0.97 * np.log(variances) + 0.2 * shock)
    return returns * (3 if process == "tripled" else 1), realized, variances
