"""The volatility part: h_t = μ + φ h_t-1 + τ η_t, with normal returns of variance e^h.

A particle is a column of `rows`. Its sufficient statistics are sums over h_t-1 and the change d = h_t - h_t-1: in
float32, the residual sum of squares would cancel away if they were sums over h_t itself.
"""

import math

import numpy as np

from filters.numerics import lanes
from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.lanes import Lanes
from filters.numerics.latent_path import Autoregression, Sites, row_of
from filters.numerics.random import dealt_normals, dealt_twins, gammas, generator
from filters.numerics.vector_math import (
    LOG_SQRT_2PI,
    at_least,
    clamp,
    exp_in_range,
    log,
    log1p,
    multiply_add,
    softplus,
    sqrt,
)
from filters.particle.hindsight import Guide
from filters.settings import ModelSettings

H, MU, PHI, TAU2, SUM_H, SUM_HH, SUM_D, SUM_DH, SUM_DD = range(9)
LOG_VARIANCE_CAP = math.log(1e5)


class Volatility:
    """The filter's half of the work is `initial` to `paths`; the rest serves the MCMC refresh."""

    height = 9
    statistics: tuple[int, ...] = (SUM_H, SUM_HH, SUM_D, SUM_DH, SUM_DD)  # the rows that no forecast reads
    thin_tailed = True  # a jump is then so unlikely that the particles must be steered to it
    proposal_sd: tuple[float, ...] = (0.02, 0.3, 0.3)

    def __init__(self, settings: ModelSettings) -> None:
        self.priors = p = settings.priors
        self._prior = np.array([p.tau2_scale, p.phi_mean, p.phi_ratio, p.mu_mean, p.mu_variance], np.float64)
        self.floor = math.log(settings.variance_floor)

    def initial(self, count: int, centre: float, key: int) -> Array:
        rng, priors = generator(key), self.priors
        rows = np.zeros((self.height, count), np.float32)
        rows[H] = rng.normal(centre, math.sqrt(priors.h0_variance), count)
        rows[MU] = rng.normal(priors.mu_mean, math.sqrt(priors.mu_variance), count)
        open_slots = np.arange(count)
        while len(open_slots):
            rows[TAU2, open_slots] = priors.tau2_scale / rng.gamma(priors.tau2_shape, size=len(open_slots))
            rows[PHI, open_slots] = rng.normal(priors.phi_mean, np.sqrt(priors.phi_ratio * rows[TAU2, open_slots]))
            open_slots = open_slots[np.abs(rows[PHI, open_slots]) >= 1]
        return rows

    def propose(
        self, rows: Array, residual: float, offset: float, guide: Guide | None, noise: Array
    ) -> tuple[Array, Array, Array]:
        """Today's h, 1/σ and the log weight of the residual, where ln σ² = h + offset."""
        if guide is None:
            return _propose(rows, noise, residual, offset, self.floor)
        noise, correction = _steer(rows, noise, residual, offset, *guide)
        noise.flags.writeable = False  # the type that the kernel is compiled for
        h, scale, log_weight = _propose(rows, noise, residual, offset, self.floor)
        log_weight += correction
        return h, scale, log_weight

    def advance(self, rows: Array, residual: float, guide: Guide | None, noise: Array) -> Array:
        """`propose` and `learn` in one pass, where nothing else needs today's h. Gives the log weights."""
        if guide is None:
            return _advance(rows, noise, residual, self.floor)
        noise, correction = _steer(rows, noise, residual, 0.0, *guide)
        noise.flags.writeable = False
        correction += _advance(rows, noise, residual, self.floor)
        return correction

    def learn(self, rows: Array, h: Array, residual: float) -> None:
        """Move to `h`, and add that transition to the statistics."""
        _accumulate(rows, h)

    def change_sums(self, rows: Array) -> Array:
        """Σd, Σdh and Σd² for the part d of the change that μ, φ and τ explain."""
        return rows[SUM_D : SUM_DD + 1]

    def redraw(self, rows: Array, count: int, key: int) -> None:
        """New parameters, given the statistics of `count` transitions."""
        n = rows.shape[1]
        gamma = gammas(n, self.priors.tau2_shape + count / 2, key)
        # Each draw takes its own 16 bits of the key.
        noise = dealt_normals(n, key >> 16), dealt_normals(n, key >> 32)
        _gibbs_sweep(rows, self.change_sums(rows), count, self._prior, gamma, *noise)

    def paths(self, rows: Array, days: int, key: int) -> tuple[Array, Array]:
        """(days, paths) of h, and of unit-variance shocks."""
        noise = dealt_twins(2 * days, rows.shape[1], key)
        return _walk(rows, noise[:days]), noise[days:]

    def error_scales(self, rows: Array) -> tuple[Array, Array]:
        """The shocks as a mixture of normals: log variances and weights."""
        return np.zeros(1), np.ones(1)

    def parameters(self, rows: Array) -> dict[str, Array]:
        return {"mu": rows[MU], "phi": rows[PHI], "tau2": rows[TAU2]}

    def encode(self, rows: Array, level: float) -> Array:
        """Unconstrained parameters. μ is measured from (1 - φ) level, which frees it of φ."""
        mu, phi, tau2 = rows[MU : TAU2 + 1].astype(np.float64)
        return np.array([mu - (1 - phi) * level, np.arctanh(phi), np.log(tau2)])

    def decode(self, point: Array, level: float) -> tuple[Array, Array, Array]:
        phi = np.tanh(point[1]) * (1 - 1e-7)
        return point[0] + (1 - phi) * level, phi, np.exp(point[2])

    def natural(self, point: Array, level: float) -> tuple[Array, Array]:
        """The parameters (μ, φ, τ², ...) by lane; and the terms of a day's log density that depend on them alone."""
        return np.array(self.decode(point, level)), -0.5 * point[2]

    def assembled(self, theta: Array, summary: Array) -> Array:
        """The particles (height, lanes) of the parameters and summaries of `path_moves`."""
        return np.vstack([summary[:1], theta[:3], summary[1:6]])

    def log_prior(self, point: Array, level: float) -> Array:
        (mu, phi, tau2), p = self.decode(point, level), self.priors
        return np.asarray(
            -((mu - p.mu_mean) ** 2) / (2 * p.mu_variance)
            - (p.tau2_shape + 0.5) * point[2]
            - (p.tau2_scale + (phi - p.phi_mean) ** 2 / (2 * p.phi_ratio)) / tau2
            + np.log1p(-(phi**2))
        )

    def autoregression(self, point: Array, level: float, centre: float, shocks: Array) -> Autoregression:
        """The path's prior, given each day's standardised return (days + 1, lanes or 1)."""
        mu, phi, tau2 = self.decode(point, level)
        return Autoregression(single(mu[None]), single(phi), single(tau2), centre, self.priors.h0_variance)

    def log_likelihood(self, point: Array, path: Array, residuals: Array) -> tuple[Array, Array, Array]:
        """By row of `path`: the log density of the residual, 1/σ, and the standardised residual."""
        return _normal_terms(path, residuals, self.floor)

    def sites(self, point: Array, path: Array, shocks: Array) -> Sites:
        curvature = 0.5 * np.square(shocks).mean(axis=1, keepdims=True)
        return self._expansion(path, curvature - 0.5, curvature)

    def coupled_sites(self, path: Array, shocks: Array, slope: Array, curvature: Array) -> Sites:
        """With a coupling's slope and curvature added to the return's own."""
        own = 0.5 * np.square(shocks).mean(axis=1, keepdims=True)
        return self._expansion(path, own - 0.5 + slope, np.maximum(own + curvature, 0))

    def _expansion(self, path: Array, slope: Array, curvature: Array) -> Sites:
        centre = path.mean(axis=1, keepdims=True)
        # Without the mask a run of zero returns would pull the stand-in down for ever, past the floor.
        shift = np.where(centre > self.floor, slope, 0) + curvature * centre
        shift[0] = 0
        return Sites(single(curvature), single(shift))

    def seed(self, point: Array, level: float, path: Array, shocks: Array) -> Array:
        """The particles (height, lanes) that these draws stand for."""
        rows = np.zeros((self.height, path.shape[1]), np.float32)
        rows[H] = path[-1]
        rows[MU : TAU2 + 1] = self.decode(point, level)
        rows[SUM_H : SUM_DD + 1] = path_sums(path)
        return rows


