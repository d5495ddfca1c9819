"""A portfolio's return over one day, from a mixture of normals for its legs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import Distribution, grid
from filters.numerics.jit import kernel
from filters.numerics.normal import cdf
from filters.numerics.sums import dot
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp_or_zero, expm1
from filters.valuation.losses import LEAST_VALUE

_BIN_WIDTH = 0.03


@dataclass(frozen=True)
class OneDayMixture:
    """The portfolio's log return R, as a mixture over particles under each of which the legs are jointly normal.

    Within a component, R is a smooth function of the standardised linear return s, the rest averaged out. It is
    matched in level, slope and curvature by R = level + ln(1 + bend slope s) / bend, which is exact both for one leg
    (bend 0) and for a value that is linear in s (bend 1/100).
    """

    level: Array
    slope: Array
    bend: Array
    log_weights: Array

    @classmethod
    def of(
        cls,
        shares: Array,
        means: Array,
        variances: Array,
        covariances: Array,
        log_weights: Array,
        in_points: Sequence[bool] = (),
        on_gross: bool = False,
    ) -> "OneDayMixture":
        """`means`, `variances` and `covariances` are (legs, components); the last are with the linear return."""
        shares = single(shares)
        loadings = covariances / np.sqrt(np.maximum(shares @ covariances, 1e-12)) / 100
        growth = np.exp(np.clip(means / 100 + variances / 20000 - loadings**2 / 2, -20, 20))
        slopes = growth * loadings
        curvatures = growth * loadings**2
        changes = growth - 1
        linear = np.flatnonzero(in_points)
        changes[linear] = means[linear] / 100
        slopes[linear] = loadings[linear]
        curvatures[linear] = 0
        if on_gross:  # R is the gain itself
            first = np.maximum(shares @ slopes, 1e-8)
            return cls(
                100 * shares @ changes, 100 * first, _off_zero(-shares @ curvatures / first**2 / 100), log_weights
            )
        value = 1 + shares @ changes if len(linear) else shares @ growth
        value = np.maximum(value, LEAST_VALUE)
        first = np.maximum(shares @ slopes / value, 1e-8)
        bend = (1 - shares @ curvatures / value / first**2) / 100
        return cls(100 * np.log(value), 100 * first, _off_zero(bend), log_weights)

    def log_densities(self, outcome: float) -> Array:
        """By component, times its weight."""
        stretch = np.clip(self.bend * (outcome - self.level.astype(np.float64)), -30, 30)
        s = np.expm1(stretch) / (self.bend * self.slope)
        return single(np.maximum(self.log_weights + stretch - s * s / 2 - np.log(self.slope) - LOG_SQRT_2PI, -1e30))

    def distribution(self) -> Distribution:
        """Components of nearly equal slope are merged first, keeping their mean and variance."""
        log_slope = np.log(self.slope)
        bins = ((log_slope - log_slope.min()) / _BIN_WIDTH).astype(np.intp)
        weights = np.exp(self.log_weights.astype(np.float64))
        mass = np.bincount(bins, weights)
        used = mass > 1e-12 * mass.max()

        def mean_by_bin(values: Array) -> Array:
            return np.asarray(np.bincount(bins, weights * values)[used] / mass[used])

        level = mean_by_bin(self.level)
        level_variance = np.maximum(mean_by_bin(self.level.astype(np.float64) ** 2) - level**2, 0)
        slope = np.sqrt(mean_by_bin(self.slope**2) + level_variance)
        bend = _off_zero(mean_by_bin(self.bend))
        bin_weights = mass[used] / mass.sum()
        x = grid(float(level[bin_weights.argmax()]), math.exp(float(bin_weights @ np.log(slope))))
        below, density = _mix(single(x), single(level), single(slope), single(bend), single(bin_weights))
        return Distribution.from_values(x, below, density)


def _off_zero(bend: Array) -> Array:
    return np.where(np.abs(bend) < 1e-8, np.float32(1e-8), bend)


@kernel
def _mix(x: Array, level: Array, slope: Array, bend: Array, weights: Array) -> tuple[Array, Array]:
    below = np.zeros(len(x))
    density = np.zeros(len(x))
    cdfs = np.empty_like(level)
    pdfs = np.empty_like(level)
    for i in range(len(x)):
        for k in range(len(level)):
            stretch = clamp(bend[k] * (x[i] - level[k]), -20.0, 20.0)
            s = clamp(expm1(stretch) / (bend[k] * slope[k]), -11.0, 11.0)
            cdfs[k] = s
            pdfs[k] = exp_or_zero(stretch - f32(0.5) * s * s - f32(LOG_SQRT_2PI)) / slope[k]
        for k in range(len(level)):
            cdfs[k] = cdf(cdfs[k])
        below[i] = dot(weights, cdfs)
        density[i] = dot(weights, pdfs)
    return below, density
