"""The market's shock is Student-t with variance 1: a normal whose variance k is drawn anew each day.

A persistent factor cannot foresee a sudden fall after calm weeks, and normal tails would call one impossible. The
likelihood integrates k out, and forecasts draw it.
"""

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import kernel
from filters.numerics.random import generator
from filters.numerics.vector_math import clamp, exp, log
from filters.sbekk.market import MARKET, RESIDUAL
from filters.sbekk.recursion import LOG_FACTOR_REACH

_WIDE_NU = 2.0
_WIDE_SHARE = 0.25


def student_constant(nu: Array) -> Array:
    """The log of the t's density at zero, over the normal's."""
    half = nu.astype(np.float64) / 2
    return single(special.gammaln(half + 0.5) - special.gammaln(half) - np.log(half - 1) / 2)


@kernel
def market_terms(forms: Array, log_norms: Array, paths: Array, sizes: Array, nu: Array, constant: Array) -> Array:
    """The log density of each day's returns (days, lanes), given ln g and ln m (2, days, lanes)."""
    terms = np.empty_like(log_norms)
    size = sizes[RESIDUAL]
    for t in range(len(terms)):
        for s in range(len(nu)):
            log_g = paths[RESIDUAL, t, s]
            square = forms[t, RESIDUAL, RESIDUAL, s] * exp(-clamp(log_g, -LOG_FACTOR_REACH, LOG_FACTOR_REACH))
            terms[t, s] = log_norms[t, s] + constant[s] - f32(0.5) * (size * log_g + square)
        for s in range(len(nu)):
            log_m = paths[MARKET, t, s]
            square = forms[t, MARKET, MARKET, s] * exp(-clamp(log_m, -LOG_FACTOR_REACH, LOG_FACTOR_REACH))
            terms[t, s] -= f32(0.5) * (log_m + (nu[s] + f32(1)) * log(f32(1) + square / (nu[s] - f32(2))))
    return terms


def student_expansion(squares: Array, nu: Array) -> tuple[Array, Array]:
    """Of a day's log likelihood in ln m, at these squared shocks: its slope plus a half, and minus its curvature."""
    share = squares / (nu - 2 + squares)
    pull = (nu + 1) / 2 * share
    return pull, pull * (1 - share)


def weighted_tail_variances(nu: Array, draw: Array, key: int) -> tuple[Array, Array]:
    """ln k and a log importance weight for each particle, whose `draw` picks from `nu` (draws,).

    A quarter come from far heavier tails, so that a crash still finds particles near it.
    """
    rng = generator(key)
    half = nu.astype(np.float64) / 2
    wide = _WIDE_NU / 2
    shapes = np.where(rng.random(len(draw)) < _WIDE_SHARE, wide, half[draw])
    precisions = np.maximum(rng.standard_gamma(shapes) / shapes, 1e-12)
    log_precisions = np.log(precisions)
    # The log density of the wide gamma over that of the true one.
    log_ratios = (_gamma_constant(wide) - _gamma_constant(half))[draw]
    log_ratios += (wide - half[draw]) * (log_precisions - precisions)
    log_weights = -np.logaddexp(np.log(1 - _WIDE_SHARE), np.log(_WIDE_SHARE) + log_ratios)
    return single(np.log(1 - 1 / half)[draw] - log_precisions), single(log_weights)


def _gamma_constant(shape: Array | float) -> Array:
    """Of the log density of a gamma with mean 1."""
    return np.asarray(shape * np.log(shape) - special.gammaln(shape))
