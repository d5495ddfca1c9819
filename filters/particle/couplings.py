"""How today's standardised return ε depends on a predictor z, at strength x.

For the copulas, ε and z are normal scores and Kendall's τ is tanh x. For the linear term, z is the predictor over
today's volatility and x is its coefficient. All functions work element by element on flat float32 arrays.

Clayton and Gumbel are written in a = -ln u and b = -ln v, with the large terms cancelled by hand: the textbook
forms lose every digit near independence, where these models live. A negative x flips the sign of ε.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import cdf, quantile_of_log
from filters.numerics.vector_math import at_least, clamp, exp, expm1, log, log1p, sin_quarter_turns, softplus
from filters.particle.margins import flip, margins

_STRONGEST = 3.0  # τ = 0.995
_WEAKEST = 1e-12

Elementwise = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Coupling:
    """The law of a shock ε given a predictor z and a strength x, as three elementwise functions."""

    log_ratio: Elementwise  # (ε, z, x) -> ln of ε's density over the standard normal's: the copula's log density
    cdf: Elementwise  # (ε, z, x) -> P(ε' ≤ ε | z)
    draw: Elementwise  # (standard normal, z, x) -> ε, increasing in the first


@inline
def _odds(x: float) -> float:
    """2|τ| / (1 - |τ|)."""
    return expm1(f32(2) * clamp(abs(x), _WEAKEST, _STRONGEST))


@inline
def _unflipped_cdf(log_p: float, x: float) -> float:
    return -expm1(log_p) if x < 0 else exp(log_p)


@inline
def _correlation(x: float) -> tuple[float, float]:
    """ρ and sqrt(1 - ρ²)."""
    odds = _odds(x)
    inverse = f32(1) / (odds + f32(2))
    return flip(sin_quarter_turns(odds * inverse), x), sin_quarter_turns(f32(2) * inverse)


@kernel
def _gaussian_log_ratio(shock: Array, z: Array, x: Array) -> Array:
    out = np.empty_like(shock)
    for i in range(len(out)):
        rho, rest = _correlation(x[i])
        cross = f32(2) * shock[i] * z[i] - rho * (shock[i] * shock[i] + z[i] * z[i])
        out[i] = f32(0.5) * rho * cross / (rest * rest) - log(rest)
    return out


@kernel
def _gaussian_cdf(shock: Array, z: Array, x: Array) -> Array:
    out = np.empty_like(shock)
    for i in range(len(out)):
        rho, rest = _correlation(x[i])
        out[i] = cdf((shock[i] - rho * z[i]) / rest)
    return out


@kernel
def _gaussian_draw(noise: Array, z: Array, x: Array) -> Array:
    out = np.empty_like(noise)
    for i in range(len(out)):
        rho, rest = _correlation(x[i])
        out[i] = rho * z[i] + rest * noise[i]
    return out


@kernel
def _all_odds(x: Array) -> Array:
    out = np.empty_like(x)
    for i in range(len(out)):
        out[i] = _odds(x[i])
    return out


@kernel
def _clayton_excess(a: Array, b: Array, theta: Array) -> Array:
    """ln(e^θa + e^θb - 1) - θ max(a, b)."""
    out = np.empty_like(a)
    for i in range(len(out)):
        out[i] = -exp(-theta[i] * abs(a[i] - b[i])) * expm1(-theta[i] * (a[i] if a[i] < b[i] else b[i]))
    for i in range(len(out)):
        out[i] = log1p(out[i])
    return out


@kernel
def _clayton_log_ratio(shock: Array, z: Array, x: Array) -> Array:
    (a, b), theta = margins(shock, z, x, False), _all_odds(x)
    out = _clayton_excess(a, b, theta)
    for i in range(len(out)):
        low = a[i] if a[i] < b[i] else b[i]
        out[i] = log1p(theta[i]) + low - theta[i] * abs(a[i] - b[i]) - (f32(2) + f32(1) / theta[i]) * out[i]
    return out


@kernel
def _clayton_cdf(shock: Array, z: Array, x: Array) -> Array:
    (a, b), theta = margins(shock, z, x, False), _all_odds(x)
    out = _clayton_excess(a, b, theta)
    for i in range(len(out)):
        out[i] = _unflipped_cdf(-(f32(1) + theta[i]) * (at_least(a[i] - b[i], 0.0) + out[i] / theta[i]), x[i])
    return out


@kernel
def _normal_scores(a: Array, x: Array) -> Array:
    out = np.empty_like(a)
    for i in range(len(out)):
        out[i] = flip(quantile_of_log(-a[i]), x[i])
    return out


@kernel
def _clayton_draw(noise: Array, z: Array, x: Array) -> Array:
    (a, b), theta = margins(noise, z, x, False), _all_odds(x)
    for i in range(len(a)):
        a[i] = log(at_least(expm1(a[i] * theta[i] / (f32(1) + theta[i])), 1e-30))
    for i in range(len(a)):
        a[i] = softplus(theta[i] * b[i] + a[i]) / theta[i]
    return _normal_scores(a, x)


@kernel
def _gumbel_terms(shock: Array, z: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """ln a, ln b, θ - 1, and ln A - max(ln a, ln b) for A = (a^θ + b^θ)^(1/θ)."""
    (log_a, log_b), excess = margins(shock, z, x, True), f32(0.5) * _all_odds(x)
    lift = np.empty_like(x)
    for i in range(len(x)):
        lift[i] = exp(-(f32(1) + excess[i]) * abs(log_a[i] - log_b[i]))
    for i in range(len(x)):
        lift[i] = log1p(lift[i]) / (f32(1) + excess[i])
    return log_a, log_b, excess, lift


@kernel
def _gumbel_log_ratio(shock: Array, z: Array, x: Array) -> Array:
    log_a, log_b, excess, lift = _gumbel_terms(shock, z, x)
    out, size = np.empty_like(x), np.empty_like(x)
    for i in range(len(out)):
        gap, high = abs(log_a[i] - log_b[i]), log_a[i] if log_a[i] > log_b[i] else log_b[i]
        # The first term makes up for the saturation of `exp` in the logarithm below.
        out[i] = at_least(f32(-80) - high, 0.0) - excess[i] * (gap + f32(2) * lift[i])
        size[i], log_a[i] = exp(high), exp(-gap)
    for i in range(len(out)):
        rise = size[i] * expm1(lift[i])
        out[i] += size[i] * log_a[i] - rise
        size[i] += rise
    for i in range(len(out)):
        out[i] += log(f32(1) + excess[i] / size[i])
    return out


@kernel
def _gumbel_cdf(shock: Array, z: Array, x: Array) -> Array:
    log_a, log_b, excess, out = _gumbel_terms(shock, z, x)
    for i in range(len(out)):
        d = out[i] + at_least(log_a[i] - log_b[i], 0.0)  # ln(A / b)
        out[i] = _unflipped_cdf(exp(log_b[i] + d) * expm1(-d) - excess[i] * d, x[i])
    return out


@kernel
def _gumbel_draw(noise: Array, z: Array, x: Array) -> Array:
    (c, b), excess = margins(noise, z, x, False), f32(0.5) * _all_odds(x)
    # Solve b (e^d - 1) + (θ - 1) d = c for d = ln(A / b). It is convex, so Newton descends from an upper bound.
    d = np.empty_like(c)
    for i in range(len(d)):
        b[i] = at_least(b[i], 1e-20)
        bound, other = log1p(c[i] / b[i]), c[i] / excess[i]
        d[i] = bound if bound < other else other
    for _ in range(5):
        for i in range(len(d)):
            rise = b[i] * expm1(d[i])
            d[i] -= (rise + excess[i] * d[i] - c[i]) / (rise + b[i] + excess[i])
    for i in range(len(d)):
        theta = f32(1) + excess[i]
        d[i] = b[i] * exp(d[i] + log(at_least(-expm1(-theta * d[i]), 1e-30)) / theta)
    return _normal_scores(d, x)


@kernel
def _linear_log_ratio(shock: Array, z: Array, x: Array) -> Array:
    return x * z * (shock - f32(0.5) * x * z)  # type: ignore[no-any-return]


@kernel
def _linear_cdf(shock: Array, z: Array, x: Array) -> Array:
    out = np.empty_like(shock)
    for i in range(len(out)):
        out[i] = cdf(shock[i] - x[i] * z[i])
    return out


@kernel
def _linear_draw(noise: Array, z: Array, x: Array) -> Array:
    return noise + x * z  # type: ignore[no-any-return]


GAUSSIAN = Coupling(_gaussian_log_ratio, _gaussian_cdf, _gaussian_draw)
CLAYTON = Coupling(_clayton_log_ratio, _clayton_cdf, _clayton_draw)
GUMBEL = Coupling(_gumbel_log_ratio, _gumbel_cdf, _gumbel_draw)
LINEAR = Coupling(_linear_log_ratio, _linear_cdf, _linear_draw)
