"""From an equally weighted sample of particles to forecast distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import POINTS, Distribution, cumulate, grid, normal_scale_mixture
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp, exp_or_zero
from filters.particle.dependence import Dependence
from filters.particle.dynamics import X
from filters.particle.volatility import LOG_VARIANCE_CAP, Volatility

_BINS = 32
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


@dataclass(frozen=True)
class Sample:
    volatility_rows: Array
    dependence_rows: Array  # with the last shock as its last row
    log_scale: float  # ln σ² - h
    predictor: float
    drift: float


def predict(
    sample: Sample, volatility: Volatility, dependence: Dependence | None, horizons: Sequence[int], key: int
) -> dict[int, Distribution]:
    h, returns = volatility.paths(sample.volatility_rows, max(horizons), derive(key, "h"))
    sd = _standard_deviations(h.reshape(-1), sample.log_scale, volatility.floor).reshape(h.shape)
    if dependence is None:
        weights, log_variances, _ = _bin(h[0], h[0], sample.log_scale, volatility.floor)
        extra, extra_weights = volatility.error_scales(sample.volatility_rows)
        mixed = np.add.outer(log_variances, extra).reshape(-1)
        first = normal_scale_mixture(sample.drift, mixed, np.outer(weights, extra_weights).reshape(-1))
        returns *= sd
    else:
        rows = sample.dependence_rows
        x, shock, known = rows[X], rows[-1], sample.predictor
        for day in range(len(h)):
            x = dependence.dynamics.advance(rows, x, derive(key, day))
            if day == 0:
                first = _coupled_mixture(sample, dependence, _bin(h[0], shock, sample.log_scale, volatility.floor), x)
            shock = dependence.coupling.draw(returns[day], dependence.signal(known, shock, 1 / sd[day]), x)
            np.multiply(shock, sd[day], out=returns[day])
            known = returns[day] if dependence.predictor == "r" else known
    return {1: first} | cumulate(returns, sample.drift, horizons)


def _coupled_mixture(
    sample: Sample, dependence: Dependence, bins: tuple[Array, Array, Array], x: Array
) -> Distribution:
    """Quadrature: bins of the volatility, each with its own last shock, times Gauss-Hermite nodes of x."""
    weights, log_variances, last_shocks = bins
    inverse_sd = single(np.exp(-log_variances / 2))
    z = dependence.signal(sample.predictor, single(last_shocks), inverse_sd)
    mean, sd = moments(x)
    nodes = single(mean + sd * _NODES)
    # A strong coupling moves and widens the distribution, so the grid follows the medians of the components.
    z_pairs, x_pairs = np.repeat(z, len(nodes)), np.tile(nodes, len(z))
    inverse_sd, pair_weights = np.repeat(inverse_sd, len(nodes)), np.outer(weights, _NODE_WEIGHTS).reshape(-1)
    medians = dependence.coupling.draw(np.zeros_like(z_pairs), z_pairs, x_pairs) / inverse_sd
    centre = float(pair_weights @ medians)
    scale = math.sqrt(math.exp(float(weights @ log_variances)) + float(pair_weights @ (medians - centre) ** 2))
    points = grid(centre, scale)
    arguments = (
        np.outer(inverse_sd, single(points)).reshape(-1),
        np.repeat(z_pairs, POINTS),
        np.repeat(x_pairs, POINTS),
    )
    cdfs, log_ratios = dependence.coupling.cdf(*arguments), dependence.coupling.log_ratio(*arguments)
    return Distribution.from_values(
        points + sample.drift, *_mix_coupled(arguments[0], cdfs, log_ratios, inverse_sd, single(pair_weights))
    )


@kernel
def _standard_deviations(h: Array, log_scale: float, floor: float) -> Array:
    out = np.empty_like(h)
    for i in range(len(h)):
        out[i] = exp(f32(0.5) * clamp(h[i] + f32(log_scale), floor, LOG_VARIANCE_CAP))
    return out


@kernel
def _bin(h: Array, companion: Array, log_scale: float, floor: float) -> tuple[Array, Array, Array]:
    """For each occupied bin of h: its share, its mean log variance, and the mean of `companion`."""
    mean, sd = moments(h)
    per_unit = _BINS / (9 * sd + 1e-9)
    sums = np.zeros((_BINS, 3))
    for i in range(len(h)):
        k = int(min(max((h[i] - mean) * per_unit + _BINS / 2, 0.0), _BINS - 1.0))
        sums[k, 0] += 1
        sums[k, 1] += h[i]
        sums[k, 2] += companion[i]
    sums = sums[sums[:, 0] > 0]
    log_variances = np.minimum(np.maximum(sums[:, 1] / sums[:, 0] + log_scale, floor), LOG_VARIANCE_CAP)
    return sums[:, 0] / len(h), log_variances, sums[:, 2] / sums[:, 0]


@kernel
def _mix_coupled(
    shocks: Array, cdfs: Array, log_ratios: Array, inverse_sd: Array, weights: Array
) -> tuple[Array, Array]:
    shocks, cdfs, log_ratios = shocks.reshape(-1, POINTS), cdfs.reshape(-1, POINTS), log_ratios.reshape(-1, POINTS)
    below, density = np.zeros(POINTS), np.zeros(POINTS)
    for k in range(len(weights)):
        for i in range(POINTS):
            log_density = log_ratios[k, i] - f32(0.5) * shocks[k, i] * shocks[k, i] - f32(LOG_SQRT_2PI)
            below[i] += np.float64(weights[k]) * cdfs[k, i]
            density[i] += np.float64(weights[k] * inverse_sd[k]) * exp_or_zero(log_density)
    return below, density


@kernel
def twice(rows: Array, picks: Array) -> Array:
    """The picked particles, and the same again: each starts a pair of antithetic paths."""
    count = len(picks)
    out = np.empty((len(rows), 2 * count), np.float32)
    for row in range(len(rows)):
        source, left, right = rows[row], out[row, :count], out[row, count:]
        for i in range(count):
            left[i] = source[picks[i]]
        for i in range(count):
            right[i] = left[i]
    return out
