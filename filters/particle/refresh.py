"""MCMC over a model's whole history, which replaces particles whose sufficient statistics have collapsed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.islands import ISLANDS, Islands
from filters.numerics.latent_path import Autoregression, Sites, StandIn, keep_accepted, move_blocks, sum_rows
from filters.numerics.proposal import Proposal, accept
from filters.numerics.random import derive, generator
from filters.particle.dependence import Dependence
from filters.particle.dynamics import LatentDynamics, Static, X
from filters.particle.volatility import Volatility

LANES = 64
_BLOCK_DAYS = 24
_KEPT = 16  # sweeps
_SECANT = 0.05
_STRONG = 0.3
_STEEPEST = 40.0


def lanes_for(days: int, particles: int) -> int:
    """Each refresh adds about the same error for a given number of draws, and a short history's draws are cheap."""
    return LANES * max(round(min(math.sqrt(2000 / days), 2) * particles / 16384), 1)


def _burn_in(days: int, particles: int) -> int:
    """A short history's posterior is wide and far from normal. Few particles would waste the precision."""
    return 4 + min(1500 // days, 20) * min(particles, 16384) // 16384


@dataclass(frozen=True)
class PathHistory:
    """Row t is day t, row 0 the day before the first return. Each is (days + 1, 1), or (days + 1, lanes)."""

    residuals: Array
    predictors: Array  # as known on the day before
    log_variances: Array  # observed, or else filtered
    start_centre: float


@dataclass
class Latent:
    """One latent path with its parameters, and the two moves that leave their posterior unchanged."""

    point: Array  # (dimension, lanes), unconstrained
    path: Array
    sites: Sites
    proposal: Proposal
    log_prior: Callable[[Array], Array]
    gaussian_prior: Callable[[Array], Autoregression]  # shapes the stand-in only
    target: Callable[[Array, Array], Array]  # (point, path) -> exact log density by row

    def move_path(self, key: int) -> Array:
        terms = self.target(self.point, self.path)
        prior = self.gaussian_prior(self.point)
        move_blocks(self.path, terms, lambda path: self.target(self.point, path), prior, self.sites, _BLOCK_DAYS, key)
        return terms

    def sweep(self, key: int, adapt: bool) -> None:
        terms = self.move_path(derive(key, "path"))
        rng = generator(key)
        point, correction = self.proposal.propose(self.point, rng)
        before, after = (StandIn(self.gaussian_prior(p), self.sites) for p in (self.point, point))
        path = after.colour(before.whiten(self.path))
        gain = sum_rows(self.target(point, path)) + after.log_jacobian() + self.log_prior(point)
        loss = sum_rows(terms) + before.log_jacobian() + self.log_prior(self.point)
        accepted = accept(gain - loss + correction, rng)
        keep_accepted(accepted, (self.point, point), (self.path, path))
        if adapt:
            self.proposal.adapt(self.point, float(accepted.mean()))


class Chains:
    """One chain for each lane, started from the parameters of as many particles.

    With `volatility_rows` None, the volatility is taken as observed and only the dependence is sampled.
    """

    def __init__(
        self,
        history: PathHistory,
        volatility: Volatility,
        volatility_rows: Array | None,
        dependence: Dependence | None,
        dependence_rows: Array,
        proposals: tuple[Proposal, Proposal],
        key: int,
    ) -> None:
        self.history, self.volatility, self.dependence = history, volatility, dependence
        shape = (len(history.residuals), dependence_rows.shape[1])
        self.level = float(history.log_variances.mean())
        self.h: Latent | None = None
        self.x: Latent | None = None
        self.strength = np.zeros(shape, np.float32)
        path = np.broadcast_to(history.log_variances, shape).copy()
        point = np.empty(0) if volatility_rows is None else volatility.encode(volatility_rows, self.level)
        _, self.inverse_sd, self.shocks = volatility.log_likelihood(point, path, history.residuals)
        if volatility_rows is not None:
            self._start_volatility(point, path, proposals[0], derive(key, "h"))
        if dependence is not None:
            self._start_dependence(dependence, dependence_rows, proposals[1], derive(key, "x"))

    def _start_volatility(self, point: Array, path: Array, proposal: Proposal, key: int) -> None:
        volatility, centre = self.volatility, self.history.start_centre

        def gaussian_prior(point: Array) -> Autoregression:
            return volatility.autoregression(point, self.level, centre, self.typical_shocks)

        def target(point: Array, path: Array) -> Array:
            terms, inverse_sd, shocks = volatility.log_likelihood(point, path, self.history.residuals)
            terms += volatility.autoregression(point, self.level, centre, shocks).log_density(path)
            if self.dependence is not None:
                terms += self._coupling_terms(self.dependence, shocks, inverse_sd, self.strength)
            return terms

        # Expand the likelihood around the paths, draw new paths from the expansion, and repeat: Newton's method.
        for attempt in range(4):
            self.typical_shocks = self.shocks.mean(axis=1, keepdims=True)
            sites = volatility.sites(point, path, self.shocks)
            path = StandIn(gaussian_prior(point), sites).draw(derive(key, attempt))
            _, self.inverse_sd, self.shocks = volatility.log_likelihood(point, path, self.history.residuals)
        self.h = Latent(
            point, path, sites, proposal, lambda p: volatility.log_prior(p, self.level), gaussian_prior, target
        )

    def _start_dependence(self, dependence: Dependence, rows: Array, proposal: Proposal, key: int) -> None:
        dynamics = dependence.dynamics
        if not isinstance(dynamics, LatentDynamics):
            self.strength[:] = rows[X]
            return

        def terms_at(strength: Array) -> Array:
            return self._coupling_terms(dependence, self.shocks, self.inverse_sd, strength)

        # Fisher scoring from independence. Where the dependence is as weak as markets show, one round is enough.
        point, centre = dynamics.encode(rows), np.zeros((len(self.strength), 1), np.float32)
        for attempt in range(8):
            slope = (terms_at(self.strength + _SECANT) - terms_at(self.strength - _SECANT)) / (2 * _SECANT)
            slope = np.clip(slope, -_STEEPEST, _STEEPEST)
            # The information is taken from the slopes: a yield at a record high brings ten times the usual, for months.
            precision = np.square(slope).mean(axis=1, keepdims=True)
            sites = Sites(precision, slope.mean(axis=1, keepdims=True) + precision * centre)
            self.strength = StandIn(dynamics.autoregression(point), sites).draw(derive(key, attempt))
            before, centre = centre, self.strength.mean(axis=1, keepdims=True)
            if np.abs(centre - before).max() < _SECANT:
                break
        self.x = Latent(
            point, self.strength, sites, proposal, dynamics.log_prior, dynamics.autoregression,
            lambda point, path: dynamics.autoregression(point).log_density(path) + terms_at(path),
        )  # fmt: skip

    def _signals(self, dependence: Dependence, shocks: Array, inverse_sd: Array) -> Array:
        # Row 0 has no return, so its shock is zero: the first day is conditioned on the median.
        return dependence.signal(self.history.predictors, np.concatenate([shocks[:1], shocks[:-1]]), inverse_sd)

    def _coupling_terms(self, dependence: Dependence, shocks: Array, inverse_sd: Array, strength: Array) -> Array:
        terms = dependence.log_ratio(shocks, self._signals(dependence, shocks, inverse_sd), strength)
        terms[0] = 0
        return terms

    @property
    def tightly_coupled(self) -> bool:
        """The stand-in for h ignores the copula. Under dependence this strong, short chains would not forget it."""
        if self.h is None or self.x is None:
            return False
        return float(np.square(self.strength.mean(axis=1)).mean()) > _STRONG**2

    def settle(self, key: int) -> None:
        """Move the paths alone, so that their approximate start does not disturb the parameters."""
        for name, latent in (("h", self.h), ("x", self.x)):
            if latent is not None:
                latent.move_path(derive(key, name))
            if latent is self.h:
                self.standardise()

    def standardise(self) -> None:
        if self.h is not None:
            likelihood = self.volatility.log_likelihood(self.h.point, self.h.path, self.history.residuals)
            _, self.inverse_sd, self.shocks = likelihood

    def sweep(self, key: int, adapt: bool = True) -> None:
        if self.h is not None:
            self.h.sweep(derive(key, "h"), adapt)
            self.standardise()
        if self.x is not None:
            self.x.sweep(derive(key, "x"), adapt)
        elif self.dependence is not None:
            self._static_rows = self._draw_static(self.dependence, key)
            self.strength[:] = self._static_rows[X]

    def _draw_static(self, dependence: Dependence, key: int) -> Array:
        assert isinstance(dependence.dynamics, Static)
        z = self._signals(dependence, self.shocks, self.inverse_sd)
        return dependence.dynamics.given_history(self.shocks[1:], z[1:], key)

    def particles(self) -> Array:
        """The rows of the sampled parts, volatility first and the last shock last, after at least one sweep."""
        parts = []
        if self.h is not None:
            parts.append(self.volatility.seed(self.h.point, self.level, self.h.path, self.shocks))
        if self.dependence is not None:
            dynamics = self.dependence.dynamics
            if isinstance(dynamics, LatentDynamics) and self.x is not None:
                parts.append(dynamics.seed(self.x.point, self.x.path))
            else:
                parts.append(self._static_rows)
            parts.append(self.shocks[-1:])
        return np.vstack(parts)

    def draw_particles(self, count: int, key: int) -> Array:
        """Run on, and give `count` equally weighted particles."""
        burn_in, draws = _burn_in(len(self.shocks), count), []
        for sweep in range(burn_in + _KEPT):
            self.sweep(derive(key, "sweep", sweep))
            if sweep >= burn_in:
                draws.append(self.particles())
        # Lane by lane, so that each island descends from chains of its own.
        by_lane = np.stack(draws, axis=2).reshape(len(draws[0]), -1)
        return Islands.even(by_lane.shape[1]).resized(single(by_lane), count // ISLANDS)[0]
