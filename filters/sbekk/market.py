"""The market as one direction among the legs, with a factor of its own.

With weights w, the market's residual is u = w'ε, and the legs' loadings on it are b = H w / √(w'H w). Then

    Var ε = g (H - b b') + m b b',

so u has the variance m w'H w, and what a regression on u leaves of the legs has the factor g. The residuals are normal
once m is multiplied by the day's k of `filters.sbekk.market_tails`.
"""

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.vector_math import LOG_SQRT_2PI

RESIDUAL = 0  # the factors' rows
MARKET = 1
_LEAST_SHARE = 1e-12


def market_weights(a: Array) -> Array:
    """(n,): the first principal component of A's correlations, so that no leg counts more for its units or its sign."""
    sd = np.sqrt(np.diag(a))
    component = np.linalg.eigh(a / np.outer(sd, sd))[1][:, -1]
    return single(component / sd)


def market_loadings(h: Array, weights: Array) -> Array:
    """b (draws, n), from H (draws, n, n)."""
    covariances = h @ weights
    return np.asarray(covariances / np.sqrt(covariances @ weights)[:, None])


def partial_log_densities(
    h: Array, weights: Array, residuals: Array, seen: Array, draw: Array, log_factors: Array
) -> Array:
    """(particles,): the density of a day on which only the legs that are `seen` (n,) are there.

    They show only a share c of the market's variance. Their best guess of the market then has the factor
    c m + (1 - c) g, and their other directions keep g.

    `h` is (draws, n, n) and `residuals` (draws, n). Each particle has its `draw`, and its column of `log_factors`
    (2, particles), with k in m.
    """
    h = h.astype(np.float64)
    loadings = market_loadings(h, weights)
    root = np.linalg.cholesky(h[:, seen][:, :, seen])
    white = np.linalg.solve(root, np.stack([residuals[:, seen], loadings[:, seen]], axis=2))
    products = white.transpose(0, 2, 1) @ white
    share = np.clip(products[:, 1, 1], _LEAST_SHARE, 1)
    market_form = products[:, 0, 1] ** 2 / share
    residual_form = np.maximum(products[:, 0, 0] - market_form, 0)
    legs = int(seen.sum())
    log_norm = -legs * LOG_SQRT_2PI - np.log(np.einsum("sii->si", root)).sum(axis=1)

    g, m = np.exp(log_factors.astype(np.float64))
    mixed = share[draw] * m + (1 - share[draw]) * g
    residual_term = (legs - 1) * np.log(g) + residual_form[draw] / g
    market_term = np.log(mixed) + market_form[draw] / mixed
    return single(log_norm[draw] - (residual_term + market_term) / 2)
