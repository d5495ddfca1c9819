"""Weighted particles in independent islands, whose disagreement measures the Monte Carlo error."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, f32, i32, nothing
from filters.numerics.jit import inline, kernel
from filters.numerics.random import uniform
from filters.numerics.sums import dot, total
from filters.numerics.vector_math import bits_of, exp_in_range, float_from_bits

ISLANDS = 8
_NEGLIGIBLE = -40.0  # a log weight; the squares of smaller weights would be subnormal, and slow
_ONE_EACH = np.ones(ISLANDS)
_FRACTION = 32  # bits after the point
_LARGEST_FALL = 0.05  # of a squared error; with none, the peaks of its own noise would inflate it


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


@inline
def _ordered(bits: int) -> int:
    """The bits of a float, with the negative ones mirrored, sort as integers do. It is its own inverse."""
    return i32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def _multiply(log_weights: Array, increments: Array, weights: Array) -> float:
    """Add the increments and rescale to a largest weight of 1; return the log of that scale."""
    highest = i32(-(2**31))
    for i in range(len(weights)):
        log_weights[i] += increments[i]
        highest = max(highest, _ordered(bits_of(log_weights[i])))  # only an integer maximum vectorises
    peak = float_from_bits(_ordered(highest))
    for i in range(len(weights)):
        log_weights[i] -= peak
        weights[i] = f32(0) if log_weights[i] < f32(_NEGLIGIBLE) else exp_in_range(log_weights[i])
    return peak


@kernel
def _weigh(
    log_weights: Array, weights: Array, totals: Array, sizes: Array, log_shares: Array, increments: Array
) -> Array:
    scores = np.empty(1 + ISLANDS)
    gains = scores[1:]
    for k in range(ISLANDS):
        peak = _multiply(log_weights[k], increments[k], weights[k])
        mass = total(weights[k])
        gains[k] = peak + math.log(mass / totals[k])
        totals[k], sizes[k] = mass, mass * mass / dot(weights[k], weights[k])
    peak, mass = -math.inf, 0.0
    for k in range(ISLANDS):
        log_shares[k] += gains[k]
        peak = max(peak, log_shares[k])
    for k in range(ISLANDS):
        mass += math.exp(log_shares[k] - peak)
    scores[0] = peak + math.log(mass)
    for k in range(ISLANDS):
        log_shares[k] -= scores[0]
    return scores


@kernel
def _replacements(weights: Array, mass: float, offset: float) -> tuple[Array, Array]:
    """Systematic resampling as moves: the slots whose particles die, and the particle to copy into each."""
    n = len(weights)
    # In fixed point the running sum is exact and takes one cycle. Rounded up, it cannot end short of n.
    scale = f32(n * 2.0**_FRACTION / mass * (1 + 1e-6))
    reached = np.uint64(min(offset, 1 - 1e-6) * 2**_FRACTION)
    dead, sources = np.empty(n + 1, np.uint32), np.zeros(n + 1, np.uint32)
    deaths, filled, whole = np.uint64(0), np.uint64(0), np.uint64(n)
    for i in range(np.uint64(n)):
        # No branch depends on the weights: a slot is overwritten until it is needed.
        dead[deaths], sources[filled + deaths - i] = i, i
        reached += np.uint64(np.int64(weights[i] * scale) + 1)
        before, filled = filled, min(reached >> np.uint64(_FRACTION), whole)
        deaths += np.uint64(filled == before)
    latest = sources[0]
    for k in range(deaths):
        latest = max(latest, sources[k])
        sources[k] = latest
    return dead[:deaths], sources[:deaths]


@kernel
def _resample(log_weights: Array, weights: Array, totals: Array, sizes: Array, rows: Array, key: int) -> bool:
    n = weights.shape[1]
    smallest = sizes[0]
    for size in sizes:
        smallest = min(smallest, size)
    if smallest >= n / 2:
        return False
    for k in range(ISLANDS):
        # Survivors stay where they are, which leaves under half of the columns to be written.
        dead, sources = _replacements(weights[k], totals[k], float(uniform(key, k)))
        for row in range(len(rows)):
            values = rows[row, k * n : (k + 1) * n]
            for i in range(len(dead)):
                values[dead[i]] = values[sources[i]]
        for i in range(n):
            log_weights[k, i], weights[k, i] = 0, 1
        totals[k] = sizes[k] = n
    return True


@kernel
def cycle(values: Array, count: int) -> Array:
    """The first `count` columns, repeated if there are too few."""
    out = np.empty((len(values), count), np.float32)
    for row in range(len(values)):
        for start in range(0, count, values.shape[1]):
            source, target = values[row], out[row, start : start + values.shape[1]]
            for i in range(len(target)):
                target[i] = source[i]
    return out


@kernel
def _effective_size(log_shares: Array, sizes: Array) -> float:
    inverse = 0.0
    for k in range(ISLANDS):
        inverse += math.exp(2 * log_shares[k]) / sizes[k]
    return 1 / inverse


@kernel
def _leading_mean(weights: Array, totals: Array, log_shares: Array, values: Array) -> float:
    leader, n = 0, weights.shape[1]
    for k in range(ISLANDS):
        leader = k if log_shares[k] > log_shares[leader] else leader
    return float(dot(weights[leader], values[leader * n : (leader + 1) * n]) / totals[leader])


@kernel
def _mean(weights: Array, totals: Array, log_shares: Array, values: Array) -> float:
    mean, n = 0.0, weights.shape[1]
    for k in range(ISLANDS):
        mean += math.exp(log_shares[k]) * dot(weights[k], values[k * n : (k + 1) * n]) / totals[k]
    return mean


@dataclass
class ScoreError:
    """Root mean square Monte Carlo error of a cumulative log score.

    A refresh makes the islands equal again, so its square is a sum over the stretches between refreshes.
    """

    closed_variance: float = 0.0
    stretch: Array = field(default_factory=lambda: np.zeros(ISLANDS))  # each island's summed log score
    peak_variance: float = 0.0  # the most that this stretch has shown

    def add(self, scores: Array) -> None:
        """Take what `Islands.weigh` returned."""
        self.stretch = self.stretch + scores[1:]
        self.peak_variance = max(self.peak_variance, _mean_square_error(self.stretch))

    def close_stretch(self) -> None:
        self.closed_variance += self._open_variance()
        self.stretch = np.zeros(ISLANDS)
        self.peak_variance = 0.0

    @property
    def value(self) -> float:
        return math.sqrt(self.closed_variance + self._open_variance())

    def _open_variance(self) -> float:
        """Islands that meet again do not undo the error of the days between, and readers take differences of this."""
        return max(_mean_square_error(self.stretch), self.peak_variance - _LARGEST_FALL)


@kernel
def _mean_square_error(logs: Array) -> float:
    """Of the log of the mean of the islands' evidences.

    The first term is right while they agree, but stops at 1 once a single island holds all the evidence. The log is
    then noisy and too low, both by amounts of the order of the gap, which is negligible until then.
    """
    return _relative_variance_of_mean(logs) + _jensen_gap(logs) ** 2


@kernel
def _jensen_gap(logs: Array) -> float:
    """The log of the mean less the mean of the logs.

    The lowest two count as the third lowest: how far a lost island has fallen says nothing about the others.
    """
    lowest = second = third = math.inf
    peak = -math.inf
    for log in logs:
        peak = max(peak, log)
        third = min(third, max(second, log))
        second = min(second, max(lowest, log))
        lowest = min(lowest, log)
    mass = log_sum = 0.0
    for log in logs:
        relative = max(log, third) - peak
        mass += math.exp(relative)
        log_sum += relative
    return math.log(mass / len(logs)) - log_sum / len(logs)


@kernel
def _relative_variance_of_mean(logs: Array) -> float:
    peak, mass, squares = -math.inf, 0.0, 0.0
    for log in logs:
        peak = max(peak, log)
    for log in logs:
        mass, squares = mass + math.exp(log - peak), squares + math.exp(log - peak) ** 2
    return max(len(logs) * squares / mass**2 - 1, 0.0) / (len(logs) - 1)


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

    def weigh(self, log_densities: Array) -> Array:
        """Take in one log density for each particle; return the log of their mean, overall and then by island."""
        increments = log_densities.reshape(ISLANDS, -1)
        scores = _weigh(self.log_weights, self.weights, self.totals, self.sizes, self.log_shares, increments)
        if not math.isfinite(scores[0]):
            raise FloatingPointError("a particle's weight is not a number")
        return scores

    def resized(self, rows: Array, count: int) -> tuple[Array, "Islands"]:
        """Copies of `rows` and the weights with `count` particles an island: the first ones, repeated if too few."""
        other = Islands.even(count * ISLANDS)
        other.weigh(cycle(self.log_weights, count))
        other.log_shares = self.log_shares.copy()
        return cycle(rows.reshape(len(rows) * ISLANDS, -1), count).reshape(len(rows), -1), other

    def resample(self, rows: Array, key: int) -> bool:
        """Resample the columns of `rows` (fields, particles) if an island is below half its size; say whether."""
        return _resample(self.log_weights, self.weights, self.totals, self.sizes, rows, key)

    @property
    def effective_size(self) -> float:
        return _effective_size(self.log_shares, self.sizes)

    @property
    def largest_size(self) -> float:
        """The effective size if each island's own weights were even."""
        return _effective_size(self.log_shares, _ONE_EACH) * len(self.weights[0])

    def rough_mean(self, values: Array) -> float:
        """The weighted mean in the island that counts most."""
        return _leading_mean(self.weights, self.totals, self.log_shares, values)

    def mean(self, values: Array) -> float:
        return _mean(self.weights, self.totals, self.log_shares, values)

    def overall(self) -> Array:
        """Weights (particles,) across all islands, summing to 1."""
        shares = np.exp(np.maximum(self.log_shares, -30)) / self.totals
        return np.asarray(self.weights * shares.astype(np.float32)[:, None]).reshape(-1)

    def pick(self, count: int, key: int) -> Array:
        """Indices of an equally weighted sample, ascending."""
        return systematic(self.overall(), count, (key % 2**24 + 0.5) / 2**24)
