"""One day of the Storvik filter: propose, weigh, learn, resample."""

import math
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.latent_path import keep_accepted
from filters.numerics.proposal import accept
from filters.numerics.random import dealt_normals, derive, generator
from filters.particle.dependence import Dependence
from filters.particle.dynamics import Hierarchical, X
from filters.particle.filter_state import FilterState
from filters.particle.hindsight import Guide
from filters.particle.parts import FilterParts
from filters.particle.volatility import H
from filters.particle.widening import widest

_GUIDE_BEYOND = 4.0  # squared standardised returns above this get the guided proposal

Proposed = tuple[Array, Array, Array]  # h, 1/σ and the log weight of the return, each (particles,)


@dataclass(slots=True)
class Weighing:
    """What weighing the particles showed, over one day or several."""

    scores: Array  # (1 + islands,): the log score overall, and then by island
    size: float  # effective particles before resampling, on the worst day


class DailyStep:
    """Moves the particles from day t - 1 to day t, with h latent."""

    def __init__(self, parts: FilterParts) -> None:
        self.parts = parts

    def run(self, state: FilterState, t: int, residual: float, key: int, log_scale: float = 0.0) -> Weighing:
        """For a new day, on which ln σ² = h + log_scale."""
        proposed = self._propose(state, residual, log_scale, self._guide_for(state, t, residual), key)
        return self._absorb(state, t, residual, proposed, key)

    def run_steered(self, state: FilterState, t: int, yesterday: Guide, today: Guide, key: int) -> Weighing:
        """For a day of the history. The weights hold yesterday's guide before, and today's after."""
        residual = float(state.residuals[t])
        h, inverse_sd, log_weights = self._propose(state, residual, 0.0, today, key)
        log_weights += today.at(h) - yesterday.at(state.rows[H])
        return self._absorb(state, t, residual, (h, inverse_sd, log_weights), key)

    def _guide_for(self, state: FilterState, t: int, residual: float) -> Guide | None:
        """A flat guide steers toward the day's own return alone."""
        if residual**2 > _GUIDE_BEYOND * math.exp(state.log_variances[t - 1]):
            return Guide()
        return None

    def _propose(
        self, state: FilterState, residual: float, log_scale: float, guide: Guide | None, key: int
    ) -> Proposed:
        rows = self.parts.volatility_rows(state.rows)
        return self.parts.volatility.propose(rows, residual, log_scale, guide, _noise(state, key))

    def _absorb(self, state: FilterState, t: int, residual: float, proposed: Proposed, key: int) -> Weighing:
        h, inverse_sd, log_weights = proposed
        if self.parts.dependence is not None:
            log_weights += self._move_dependence(state, self.parts.dependence, t, residual, inverse_sd, key)
        self._learn_volatility(state, h, residual)
        return self._weigh(state, t, log_weights, key)

    def _weigh(self, state: FilterState, t: int, log_weights: Array, key: int) -> Weighing:
        scores = state.islands.weigh(log_weights)
        return Weighing(scores, self._resample(state, t, key))

    def _move_dependence(
        self, state: FilterState, dependence: Dependence, t: int, residual: float, inverse_sd: Array, key: int
    ) -> Array:
        """Move the dependence to day t, and give the log weights."""
        rows = self.parts.dependence_rows(state.rows)
        shock, z, x = couple(dependence, rows, float(state.predictors[t]), residual, inverse_sd, key)
        log_ratios = dependence.log_ratio(shock, z, x)
        dependence.dynamics.learn(rows, x, shock, z)
        rows[-1] = shock
        return log_ratios

    def _learn_volatility(self, state: FilterState, h: Array, residual: float) -> None:
        self.parts.volatility.learn(self.parts.volatility_rows(state.rows), h, residual)

    def _resample(self, state: FilterState, t: int, key: int) -> float:
        """If need be. Gives the effective size before.

        Parameters are redrawn only then, to part the copies. In between, the weights keep them current.
        """
        if self.parts.hierarchy is not None:
            return self._resample_widened(state, t, self.parts.hierarchy, key)
        size = state.islands.effective_size
        if state.islands.resample(state.rows, key):
            self._redraw_volatility(state, t, key)
            if self.parts.dependence is not None:
                rows = self.parts.dependence_rows(state.rows)
                self.parts.dependence.dynamics.redraw(rows, t, derive(key, "x parameters"))
        return size

    def _resample_widened(self, state: FilterState, t: int, hierarchy: Hierarchical, key: int) -> float:
        """The same under the wider law of `widening`. The weights are the posterior's before and after."""
        islands = state.islands
        rows = self.parts.dependence_rows(state.rows)
        lifts = state.widening * self.parts.rarities(rows)
        islands.weigh(lifts)
        size = islands.effective_size
        if not islands.resample(state.rows, key):
            islands.weigh(-lifts)
            return size
        self._redraw_volatility(state, t, key)
        # A draw from the posterior is only a proposal for the wider law.
        proposed = rows.copy()
        hierarchy.redraw(proposed, t, derive(key, "x parameters"))
        before, after = self.parts.rarities(rows), self.parts.rarities(proposed)
        accepted = accept(state.widening * (after - before), generator(derive(key, "accept")))
        keep_accepted(accepted, (rows, proposed), (before, after))
        islands.weigh(-state.widening * before)
        state.widening = widest(islands, before)
        return size

    def _redraw_volatility(self, state: FilterState, t: int, key: int) -> None:
        self.parts.volatility.redraw(self.parts.volatility_rows(state.rows), t, derive(key, "h parameters"))


class PlainStep(DailyStep):
    """The same without a dependence, in fewer passes over the particles. Their number is a multiple of `WIDTH`."""

    def run(self, state: FilterState, t: int, residual: float, key: int, log_scale: float = 0.0) -> Weighing:
        log_weights = self._advance(state, residual, self._guide_for(state, t, residual), key)
        return self._weigh(state, t, log_weights, key)

    def run_steered(self, state: FilterState, t: int, yesterday: Guide, today: Guide, key: int) -> Weighing:
        before = yesterday.at(state.rows[H])
        log_weights = self._advance(state, float(state.residuals[t]), today, key)
        log_weights += today.at(state.rows[H]) - before
        return self._weigh(state, t, log_weights, key)

    def _advance(self, state: FilterState, residual: float, guide: Guide | None, key: int) -> Array:
        return self.parts.volatility.advance(state.rows, residual, guide, _noise(state, key))


def _noise(state: FilterState, key: int) -> Array:
    return dealt_normals(state.rows.shape[1], key >> 32)  # the key's lowest bits go to resampling


def couple(
    dependence: Dependence, rows: Array, predictor: float, residual: float, inverse_sd: Array, key: int
) -> tuple[Array, Array, Array]:
    """The next day's (shock, z, x) for each particle of the dependence's `rows`."""
    shock = np.float32(residual) * inverse_sd
    z = dependence.signal(predictor, rows[-1], inverse_sd)
    x = dependence.dynamics.advance(rows, rows[X], derive(key, "x"))
    return shock, z, x
