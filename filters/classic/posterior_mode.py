"""Fitting a model that has many parameters for a few years of returns: the posterior mode under normal priors."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from filters.classic.newton import Height, Objective, Region, highest
from filters.classic.refitted import Refitted, derivatives, with_errors
from filters.model import Fit
from filters.numerics.arrays import Array

_STEP = 1e-4  # in prior sds


class Prior(NamedTuple):
    """For returns of unit variance."""

    mean: float
    sd: float
    low: float
    high: float


@cache
def _standardised(priors: tuple[Prior, ...]) -> tuple[Array, Array, Region]:
    """The priors' means and sds, and their ranges in those units."""
    means, sds, *_ = np.array(priors).T
    return means, sds, Region([((p.low - p.mean) / p.sd, (p.high - p.mean) / p.sd) for p in priors])


def _curvature(objective: Objective, x: Array, gradient: Array) -> Array:
    """Minus the Hessian, but nowhere less than half of the prior's own."""
    changes = np.array([gradient - objective(x + step).gradient for step in _STEP * np.eye(len(x))]) / _STEP
    sizes, axes = np.linalg.eigh((changes + changes.T) / 2)
    return np.asarray((axes * np.maximum(np.abs(sizes), 0.5)) @ axes.T)


class PosteriorMode(Refitted):
    """A refitted model whose estimates are the posterior mode under independent normal priors."""

    priors: ClassVar[Mapping[str, Prior]]  # the mean return first, and then the level of the log scale
    carried_size: ClassVar[int]

    @abstractmethod
    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        """Of the last `days` returns. Also moves `carried` past them."""

    @abstractmethod
    def likelihood_and_gradient(self, estimates: Array) -> tuple[float, Array]:
        """Of the window's summed log densities."""

    def _units(self) -> tuple[Array, Array, Region]:
        """Estimates are centre + spread × x, where x has a standard normal prior and lies in the region."""
        sd, (means, sds, region) = self.window_sd, _standardised(tuple(self.priors.values()))
        centre, spread = means.copy(), sds.copy()
        centre[1] += math.log(sd)
        spread[0] *= sd
        return centre, spread, region

    def _log_posterior(self, centre: Array, spread: Array, x: Array) -> Height:
        value, slopes = self.likelihood_and_gradient(centre + spread * x)
        gradient = spread * slopes - x
        curvature = partial(_curvature, partial(self._log_posterior, centre, spread), x, gradient)
        return Height(value - float(x.dot(x)) / 2, gradient, curvature)

    def estimate(self, thorough: bool) -> Array:
        state, (centre, spread, region) = self.state, self._units()
        starts = [(state.estimates - centre) / spread] if len(state.estimates) else []
        starts += [np.zeros(len(centre))] * thorough
        objective, curvature = partial(self._log_posterior, centre, spread), state.curvature
        if thorough or not len(curvature):  # updates alone let it go stale, and the ascent then stops short
            curvature = objective(region.clip(starts[0])).curvature()
        best = highest(objective, starts, region, thorough, curvature)
        state.curvature = best.curvature
        return np.asarray(centre + spread * best.point)

    def run(self) -> None:
        self.state.carried = np.zeros(self.carried_size)
        self.log_densities(self.state.estimates, len(self.window), self.state.carried)

    def step(self) -> float:
        return float(self.log_densities(self.state.estimates, 1, self.state.carried).item())

    def describe(self) -> Fit:
        """The errors are the posterior's, from its curvature."""
        (centre, spread, _), estimates = self._units(), self.state.estimates
        hessian = derivatives(
            lambda x: self._log_posterior(centre, spread, x).gradient, (estimates - centre) / spread, 1e-3
        )
        found = with_errors(list(self.priors), estimates, np.linalg.pinv(-hessian) * np.outer(spread, spread))
        return Fit(len(self.window), estimates=found, log_likelihood=self.likelihood_and_gradient(estimates)[0])
