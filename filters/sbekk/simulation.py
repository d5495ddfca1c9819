"""What one posterior predicts of its legs: tomorrow's moments, and simulated paths."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, nothing, single, symmetric
from filters.numerics.jit import kernel
from filters.numerics.random import derive, fill_normal, generator, normals, subkey
from filters.numerics.vector_math import sqrt
from filters.sbekk.market import MARKET, RESIDUAL
from filters.sbekk.market_tails import tail_variances
from filters.sbekk.mixture import PartMixture, factor_scales
from filters.sbekk.posterior import Posterior

_SIMULATED_DRAWS = 64


@dataclass(frozen=True)
class Tomorrow:
    """One posterior's moments for the next day and for given shares. Arrays are (legs, particles) unless noted."""

    means: Array
    variances: Array
    covariances: Array  # with the linear return of this posterior's part of the portfolio
    log_weights: Array  # (particles,)
    log_factors: Array  # (factors, particles)
    draw: Array  # (particles,)


def tomorrow(posterior: Posterior, last_returns: Array, shares: Array, key: int) -> Tomorrow:
    """The posterior's `PartMixture`, with its covariances worked out for `shares`."""
    mixture = PartMixture.of(posterior, last_returns, key)
    return Tomorrow(
        mixture.means,
        mixture.variances,
        mixture.covariances_with(shares),
        mixture.log_weights,
        mixture.log_factors,
        mixture.draw,
    )


def covariance_matrix(posterior: Posterior, next_day: Tomorrow) -> Array:
    """The legs' predictive covariance (n, n)."""
    state = posterior.state
    mixture = PartMixture(
        state.legs,
        state.groups,
        symmetric(state.next_h),
        next_day.draw,
        next_day.means,
        next_day.log_factors,
        next_day.log_weights,
    )
    return mixture.covariance_matrix()


def simulate(posterior: Posterior, last_returns: Array, horizons: Array, paths: int, key: int) -> Array:
    """Cumulative returns (horizons, legs, paths), in antithetic pairs."""
    state, (layout, parameters) = posterior.state, posterior.decoded()
    rng, width = generator(key), paths // (2 * _SIMULATED_DRAWS)
    # Paths come in batches that share a draw, and so its matrix factorisations; their factors differ.
    rows = state.rows.take(state.islands.pick(state.rows.shape[1], key), axis=1)
    rows = rows.take(np.argsort(rows[0], kind="stable"), axis=1)
    draws = rows[0, ((np.arange(_SIMULATED_DRAWS) + rng.random()) * rows.shape[1] / _SIMULATED_DRAWS).astype(np.intp)]
    first, end = np.searchsorted(rows[0], draws), np.searchsorted(rows[0], draws, "right")
    log_factors = rows[1:, rng.integers(first[:, None], end[:, None], (len(draws), width))]
    draws, days = draws.astype(np.intp), int(horizons.max())
    phi, dispersion = parameters.phi[:, draws, None], parameters.dispersion[:, draws, None]
    scales = np.empty((days, *log_factors.shape), np.float32)
    if posterior.variant.innovation == "ig":
        innovations = -np.log(rng.standard_gamma(dispersion / 2, scales.shape, np.float32) / (dispersion / 2) + 1e-20)
    else:
        means = layout.innovation_moments(parameters)[0][:, draws, None]
        innovations = means + np.sqrt(dispersion) * normals(scales.shape, key)
    for day in range(days):
        log_factors = phi * log_factors + innovations[day]
        scales[day] = factor_scales(log_factors)
    if layout.market is not None:
        nu = np.broadcast_to(parameters.market_nu[draws, None], scales[:, MARKET].shape)
        scales[:, MARKET] *= np.sqrt(tail_variances(nu, rng))
    p, last = parameters, single(last_returns[state.legs])
    return _paths(
        draws,
        p.delta,
        p.a,
        p.beta,
        p.gamma,
        p.rest,
        state.next_h,
        layout.groups,
        single(nothing()) if layout.market is None else layout.market,
        scales,
        last,
        horizons,
        derive(key, "ε"),
    )


