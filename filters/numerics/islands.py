"""Weighted particles in independent islands, whose disagreement measures the Monte Carlo error."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, i32, nothing
from filters.numerics.jit import kernel
from filters.numerics.random import uniform
from filters.numerics.sums import dot, total
from filters.numerics.vector_math import exp_or_zero, float_from_bits

ISLANDS = 8


@kernel
def systematic(weights: Array, count: int, offset: float) -> Array:
    """Indices of `count` draws, ascending, from unnormalised weights; `offset` is uniform on (0, 1]."""
    scale = count / total(weights)
    offset = min(offset, 1 - 1e-6)
    picks = np.zeros(count + 1, np.uint32)
    cumulative = 0.0
    # Each particle marks where its successor's copies begin: no branch depends on the weights.
    for i in range(len(weights) - 1):
        cumulative += weights[i]
        picks[min(np.uint64(cumulative * scale + offset), np.uint64(count))] = i + 1
    latest = picks[0]
    for k in range(count):
        latest = max(latest, picks[k])
        picks[k] = latest
    return picks[:count]


@kernel
def _add_and_find_peak(log_weights: Array, increments: Array) -> float:
    # The bits of a float, with the negative ones mirrored, sort as integers do; and only an integer maximum vectorises.
    for i in range(len(log_weights)):
        log_weights[i] += increments[i]
    bits, highest = log_weights.view(np.int32), i32(-(2**31))
    for i in range(len(bits)):
        highest = max(highest, i32(bits[i] ^ ((bits[i] >> 31) & 0x7FFFFFFF)))
    return float_from_bits(i32(highest ^ ((highest >> 31) & 0x7FFFFFFF)))


@kernel
def _exponentiate(log_weights: Array, peak: float, weights: Array) -> None:
    for i in range(len(weights)):
        log_weights[i] -= peak
        weights[i] = exp_or_zero(log_weights[i])


@kernel
def _weigh(log_weights: Array, weights: Array, totals: Array, sizes: Array, increments: Array) -> Array:
    """Multiply the weights (islands, n) by e^increments; return each island's log mean increment."""
    gains = np.empty(len(totals))
    for k in range(len(totals)):
        peak = _add_and_find_peak(log_weights[k], increments[k])
        _exponentiate(log_weights[k], peak, weights[k])
        mass = total(weights[k])
        gains[k] = peak + math.log(mass / totals[k])
        totals[k], sizes[k] = mass, mass * mass / dot(weights[k], weights[k])
    return gains


@kernel
def _resample(log_weights: Array, weights: Array, totals: Array, sizes: Array, rows: Array, key: int) -> None:
    n = weights.shape[1]
    spare = np.empty(n, np.float32)
    for k in range(len(totals)):
        if sizes[k] >= n / 2:
            continue
        picks = systematic(weights[k], n, float(uniform(key, k)))
        for row in range(len(rows)):
            values = rows[row, k * n : (k + 1) * n]
            for i in range(n):
                spare[i] = values[picks[i]]
            for i in range(n):
                values[i] = spare[i]
        log_weights[k, :] = 0
        weights[k, :] = 1
        totals[k] = sizes[k] = n


@kernel
def _weighted_mean(weights: Array, totals: Array, log_shares: Array, values: Array) -> float:
    mean = 0.0
    for k in range(len(totals)):
        mean += dot(weights[k], values[k]) / totals[k] * math.exp(log_shares[k])
    return mean


@kernel
def log_mean_exp(values: Array, log_shares: Array) -> float:
    """ln Σ e^(value + log share), for shares that sum to 1."""
    terms = values + log_shares
    peak = terms.max()
    return float(peak + math.log(np.exp(terms - peak).sum()))


@dataclass
class ScoreError:
    """Monte Carlo error of a cumulative log score.

    A refresh makes the islands equal again, so the variance is a sum over the stretches between refreshes.
    """

    closed_variance: float = 0.0
    stretch: Array = field(default_factory=lambda: np.zeros(ISLANDS))

    def add(self, island_scores: Array) -> None:
        self.stretch = self.stretch + island_scores

    def close_stretch(self) -> None:
        self.closed_variance += _relative_variance_of_mean(self.stretch)
        self.stretch = np.zeros(ISLANDS)

    @property
    def value(self) -> float:
        return math.sqrt(self.closed_variance + _relative_variance_of_mean(self.stretch))


@kernel
def _relative_variance_of_mean(logs: Array) -> float:
    values = np.exp(logs - logs.max())
    return float((values / values.mean()).var() / (len(values) - 1))


@dataclass
class Islands:
    """The weights of `ISLANDS` equal groups of particles. Each is resampled alone and counts by its evidence."""

    log_weights: Array = field(default_factory=nothing)  # (islands, n), peak 0 in each island
    weights: Array = field(default_factory=nothing)
    totals: Array = field(default_factory=nothing)  # (islands,) sums of the weights
    sizes: Array = field(default_factory=nothing)  # effective sample sizes
    log_shares: Array = field(default_factory=nothing)

    @classmethod
    def even(cls, particles: int) -> "Islands":
        n = particles // ISLANDS
        return cls(
            np.zeros((ISLANDS, n), np.float32),
            np.ones((ISLANDS, n), np.float32),
            np.full(ISLANDS, float(n)),
            np.full(ISLANDS, float(n)),
            np.full(ISLANDS, -math.log(ISLANDS)),
        )

    def weigh(self, log_densities: Array) -> tuple[float, Array]:
        """Take in one log density for each particle; return the log of their mean, overall and by island."""
        increments = log_densities.reshape(ISLANDS, -1)
        gains = _weigh(self.log_weights, self.weights, self.totals, self.sizes, increments)
        score = log_mean_exp(gains, self.log_shares)
        if not math.isfinite(score):
            raise FloatingPointError("a particle's weight is not a number")
        self.log_shares = self.log_shares + gains - score
        return score, gains

    def score(self, log_densities: Array) -> tuple[float, Array]:
        """What `weigh` would return, leaving the weights as they are."""
        trial = Islands(
            self.log_weights.copy(), np.empty_like(self.weights), self.totals.copy(), self.sizes.copy(), self.log_shares
        )
        return trial.weigh(log_densities)

    def resample(self, rows: Array, key: int) -> None:
        """Resample the columns of `rows` (fields, particles) in each island that is below half its size."""
        _resample(self.log_weights, self.weights, self.totals, self.sizes, rows, key)

    @property
    def effective_size(self) -> float:
        return float(1 / (np.exp(2 * self.log_shares) / self.sizes).sum())

    def mean(self, values: Array) -> float:
        return _weighted_mean(self.weights, self.totals, self.log_shares, values.reshape(ISLANDS, -1))

    def overall(self) -> Array:
        """Weights (particles,) across all islands, summing to 1."""
        shares = np.exp(np.maximum(self.log_shares, -30)) / self.totals
        return np.asarray(self.weights * shares.astype(np.float32)[:, None]).reshape(-1)

    def pick(self, count: int, key: int) -> Array:
        """Indices of an equally weighted sample, ascending."""
        return systematic(self.overall(), count, (key % 2**24 + 0.5) / 2**24)
