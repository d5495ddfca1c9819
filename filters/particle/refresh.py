"""MCMC over a model's whole history, which replaces particles whose sufficient statistics have collapsed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.islands import ISLANDS, Islands
from filters.numerics.latent_path import Autoregression, Sites, StandIn, keep_accepted, move_blocks, sum_rows
from filters.numerics.proposal import Proposal, accept
from filters.numerics.random import derive, generator, normals
from filters.particle.dependence import Dependence
from filters.particle.dynamics import Hierarchical, IndependentDynamics, RandomWalk, SampledDynamics, Static, X
from filters.particle.volatility import Volatility

LANES = 64
_BLOCK_DAYS = 24
_KEPT = 16  # sweeps
_SECANT = 0.05
_STRONG = 0.3
# For each unit of `Chains._tightness`: further steps of Newton's method, rounds of settling, and sweeps of burn-in.
_NEWTON_STEPS = 100
_SETTLING = 40
_BURNING = 150
_MOST_NEWTON_STEPS = 3
_TIGHTEST = 0.5
_LEAST_CHANCE = 2.0**-25  # half a step of a float32 uniform, which may be zero
_STEEPEST = 40.0


def lanes_for(days: int, particles: int) -> int:
    """Each refresh adds about the same error for a given number of draws, and a short history's draws are cheap."""
    return LANES * max(round(min(math.sqrt(2000 / days), 2) * particles / 16384), 1)


