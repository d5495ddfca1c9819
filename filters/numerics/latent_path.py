"""MCMC moves for a latent AR(1) path, many chains side by side in vector lanes.

Paths are (days + 1, lanes) in float32, and row 0 is the initial state. A Gaussian stand-in for the path's posterior
maps it to white noise and back. Redrawing that noise in blocks moves the path; holding it fixed while the parameters
change carries the path along, which lets the parameters mix almost as if it were integrated out. Every move is
accepted against the exact density, so a poor stand-in costs only speed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive, normals, uniform
from filters.numerics.vector_math import LOG_SQRT_2PI, log, sqrt

_NO_KNOTS = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Autoregression:
    """x_t ~ N(intercept + slope x_t-1, variance), x_0 ~ N(start_mean, start_variance).

    `slope` and `variance` are (lanes,). `intercept` is (1, lanes), or (days + 1, lanes) where it varies by day.
    """

    intercept: Array
    slope: Array
    variance: Array
    start_mean: float
    start_variance: float

    def log_density(self, path: Array) -> Array:
        """Each row's term of the path's log density. A fixed start has none."""
        return _transitions(path, self.intercept, self.slope, self.variance, self.start_mean, self.start_variance)


@dataclass(frozen=True)
class Sites:
    """Each day's log likelihood, approximated as shift x - precision x² / 2. Both (days + 1, lanes or 1)."""

    precision: Array
    shift: Array


class StandIn:
    """The Gaussian posterior of a path under `Sites`; with `knots`, given that path's every `spacing`-th row."""

    def __init__(
        self, prior: Autoregression, sites: Sites, knots: Array = _NO_KNOTS, spacing: int = 1, phase: int = 0
    ) -> None:
        self._level, self._gain, self._sd = _smoothing_steps(
            prior.intercept, prior.slope, prior.variance, prior.start_mean, prior.start_variance,
            sites.precision, sites.shift, knots, spacing, phase,
        )  # fmt: skip

    def colour(self, noise: Array) -> Array:
        return _colour(self._level, self._gain, self._sd, noise)

    def whiten(self, path: Array) -> Array:
        return _whiten(self._level, self._gain, self._sd, path)

    def log_jacobian(self) -> Array:
        """(lanes,): ln |d path / d noise|."""
        return _sum_of_logs(self._sd)

    def draw(self, key: int) -> Array:
        return self.colour(normals(self._sd.shape, key))


def move_blocks(
    path: Array,
    terms: Array,
    target: Callable[[Array], Array],
    prior: Autoregression,
    sites: Sites,
    length: int,
    key: int,
) -> float:
    """Redraw `path` in blocks, in place, and return the share accepted.

    `target` gives the exact log density by row, where row t may depend on rows t - 1 and t of the path; `terms` is
    its current value and is kept current.
    """
    phase = derive(key, "phase") % length
    stand_in = StandIn(prior, sites, path, length, phase)
    noise = normals(path.shape, key)
    proposal = stand_in.colour(noise)
    return _accept_blocks(
        path, terms, stand_in.whiten(path), proposal, target(proposal), noise, length, phase, derive(key, "accept")
    )


@inline
def row_of(array: Array, t: int, spare: Array) -> Array:
    """Row t of a (days, lanes) array, or of a (days, 1) array spread over `spare`."""
    if array.shape[1] == len(spare):
        return array[t]  # type: ignore[no-any-return]
    value = array[t, 0]
    for lane in range(len(spare)):
        spare[lane] = value
    return spare


