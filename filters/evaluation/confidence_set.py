"""Hansen, Lunde and Nason's model confidence set: the models that the data cannot tell from the best."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.random import derive, generator

LEVEL = 0.1  # the set misses the best model this often
RESAMPLES = 2000


def resampled_means(scores: Array, key: int) -> Array:
    """(resamples, models), from scores (days, models), in circular blocks as long as the root of the days."""
    days = len(scores)
    length = math.isqrt(days)
    sums = np.vstack([np.zeros(scores.shape[1]), np.vstack([scores, scores[:length]]).cumsum(axis=0)])
    rng = generator(key)
    totals = np.zeros((RESAMPLES, scores.shape[1]))
    for start in range(0, days, length):
        starts = rng.integers(days, size=RESAMPLES)
        totals += sums[starts + min(length, days - start)] - sums[starts]
    return totals / days


def elimination_p_values(means: Array, resampled: Array) -> Array:
    """By the range statistic: while the widest standardised gap is too wide for chance, its loser leaves."""
    noise = resampled - means
    noise = noise[:, :, None] - noise[:, None]
    sd = np.maximum(np.sqrt((noise**2).mean(axis=0)), 1e-12)  # two models may be the same
    leads = (means[:, None] - means) / sd
    noise /= sd
    p_values = np.ones(len(means))
    left = list(range(len(means)))
    highest = 0.0
    while len(left) > 1:
        among = np.ix_(left, left)
        by_chance = noise[(slice(None), *among)].max(axis=(1, 2))
        highest = max(highest, float((by_chance >= leads[among].max()).mean()))
        p_values[left.pop(int(leads[among].max(axis=0).argmax()))] = highest
    return p_values


def confidence_p_values(scores: Array) -> Array:
    """For scores (days, models), of which higher is better. A model is in the set at any level up to its p-value."""
    return elimination_p_values(scores.mean(axis=0), resampled_means(scores, derive(0, "confidence set")))
