"""The MCMC refresh as the filter uses it: particles start the chains, and the chains' draws become the particles."""

import math

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.islands import Islands
from filters.numerics.proposal import Proposal
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.particle.dynamics import SampledDynamics
from filters.particle.filter_state import FilterState
from filters.particle.hindsight import Checkpoint
from filters.particle.parts import FilterParts
from filters.particle.plain_chains import PlainChains, plain_lanes_for
from filters.particle.refilter import NoRefilter, Refilter, checkpoint_lag
from filters.particle.refresh import Chains, PathHistory, lanes_for
from filters.particle.volatility import TAU2
from filters.particle.widening import widened_pick

AnyChains = Chains | PlainChains

_FIRST_REFRESH = 20
_GROWTH = 1.25  # refreshing at a fixed ratio of the history keeps the total cost linear
_EARLY_GROWTH = 1.04  # the least, before a refresh that the posterior's drift calls for
_DRIFT = 0.6  # posterior sds of τ²
_DRIFT_SEEN_FROM = 8192  # particles; with fewer, their noise would pass for drift


class Refresher:
    """Replaces the particles by MCMC draws of their paths and parameters: as the history grows, or if τ² drifts."""

    samples_volatility = True

    def __init__(self, parts: FilterParts, hindsight: Refilter | NoRefilter) -> None:
        self.parts = parts
        self.hindsight = hindsight

    def start(self, state: FilterState, centre: float, key: int) -> None:
        """Centre the chains' proposals on the prior's particles, whose h lies around `centre`."""
        volatility = self.parts.volatility
        points = volatility.encode(self.parts.volatility_rows(state.rows), centre)
        state.volatility_proposal = _first_proposal(points, volatility.proposal_sd)
        if (dynamics := self._sampled_dynamics()) is not None:
            points = dynamics.encode(self.parts.dependence_rows(state.rows))
            state.dependence_proposal = _first_proposal(points, dynamics.proposal_sd)
        # The phase differs by book and model, so that they do not all refresh on the same day.
        state.next_refresh = _FIRST_REFRESH * _GROWTH ** (key % 1024 / 1024)

    def run_if_due(self, state: FilterState, model_key: int) -> bool:
        if state.days < state.next_refresh and not self._drifted(state):
            return False
        state.early_refresh = 0.0
        with np.errstate(all="ignore"):  # a wild proposal may overflow; it is then refused
            self._refresh(state, derive(model_key, state.day, "refresh"))
        # An early refresh keeps the phase, or a shock to the whole market would put all books in step for good.
        while state.next_refresh < max(state.days * math.sqrt(_GROWTH), _checkpoint_renewed(state.days)):
            state.next_refresh *= _GROWTH
        return True

    def _drifted(self, state: FilterState) -> bool:
        """Whether the posterior is moving into a tail of the last refresh's draws, where few of them lie."""
        if not 0 < state.early_refresh <= state.days:
            return False
        particles = self.hindsight.refresh_point(state)
        mean, sd = state.refreshed_tau2.tolist()
        return bool(abs(particles.islands.mean(particles.rows[TAU2]) - mean) > _DRIFT * sd)

    def chains(self, state: FilterState, start: Checkpoint, lanes: int, key: int, widening: float = 0.0) -> AnyChains:
        """Over the days of `start`, and from its particles: later ones have seen too much for chains this short."""
        if widening:
            lifts = widening * self.parts.rarities(self.parts.dependence_rows(start.rows))
            picks = widened_pick(start.islands, lifts, lanes, derive(key, "pick"))
        else:
            picks = start.islands.pick(lanes, derive(key, "pick"))
        chains = self._new_chains(state, _history(state, start.days), single(start.rows[:, picks]), key, widening)
        for attempt in range(2):
            chains.settle(derive(key, "settle", attempt))
        return chains

    def _new_chains(
        self, state: FilterState, history: PathHistory, rows: Array, key: int, widening: float
    ) -> AnyChains:
        volatility, dependence = self.parts.volatility, self.parts.dependence
        sampled = self.parts.volatility_rows(rows) if self.samples_volatility else None
        if dependence is None and sampled is not None:
            return PlainChains(history, volatility, sampled, state.volatility_proposal, key)
        proposals = (state.volatility_proposal, state.dependence_proposal)
        own = self.parts.dependence_rows(rows)
        return Chains(history, volatility, sampled, dependence, own, proposals, key, widening)

    def _refresh(self, state: FilterState, key: int) -> None:
        particles = state.rows.shape[1]
        start = self.hindsight.refresh_point(state)
        lanes = (lanes_for if self.parts.dependence else plain_lanes_for)(start.days, particles)
        chains = self.chains(state, start, lanes, key, state.widening)
        if chains.unfit_for_refresh:
            state.skipped_at = state.days
            return
        rows = chains.draw_particles(particles, key)
        islands = self._weights_of(state, self.parts.dependence_rows(rows))
        state.error.close_stretch()
        if particles >= _DRIFT_SEEN_FROM:  # note where the draws put τ², and from which day a drift from there counts
            state.early_refresh = max(state.days * _EARLY_GROWTH, _checkpoint_renewed(state.days))
            tau2 = rows[TAU2, islands.pick(particles, key)] if state.widening else rows[TAU2]
            state.refreshed_tau2 = np.array(moments(tau2))
        self.hindsight.resume(state, start.days, rows, islands, key)

    def _weights_of(self, state: FilterState, dependence_rows: Array) -> Islands:
        """Of the chains' draws, which follow the wider law if the particles do."""
        islands = Islands.even(dependence_rows.shape[1])
        if state.widening:
            islands.weigh(-state.widening * self.parts.rarities(dependence_rows))
        return islands

    def _sampled_dynamics(self) -> SampledDynamics | None:
        dependence = self.parts.dependence
        if dependence is not None and isinstance(dependence.dynamics, SampledDynamics):
            return dependence.dynamics
        return None


class DependenceRefresher(Refresher):
    """The refresh where h is observed, so that only the dependence has a path to redraw."""

    samples_volatility = False

    def __init__(self, parts: FilterParts) -> None:
        super().__init__(parts, NoRefilter())

    def _refresh(self, state: FilterState, key: int) -> None:
        state.error.close_stretch()
        if self._sampled_dynamics() is None:
            return  # the statistics are exact
        particles = state.rows.shape[1]
        chains = self.chains(state, state.today(), lanes_for(state.days, particles), key, state.widening)
        fresh = chains.draw_particles(particles, key)
        state.rows = state.rows.take(state.islands.pick(particles, key), axis=1)
        self.parts.dependence_rows(state.rows)[:-1] = fresh[:-1]  # each particle keeps its own last shock
        state.islands = self._weights_of(state, fresh)


def _checkpoint_renewed(days: int) -> int:
    """The day by which the older checkpoint is no longer the one that a refresh on day `days` left."""
    return days + checkpoint_lag(days) + 2


def _history(state: FilterState, days: int) -> PathHistory:
    return PathHistory(
        single(state.residuals[: days + 1, None]),
        single(state.predictors[: days + 1, None]),
        single(state.log_variances[: days + 1, None]),
        float(state.log_variances[0]),
    )


def _first_proposal(points: Array, sd: tuple[float, ...]) -> Proposal:
    return Proposal.around(np.median(points, axis=1), np.array(sd))