@kernel
def _smoothing_steps(
    intercept: Array, slope: Array, variance: Array, start_mean: float, start_variance: float,
    precision: Array, shift: Array, knots: Array, spacing: int, phase: int,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Kalman filter; returns the backward recursion x_t = level_t + gain_t x_t+1 + sd_t noise_t."""
    rows, lanes = len(precision), len(slope)
    level, gain = np.empty((rows, lanes), np.float32), np.empty((rows, lanes), np.float32)
    sd = np.empty((rows, lanes), np.float32)
    mean, spread = np.full(lanes, f32(start_mean)), np.full(lanes, f32(start_variance))
    spare_a, spare_b = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for t in range(rows):
        a, b = row_of(precision, t, spare_a), row_of(shift, t, spare_b)
        if len(knots) and t % spacing == phase:
            for i in range(lanes):
                mean[i], spread[i] = knots[t, i], 0
        else:
            for i in range(lanes):
                shrink = f32(1) / (f32(1) + spread[i] * a[i])
                mean[i] = (mean[i] + spread[i] * b[i]) * shrink
                spread[i] *= shrink
        if t == rows - 1:
            for i in range(lanes):
                level[t, i], gain[t, i], sd[t, i] = mean[i], 0, sqrt(spread[i])
            break
        following = min(t + 1, len(intercept) - 1)
        for i in range(lanes):
            m, p = mean[i], spread[i]
            next_mean = intercept[following, i] + slope[i] * m
            next_spread = slope[i] * slope[i] * p + variance[i]
            ratio = p / next_spread
            gain[t, i] = slope[i] * ratio
            level[t, i] = m - slope[i] * ratio * next_mean
            sd[t, i] = sqrt(variance[i] * ratio)
            mean[i], spread[i] = next_mean, next_spread
    return level, gain, sd


@kernel
def _colour(level: Array, gain: Array, sd: Array, noise: Array) -> Array:
    path = np.empty_like(level)
    for i in range(path.shape[1]):
        path[-1, i] = level[-1, i] + sd[-1, i] * noise[-1, i]
    for step in range(1, len(path)):
        t = np.uint64(len(path) - 1 - step)
        row, after = path[t], path[t + np.uint64(1)]
        for i in range(len(row)):
            row[i] = level[t, i] + gain[t, i] * after[i] + sd[t, i] * noise[t, i]
    return path


@kernel
def _whiten(level: Array, gain: Array, sd: Array, path: Array) -> Array:
    noise = np.empty_like(level)
    for t in range(len(path)):
        after = min(t + 1, len(path) - 1)
        for i in range(path.shape[1]):
            z = (path[t, i] - level[t, i] - gain[t, i] * path[after, i]) / sd[t, i]
            noise[t, i] = z if sd[t, i] > 0 else f32(0)
    return noise


@kernel
def _sum_of_logs(sd: Array) -> Array:
    total, product = np.zeros(sd.shape[1]), np.ones(sd.shape[1], np.float32)
    for t in range(len(sd)):
        for i in range(len(total)):
            product[i] *= sd[t, i] if sd[t, i] > 0 else f32(1)
        if t % 4 == 3 or t == len(sd) - 1:  # four factors cannot leave float32's range
            for i in range(len(total)):
                total[i] += log(product[i])
                product[i] = 1
    return total


@kernel
def _transitions(
    path: Array, intercept: Array, slope: Array, variance: Array, start_mean: float, start_variance: float
) -> Array:
    terms = np.zeros_like(path)
    constant, curvature = np.empty(len(variance), np.float32), np.empty(len(variance), np.float32)
    for i in range(len(variance)):
        constant[i] = -0.5 * math.log(variance[i]) - LOG_SQRT_2PI
        curvature[i] = -0.5 / variance[i]
    if start_variance > 0:
        for i in range(path.shape[1]):
            gap = path[0, i] - start_mean
            terms[0, i] = -0.5 * gap * gap / start_variance
    for t in range(1, len(path)):
        row = min(t, len(intercept) - 1)
        for i in range(path.shape[1]):
            shock = path[t, i] - intercept[row, i] - slope[i] * path[t - 1, i]
            terms[t, i] = constant[i] + curvature[i] * shock * shock
    return terms


@kernel
def _accept_blocks(
    path: Array, terms: Array, noise: Array, new_path: Array, new_terms: Array, new_noise: Array,
    length: int, phase: int, key: int,
) -> float:  # fmt: skip
    rows, lanes = path.shape
    ratio = np.empty(lanes, np.float32)
    accepted, blocks = 0, 0
    for knot in range(phase, rows + length - 1, length):
        first, end = max(knot - length + 1, 0), min(knot + 1, rows)
        for i in range(lanes):
            ratio[i] = -log(uniform(key, blocks * lanes + i))
        for t in range(first, end):
            free = f32(0) if t == knot else f32(0.5)
            for i in range(lanes):
                # A fixed start whitens to exactly zero, and its unused noise must not count.
                change = new_noise[t, i] * new_noise[t, i] - noise[t, i] * noise[t, i]
                ratio[i] += new_terms[t, i] - terms[t, i] + (free * change if noise[t, i] != 0 else f32(0))
        for t in range(first, end):
            for i in range(lanes):
                path[t, i] = new_path[t, i] if ratio[i] > 0 else path[t, i]
            for i in range(lanes):
                terms[t, i] = new_terms[t, i] if ratio[i] > 0 else terms[t, i]
        for i in range(lanes):
            accepted += ratio[i] > 0
        blocks += 1
    return float(accepted / (blocks * lanes))


@kernel
def sum_rows(terms: Array) -> Array:
    """(lanes,) totals in float64."""
    total = np.zeros(terms.shape[1])
    for t in range(len(terms)):
        for i in range(len(total)):
            total[i] += terms[t, i]
    return total


@kernel
def _copy_lanes(current: Array, proposed: Array, mask: Array) -> None:
    """By bits: a condition would compile to masked stores, which are several times slower on some processors."""
    for t in range(len(current)):
        for i in range(len(mask)):
            current[t, i] = (current[t, i] & ~mask[i]) | (proposed[t, i] & mask[i])


def keep_accepted(accepted: Array, *pairs: tuple[Array, Array]) -> None:
    """For each (current, proposed) pair of arrays with lanes last, copy the accepted lanes over."""
    for current, proposed in pairs:
        bits = f"i{current.itemsize}"
        old = current.reshape(-1, len(accepted))
        new = proposed.astype(current.dtype, copy=False).reshape(old.shape)
        _copy_lanes(old.view(bits), new.view(bits), -accepted.astype(bits))
