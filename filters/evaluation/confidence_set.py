"""Hansen, Lunde and Nason's model confidence set: the models that the data cannot tell from the best."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.random import derive, generator

LEVEL = 0.1  # the set misses the best model this often
RESAMPLES = 2000
_HORIZONS_A_BLOCK = 3  # a block must outlast the forecasts' overlap
_LEAST_VARIANCE = 1e-18  # two models may be the same


def _pair_sds(blocks: Array) -> Array:
    """(..., models, models): the sd of the difference between each two models' block sums (..., blocks, models)."""
    centred = blocks - blocks.mean(axis=-2, keepdims=True)
    products = centred.swapaxes(-1, -2) @ centred / blocks.shape[-2]
    squares = np.einsum("...ii->...i", products)
    variances = squares[..., None] + squares[..., None, :] - 2 * products
    return np.asarray(np.sqrt(np.maximum(variances, _LEAST_VARIANCE)))


def _leads(scores: Array, horizon: int) -> tuple[Array, Array]:
    """Each model's standardised lead over each other, and the same by chance in each resample of circular blocks.

    A resample is standardised by its own blocks. Taking the sample's sd as known would drop models far too often.
    """
    days = len(scores)
    length = max(math.isqrt(days), _HORIZONS_A_BLOCK * horizon)
    count = days // length
    scores = scores - scores[:, :1]  # what the models share would drown the differences between near twins
    sums = np.vstack([np.zeros(scores.shape[1]), np.vstack([scores, scores[: length - 1]]).cumsum(axis=0)])
    blocks = sums[length:] - sums[:-length]
    resampled = blocks[generator(derive(0, "confidence set")).integers(days, size=(RESAMPLES, count))]
    means = blocks.mean(axis=0)
    noise = resampled.mean(axis=1) - means
    leads = (means[:, None] - means) / _pair_sds(blocks) * math.sqrt(days / length)
    return leads, (noise[:, :, None] - noise[:, None]) / _pair_sds(resampled) * math.sqrt(count)


def confidence_p_values(scores: Array, horizon: int = 1) -> Array:
    """For scores (days, models), of which higher is better. A model is in the set at any level up to its p-value.

    By the range statistic: while the largest lead is too large for chance, the model that it is over leaves.
    """
    leads, by_chance = _leads(scores, horizon)
    p_values = np.ones(len(leads))
    left = list(range(len(leads)))
    highest = 0.0
    while len(left) > 1:
        among = np.ix_(left, left)
        largest = by_chance[:, among[0], among[1]].max(axis=(1, 2))
        highest = max(highest, float((largest >= leads[among].max()).mean()))
        p_values[left.pop(int(leads[among].max(axis=0).argmax()))] = highest
    return p_values
