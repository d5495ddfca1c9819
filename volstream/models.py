"""What a model of your own needs besides the interface: distributions, and random numbers that repeat."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.model import Context
from filters.numerics.arrays import single
from filters.numerics.distribution import Distribution, grid
from filters.numerics.random import derive, generator

_NORMAL_QUARTILE_RANGE = 1.349


def from_scipy(frozen: Any) -> Distribution:
    """From a frozen continuous distribution of scipy.stats, or anything else with `ppf`, `cdf` and `pdf`.

    >>> from scipy import stats
    >>> round(from_scipy(stats.norm(0, 2)).sd, 3)
    2.0
    """
    lower, median, upper = frozen.ppf(np.array([0.25, 0.5, 0.75]))
    if not upper > lower:
        raise ValueError(f"a distribution needs a spread, but its quartiles are {lower} and {upper}")
    x = grid(float(median), float(upper - lower) / _NORMAL_QUARTILE_RANGE)
    return Distribution.from_values(x, np.asarray(frozen.cdf(x), np.float64), np.asarray(frozen.pdf(x), np.float64))


def from_draws(draws: ArrayLike) -> Distribution:
    """From equally likely draws: their empirical CDF, and a smoothed density that is nowhere zero.

    >>> round(from_draws(np.linspace(-1, 1, 1001)).cdf(0.5), 2)
    0.75
    """
    sample = single(draws)
    if sample.ndim != 1 or len(sample) < 2:
        raise ValueError(f"draws must be one row of at least two numbers, not of shape {sample.shape}")
    if not np.isfinite(sample).all():
        raise ValueError("draws must be finite")
    # The grid is placed by every so-many-th draw, which a pattern in their order would mislead.
    return Distribution.from_sample(np.sort(sample))


def random_numbers(context: Context, day: int, purpose: str = "") -> np.random.Generator:
    """A new generator that depends on the seed, book, model, `day` and `purpose` alone, so a restart repeats it."""
    return generator(derive(context.key, int(day), purpose))