@inline
def inverse_sd(log_variance: float, floor: float) -> float:
    return exp_in_range(f32(-0.5) * clamp(log_variance, floor, LOG_VARIANCE_CAP))


@inline
def _normal_term(log_variance: float, residual: float, floor: float) -> tuple[float, float]:
    scale = inverse_sd(log_variance, floor)
    shock = f32(residual) * scale
    deviance = multiply_add(shock, shock, clamp(log_variance, floor, LOG_VARIANCE_CAP))
    return multiply_add(deviance, -0.5, -LOG_SQRT_2PI), scale


@kernel
def _steer(
    rows: Array, noise: Array, residual: float, offset: float, centre: float, slope: float, curvature: float
) -> tuple[Array, Array]:
    """η centred on the mode of its posterior, and the log weight that makes up for it."""
    moved, correction = np.empty(len(noise), np.float32), np.empty(len(noise), np.float32)
    log_half_square = f32(math.log(residual * residual / 2 + 1e-30) - offset)
    for i in range(len(noise)):
        tau2, mean = rows[TAU2, i], rows[MU, i] + rows[PHI, i] * rows[H, i]
        variance = tau2 / (f32(1) + tau2 * f32(curvature))
        pull = variance * (f32(slope - 0.5) - f32(curvature) * (mean - f32(centre)))
        moved[i], correction[i] = pull, log(variance) + log_half_square - mean - pull
    for i in range(len(noise)):
        correction[i] = softplus(correction[i])
    for i in range(len(noise)):
        # The return's own pull is a Lambert W; Winitzki's approximation will do.
        size = correction[i]
        shift = (moved[i] + size * (f32(1) - log1p(size) / (f32(2) + size))) / sqrt(rows[TAU2, i])
        moved[i], correction[i] = noise[i] + shift, -shift * (noise[i] + f32(0.5) * shift)
    return moved, correction


