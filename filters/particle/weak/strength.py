"""A fixed grid of (m_x, V_x), and fixed nodes on which each day's x ~ N(m_x, V_x) is integrated out.

A posterior is an array of weights, one for each point of the grid. The grid suits the default priors only.
"""

import math

import numpy as np

from filters.numerics.arrays import Array, single
from filters.settings import ParticlePriors

_PRIORS = ParticlePriors()
_STEPS = 0.38 * (np.arange(24) - 11.5)
STRENGTHS = single(0.03 * np.sinh(_STEPS))  # the nodes of x: dense around a rotated copula's kink at zero
# 288 points, a multiple of the lanes. The score is m_x in sds of its prior, given V_x.
# V_x reaches the mode of a strong dependence, so that the grid sees it coming while it still has little mass.
_LOG_VARIANCES, _SCORES = np.mgrid[-8.8:-1.3:16j, -5.3:5.3:18j].reshape(2, -1)
VARIANCES = np.exp(_LOG_VARIANCES)
MEANS = _SCORES * np.sqrt(_PRIORS.mx_ratio * VARIANCES)
_POWERS = np.array([MEANS, MEANS**2, VARIANCES, VARIANCES**2])


def _chances_of_strengths() -> Array:
    exponents = -((STRENGTHS[:, None] - MEANS) ** 2) / (2 * VARIANCES)
    weights = np.cosh(_STEPS)[:, None] * np.exp(np.maximum(exponents - exponents.max(axis=0), -27))
    return single(weights / weights.sum(axis=0))


CHANCES = _chances_of_strengths()  # (strengths, points)
MEAN_SQUARES = single(MEANS**2 + VARIANCES)  # of x


def suits(priors: ParticlePriors) -> bool:
    return all(getattr(priors, name) == getattr(_PRIORS, name) for name in ("vx_shape", "vx_scale", "mx_ratio"))


def prior() -> Array:
    weights = np.exp(-_PRIORS.vx_shape * _LOG_VARIANCES - _PRIORS.vx_scale / VARIANCES - _SCORES**2 / 2)
    return single(weights / weights.sum())


def parameters(posterior: Array) -> dict[str, tuple[float, float]]:
    m, m_squared, v, v_squared = (_POWERS @ posterior).tolist()
    return {"m_x": (m, math.sqrt(max(m_squared - m * m, 0))), "v_x": (v, math.sqrt(max(v_squared - v * v, 0)))}
