"""The shape that options give to a book's gain.

Models know gains that are about symmetric, with a t's tails. A *bend* is the rising map from such a *straight* gain to
the book's own, which takes each quantile of a t to that of the scenarios. Models learn from straight gains and say how
large the next will be; the bend then gives their forecast its shape.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution

_DEGREES = 6.0
_SD_OF_T = math.sqrt(_DEGREES / (_DEGREES - 2))
_KNOTS = 41
_OUTER_KNOTS = 6  # over which the slope beyond the last is taken
_LEAST_OUTER_SLOPE = 0.3
_FAR = 1e6  # in sds
_TRACE = 1e-10  # of a slope at the floor, so that a grid still rises


@lru_cache(maxsize=8)
def _quantile_weights(days: int) -> tuple[Array, Array]:
    """Quantiles of a t of sd 1; and the weights of a sorted sample in its own, after Harrell and Davis (1982)."""
    reach = math.asinh(-special.stdtrit(_DEGREES, min(2 / (days + 1), 0.25)))
    knots = np.sinh(np.linspace(-reach, reach, _KNOTS))
    levels = special.stdtr(_DEGREES, knots)[:, None]
    below = special.betainc((days + 1) * levels, (days + 1) * (1 - levels), np.linspace(0, 1, days + 1))
    return knots / _SD_OF_T, np.diff(below)


@dataclass(frozen=True)
class Bend:
    """Straight between its knots. No gain is below the `floor`."""

    straight: Array
    bent: Array
    floor: float

    @classmethod
    def of(cls, gains: Array, sd: float, share: float, floor: float) -> "Bend":
        """A straight gain of this sd takes on a `share` of the shape of these gains, and all their mean."""
        knots, weights = _quantile_weights(len(gains))
        straight = sd * knots
        bent = (1 - share) * (straight + gains.mean()) + share * (weights @ np.sort(gains))
        width = straight[_OUTER_KNOTS] - straight[0]
        low = max((bent[_OUTER_KNOTS] - bent[0]) / width, _LEAST_OUTER_SLOPE)
        high = max((bent[-1] - bent[-1 - _OUTER_KNOTS]) / width, _LEAST_OUTER_SLOPE)
        far = _FAR * sd
        return cls(
            np.r_[straight[0] - far, straight, straight[-1] + far],
            np.r_[bent[0] - low * far, bent, bent[-1] + high * far],
            floor,
        )

    def gains(self, straight: Array) -> Array:
        return np.maximum(np.interp(straight, self.straight, self.bent), self.floor)

    def straightened(self, gains: Array) -> Array:
        return np.asarray(np.interp(gains, self.bent, self.straight))

    def slopes(self, straight: Array) -> Array:
        """Smoothly from one stretch to the next, and whatever the floor."""
        own = np.diff(self.bent) / np.diff(self.straight)
        places = np.r_[self.straight[1], (self.straight[1:-2] + self.straight[2:-1]) / 2, self.straight[-2]]
        return np.asarray(np.interp(straight, places, np.maximum(own, _TRACE)))

    def distribution(self, straight: Distribution) -> Distribution:
        x, cdf, log_pdf = straight.table
        gains = self.gains(x)
        is_floored = gains == self.floor
        if is_floored.any():
            gains += _TRACE * np.minimum(x - x[is_floored][-1], 0)
        masses = np.diff(cdf)
        middles = self.gains((x[1:] + x[:-1]) / 2)
        mean = float(masses @ middles / masses.sum())
        sd = math.sqrt(masses @ (middles - mean) ** 2 / masses.sum())
        table = np.array([gains, cdf, log_pdf - np.log(np.where(is_floored, _TRACE, self.slopes(x)))])
        return replace(straight, table=table, mean=mean, sd=sd)
