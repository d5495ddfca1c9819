"""The standard normal distribution in branch-free float32, with relative accuracy in both tails."""

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline
from filters.numerics.vector_math import at_least, exp, expm1, fit_polynomial, log, polynomial, sqrt

_KNEE = 0.3
_QUANTILE_REACH = 6.0  # sqrt(-ln 4p(1-p)) at p = 6e-17


def _mills_over_t(centred: Array) -> Array:
    t = centred + 0.5
    return np.asarray(special.erfcx((1 / t - 1) / _KNEE / np.sqrt(2)) / 2 / t)


def _quantile_over_width(w: Array) -> Array:
    width = np.sqrt(-np.expm1(-w))  # |2p - 1|
    return np.asarray(-special.ndtri(np.exp(-w) / (2 * (1 + width))) / width)


_MILLS = fit_polynomial(_mills_over_t, -0.5, 0.5, 10)
_QUANTILE_BODY = fit_polynomial(lambda w: _quantile_over_width(w + 2), -2, 2, 7)
_QUANTILE_TAIL = fit_polynomial(lambda s: _quantile_over_width((s + 4) ** 2), -2, 2, 11)


@inline
def _mills(z: float) -> float:
    """Φ(-|z|) e^(z²/2)."""
    t = f32(1) / (f32(1) + f32(_KNEE) * abs(z))
    return t * polynomial(_MILLS, t - f32(0.5))


@inline
def cdf(z: float) -> float:
    tail = _mills(z) * exp(f32(-0.5) * z * z)
    return tail if z < 0 else f32(1) - tail


@inline
def log_cdf(z: float) -> float:
    mills, half_square = _mills(z), f32(0.5) * z * z
    tail = mills * exp(-half_square)
    body = f32(1) - tail
    # One logarithm serves both signs; on the right, the second term restores what rounding 1 - tail lost.
    return log(mills if z < 0 else body) + (-half_square if z < 0 else (f32(1) - body) - tail)


@inline
def log_minus_log_cdf(z: float) -> float:
    """ln(-ln Φ(z)), also where Φ(z) rounds to 1."""
    far = z > f32(6)
    return log(_mills(z) if far else -log_cdf(z)) - (f32(0.5) * z * z if far else f32(0))


@inline
def quantile_of_log(log_p: float) -> float:
    """Φ⁻¹(e^log_p), saturating at ±8.3."""
    complement = at_least(-expm1(log_p), 1e-30)
    w = at_least(-log_p - log(f32(4) * complement), 0.0)
    root = min(sqrt(w), f32(_QUANTILE_REACH))
    ratio = polynomial(_QUANTILE_BODY, w - f32(2)) if w < f32(4) else polynomial(_QUANTILE_TAIL, root - f32(4))
    return (f32(1) - f32(2) * complement) * ratio
