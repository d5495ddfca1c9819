"""One posterior kept current: stored draws are reweighted each day, and chains run on from them when needed.

Each draw carries several particles for the factors, so its weight reflects its parameters more than one path's luck.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, nothing, single, symmetric
from filters.numerics.islands import ISLANDS, Islands, systematic
from filters.numerics.proposal import Proposal
from filters.numerics.random import derive, generator
from filters.numerics.vector_math import LOG_SQRT_2PI
from filters.sbekk.estimates import least_squares, shrunk
from filters.sbekk.market import MARKET, market_weights, partial_log_densities
from filters.sbekk.market_tails import market_terms, student_constant, weighted_tail_variances
from filters.sbekk.parameters import ParameterLayout, Parameters, Variant
from filters.sbekk.recursion import (
    LOG_FACTOR_REACH,
    Quadratics,
    factor_terms,
    inverse_gamma_constant,
    marginal_quadratics,
    quadratics,
)
from filters.sbekk.sampler import Sampler, blocks
from filters.sbekk.wide_normals import wide_normals
from filters.settings import SbekkSettings

PARTICLES = 8192
EXACT_UP_TO = 6
_MOST_SWEEPS = 40
_FIRST_SWEEPS = 80
_FIRST_GUIDED_SWEEPS = 40
_WHOLE_EVERY = 4  # sweeps, while only the core lags: A must still follow it


@dataclass
class PosteriorState:
    """One posterior's draws, the weighted particles of their factors, and how its last refresh went."""

    legs: Array = field(default_factory=nothing)  # positions in the panel
    groups: Array = field(default_factory=nothing)  # the factor of each of those legs
    point: Array = field(default_factory=nothing)  # (dimension, draws)
    plug_in_delta: Array = field(default_factory=nothing)
    plug_in_a: Array = field(default_factory=nothing)
    next_h: Array = field(default_factory=nothing)  # (n, n, draws)
    rows: Array = field(default_factory=nothing)  # (1 + factors, particles): the draw's index, then ln g
    islands: Islands = field(default_factory=Islands)
    proposals: list[Proposal] = field(default_factory=lambda: [Proposal() for _ in range(3)])
    refreshed_at: int = 0  # returns seen
    effective_before: float = 0.0  # the last refresh's diagnostics
    effective_after: float = 0.0
    acceptance: float = 0.0
    sweeps: int = 0
    capped: bool = False  # the chains ran out of sweeps before they had gone their distance


def estimation_for(settings: SbekkSettings, n: int) -> str:
    return settings.estimation if settings.estimation != "auto" else "exact" if n <= EXACT_UP_TO else "shrunk"


def _forgotten(memories: Array, distance: float) -> bool:
    return bool(memories.sum() <= len(memories) * math.exp(-distance))