def _burn_in(days: int, particles: int, tightness: float) -> int:
    """A short history's posterior is wide and far from normal. Few particles would waste the precision."""
    return 4 + (min(1500 // days, 20) + int(_BURNING * tightness)) * min(particles, 16384) // 16384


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


@dataclass
class IndependentDays:
    """The same for a strength whose days are independent given its parameters, which needs no stand-in."""

    point: Array
    path: Array
    dynamics: IndependentDynamics
    proposal: Proposal
    log_prior: Callable[[Array], Array]
    likelihood: Callable[[Array], Array]  # path -> log density by row

    def move_path(self, key: int) -> Array:
        """Each day takes a draw from its prior, or keeps its value."""
        terms = self.likelihood(self.path)
        mean, sd = self.dynamics.mean_and_sd(self.point)
        if sd.any():
            path = mean + sd * normals(self.path.shape, key)
            proposed = self.likelihood(path)
            accepted = proposed - terms > np.log(generator(key).random(terms.shape, np.float32) + _LEAST_CHANCE)
            keep_accepted(accepted.reshape(-1), (self.path, path), (terms, proposed))
        return terms

    def sweep(self, key: int, adapt: bool) -> None:
        terms = self.move_path(derive(key, "path"))
        rng = generator(key)
        point, correction = self.proposal.propose(self.point, rng)
        (mean, sd), (new_mean, new_sd) = (self.dynamics.mean_and_sd(p) for p in (self.point, point))
        path = new_mean + (self.path - mean) * (new_sd / np.where(sd > 0, sd, 1))
        gain = sum_rows(self.likelihood(path)) + self.log_prior(point)
        loss = sum_rows(terms) + self.log_prior(self.point)
        accepted = accept(gain - loss + correction, rng)
        keep_accepted(accepted, (self.point, point), (self.path, path))
        if adapt:
            self.proposal.adapt(self.point, float(accepted.mean()))


class Chains:
    """One chain for each lane, started from the parameters of as many particles.

    With `volatility_rows` None, the volatility is taken as observed and only the dependence is sampled. With a
    `widening`, they sample the wider law of that module.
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
        widening: float = 0.0,
    ) -> None:
        self.history, self.volatility, self.dependence = history, volatility, dependence
        shape = (len(history.residuals), dependence_rows.shape[1])
        self.level = float(history.log_variances.mean())
        self.h: Latent | None = None
        self.x: Latent | IndependentDays | None = None
        self.strength = np.zeros(shape, np.float32)
        path = np.broadcast_to(history.log_variances, shape).copy()
        point = np.empty(0) if volatility_rows is None else volatility.encode(volatility_rows, self.level)
        _, self.inverse_sd, self.shocks = volatility.log_likelihood(point, path, history.residuals)
        if volatility_rows is not None:
            self._start_volatility(point, path, proposals[0], derive(key, "h"))
        if dependence is not None:
            self._start_dependence(dependence, dependence_rows, proposals[1], widening, derive(key, "x"))
        if dependence is not None and self.h is not None:
            self._couple_stand_in(self.h, dependence, derive(key, "coupled"))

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

    def _start_dependence(
        self, dependence: Dependence, rows: Array, proposal: Proposal, widening: float, key: int
    ) -> None:
        def terms_at(strength: Array) -> Array:
            return self._coupling_terms(dependence, self.shocks, self.inverse_sd, strength)

        dynamics = dependence.dynamics
        if isinstance(dynamics, IndependentDynamics):
            self._start_independent(dynamics, rows, proposal, terms_at, widening, key)
        elif isinstance(dynamics, RandomWalk):
            self._start_walk(dynamics, rows, proposal, terms_at, key)
        else:
            self.strength[:] = rows[X]

    def _start_independent(
        self,
        dynamics: IndependentDynamics,
        rows: Array,
        proposal: Proposal,
        terms_at: Callable[[Array], Array],
        widening: float,
        key: int,
    ) -> None:
        def log_prior(point: Array) -> Array:
            density = dynamics.log_prior(point)
            if isinstance(dynamics, Hierarchical):
                density += widening * dynamics.rarity(single(np.exp(point[0])), single(point[1]))
            return density

        point = dynamics.encode(rows)
        mean, sd = dynamics.mean_and_sd(point)
        self.strength = mean + sd * normals(self.strength.shape, key)
        self.x = IndependentDays(point, self.strength, dynamics, proposal, log_prior, terms_at)
        for attempt in range(2):
            self.x.move_path(derive(key, attempt))

    def _start_walk(
        self, dynamics: RandomWalk, rows: Array, proposal: Proposal, terms_at: Callable[[Array], Array], key: int
    ) -> None:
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

    def _couple_stand_in(self, h: Latent, dependence: Dependence, key: int) -> None:
        """Go on with Newton's method, now that the dependence has a say in where h lies."""
        for attempt in range(min(int(_NEWTON_STEPS * self._tightness), _MOST_NEWTON_STEPS)):
            slope, curvature = self._coupling_derivatives(dependence)
            h.sites = self.volatility.coupled_sites(h.path, self.shocks, slope, curvature)
            h.path = StandIn(h.gaussian_prior(h.point), h.sites).draw(derive(key, attempt))
            self.standardise()
            if self.x is not None:
                self.x.move_path(derive(key, attempt, "x"))

    def _coupling_derivatives(self, dependence: Dependence) -> tuple[Array, Array]:
        """The coupling's slope and curvature in each day's h, as means over the lanes."""

        def terms(today: float, yesterday: float) -> Array:
            """With those two days' h raised by so much."""
            scale = math.exp(-today / 2)
            z = self._signals(dependence, self.shocks * math.exp(-yesterday / 2), self.inverse_sd * scale)
            means = dependence.log_ratio(self.shocks * scale, z, self.strength).mean(axis=1, keepdims=True)
            means[0] = 0
            return np.asarray(means)

        up, down = terms(_SECANT, _SECANT), terms(-_SECANT, -_SECANT)
        slope = (terms(_SECANT, 0) - terms(-_SECANT, 0)) / (2 * _SECANT)
        through_tomorrow = (up - down) / (2 * _SECANT) - slope
        slope[:-1] += through_tomorrow[1:]
        # h is smooth, so the curvature that counts is the one for moving both days together.
        return slope, (2 * terms(0, 0) - up - down) / _SECANT**2

    def _signals(self, dependence: Dependence, shocks: Array, inverse_sd: Array) -> Array:
        # Row 0 has no return, so its shock is zero: the first day is conditioned on the median.
        return dependence.signal(self.history.predictors, np.concatenate([shocks[:1], shocks[:-1]]), inverse_sd)

    def _coupling_terms(self, dependence: Dependence, shocks: Array, inverse_sd: Array, strength: Array) -> Array:
        terms = dependence.log_ratio(shocks, self._signals(dependence, shocks, inverse_sd), strength)
        terms[0] = 0
        return terms

    @property
    def _tightness(self) -> float:
        """The mean square of independent strengths, if h is sampled too. The two paths hold each other in place."""
        if self.h is None or not isinstance(self.x, IndependentDays):
            return 0.0
        return min(float(np.square(self.strength).mean()), _TIGHTEST)

    @property
    def tightly_coupled(self) -> bool:
        """Under dependence this strong, the chains mix slowly."""
        if self.h is None or self.x is None:
            return False
        return float(np.square(self.strength.mean(axis=1)).mean()) > _STRONG**2

    @property
    def unfit_for_refresh(self) -> bool:
        """Independent strengths then get longer chains. A random walk's would still not forget their start."""
        return isinstance(self.x, Latent) and self.tightly_coupled

    def settle(self, key: int) -> None:
        """Move the paths alone, so that their approximate start does not disturb the parameters."""
        for _ in range(1 + int(_SETTLING * self._tightness)):
            for name, latent in (("h", self.h), ("x", self.x)):
                if latent is not None:
                    latent.move_path(derive(key, name))
                if latent is self.h:
                    self.standardise()
            key = derive(key, "again")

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
            if isinstance(dynamics, SampledDynamics) and self.x is not None:
                parts.append(dynamics.seed(self.x.point, self.x.path))
            else:
                parts.append(self._static_rows)
            parts.append(self.shocks[-1:])
        return np.vstack(parts)

    def draw_particles(self, count: int, key: int) -> Array:
        """Run on, and give `count` equally weighted particles."""
        burn_in = _burn_in(len(self.shocks), count, self._tightness)
        draws = []
        for sweep in range(burn_in + _KEPT):
            self.sweep(derive(key, "sweep", sweep))
            if sweep >= burn_in:
                draws.append(self.particles())
        # Lane by lane, so that each island descends from chains of its own.
        by_lane = np.stack(draws, axis=2).reshape(len(draws[0]), -1)
        return Islands.even(by_lane.shape[1]).resized(single(by_lane), count // ISLANDS)[0]
