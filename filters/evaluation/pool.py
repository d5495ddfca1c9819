"""Geweke and Amisano's optimal pool, with forgetting: the mixture weights that would have scored best lately."""

import math
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel
from filters.numerics.sums import dot

_PROBATION_DAYS = 20
_PRIOR_DAYS = 1.0  # spread over the models; keeps a weight off zero, where it could never recover
_STEPS_A_DAY = 8
_HALF_LIVES_KEPT = 4


@dataclass
class Pool:
    """The weights of a mixture of the models' densities, and the recent scores that they are fitted to."""

    half_life: float
    weights: Array  # (models,)
    days_scored: Array
    ratios: Array  # (models, days): each density over that day's pooled density, oldest first

    @classmethod
    def even(cls, models: int, half_life: float) -> "Pool":
        return cls(half_life, np.full(models, 1 / max(models, 1)), np.zeros(models), np.empty((models, 0), np.float32))

    def shares(self, present: Array) -> Array:
        """Weights over the models that are `present`. A newcomer still reflects its prior, and sits out at first."""
        seasoned = present & (self.days_scored >= _PROBATION_DAYS)
        weights = self.weights * (seasoned if seasoned.any() else present)
        return np.asarray(weights / weights.sum()) if present.any() else weights

    def update(self, log_scores: Array, excluded: Array | None = None) -> float:
        """Take a day's log scores, NaN where a model gave none; return the pool's own score.

        The models that were `excluded` from its forecast have no part in that score, and their weights wait for them.
        """
        present = ~np.isnan(log_scores)
        if not present.any():
            return math.nan
        if excluded is not None and (present & ~excluded).any():
            present &= ~excluded
        shares = self.shares(present)
        peak = log_scores[shares > 0].max()
        densities = np.exp(np.clip(log_scores - peak, -30, 30))
        pooled = float(shares[present] @ densities[present])
        # An absent model counts as having matched the pool, which leaves its weight where it was.
        today = np.where(present, densities / pooled, 1.0).astype(np.float32)
        self.ratios = np.column_stack([self.ratios[:, -int(_HALF_LIVES_KEPT * self.half_life) :], today])
        self.days_scored = self.days_scored + present
        self.weights = _improve(self.weights.copy(), np.ascontiguousarray(self.ratios), 0.5 ** (1 / self.half_life))
        return float(peak + math.log(pooled))


@kernel
def _improve(weights: Array, ratios: Array, decay: float) -> Array:
    """A few EM steps from yesterday's weights."""
    models, days = ratios.shape
    discounts, share = np.empty(days), np.empty(days)
    discounts[-1] = 1.0
    for t in range(days - 2, -1, -1):
        discounts[t] = discounts[t + 1] * decay
    for _ in range(_STEPS_A_DAY):
        share[:] = 0
        for m in range(models):
            for t in range(days):
                share[t] += weights[m] * ratios[m, t]
        for t in range(days):
            share[t] = discounts[t] / share[t]
        for m in range(models):
            weights[m] = weights[m] * dot(share, ratios[m]) + _PRIOR_DAYS / models
        weights /= weights.sum()
    return weights