@kernel
def _cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. Works on the transpose, whose rows are contiguous."""
    upper = matrix.T.copy()
    for j in range(len(upper)):
        row = upper[j, j:]
        for k in range(j):
            weight, earlier = upper[k, j], upper[k, j:]
            for i in range(len(row)):
                row[i] -= weight * earlier[i]
        scale = f32(1) / sqrt(max(row[0], f32(1e-12)))
        for i in range(len(row)):
            row[i] *= scale
    return upper.T.copy()


@kernel
def _add_product(out: Array, matrix: Array, values: Array, lower: bool) -> None:
    for i in range(len(out)):
        for j in range(i + 1 if lower else len(values)):
            weight = matrix[i, j]
            if weight != 0:
                for s in range(out.shape[1]):
                    out[i, s] += weight * values[j, s]


@kernel
def _stretch_market(
    residuals: Array, day: int, common: Array, beta: float, gamma: float, weights: Array, stretches: Array
) -> None:
    """Multiply the market's part of the day's residuals, H w w'ε / w'H w, by each path's stretch √(m k / g)."""
    _, n, width = residuals.shape
    moves = np.zeros((day + 1, width), np.float32)  # w'ε
    for t in range(day + 1):
        for i in range(n):
            for s in range(width):
                moves[t, s] += weights[i] * residuals[t, i, s]
    covariances = np.empty((n, width), np.float32)  # H w
    variances = np.zeros(width, np.float32)
    for i in range(n):
        shared = f32(0)
        for j in range(n):
            shared += common[max(i, j), min(i, j)] * weights[j]
        for s in range(width):
            covariances[i, s] = shared
        decayed = beta
        for earlier in range(day - 1, -1, -1):
            for s in range(width):
                covariances[i, s] += decayed * moves[earlier, s] * residuals[earlier, i, s]
            decayed *= gamma
        for s in range(width):
            variances[s] += weights[i] * covariances[i, s]
    for i in range(n):
        for s in range(width):
            residuals[day, i, s] += (stretches[s] - f32(1)) * moves[day, s] / variances[s] * covariances[i, s]


@kernel
def _paths(
    draws: Array, delta: Array, a: Array, beta: Array, gamma: Array, rest: Array, next_h: Array, groups: Array,
    market: Array, scales: Array, last: Array, horizons: Array, key: int,
) -> Array:  # fmt: skip
    """H on a path is a matrix common to the batch plus the path's own outer products, each with a normal of its own.

    `market` holds the market's weights, and is empty in a model without one.
    """
    days, _, batches, width = scales.shape
    n = len(last)
    out = np.empty((len(horizons), n, 2 * batches * width), np.float32)
    noise, residuals = np.empty((n + days, width), np.float32), np.empty((days, n, width), np.float32)
    for batch in range(batches):
        d = draws[batch]
        intercept = delta[0, :, min(d, delta.shape[2] - 1)].copy()
        slopes = delta[1:, :, min(d, delta.shape[2] - 1)].T.copy()
        pull, common = rest[d] * a[:, :, min(d, a.shape[2] - 1)], next_h[:, :, d].copy()
        # Returns are linear in the residuals, so a mean path and deviations from it give both signs.
        mean, mean_sum = last.copy(), np.zeros(n, np.float32)
        deviation, deviation_sum = np.zeros((n, width), np.float32), np.zeros((n, width), np.float32)
        for day in range(days):
            fill_normal(noise[: n + day].reshape(-1), subkey(key, batch * days + day))
            root, residual = _cholesky(common), residuals[day]
            residual[:] = 0
            _add_product(residual, root, noise, True)
            weight = sqrt(beta[d])
            for earlier in range(day - 1, -1, -1):
                for i in range(n):
                    for s in range(width):
                        residual[i, s] += weight * noise[n + earlier, s] * residuals[earlier, i, s]
                weight *= sqrt(gamma[d])
            if len(market):
                stretches = scales[day, MARKET, batch] / scales[day, RESIDUAL, batch]
                _stretch_market(residuals, day, common, beta[d], gamma[d], market, stretches)
            for i in range(n):
                group = groups[i]
                for s in range(width):
                    residual[i, s] *= scales[day, group, batch, s]
            before, deviation = deviation, residual.copy()
            _add_product(deviation, slopes, before, False)
            mean = intercept + (slopes * mean).sum(axis=1)
            mean_sum += mean
            common = pull + gamma[d] * common
            for i in range(n):
                for s in range(width):
                    deviation_sum[i, s] += deviation[i, s]
            for k in range(len(horizons)):
                for i in range(n if horizons[k] == day + 1 else 0):
                    pair = out[k, i, 2 * batch * width :]
                    for s in range(width):
                        pair[s], pair[width + s] = mean_sum[i] + deviation_sum[i, s], mean_sum[i] - deviation_sum[i, s]
    return out