class Posterior:
    """Over the legs that `state.legs` names. Methods take the whole panel of returns (days, legs)."""

    def __init__(self, variant: Variant, settings: SbekkSettings, state: PosteriorState) -> None:
        self.variant, self.settings, self.state = variant, settings, state
        self._decoded: tuple[Array, ParameterLayout, Parameters] | None = None

    @property
    def estimation(self) -> str:
        return estimation_for(self.settings, len(self.state.legs))

    def _layout(self) -> ParameterLayout:
        state = self.state
        plug_in = None if self.estimation == "exact" else (state.plug_in_delta, state.plug_in_a)
        # One leg is its own market, and needs no second factor.
        market = market_weights(state.plug_in_a) if self.variant.market and len(state.legs) > 1 else None
        return ParameterLayout(self.variant, state.groups, self.settings.priors, plug_in, market)

    def decoded(self) -> tuple[ParameterLayout, Parameters]:
        if self._decoded is None or self._decoded[0] is not self.state.point:
            layout = self._layout()
            self._decoded = (self.state.point, layout, layout.decode(self.state.point))
        return self._decoded[1:]

    def _window(self, returns: Array) -> Array:
        """The returns to fit; also brings the plug-in values up to date with them."""
        own = returns[-(self.settings.window or len(returns)) - 2 :, self.state.legs]
        self.state.plug_in_delta, self.state.plug_in_a = (least_squares if self.estimation == "ols" else shrunk)(own)
        return single(own[:, :, None])

    def cold_sampler(self, returns: Array, legs: Array, groups: Array, lanes: int, key: int) -> Sampler:
        """Chains scattered around a rough estimate."""
        state = self.state
        state.legs, state.groups = legs, groups
        window, layout = self._window(returns), self._layout()
        centre, sd = layout.first_guess(state.plug_in_delta, state.plug_in_a, len(window))
        state.proposals = [Proposal.around(centre[block], sd[block]) for block in blocks(layout)]
        point = centre[:, None] + sd[:, None] * generator(key).standard_normal((len(sd), lanes))
        unstable = ~np.isfinite(layout.log_prior(point))
        point[layout.delta, unstable] = 0
        return Sampler(layout, window, point, state.proposals, key)

    def begin(self, returns: Array, legs: Array, groups: Array, key: int) -> None:
        draws = self.settings.draws or (256 if estimation_for(self.settings, len(legs)) == "exact" else 64)
        with np.errstate(all="ignore"):
            sampler = self.cold_sampler(returns, legs, groups, draws, key)
            self.state.effective_before = 0.0
            sweeps = _FIRST_GUIDED_SWEEPS if sampler.layout.guided else _FIRST_SWEEPS
            self._run(sampler, math.inf, sweeps, len(returns), key)

    def draw_weights(self) -> Array:
        state = self.state
        return np.bincount(state.rows[0].astype(np.intp), state.islands.overall(), state.point.shape[1])

    def effective_share(self) -> float:
        weights = self.draw_weights()
        return float(weights.sum() ** 2 / (weights @ weights) / len(weights))

    def refresh(self, returns: Array, key: int) -> None:
        state, share = self.state, self.effective_share()
        draws = state.point.shape[1]
        point = np.ascontiguousarray(state.point[:, systematic(single(self.draw_weights()), draws, 0.5)])
        state.effective_before = share * draws
        window = self._window(returns)
        with np.errstate(all="ignore"):  # a wild proposal may overflow; it is then refused
            sampler = Sampler(self._layout(), window, point, state.proposals, key)
            # The fewer draws survived, the further the posterior has moved and the further the chains must go.
            self._run(sampler, 1 - 2 * math.log(share), _MOST_SWEEPS, len(returns), key)

    def _run(self, sampler: Sampler, distance: float, most: int, seen: int, key: int) -> None:
        """Sweep until the chains remember at most e^-`distance` of their start, on average over the parameters.

        A forecast's error is a sum over them, and the slowest are those of which the data say least. The core must
        also arrive on its own: it shapes the forecast most, and δ and A would outnumber it.
        """
        state, travelled, accepted = self.state, np.zeros(len(sampler.point)), []
        on_average = False
        for sweep in range(most):
            before = sampler.point.copy()
            core_alone = on_average and sampler.layout.guided and sweep % _WHOLE_EVERY
            accepted.append((sampler.sweep_core if core_alone else sampler.sweep)(derive(key, sweep), adapt=True))
            travelled += ((sampler.point - before) ** 2).mean(axis=1)
            # A parameter keeps about e^-x of its start, squared, once its squared jumps add up to x variances.
            memories = np.exp(-travelled / (sampler.point.var(axis=1) + 1e-12))
            on_average = _forgotten(memories, distance)
            arrived = on_average and _forgotten(memories[sampler.layout.core], distance)
            if sweep >= 2 and arrived:
                break
            if sweep % 10 == 9:
                sampler.expand_likelihood()
        draws = sampler.point.shape[1]
        state.point, state.next_h = sampler.point, sampler.data.next_h
        each = PARTICLES // draws
        ends = sampler.path_ends(each, derive(key, "ends"))
        state.rows = single(np.vstack([np.repeat(np.arange(draws), each), ends.reshape(len(ends), -1)]))
        state.islands = Islands.even(state.rows.shape[1])
        state.refreshed_at, state.sweeps, state.acceptance = seen, len(accepted), float(np.mean(accepted))
        state.capped = not arrived and distance < math.inf  # a first fit has no distance, and runs its full length
        # For the slowest parameter. Equal starts are what the weights had left.
        memory = float(memories.max(initial=0))
        state.effective_after = draws / (1 + memory * (draws / max(state.effective_before, 1.0) - 1))

    def propagate(self, rows: Array, key: int) -> tuple[Array, Array]:
        """Tomorrow's ln g (factors, particles) and log importance weights."""
        layout, parameters = self.decoded()
        draw, count = rows[0].astype(np.intp), rows.shape[1]
        if self.variant.innovation is None:
            return rows[1:], np.zeros(count, np.float32)
        mean, variance = layout.innovation_moments(parameters)
        z, log_weights = wide_normals(len(mean), count, key)
        innovation = np.sqrt(variance).take(draw, axis=1) * z
        if mean.any():
            innovation += mean.take(draw, axis=1)
        if self.variant.innovation == "ig":
            constant = inverse_gamma_constant(parameters.dispersion) + 0.5 * np.log(variance) + LOG_SQRT_2PI
            half_nu = parameters.dispersion.take(draw, axis=1) / 2
            log_weights += constant.take(draw, axis=1) + 0.5 * z * z
            log_weights -= half_nu * (innovation + np.expm1(np.minimum(-innovation, 30)))
        log_factors = parameters.phi.take(draw, axis=1) * rows[1:] + innovation
        return single(log_factors.clip(-LOG_FACTOR_REACH, LOG_FACTOR_REACH)), single(log_weights.sum(axis=0))

    def observe(self, returns: Array, key: int, missing: Array) -> Array:
        """Reweight by the last row of `returns`; gives its log density, overall and by island.

        Where a leg is `missing` (legs,), the row holds a stand-in. That moves H on, and is no part of the density.
        """
        state, (layout, parameters) = self.state, self.decoded()
        last_two = single(returns[-2:, state.legs, None])
        day = quadratics(layout, parameters, last_two, state.next_h)
        state.rows[1:], log_weights = self.propagate(state.rows, key)
        if (absent := missing[state.legs]).any():
            log_weights += self._marginal_log_densities(last_two, absent, derive(key, "tails"))
        else:
            log_weights += self._log_densities(day, layout.group_sizes)
        scores = state.islands.weigh(log_weights)
        state.islands.resample(state.rows, derive(key, "resample"))
        state.next_h = day.next_h
        return scores

    def _log_densities(self, day: Quadratics, sizes: Array) -> Array:
        """Of one day, under each particle."""
        rows = self.state.rows
        draw = rows[0].astype(np.intp)
        forms = day.forms.take(draw, axis=3)
        log_norms = day.log_norms.take(draw, axis=1)
        log_factors = single(rows[1:, None])
        layout, parameters = self.decoded()
        if layout.market is None:
            return np.asarray(factor_terms(forms, log_norms, log_factors, sizes)[0])
        nu = parameters.market_nu
        return np.asarray(market_terms(forms, log_norms, log_factors, sizes, nu[draw], student_constant(nu)[draw])[0])

    def _marginal_log_densities(self, last_two: Array, absent: Array, key: int) -> Array:
        """The same, of the legs that are not `absent`."""
        state = self.state
        layout, parameters = self.decoded()
        if layout.market is None:
            day = marginal_quadratics(layout, parameters, last_two, state.next_h, absent)
            return self._log_densities(day, single(np.bincount(state.groups, ~absent)))
        h = symmetric(state.next_h)
        means = parameters.delta[0] + np.einsum("j,jis->is", last_two[0, :, 0], parameters.delta[1:])
        residuals = np.broadcast_to((last_two[1] - means).T, h.shape[:2])
        # Part of a market is no Student-t, so k is drawn.
        draw = state.rows[0].astype(np.intp)
        log_tails, log_weights = weighted_tail_variances(parameters.market_nu, draw, key)
        log_factors = state.rows[1:].copy()
        log_factors[MARKET] += log_tails
        return np.asarray(partial_log_densities(h, layout.market, residuals, ~absent, draw, log_factors) + log_weights)

    def sample(self, key: int, shuffled: bool) -> Array:
        """Equally weighted particles. `shuffled` within islands, they pair up at random with another posterior's."""
        picks = self.state.islands.pick(PARTICLES, key)
        if shuffled:
            picks = generator(key).permuted(picks.reshape(ISLANDS, -1), axis=1).reshape(-1)
        return self.state.rows.take(picks, axis=1)

    def mean_factors(self) -> Array:
        """(factors,): the posterior mean of today's g."""
        return np.asarray(np.exp(self.state.rows[1:]) @ self.state.islands.overall())
