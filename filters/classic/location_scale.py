"""The likelihood of returns = mean + σ z and its slopes, given those of the mean and of ln σ.

The optimiser works on 1 / ν, in which the likelihood is nearly quadratic: in ν it is flat towards the normal.
"""

import math

import numpy as np
from scipy import special

from filters.classic import innovations
from filters.classic.newton import Height
from filters.numerics.arrays import Array
from filters.numerics.vector_math import LOG_SQRT_2PI

_LARGEST_PULL = 10.0  # under normal errors, one crash would overstate the curvature a hundredfold
_RIDGE = 1e-7  # without news, ω and β have the same effect


def with_nu_inverted(parameters: Array, errors: innovations.Errors) -> Array:
    """Of parameters that end with the shape. It is its own inverse."""
    out = parameters.copy()
    if errors.names:
        out[-len(errors.names)] **= -1
    return out


def height(z: Array, log_sd: Array, z_slopes: Array, log_sd_slopes: Array, shape: Array) -> Height:
    """Slopes are (parameters, days). `z_slopes` hold σ fixed, and are of the mean's parameters, which come first."""
    value, by_z, by_shape = _density_slopes(z, shape)
    by_log_sd = -1 - z * by_z
    gradient = np.concatenate([log_sd_slopes.dot(by_log_sd), by_shape.sum(axis=1)])
    gradient[: len(z_slopes)] += z_slopes.dot(by_z)

    def outer_product_of_scores() -> Array:
        scores = np.concatenate([log_sd_slopes * np.minimum(by_log_sd, _LARGEST_PULL), by_shape])
        scores[: len(z_slopes)] += z_slopes * by_z
        product = scores.dot(scores.T)
        product.flat[:: len(product) + 1] = product.diagonal() * (1 + _RIDGE) + _RIDGE
        return np.asarray(product)

    return Height(value - float(log_sd.sum()), gradient, outer_product_of_scores)


def _density_slopes(z: Array, shape: Array) -> tuple[float, Array, Array]:
    """The summed log density, and each day's slopes in z and in (1 / ν, λ)."""
    if not len(shape):
        return -0.5 * float(z.dot(z)) - len(z) * LOG_SQRT_2PI, -z, np.empty((0, len(z)))
    nu, skew, a, b, log_c = innovations.hansen(shape)
    log_c_by_nu = float(special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / (nu - 2)) / 2
    if len(shape) == 1:
        value, by_z, by_nu = _student_slopes(z, nu, log_c, log_c_by_nu)
        return value, by_z, by_nu[None]
    centred = b * z + a
    signs = np.sign(centred)
    side = 1 + signs * skew
    value, by_y, by_nu = _student_slopes(centred / side, nu, log_c, log_c_by_nu)
    by_a = by_y / side
    by_b = by_a * z + 1 / b
    a_by_nu = a * (log_c_by_nu + 1 / (nu - 2) - 1 / (nu - 1))
    a_by_skew = 4 * math.exp(log_c) * (nu - 2) / (nu - 1)
    by_nu -= nu**2 * a_by_nu * (by_a - by_b * a / b)
    by_skew = by_a * (a_by_skew - centred * signs / side) + by_b * (3 * skew - a * a_by_skew) / b
    return value + len(z) * math.log(b), by_a * b, np.array([by_nu, by_skew])


def _student_slopes(z: Array, nu: float, log_c: float, log_c_by_nu: float) -> tuple[float, Array, Array]:
    spread = 1 + z * z * (1 / (nu - 2))
    logs, by_z = np.log(spread), z * (-(nu + 1) / (nu - 2)) / spread
    by_inverse_nu = (logs + by_z * z * (1 / (nu - 2)) - 2 * log_c_by_nu) * (nu**2 / 2)
    return len(z) * log_c - (nu + 1) / 2 * float(logs.sum()), by_z, by_inverse_nu
