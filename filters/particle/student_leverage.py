"""`sv-t-lev`: Student-t returns, and a log variance that rises more after a fall.

h_t = μ + φ h_t-1 + ρ e_t-1 + τ η_t, where e = ε sqrt((ν + 1) / (ν - 2 + ε²)) is the unit-variance t shock ε with its
heavy tail divided out, so that an outlier moves h by a bounded amount. ν has no sufficient statistic: it stays with
its particle, and the MCMC refresh redraws it.
"""

import math

import numpy as np
from scipy import special

from filters.model import Context, Model
from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.latent_path import Autoregression, Sites, row_of
from filters.numerics.random import dealt_normals, dealt_twins, derive, gammas, generator
from filters.numerics.vector_math import at_least, clamp, expm1, log, sqrt
from filters.particle.hindsight import Guide
from filters.particle.storvik import StorvikFilter
from filters.particle.volatility import (
    LOG_VARIANCE_CAP,
    MU,
    PHI,
    SUM_D,
    SUM_DD,
    SUM_DH,
    TAU2,
    H,
    Volatility,
    inverse_sd,
)

RHO, NU, CONSTANT, LAST, SUM_E, SUM_EE, SUM_EH, SUM_ED = range(9, 17)
_LOG_SCALES = np.arange(-2.4, 7.0, 0.3)


def _constant(nu: Array) -> Array:
    return np.asarray(special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - np.log(np.pi * (nu - 2)) / 2)


def _degrees(point: Array) -> Array:
    return np.asarray(2.001 + np.exp(point[4]))


