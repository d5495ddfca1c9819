"""Fitting a model that has many parameters for a few years of returns: the posterior mode under normal priors."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from filters.classic.refitted import Refitted, Terms, derivatives, maximise, with_errors
from filters.model import Fit
from filters.numerics.arrays import Array


class Prior(NamedTuple):
    """For returns of unit variance."""

    mean: float
    sd: float
    low: float
    high: float


class PosteriorMode(Refitted):
    """A refitted model whose estimates are the posterior mode under independent normal priors."""

    priors: ClassVar[Mapping[str, Prior]]  # the mean return first, and then the level of the log scale
    carried_size: ClassVar[int]

    @abstractmethod
    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        """Of the last `days` returns. Also moves `carried` past them."""

    def _from_scratch(self, estimates: Array) -> Array:
        return self.log_densities(estimates, len(self.window), np.zeros(self.carried_size))

    def _units(self) -> tuple[Array, Array]:
        """Estimates are centre + spread × x, where x has a standard normal prior."""
        sd, (centre, spread, *_) = float(self.window.std()), np.array(list(self.priors.values())).T
        centre[1] += math.log(sd)
        spread[0] *= sd
        return centre, spread

    def _log_posterior(self) -> Terms:
        (centre, spread), days = self._units(), len(self.window)
        return lambda x: self._from_scratch(centre + spread * x) - x @ x / (2 * days)

    def estimate(self, thorough: bool) -> Array:
        centre, spread = self._units()
        starts = [(self.state.estimates - centre) / spread] if len(self.state.estimates) else []
        bounds = [((p.low - p.mean) / p.sd, (p.high - p.mean) / p.sd) for p in self.priors.values()]
        terms, days = self._log_posterior(), len(self.window)
        # In these units the summed log posterior has a Hessian near the identity, which is the optimiser's first guess.
        best = maximise(
            lambda x: terms(x) * days / 4, starts + [np.zeros(len(centre))] * thorough, bounds, tolerance=1e-4
        )
        return np.asarray(centre + spread * best)

    def run(self) -> None:
        self.state.carried = np.zeros(self.carried_size)
        self.log_densities(self.state.estimates, len(self.window), self.state.carried)

    def step(self) -> float:
        return float(self.log_densities(self.state.estimates, 1, self.state.carried)[0])

    def describe(self) -> Fit:
        """The errors are the posterior's, from its curvature."""
        (centre, spread), estimates, terms = self._units(), self.state.estimates, self._log_posterior()
        hessian = derivatives(lambda x: derivatives(terms, x, 1e-3).sum(axis=0), (estimates - centre) / spread, 1e-2)
        found = with_errors(list(self.priors), estimates, np.linalg.pinv(-hessian) * np.outer(spread, spread))
        return Fit(len(self.window), estimates=found, log_likelihood=float(self._from_scratch(estimates).sum()))
