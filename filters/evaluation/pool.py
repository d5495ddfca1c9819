"""Geweke and Amisano's optimal pool, with forgetting: the mixture weights that would have scored best lately."""

import math
from collections.abc import Sequence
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
    priors: Array  # (models,): each counts as having had so many days all to itself
    weights: Array  # (models,)
    days_scored: Array
    ratios: Array  # (models, days): each density over that day's pooled density, oldest first

    @classmethod
    def of(cls, head_starts: Sequence[float], half_life: float) -> "Pool":
        """A model's head start is in days, for what is known of it from other series."""
        models = len(head_starts)
        priors = np.array(head_starts, np.float64) + _PRIOR_DAYS / max(models, 1)
        return cls(half_life, priors, priors / priors.sum(), np.zeros(models), np.empty((models, 0), np.float32))

    def shares(self, present: Array) -> Array:
        """Weights over the models that are `present`. A newcomer still reflects its prior, and sits out at first."""
        return _shares(self.weights, self.days_scored, present)

    def update(self, log_scores: Array, excluded: Array | None = None) -> float:
        """Take a day's log scores, NaN where a model gave none; return the pool's own score.

        The models that were `excluded` from its forecast have no part in that score, and their weights wait for them.
        """
        present = ~np.isnan(log_scores)
        if excluded is not None and (present & ~excluded).any():
            present &= ~excluded
        if True not in present.tolist():
            return math.nan
        earlier = self.ratios[:, -int(_HALF_LIVES_KEPT * self.half_life) :]
        self.ratios = np.empty((len(earlier), earlier.shape[1] + 1), np.float32)
        self.ratios[:, :-1] = earlier
        score = _score(np.ascontiguousarray(log_scores), present, self.shares(present), self.ratios)
        self.days_scored = self.days_scored + present
        self.weights = self.weights.copy()
        _improve(self.weights, self.priors, self.ratios, self.days_scored, 0.5 ** (1 / self.half_life))
        return score


@kernel
def _shares(weights: Array, days_scored: Array, present: Array) -> Array:
    least_days = 0
    for m in range(len(weights)):
        if present[m] and days_scored[m] >= _PROBATION_DAYS:
            least_days = _PROBATION_DAYS
    shares = np.empty(len(weights))
    whole = 0.0
    for m in range(len(weights)):
        shares[m] = weights[m] if present[m] and days_scored[m] >= least_days else 0.0
        whole += shares[m]
    for m in range(len(weights)):
        shares[m] /= whole if whole else 1.0
    return shares


@kernel
def _score(log_scores: Array, present: Array, shares: Array, ratios: Array) -> float:
    """The pool's log score. Fills the last day of `ratios`."""
    peak = -math.inf
    for m in range(len(shares)):
        if shares[m] > 0:
            peak = max(peak, log_scores[m])
    densities = np.empty(len(shares))
    pooled = 0.0
    for m in range(len(shares)):
        densities[m] = math.exp(min(max(log_scores[m] - peak, -30.0), 30.0)) if present[m] else 0.0
        pooled += shares[m] * densities[m]
    for m in range(len(shares)):
        # An absent model counts as having matched the pool, which leaves its weight where it was.
        ratios[m, -1] = densities[m] / pooled if present[m] else 1.0
    return peak + math.log(pooled)


@kernel
def _improve(weights: Array, priors: Array, ratios: Array, days_scored: Array, decay: float) -> None:
    """A few EM steps from yesterday's weights. The models that have never scored, with ratios of 1, count as one."""
    models, days = ratios.shape
    discounts = np.empty(days)
    share = np.empty(days)
    discount = 1.0
    for t in range(days):
        discounts[days - 1 - t] = discount
        discount *= decay
    for _ in range(_STEPS_A_DAY):
        unscored = 0.0
        for m in range(models):
            unscored += 0.0 if days_scored[m] else weights[m]
        for t in range(days):
            share[t] = unscored
        for m in range(models):
            weight = weights[m]
            for t in range(days if days_scored[m] else 0):
                share[t] += weight * ratios[m, t]
        for t in range(days):
            share[t] = discounts[t] / share[t]
        gain_of_unscored = math.nan
        whole = 0.0
        for m in range(models):
            if not days_scored[m] and math.isnan(gain_of_unscored):
                gain_of_unscored = dot(share, ratios[m])
            gain = dot(share, ratios[m]) if days_scored[m] else gain_of_unscored
            weights[m] = weights[m] * gain + priors[m]
            whole += weights[m]
        for m in range(models):
            weights[m] /= whole
