"""The MCMC refresh as the filter uses it: particles start the chains, and the chains' draws become the particles."""

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.islands import Islands
from filters.numerics.proposal import Proposal
from filters.numerics.random import derive
from filters.particle import schedule
from filters.particle.dynamics import LatentDynamics
from filters.particle.filter_state import FilterState
from filters.particle.hindsight import Checkpoint
from filters.particle.parts import FilterParts
from filters.particle.plain_chains import PlainChains, plain_lanes_for
from filters.particle.refilter import NoRefilter, Refilter
from filters.particle.refresh import Chains, PathHistory, lanes_for

AnyChains = Chains | PlainChains


class Refresher:
    """Replaces the particles by MCMC draws of their paths and parameters, when `schedule` says so."""

    def __init__(self, parts: FilterParts, hindsight: Refilter | NoRefilter) -> None:
        self.parts = parts
        self.hindsight = hindsight

    def start(self, state: FilterState, centre: float, key: int) -> None:
        """Centre the chains' proposals on the prior's particles, whose h lies around `centre`."""
        volatility = self.parts.volatility
        points = volatility.encode(self.parts.volatility_rows(state.rows), centre)
        state.volatility_proposal = _first_proposal(points, volatility.proposal_sd)
        if (dynamics := self._latent_dynamics()) is not None:
            points = dynamics.encode(self.parts.dependence_rows(state.rows))
            state.dependence_proposal = _first_proposal(points, dynamics.proposal_sd)
        schedule.plan_first(state, key)

    def run_if_due(self, state: FilterState, model_key: int) -> bool:
        if not schedule.is_due(state, self.hindsight.refresh_point(state)):
            return False
        schedule.stop_watching(state)
        with np.errstate(all="ignore"):  # a wild proposal may overflow; it is then refused
            self._refresh(state, derive(model_key, state.day, "refresh"))
        schedule.plan_next(state)
        return True

    def chains(self, state: FilterState, start: Checkpoint, lanes: int, key: int) -> AnyChains:
        """Over the days of `start`, and from its particles: later ones have seen too much for chains this short."""
        rows = single(start.rows[:, start.islands.pick(lanes, derive(key, "pick"))])
        chains = self._new_chains(state, _history(state, start.days), rows, key)
        for attempt in range(2):
            chains.settle(derive(key, "settle", attempt))
        return chains

    def _new_chains(self, state: FilterState, history: PathHistory, rows: Array, key: int) -> AnyChains:
        volatility, dependence = self.parts.volatility, self.parts.dependence
        sampled = self._sampled_volatility(rows)
        if dependence is None and sampled is not None:
            return PlainChains(history, volatility, sampled, state.volatility_proposal, key)
        proposals = (state.volatility_proposal, state.dependence_proposal)
        return Chains(history, volatility, sampled, dependence, self.parts.dependence_rows(rows), proposals, key)

    def _refresh(self, state: FilterState, key: int) -> None:
        particles = state.rows.shape[1]
        start = self.hindsight.refresh_point(state)
        lanes = (lanes_for if self.parts.dependence else plain_lanes_for)(start.days, particles)
        chains = self.chains(state, start, lanes, key)
        if chains.tightly_coupled:
            state.skipped_at = state.days
            return
        rows = chains.draw_particles(particles, key)
        state.error.close_stretch()
        schedule.watch_drift(state, rows)
        self.hindsight.resume(state, start.days, rows, Islands.even(particles), key)

    def _sampled_volatility(self, rows: Array) -> Array | None:
        return self.parts.volatility_rows(rows)

    def _latent_dynamics(self) -> LatentDynamics | None:
        dependence = self.parts.dependence
        if dependence is not None and isinstance(dependence.dynamics, LatentDynamics):
            return dependence.dynamics
        return None


class DependenceRefresher(Refresher):
    """The refresh where h is observed, so that only the dependence has a path to redraw."""

    def __init__(self, parts: FilterParts) -> None:
        super().__init__(parts, NoRefilter())

    def _refresh(self, state: FilterState, key: int) -> None:
        state.error.close_stretch()
        if self._latent_dynamics() is None:
            return  # the statistics are exact
        particles = state.rows.shape[1]
        chains = self.chains(state, state.today(), lanes_for(state.days, particles), key)
        fresh = chains.draw_particles(particles, key)
        state.rows = state.rows.take(state.islands.pick(particles, key), axis=1)
        self.parts.dependence_rows(state.rows)[:-1] = fresh[:-1]  # each particle keeps its own last shock
        state.islands = Islands.even(particles)

    def _sampled_volatility(self, rows: Array) -> None:
        return None


def _history(state: FilterState, days: int) -> PathHistory:
    return PathHistory(
        single(state.residuals[: days + 1, None]),
        single(state.predictors[: days + 1, None]),
        single(state.log_variances[: days + 1, None]),
        float(state.log_variances[0]),
    )


def _first_proposal(points: Array, sd: tuple[float, ...]) -> Proposal:
    return Proposal.around(np.median(points, axis=1), np.array(sd))
