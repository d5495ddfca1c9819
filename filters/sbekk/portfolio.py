"""From the legs' returns to a portfolio's: its value is Σ ω_i exp(r_i / 100), with ω today's value shares."""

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

# A log return needs a positive value. A path that ruins a portfolio with shorts counts as losing all but this.
_LEAST_VALUE = 1e-6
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
        cls, shares: Array, means: Array, variances: Array, covariances: Array, log_weights: Array
    ) -> "OneDayMixture":
        """Each argument but the first and last is (legs, components); `covariances` are with the linear return."""
        shares = single(shares)
        loadings = covariances / np.sqrt(np.maximum(shares @ covariances, 1e-12)) / 100
        growth = np.exp(np.clip(means / 100 + variances / 20000 - loadings**2 / 2, -20, 20))
        value = np.maximum(shares @ growth, _LEAST_VALUE)
        first = np.maximum(shares @ (growth * loadings) / value, 1e-8)
        bend = (1 - shares @ (growth * loadings**2) / value / first**2) / 100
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
        level, square, variance, bend = (
            np.bincount(bins, weights * values)[used] / mass[used]
            for values in (self.level, self.level.astype(np.float64) ** 2, self.slope**2, self.bend)
        )
        slope, mass = np.sqrt(variance + np.maximum(square - level**2, 0)), mass[used] / mass.sum()
        x = grid(float(level[mass.argmax()]), math.exp(float(mass @ np.log(slope))))
        return Distribution.from_values(x, *_mix(*map(single, (x, level, slope, _off_zero(bend), mass))))


def _off_zero(bend: Array) -> Array:
    return np.where(np.abs(bend) < 1e-8, np.float32(1e-8), bend)


@kernel
def _mix(x: Array, level: Array, slope: Array, bend: Array, weights: Array) -> tuple[Array, Array]:
    below, density = np.zeros(len(x)), np.zeros(len(x))
    cdfs, pdfs = np.empty_like(level), np.empty_like(level)
    for i in range(len(x)):
        for k in range(len(level)):
            stretch = clamp(bend[k] * (x[i] - level[k]), -20.0, 20.0)
            s = clamp(expm1(stretch) / (bend[k] * slope[k]), -11.0, 11.0)
            cdfs[k] = s
            pdfs[k] = exp_or_zero(stretch - f32(0.5) * s * s - f32(LOG_SQRT_2PI)) / slope[k]
        for k in range(len(level)):
            cdfs[k] = cdf(cdfs[k])
        below[i], density[i] = dot(weights, cdfs), dot(weights, pdfs)
    return below, density


def value_paths(shares: Array, leg_returns: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """For cumulative returns (legs, paths): the portfolio's log returns, and each leg's share of each shortfall."""
    changes = single(shares)[:, None] * np.expm1(np.minimum(leg_returns / 100, 20))
    total = changes.sum(axis=0)
    count = math.ceil(max(levels) * len(total))
    worst = np.argpartition(total, count)[:count]
    worst = worst[np.argsort(total[worst])]
    tails = np.array(
        [changes[:, worst[: math.ceil(level * len(total))]].sum(axis=1, dtype=np.float64) for level in levels]
    )
    return 100 * np.log1p(np.maximum(total, _LEAST_VALUE - 1)), tails / tails.sum(axis=1, keepdims=True)