@kernel
def _propose(rows: Array, noise: Array, residual: float, offset: float, floor: float) -> tuple[Array, Array, Array]:
    h, scale, log_weight = np.empty_like(rows[H]), np.empty_like(rows[H]), np.empty_like(rows[H])
    for i in range(len(h)):
        h[i] = multiply_add(sqrt(rows[TAU2, i]), noise[i], multiply_add(rows[PHI, i], rows[H, i], rows[MU, i]))
        log_weight[i], scale[i] = _normal_term(h[i] + f32(offset), residual, floor)
    return h, scale, log_weight


@kernel
def _accumulate(rows: Array, h: Array) -> None:
    for i in range(len(h)):
        before = rows[H, i]
        change = h[i] - before
        rows[H, i] = h[i]
        rows[SUM_H, i] += before
        rows[SUM_HH, i] += before * before
        rows[SUM_D, i] += change
        rows[SUM_DH, i] += change * before
        rows[SUM_DD, i] += change * change


@inline
def _add(rows: Array, at: int, terms: Lanes) -> None:
    lanes.store(rows, at, lanes.load(rows, at) + terms)


@kernel
def _advance(rows: Array, noise: Array, residual: float, floor: float) -> Array:
    n = rows.shape[1]
    log_weights = np.empty(n, np.float32)
    for i in range(0, n, lanes.WIDTH):
        before = lanes.load(rows, H * n + i)
        expected = lanes.load(rows, MU * n + i) + lanes.load(rows, PHI * n + i) * before
        h = expected + lanes.sqrt(lanes.load(rows, TAU2 * n + i)) * lanes.load(noise, i)
        log_variance = lanes.clamp(h, floor, LOG_VARIANCE_CAP)
        deviance = log_variance + residual * residual * lanes.exp(0.0 - log_variance)
        lanes.store(log_weights, i, -0.5 * deviance - LOG_SQRT_2PI)
        lanes.store(rows, H * n + i, h)
        change = h - before
        _add(rows, SUM_H * n + i, before)
        _add(rows, SUM_HH * n + i, before * before)
        _add(rows, SUM_D * n + i, change)
        _add(rows, SUM_DH * n + i, change * before)
        _add(rows, SUM_DD * n + i, change * change)
    return log_weights


