"""From normal scores to a = -ln Φ(z) and to ln a, the terms in which Clayton's and Gumbel's copulas are written.

These are most of a copula's cost, so the usual cases take short cuts: scores that are all the same, as an observed
predictor's are, and scores within five sds.
"""

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import log_cdf, log_minus_log_cdf
from filters.numerics.vector_math import exp_in_range, fit_polynomial, polynomial

_NEAR = 5.0
_BLOCK = 1024
_LEFT = fit_polynomial(lambda t: np.log(-special.log_ndtr(-t - _NEAR / 2)), -_NEAR / 2, _NEAR / 2, 10)
_RIGHT = fit_polynomial(lambda t: np.log(-special.log_ndtr(t + _NEAR / 2)), -_NEAR / 2, _NEAR / 2, 12)


@inline
def flip(value: float, sign: float) -> float:
    return -value if sign < 0 else value


@inline
def _anywhere(z: float, in_logs: bool) -> float:
    return log_minus_log_cdf(z) if in_logs else -log_cdf(z)


@kernel
def _fill_block(out: Array, scores: Array, signs: Array, in_logs: bool) -> None:
    differing, far = False, False
    for i in range(len(out)):
        differing |= scores[i] != scores[0]
        far |= abs(scores[i]) > f32(_NEAR)
    if not differing:
        straight, flipped = _anywhere(scores[0], in_logs), _anywhere(-scores[0], in_logs)
        for i in range(len(out)):
            out[i] = flipped if signs[i] < 0 else straight
    elif far and in_logs:
        for i in range(len(out)):
            out[i] = log_minus_log_cdf(flip(scores[i], signs[i]))
    elif far:
        for i in range(len(out)):
            out[i] = -log_cdf(flip(scores[i], signs[i]))
    else:
        for i in range(len(out)):
            t = abs(scores[i]) - f32(_NEAR / 2)
            left, right = polynomial(_LEFT, t), polynomial(_RIGHT, t)
            out[i] = left if flip(scores[i], signs[i]) < 0 else right
        for i in range(0 if in_logs else len(out)):
            out[i] = exp_in_range(out[i])


@kernel
def margins(shock: Array, z: Array, x: Array, in_logs: bool) -> tuple[Array, Array]:
    """a for the shock, with its sign flipped where x is negative, and a for z; or their logarithms."""
    first, second, unflipped = np.empty_like(shock), np.empty_like(z), np.ones(_BLOCK, np.float32)
    for start in range(0, len(z), _BLOCK):
        block = slice(start, start + _BLOCK)
        _fill_block(first[block], shock[block], x[block], in_logs)
        _fill_block(second[block], z[block], unflipped, in_logs)
    return first, second
