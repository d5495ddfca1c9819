"""One series of a book's replayed gains, and the weights by which its days are averaged."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from filters.numerics.arrays import Array

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Gains:
    """In percent of gross, by full day, oldest first."""

    known: Array
    unseen: Array  # the variance of the rest: what absent factors would have done apart from their peers

    @cached_property
    def squares(self) -> Array:
        return np.asarray(self.known**2 + self.unseen)

    @cached_property
    def sample(self) -> Array:
        """With the unseen part filled in by evenly spread normal values, which need no random numbers."""
        if not self.unseen.any():
            return self.known
        spread = special.ndtri((np.arange(len(self.known), 0, -1) * _GOLDEN) % 1)
        return np.asarray(self.known + np.sqrt(self.unseen) * spread)

    @cached_property
    def scores(self) -> Array:
        """The known gains in sds, at most 3, for figures that one outlier must not decide."""
        return np.asarray(np.clip(self.known / (math.sqrt(self.mean_square(750.0)) or 1.0), -3, 3))

    def mean_size(self, half_life: float) -> float:
        return float(fading(half_life, len(self.known)) @ np.sqrt(self.squares))

    def mean_square(self, half_life: float) -> float:
        return float(fading(half_life, len(self.known)) @ self.squares)

    def capped_mean_square(self, largest: float) -> float:
        """Over all days alike. Without a cap, one outlier would count for as long as it is in the window."""
        return float(np.minimum(self.squares, largest**2).mean())


@lru_cache(maxsize=256)
def fading(half_life: float, days: int) -> Array:
    """Weights that sum to 1, oldest first."""
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights
