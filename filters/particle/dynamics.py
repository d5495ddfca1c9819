"""How the strength x of the dependence moves from day to day. A particle is a column of `rows`; row 0 is x."""

import math
from abc import ABC, abstractmethod

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import kernel
from filters.numerics.latent_path import Autoregression
from filters.numerics.random import dealt_normals, derive, gammas, generator, normals
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, log1p, sqrt
from filters.settings import ParticlePriors

X = 0
RAREST = 30.0  # a log density; rarer particles count as this rare, so that their weights stay within float32
_WIDER = 2.5  # sds of the wide start: of ln V_x, and of m_x in those of its prior


class Dynamics(ABC):
    """A law of motion for the strength x, with the statistics from which its parameters are redrawn."""

    height: int

    def __init__(self, priors: ParticlePriors) -> None:
        self.priors = priors

    @abstractmethod
    def initial(self, count: int, key: int) -> Array: ...

    @abstractmethod
    def advance(self, rows: Array, x: Array, key: int) -> Array:
        """The next day's x."""

    @abstractmethod
    def learn(self, rows: Array, x: Array, shock: Array, z: Array) -> None:
        """Move to `x`, and add the day to the statistics."""

    @abstractmethod
    def redraw(self, rows: Array, count: int, key: int) -> None:
        """New parameters, given the statistics of `count` days."""

    @abstractmethod
    def parameters(self, rows: Array) -> dict[str, Array]: ...


class SampledDynamics(Dynamics):
    """Its parameters need the MCMC refresh, which these methods serve. A `point` is (dimension, lanes)."""

    proposal_sd: tuple[float, ...]

    @abstractmethod
    def encode(self, rows: Array) -> Array: ...

    @abstractmethod
    def log_prior(self, point: Array) -> Array: ...

    @abstractmethod
    def seed(self, point: Array, path: Array) -> Array:
        """The particles (height, lanes) that these draws stand for."""


class IndependentDynamics(SampledDynamics):
    """Given the parameters, each day's x is an independent normal."""

    @abstractmethod
    def mean_and_sd(self, point: Array) -> tuple[Array, Array]: ...


class LatentDynamics(SampledDynamics):
    """x is a latent path with an inverse-gamma variance V_x."""

    VARIANCE = 1

    def _prior_variances(self, count: int, key: int) -> Array:
        return single(self.priors.vx_scale / gammas(count, self.priors.vx_shape, derive(key, "V")))

    def encode(self, rows: Array) -> Array:
        return np.array([np.log(rows[self.VARIANCE].astype(np.float64))])

    def log_prior(self, point: Array) -> Array:
        return np.asarray(-self.priors.vx_shape * point[0] - self.priors.vx_scale * np.exp(-point[0]))


