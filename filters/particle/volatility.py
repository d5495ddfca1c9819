"""The volatility part: h_t = μ + φ h_t-1 + τ η_t, with normal returns of variance e^h.

A particle is a column of `rows`. Its sufficient statistics are sums over h_t-1 and the change d = h_t - h_t-1: in
float32, the residual sum of squares would cancel away if they were sums over h_t itself.
"""

import math

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.latent_path import Autoregression, Sites, row_of
from filters.numerics.random import derive, fill_gamma, fill_normal, generator, normals, subkey, twin_normals
from filters.numerics.vector_math import LOG_SQRT_2PI, at_least, clamp, exp, log, log1p, softplus, sqrt
from filters.settings import ModelSettings

H, MU, PHI, TAU2, SUM_H, SUM_HH, SUM_D, SUM_DH, SUM_DD = range(9)
LOG_VARIANCE_CAP = math.log(1e5)


class Volatility:
    """The filter's half of the work is `initial` to `paths`; the rest serves the MCMC refresh."""

    height = 9
    proposal_sd: tuple[float, ...] = (0.02, 0.3, 0.3)

    def __init__(self, settings: ModelSettings) -> None:
        self.priors = settings.priors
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
        self, rows: Array, residual: float, offset: float, guided: bool, key: int
    ) -> tuple[Array, Array, Array]:
        """Today's h, 1/σ and the log weight of the residual, where ln σ² = h + offset."""
        return _propose(rows, normals(rows.shape[1], key), residual, offset, self.floor, guided and residual != 0)

    def learn(self, rows: Array, h: Array, residual: float, count: int, key: int) -> None:
        """Move to `h`, the `count`-th transition, and redraw the parameters."""
        accumulate(rows, h)
        self.redraw(rows, count, key)

    def change_sums(self, rows: Array) -> Array:
        """Σd, Σdh and Σd² for the part d of the change that μ, φ and τ explain."""
        return rows[SUM_D : SUM_DD + 1]

    def redraw(self, rows: Array, count: int, key: int) -> None:
        p = self.priors
        prior = (p.tau2_shape, p.tau2_scale, p.phi_mean, p.phi_ratio, p.mu_mean, p.mu_variance)
        _gibbs_sweep(rows, self.change_sums(rows), count, np.array(prior, np.float64), key)

    def paths(self, rows: Array, days: int, key: int) -> tuple[Array, Array]:
        """(days, paths) of h, and of unit-variance shocks."""
        count = rows.shape[1]
        return _walk(rows, twin_normals(days, count, key, -1.0)), twin_normals(days, count, derive(key, "ε"), -1.0)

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
    return exp(f32(-0.5) * clamp(log_variance, floor, LOG_VARIANCE_CAP))


@inline
def _normal_term(log_variance: float, residual: float, floor: float) -> tuple[float, float]:
    scale = inverse_sd(log_variance, floor)
    shock = f32(residual) * scale
    return f32(-0.5) * (clamp(log_variance, floor, LOG_VARIANCE_CAP) + shock * shock) - f32(LOG_SQRT_2PI), scale


@kernel
def _propose(
    rows: Array, noise: Array, residual: float, offset: float, floor: float, guided: bool
) -> tuple[Array, Array, Array]:
    h, scale, log_weight = np.empty_like(noise), np.empty_like(noise), np.zeros_like(noise)
    if guided:
        # Centre η on the mode of its posterior, which is a Lambert W; Winitzki's approximation of W will do.
        log_half_square = f32(math.log(residual * residual / 2) - offset)
        for i in range(len(h)):
            tau2 = rows[TAU2, i]
            mean = rows[MU, i] + rows[PHI, i] * rows[H, i]
            size = softplus(log(tau2) + log_half_square - mean + f32(0.5) * tau2)
            shift = (size * (f32(1) - log1p(size) / (f32(2) + size)) - f32(0.5) * tau2) / sqrt(tau2)
            log_weight[i] = -shift * (noise[i] + f32(0.5) * shift)
            noise[i] += shift
    for i in range(len(h)):
        h[i] = rows[MU, i] + rows[PHI, i] * rows[H, i] + sqrt(rows[TAU2, i]) * noise[i]
        term, scale[i] = _normal_term(h[i] + f32(offset), residual, floor)
        log_weight[i] += term
    return h, scale, log_weight


@kernel
def accumulate(rows: Array, h: Array) -> None:
    for i in range(len(h)):
        before = rows[H, i]
        change = h[i] - before
        rows[H, i] = h[i]
        rows[SUM_H, i] += before
        rows[SUM_HH, i] += before * before
        rows[SUM_D, i] += change
        rows[SUM_DH, i] += change * before
        rows[SUM_DD, i] += change * change


@kernel
def _gibbs_sweep(rows: Array, change_sums: Array, count: int, prior: Array, key: int) -> None:
    """(τ², φ) given μ, then μ. A draw with |φ| ≥ 1 is refused, which samples the restricted prior exactly."""
    gamma = np.empty(rows.shape[1], np.float32)
    fill_gamma(gamma, prior[0] + count / 2, subkey(key, 0))
    n, scale, pull, inverse_ratio = f32(count), f32(prior[1]), f32(prior[2] - 1), f32(1 / prior[3])
    mu_shift, mu_precision = f32(prior[4] / prior[5]), f32(1 / prior[5])
    first, second = np.empty_like(gamma), np.empty_like(gamma)
    fill_normal(first, subkey(key, 1))
    fill_normal(second, subkey(key, 2))
    for i in range(len(gamma)):
        mu, sum_d = rows[MU, i], change_sums[0, i]
        spread = f32(1) / (inverse_ratio + rows[SUM_HH, i])
        shift = pull * inverse_ratio + change_sums[1, i] - mu * rows[SUM_H, i]
        squares = change_sums[2, i] + mu * (n * mu - f32(2) * sum_d) + pull * pull * inverse_ratio
        tau2 = (scale + f32(0.5) * at_least(squares - shift * shift * spread, 0.0)) / gamma[i]
        first[i] = f32(1) + shift * spread + sqrt(tau2 * spread) * first[i]
        gamma[i] = tau2
    for i in range(len(gamma)):
        new_phi, new_tau2, old_phi, old_tau2 = first[i], gamma[i], rows[PHI, i], rows[TAU2, i]
        stationary = abs(new_phi) < f32(1)
        phi, tau2 = new_phi if stationary else old_phi, new_tau2 if stationary else old_tau2
        spread = f32(1) / (mu_precision * tau2 + n)
        centre = (mu_shift * tau2 + change_sums[0, i] - (phi - f32(1)) * rows[SUM_H, i]) * spread
        rows[PHI, i], rows[TAU2, i], rows[MU, i] = phi, tau2, centre + sqrt(tau2 * spread) * second[i]


@kernel
def _walk(rows: Array, noise: Array) -> Array:
    h, tau = rows[H].copy(), np.sqrt(rows[TAU2])
    for day in range(len(noise)):
        for i in range(len(h)):
            h[i] = noise[day, i] = rows[MU, i] + rows[PHI, i] * h[i] + tau[i] * noise[day, i]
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
