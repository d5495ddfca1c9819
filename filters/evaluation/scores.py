"""Scores of multivariate forecasts."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel


@kernel
def energy_score(sample: Array, outcome: Array) -> float:
    """E|X - y| - E|X - X'| / 2 for a sample (dimensions, draws), without the bias of pairing a draw with itself."""
    dimensions, draws = sample.shape
    squares = np.empty(draws, sample.dtype)
    to_outcome, between = 0.0, 0.0
    for i in range(draws):
        for j in range(i):
            squares[j] = 0
        square_to_outcome = 0.0
        for d in range(dimensions):
            own = sample[d, i]
            square_to_outcome += (own - outcome[d]) * (own - outcome[d])
            for j in range(i):
                squares[j] += (sample[d, j] - own) * (sample[d, j] - own)
        to_outcome += math.sqrt(square_to_outcome)
        for j in range(i):
            between += np.sqrt(squares[j])
    return float(to_outcome / draws - between / (draws * (draws - 1)))