class Hierarchical(LatentDynamics, IndependentDynamics):
    """x_t is independent N(m_x, V_x)."""

    MEAN, SUM, SUM_OF_SQUARES = 2, 3, 4
    height = 5
    proposal_sd = (0.5, 0.01)

    def initial(self, count: int, key: int) -> Array:
        rows = np.zeros((self.height, count), np.float32)
        rows[self.VARIANCE] = self._prior_variances(count, key)
        rows[self.MEAN] = np.sqrt(self.priors.mx_ratio * rows[self.VARIANCE]) * normals(count, key)
        return rows

    def spread_out(self, rows: Array, key: int) -> Array:
        """Move every second of the prior's particles to a law that reaches far into its tail. Gives log weights."""
        p = self.priors
        centre = math.log(p.vx_scale / p.vx_shape) + _WIDER
        moved = rows[:, ::2]
        noise = _WIDER * normals((2, moved.shape[1]), key)
        moved[self.VARIANCE] = np.exp(centre + noise[0])
        moved[self.MEAN] = np.sqrt(p.mx_ratio * moved[self.VARIANCE]) * noise[1]
        # Both densities are of ln V_x and of m_x's score, and leave out the score's sqrt(2π).
        point = self.encode(rows)
        squared_scores = point[1] ** 2 / (p.mx_ratio * np.exp(point[0]))
        constant = p.vx_shape * math.log(p.vx_scale) - math.lgamma(p.vx_shape)
        prior = constant + super().log_prior(point) - squared_scores / 2
        wide = -((point[0] - centre) ** 2 + squared_scores) / (2 * _WIDER**2) - 2 * math.log(_WIDER) - LOG_SQRT_2PI
        return single(-np.logaddexp(0, wide - prior))

    def rarity(self, variance: Array, mean: Array) -> Array:
        """About how far the prior's log density has fallen at these parameters, up to `RAREST`."""
        p = self.priors
        return _rarity(variance, mean, p.vx_shape + 0.5, 1 / p.vx_scale, 0.5 / p.mx_ratio)

    def advance(self, rows: Array, x: Array, key: int) -> Array:
        return _scatter(rows[self.MEAN], rows[self.VARIANCE], dealt_normals(len(x), key))

    def learn(self, rows: Array, x: Array, shock: Array, z: Array) -> None:
        _add_with_squares(rows[self.SUM], rows[self.SUM_OF_SQUARES], x)

    def redraw(self, rows: Array, count: int, key: int) -> None:
        p, n = self.priors, rows.shape[1]
        gamma = gammas(n, p.vx_shape + count / 2, derive(key, "V"))
        _redraw_hierarchical(rows, gamma, dealt_normals(n, key), 1 / (count + 1 / p.mx_ratio), float(p.vx_scale))

    def parameters(self, rows: Array) -> dict[str, Array]:
        return {"m_x": rows[self.MEAN], "v_x": rows[self.VARIANCE]}

    def encode(self, rows: Array) -> Array:
        return np.vstack([super().encode(rows), rows[self.MEAN]])

    def log_prior(self, point: Array) -> Array:
        spread = self.priors.mx_ratio * np.exp(point[0])
        return np.asarray(super().log_prior(point) - point[0] / 2 - point[1] ** 2 / (2 * spread))

    def mean_and_sd(self, point: Array) -> tuple[Array, Array]:
        return single(point[1]), single(np.exp(point[0] / 2))

    def seed(self, point: Array, path: Array) -> Array:
        sums = [terms.sum(axis=0, dtype=np.float64) for terms in (path[1:], np.square(path[1:]))]
        return single([path[-1], np.exp(point[0]), point[1], *sums])


class RandomWalk(LatentDynamics):
    """x_t = x_t-1 + N(0, V_x)."""

    SUM_OF_SQUARES = 2
    height = 3
    proposal_sd = (0.4,)

    def initial(self, count: int, key: int) -> Array:
        start = math.sqrt(self.priors.x0_variance) * normals(count, key)
        return single([start, self._prior_variances(count, key), np.zeros(count)])

    def advance(self, rows: Array, x: Array, key: int) -> Array:
        return _scatter(x, rows[self.VARIANCE], dealt_normals(len(x), key))

    def learn(self, rows: Array, x: Array, shock: Array, z: Array) -> None:
        _step_with_squares(rows[X], rows[self.SUM_OF_SQUARES], x)

    def redraw(self, rows: Array, count: int, key: int) -> None:
        gamma = gammas(rows.shape[1], self.priors.vx_shape + count / 2, key)
        rows[self.VARIANCE] = (self.priors.vx_scale + 0.5 * rows[self.SUM_OF_SQUARES]) / gamma

    def parameters(self, rows: Array) -> dict[str, Array]:
        return {"kendall_tau": np.tanh(rows[X]), "v_x": rows[self.VARIANCE]}

    def autoregression(self, point: Array) -> Autoregression:
        zeros = single(0 * point)
        return Autoregression(zeros, zeros[0] + 1, single(np.exp(point[0])), 0.0, self.priors.x0_variance)

    def seed(self, point: Array, path: Array) -> Array:
        return single([path[-1], np.exp(point[0]), np.square(np.diff(path, axis=0)).sum(axis=0, dtype=np.float64)])