class StudentLeverage(Volatility):
    """The volatility part with Student-t errors, and with leverage ρ from yesterday's shock to today's h."""

    height = 17
    statistics = (*Volatility.statistics, CONSTANT, SUM_E, SUM_EE, SUM_EH, SUM_ED)
    thin_tailed = False
    proposal_sd = (*Volatility.proposal_sd, 0.05, 0.5)

    def initial(self, count: int, centre: float, key: int) -> Array:
        rows, priors = super().initial(count, centre, key), self.priors
        rows[RHO] = generator(derive(key, "ρ")).normal(0, math.sqrt(priors.leverage_variance), count)
        rows[NU] = 2.001 + gammas(count, priors.nu_shape, derive(key, "ν")) / priors.nu_rate
        rows[CONSTANT] = _constant(rows[NU].astype(np.float64))
        return rows

    def propose(
        self, rows: Array, residual: float, offset: float, guide: Guide | None, noise: Array
    ) -> tuple[Array, Array, Array]:
        return _propose(rows, noise, residual, self.floor)

    def advance(self, rows: Array, residual: float, guide: Guide | None, noise: Array) -> Array:
        h, _, log_weights = _propose(rows, noise, residual, self.floor)
        self.learn(rows, h, residual)
        return log_weights

    def learn(self, rows: Array, h: Array, residual: float) -> None:
        _accumulate_leverage(rows, h, residual, self.floor)
        super().learn(rows, h, residual)

    def redraw(self, rows: Array, count: int, key: int) -> None:
        super().redraw(rows, count, key)
        _redraw_leverage(rows, dealt_normals(rows.shape[1], derive(key, "ρ")), 1 / self.priors.leverage_variance)

    def change_sums(self, rows: Array) -> Array:
        return _net_of_leverage(rows)

    def paths(self, rows: Array, days: int, key: int) -> tuple[Array, Array]:
        noise, first, second = dealt_twins(3 * days, rows.shape[1], key).reshape(3, days, -1)
        _walk(rows, noise, first, second)
        return noise, first

    def error_scales(self, rows: Array) -> tuple[Array, Array]:
        ascending = np.sort(rows[NU, ::16])
        nu = ascending[(np.arange(1, 16, 2) * len(ascending)) // 16, None].astype(np.float64)
        # Its scale is inverse gamma; beyond ν = 60 that is too narrow for the grid, and as good as normal.
        nu = np.minimum(nu, 60.0)
        density = np.exp(-nu / 2 * _LOG_SCALES - (nu - 2) / 2 * np.exp(-_LOG_SCALES))
        return _LOG_SCALES, (1 / (len(nu) * density.sum(axis=1))) @ density

    def parameters(self, rows: Array) -> dict[str, Array]:
        return super().parameters(rows) | {"leverage": rows[RHO], "nu": rows[NU]}

    def encode(self, rows: Array, level: float) -> Array:
        return np.vstack([super().encode(rows, level), rows[RHO], np.log(np.maximum(rows[NU] - 2.001, 1e-4))])

    def natural(self, point: Array, level: float) -> tuple[Array, Array]:
        values, log_constant = super().natural(point, level)
        nu = _degrees(point)
        return np.vstack([values, point[3], nu]), log_constant + _constant(nu)

    def assembled(self, theta: Array, summary: Array) -> Array:
        constant = single(_constant(theta[4].astype(np.float64)))
        return np.vstack([super().assembled(theta, summary), theta[3:], constant, summary[6:]])

    def log_prior(self, point: Array, level: float) -> Array:
        p = self.priors
        own = p.nu_shape * point[4] - p.nu_rate * np.exp(point[4]) - point[3] ** 2 / (2 * p.leverage_variance)
        return np.asarray(super().log_prior(point, level) + own)

    def autoregression(self, point: Array, level: float, centre: float, shocks: Array) -> Autoregression:
        plain = super().autoregression(point, level, centre, shocks)
        intercept = _intercepts(plain.intercept[0], single(point[3]), single(_degrees(point)), shocks)
        return Autoregression(intercept, plain.slope, plain.variance, centre, plain.start_variance)

    def log_likelihood(self, point: Array, path: Array, residuals: Array) -> tuple[Array, Array, Array]:
        return _student_terms(path, residuals, single(_degrees(point)), single(_constant(_degrees(point))), self.floor)

    def sites(self, point: Array, path: Array, shocks: Array) -> Sites:
        nu = single(_degrees(point))
        share = np.square(shocks) / (nu - 2 + np.square(shocks))
        pull = (nu + 1) / 2 * share
        return self._expansion(
            path, pull.mean(axis=1, keepdims=True) - 0.5, (pull * (1 - share)).mean(axis=1, keepdims=True)
        )

    def seed(self, point: Array, level: float, path: Array, shocks: Array) -> Array:
        rows, nu = super().seed(point, level, path, shocks), single(_degrees(point))
        tamed = shocks * np.sqrt((nu + 1) / (nu - 2 + np.square(shocks)))
        rows[RHO], rows[NU], rows[CONSTANT], rows[LAST] = point[3], nu, _constant(_degrees(point)), tamed[-1]
        for row, factor in ((SUM_E, 1), (SUM_EE, tamed[:-1]), (SUM_EH, path[:-1]), (SUM_ED, np.diff(path, axis=0))):
            rows[row] = (tamed[:-1] * factor).sum(axis=0)
        return rows


class _Filter(StorvikFilter):
    share_of_default = 1 / 2  # its Bayes factors are tens, where those among the normal models are tenths


def build(context: Context) -> Model:
    return _Filter(context, StudentLeverage(context.settings))


@inline
def _tamed(shock: float, nu: float) -> float:
    return shock * sqrt((nu + f32(1)) / (nu - f32(2) + shock * shock))


@inline
def _student_term(h: float, residual: float, nu: float, floor: float) -> tuple[float, float]:
    scale = inverse_sd(h, floor)
    shock = f32(residual) * scale
    tail = (nu + f32(1)) * log(f32(1) + shock * shock / (nu - f32(2)))
    return f32(-0.5) * (clamp(h, floor, LOG_VARIANCE_CAP) + tail), scale


@kernel
def _propose(rows: Array, noise: Array, residual: float, floor: float) -> tuple[Array, Array, Array]:
    h, scale, log_weight = np.empty_like(rows[H]), np.empty_like(rows[H]), np.empty_like(rows[H])
    for i in range(len(h)):
        h[i] = rows[MU, i] + rows[PHI, i] * rows[H, i] + rows[RHO, i] * rows[LAST, i] + sqrt(rows[TAU2, i]) * noise[i]
    for i in range(len(h)):
        term, scale[i] = _student_term(h[i], residual, rows[NU, i], floor)
        log_weight[i] = term + rows[CONSTANT, i]
    return h, scale, log_weight


@kernel
def _accumulate_leverage(rows: Array, h: Array, residual: float, floor: float) -> None:
    for i in range(len(h)):
        last, before = rows[LAST, i], rows[H, i]
        rows[SUM_E, i] += last
        rows[SUM_EE, i] += last * last
        rows[SUM_EH, i] += last * before
        rows[SUM_ED, i] += last * (h[i] - before)
    for i in range(len(h)):
        rows[LAST, i] = _tamed(f32(residual) * inverse_sd(h[i], floor), rows[NU, i])


@kernel
def _net_of_leverage(rows: Array) -> Array:
    sums = np.empty((3, rows.shape[1]), np.float32)
    for i in range(rows.shape[1]):
        sums[0, i] = rows[SUM_D, i] - rows[RHO, i] * rows[SUM_E, i]
        sums[1, i] = rows[SUM_DH, i] - rows[RHO, i] * rows[SUM_EH, i]
    for i in range(rows.shape[1]):
        sums[2, i] = rows[SUM_DD, i] + rows[RHO, i] * (rows[RHO, i] * rows[SUM_EE, i] - f32(2) * rows[SUM_ED, i])
    return sums


@kernel
def _redraw_leverage(rows: Array, noise: Array, precision: float) -> None:
    for i in range(len(noise)):
        spread = f32(1) / (f32(precision) * rows[TAU2, i] + rows[SUM_EE, i])
        shift = rows[SUM_ED, i] - rows[MU, i] * rows[SUM_E, i] - (rows[PHI, i] - f32(1)) * rows[SUM_EH, i]
        rows[RHO, i] = shift * spread + sqrt(rows[TAU2, i] * spread) * noise[i]


@kernel
def _walk(rows: Array, noise: Array, first: Array, second: Array) -> None:
    """Turns `noise` into h and `first` into t shocks, by Bailey's polar method."""
    half, nu = rows.shape[1] // 2, rows[NU]
    for day in range(len(noise)):
        before, last, h = noise[day - 1] if day else rows[H], second[day - 1] if day else rows[LAST], noise[day]
        for i in range(len(h)):
            h[i] = rows[MU, i] + rows[PHI, i] * before[i] + rows[RHO, i] * last[i] + sqrt(rows[TAU2, i]) * h[i]
        shocks, tamed = first[day], second[day]
        for i in range(half):
            square = at_least(shocks[i] * shocks[i] + tamed[i] * tamed[i], 1e-12)
            shocks[i] *= sqrt((nu[i] - f32(2)) * expm1(square / nu[i]) / square)
        for i in range(half):
            tamed[i] = _tamed(shocks[i], nu[i])
        for values in (shocks, tamed):
            left, right = values[:half], values[half:]
            for i in range(half):
                right[i] = -left[i]


@kernel
def _intercepts(mu: Array, rho: Array, nu: Array, shocks: Array) -> Array:
    out, spare = np.empty((len(shocks), len(mu)), np.float32), np.empty_like(mu)
    for t in range(len(out)):
        before = row_of(shocks, max(t - 1, 0), spare)
        for i in range(len(mu)):
            out[t, i] = mu[i] + rho[i] * _tamed(before[i], nu[i])
    return out


@kernel
def _student_terms(
    path: Array, residuals: Array, nu: Array, constant: Array, floor: float
) -> tuple[Array, Array, Array]:
    terms, scales, shocks, spare = np.empty_like(path), np.empty_like(path), np.empty_like(path), np.empty_like(nu)
    for t in range(len(path)):
        residual = row_of(residuals, t, spare)
        for i in range(len(nu)):
            term, scale = _student_term(path[t, i], residual[i], nu[i], floor)
            terms[t, i], scales[t, i], shocks[t, i] = term + constant[i], scale, scale * residual[i]
    terms[0] = 0
    return terms, scales, shocks
