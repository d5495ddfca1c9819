"""How the strength x of the dependence moves from day to day. A particle is a column of `rows`; row 0 is x."""

import math
from abc import ABC, abstractmethod

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import kernel
from filters.numerics.latent_path import Autoregression
from filters.numerics.random import dealt_normals, derive, gammas, generator, normals
from filters.numerics.vector_math import sqrt
from filters.settings import ParticlePriors

X = 0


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


class LatentDynamics(Dynamics):
    """x is a latent path with an inverse-gamma variance V_x. The methods added here serve the MCMC refresh."""

    VARIANCE = 1
    proposal_sd: tuple[float, ...]

    def _prior_variances(self, count: int, key: int) -> Array:
        return single(self.priors.vx_scale / gammas(count, self.priors.vx_shape, derive(key, "V")))

    def encode(self, rows: Array) -> Array:
        return np.array([np.log(rows[self.VARIANCE].astype(np.float64))])

    def log_prior(self, point: Array) -> Array:
        return np.asarray(-self.priors.vx_shape * point[0] - self.priors.vx_scale * np.exp(-point[0]))

    @abstractmethod
    def autoregression(self, point: Array) -> Autoregression: ...

    @abstractmethod
    def seed(self, point: Array, path: Array) -> Array:
        """The particles (height, lanes) that these draws stand for."""


class Hierarchical(LatentDynamics):
    """x_t is independent N(m_x, V_x)."""

    MEAN, SUM, SUM_OF_SQUARES = 2, 3, 4
    height = 5
    proposal_sd = (0.5, 0.01)

    def initial(self, count: int, key: int) -> Array:
        rows = np.zeros((self.height, count), np.float32)
        rows[self.VARIANCE] = self._prior_variances(count, key)
        rows[self.MEAN] = np.sqrt(self.priors.mx_ratio * rows[self.VARIANCE]) * normals(count, key)
        return rows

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

    def autoregression(self, point: Array) -> Autoregression:
        return Autoregression(single(point[1:]), single(0 * point[0]), single(np.exp(point[0])), 0.0, 0.0)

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