@kernel
def _gibbs_sweep(
    rows: Array, change_sums: Array, count: int, prior: Array, gamma: Array, first: Array, second: Array
) -> None:
    """(τ², φ) given μ, then μ. A draw with |φ| ≥ 1 is refused, which samples the restricted prior exactly."""
    n, scale, pull, inverse_ratio = f32(count), f32(prior[0]), f32(prior[1] - 1), f32(1 / prior[2])
    mu_shift, mu_precision = f32(prior[3] / prior[4]), f32(1 / prior[4])
    for i in range(len(gamma)):
        mu, sum_d, old_phi, old_tau2 = rows[MU, i], change_sums[0, i], rows[PHI, i], rows[TAU2, i]
        spread = f32(1) / (inverse_ratio + rows[SUM_HH, i])
        shift = pull * inverse_ratio + change_sums[1, i] - mu * rows[SUM_H, i]
        squares = change_sums[2, i] + mu * (n * mu - f32(2) * sum_d) + pull * pull * inverse_ratio
        tau2 = (scale + f32(0.5) * at_least(squares - shift * shift * spread, 0.0)) / gamma[i]
        phi = f32(1) + shift * spread + sqrt(tau2 * spread) * first[i]
        stationary = abs(phi) < f32(1)
        rows[PHI, i], rows[TAU2, i] = phi if stationary else old_phi, tau2 if stationary else old_tau2
    for i in range(len(gamma)):
        tau2 = rows[TAU2, i]
        spread = f32(1) / (mu_precision * tau2 + n)
        centre = (mu_shift * tau2 + change_sums[0, i] - (rows[PHI, i] - f32(1)) * rows[SUM_H, i]) * spread
        rows[MU, i] = centre + sqrt(tau2 * spread) * second[i]


@kernel
def _walk(rows: Array, noise: Array) -> Array:
    for day in range(len(noise)):
        before, h = noise[day - 1] if day else rows[H], noise[day]
        for i in range(len(h)):
            h[i] = rows[MU, i] + rows[PHI, i] * before[i] + sqrt(rows[TAU2, i]) * h[i]
    return noise


@kernel
def _normal_terms(path: Array, residuals: Array, floor: float) -> tuple[Array, Array, Array]:
    terms, scales, shocks = np.empty_like(path), np.empty_like(path), np.empty_like(path)
    spare = np.empty(path.shape[1], np.float32)
    for t in range(len(path)):
        residual = row_of(residuals, t, spare)
        for i in range(len(spare)):
            terms[t, i], scale = _normal_term(path[t, i], residual[i], floor)
            scales[t, i], shocks[t, i] = scale, scale * residual[i]
    terms[0] = 0
    return terms, scales, shocks


@kernel
def path_sums(path: Array) -> Array:
    sums = np.zeros((5, path.shape[1]))
    for t in range(1, len(path)):
        for i in range(path.shape[1]):
            before, change = path[t - 1, i], path[t, i] - path[t - 1, i]
            sums[0, i] += before
            sums[1, i] += before * before
            sums[2, i] += change
            sums[3, i] += change * before
            sums[4, i] += change * change
    return sums
