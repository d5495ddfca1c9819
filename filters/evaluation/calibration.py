"""What a model's past PITs say of its errors, and its forecasts with those errors taken out.

A right model's PITs u = F(r) are uniform and independent. If they have had the density g, then f(r) g(F(r)) would
have been right; and if they follow each other, a sum of days is wider than the model says.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from filters.numerics.arrays import Array
from filters.numerics.distribution import POINTS, Distribution
from filters.numerics.jit import inline, kernel
from filters.variance_ratio import LAGS, variance_ratio

_DECAY = 0.5 ** (1 / 1500)
# Days' worth of trust that the model is right in its location, spread, skew and tails.
_PRIOR_DAYS = np.array([3000.0, 1000.0, 500.0, 1000.0])
_LEAST_DENSITY = 0.4  # so that no tail is ever taken to be empty
_FADING = 0.3  # the power of the horizon by which one day's errors of shape count less
# g is linear between these PITs. Beyond about 0.5% there are too few days to tell it from a constant.
_SCORES = np.r_[-2.6, np.linspace(-2.6, 2.6, 27), 2.6]
_KNOTS = np.r_[0.0, special.ndtr(_SCORES[1:-1]), 1.0]
_WIDTHS = np.diff(_KNOTS)


def _orthonormal_shapes() -> Array:
    """(4, knots): polynomials in the PIT's normal score, with mean 0 and variance 1 under a uniform PIT."""
    powers = _SCORES ** np.arange(len(_PRIOR_DAYS) + 1)[:, None]
    middles = (powers[:, 1:] + powers[:, :-1]) / 2
    parts = ((powers[:, 1:], 1 / 6), (middles, 2 / 3), (powers[:, :-1], 1 / 6))  # Simpson's rule is exact here
    products = np.sum([share * (part * _WIDTHS) @ part.T for part, share in parts], axis=0)
    return np.asarray(np.linalg.solve(np.linalg.cholesky(products), powers)[1:])


_SHAPES = _orthonormal_shapes()


@dataclass
class Calibration:
    """For each model, fading sums over its PITs. One that gives none is left as it is."""

    days: Array  # (models,)
    sums: Array  # (models, 4), of each shape
    products: Array  # (models, 1 + LAGS), of the first shape with itself so many days before
    latest: Array  # (models, 1 + LAGS): the first shape, newest first

    @classmethod
    def of(cls, models: int) -> "Calibration":
        lagged = (models, 1 + LAGS)
        return cls(np.zeros(models), np.zeros((models, len(_SHAPES))), np.zeros(lagged), np.zeros(lagged))

    def update(self, pits: Array) -> Array:
        """Take a day's PITs, NaN where there is none. Returns what the correction added to each log score."""
        return _update(pits, self.days, self.sums, self.products, self.latest)

    def corrected(self, model: int, forecast: Distribution, horizon: int) -> Distribution:
        days = self.days.item(model)
        if not days:
            return forecast
        table, shift, widening = _reweighted(forecast.table, _density(self.sums[model] / horizon**_FADING, days))
        shaped = Distribution(table, forecast.mean + (1 - forecast.atom) * shift, forecast.sd * widening, forecast.atom)
        if horizon == 1:
            return shaped
        products = self.products[model]
        stretch = math.sqrt(variance_ratio(products[1:] / max(products.item(0), 1.0), days, horizon))
        return shaped.stretched(stretch)


@kernel
def _density(sums: Array, days: float) -> Array:
    """g at the knots."""
    density = np.empty(len(_KNOTS))
    for knot in range(len(_KNOTS)):
        height = 1.0
        for shape in range(len(sums)):
            height += _SHAPES[shape, knot] * sums[shape] / (days + _PRIOR_DAYS[shape])
        density[knot] = max(height, _LEAST_DENSITY)
    mass = 0.0
    for knot in range(len(_WIDTHS)):
        mass += _WIDTHS[knot] * (density[knot] + density[knot + 1]) / 2
    for knot in range(len(_KNOTS)):
        density[knot] /= mass
    return density


@inline
def _between(heights: Array, knot: int, pit: float) -> float:
    return float(heights[knot] + (heights[knot + 1] - heights[knot]) * (pit - _KNOTS[knot]) / _WIDTHS[knot])


@kernel
def _update(pits: Array, days: Array, sums: Array, products: Array, latest: Array) -> Array:
    gains = np.zeros(len(pits))
    for model in range(len(pits)):
        pit = pits[model]
        if not 0 <= pit <= 1:
            continue
        knot = 0
        while pit > _KNOTS[knot + 1]:
            knot += 1
        gains[model] = math.log(_between(_density(sums[model], days[model]), knot, pit))
        days[model] = _DECAY * days[model] + 1
        for shape in range(len(_SHAPES)):
            sums[model, shape] = _DECAY * sums[model, shape] + _between(_SHAPES[shape], knot, pit)
        score = _between(_SHAPES[0], knot, pit)
        for lag in range(LAGS, -1, -1):
            latest[model, lag] = latest[model, lag - 1] if lag else score
            products[model, lag] = _DECAY * products[model, lag] + score * latest[model, lag]
    return gains


@kernel
def _reweighted(table: Array, density: Array) -> tuple[Array, float, float]:
    """The table under g; what that adds to its mean; and the factor on its sd."""
    out = np.empty((3, POINTS))
    knot = 0
    below = 0.0  # that knot
    for i in range(POINTS):
        pit = min(table[1, i], 1.0)
        while pit > _KNOTS[knot + 1]:
            below += _WIDTHS[knot] * (density[knot] + density[knot + 1]) / 2
            knot += 1
        height = _between(density, knot, pit)
        out[0, i] = table[0, i]
        out[1, i] = min(below + (pit - _KNOTS[knot]) * (density[knot] + height) / 2, 1.0)
        out[2, i] = table[2, i] + math.log(height)
    old_mean, old_variance = _moments(table)
    mean, variance = _moments(out)
    return out, mean - old_mean, math.sqrt(variance / old_variance) if old_variance > 0 else 1.0


@kernel
def _moments(table: Array) -> tuple[float, float]:
    centre = table[0, POINTS // 2]
    total = squares = 0.0
    for i in range(POINTS - 1):
        distance = (table[0, i] + table[0, i + 1]) / 2 - centre
        total += (table[1, i + 1] - table[1, i]) * distance
        squares += (table[1, i + 1] - table[1, i]) * distance * distance
    return centre + total, max(squares - total * total, 0.0)