class Constant(IndependentDynamics):
    """A copula's x is one constant. It has no sufficient statistics, so only a refresh gives it new values."""

    height = 1
    proposal_sd = (0.15,)

    def initial(self, count: int, key: int) -> Array:
        return single(math.sqrt(self.priors.x0_variance) * normals((1, count), key))

    def advance(self, rows: Array, x: Array, key: int) -> Array:
        return x

    def learn(self, rows: Array, x: Array, shock: Array, z: Array) -> None:
        pass

    def redraw(self, rows: Array, count: int, key: int) -> None:
        pass

    def parameters(self, rows: Array) -> dict[str, Array]:
        return {"kendall_tau": np.tanh(rows[X])}

    def encode(self, rows: Array) -> Array:
        return rows[: self.height].astype(np.float64)

    def log_prior(self, point: Array) -> Array:
        return np.asarray(-(point[0] ** 2) / (2 * self.priors.x0_variance))

    def mean_and_sd(self, point: Array) -> tuple[Array, Array]:
        return single(point[0]), single(0 * point[0])

    def seed(self, point: Array, path: Array) -> Array:
        return single(point)


class Static(Dynamics):
    """x is the fixed coefficient θ of a regression of ε on z."""

    SUM_ZZ, SUM_Z_SHOCK = 1, 2
    height = 3

    def initial(self, count: int, key: int) -> Array:
        rows = np.zeros((self.height, count), np.float32)
        rows[X] = generator(key).normal(0, math.sqrt(self.priors.theta_variance), count)
        return rows

    def advance(self, rows: Array, x: Array, key: int) -> Array:
        return x

    def learn(self, rows: Array, x: Array, shock: Array, z: Array) -> None:
        rows[self.SUM_ZZ] += z * z
        rows[self.SUM_Z_SHOCK] += z * shock

    def parameters(self, rows: Array) -> dict[str, Array]:
        return {"theta": rows[X]}

    def given_history(self, shocks: Array, z: Array, key: int) -> Array:
        """Particles (height, lanes) drawn given whole paths (days, lanes)."""
        sums = [terms.sum(axis=0, dtype=np.float64) for terms in (z * z, z * shocks)]
        rows = single([np.zeros(z.shape[1]), *sums])
        self.redraw(rows, len(z), key)
        return rows

    def redraw(self, rows: Array, count: int, key: int) -> None:
        spread = 1 / (1 / self.priors.theta_variance + rows[self.SUM_ZZ])
        rows[X] = _scatter(spread * rows[self.SUM_Z_SHOCK], spread, dealt_normals(len(spread), key))


@kernel
def _scatter(mean: Array, variance: Array, noise: Array) -> Array:
    out = np.empty_like(mean)
    for i in range(len(out)):
        out[i] = mean[i] + sqrt(variance[i]) * noise[i]
    return out


@kernel
def _rarity(variance: Array, mean: Array, power: float, inverse_scale: float, weight: float) -> Array:
    out = np.empty_like(mean)
    for i in range(len(out)):
        size = f32(inverse_scale) * (variance[i] + f32(weight) * mean[i] * mean[i])
        out[i] = clamp(f32(power) * log1p(size), 0.0, RAREST)
    return out


@kernel
def _add_with_squares(total: Array, squares: Array, x: Array) -> None:
    for i in range(len(x)):
        total[i] += x[i]
        squares[i] += x[i] * x[i]


@kernel
def _step_with_squares(current: Array, squares: Array, x: Array) -> None:
    for i in range(len(x)):
        squares[i] += (x[i] - current[i]) * (x[i] - current[i])
        current[i] = x[i]


@kernel
def _redraw_hierarchical(rows: Array, gamma: Array, noise: Array, shrink: float, scale: float) -> None:
    variance, mean, total, squares = rows[1], rows[2], rows[3], rows[4]
    for i in range(len(gamma)):
        variance[i] = (f32(scale) + f32(0.5) * (squares[i] - f32(shrink) * total[i] * total[i])) / gamma[i]
        mean[i] = f32(shrink) * total[i] + sqrt(f32(shrink) * variance[i]) * noise[i]
