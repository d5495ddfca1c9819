"""The Storvik filter with observed volatility: h is the log of the day's realized variance, and σ² = κ e^h."""

import math
from dataclasses import dataclass

import numpy as np

from filters.model import Context, Forecast, Observation, Score
from filters.numerics.arrays import Array
from filters.numerics.islands import Islands
from filters.numerics.random import derive, gammas
from filters.particle.dependence import Dependence
from filters.particle.dynamics import LatentDynamics
from filters.particle.refresh import Chains
from filters.particle.storvik import FilterState, StorvikFilter
from filters.particle.volatility import LOG_VARIANCE_CAP, H, Volatility

# One overnight gap on a quiet day, or one bad realized variance, must not set κ for years.
_LARGEST_RATIO = 100.0


@dataclass
class RealizedState(FilterState):
    pairs: int = 0  # consecutive days that both had a realized variance
    observed_yesterday: bool = True
    ratio_days: int = 0
    ratio_sum: float = 0.0  # of squared returns over realized variance


class RealizedFilter(StorvikFilter):
    """Learns (μ, φ, τ²) from consecutive observed days alone, so that every particle has the same statistics."""

    state: RealizedState
    latent_volatility = False

    def __init__(self, context: Context, dependence: Dependence | None = None) -> None:
        super().__init__(context, Volatility(context.settings), dependence)
        self.state = RealizedState()

    def _kappa(self) -> tuple[float, float]:
        """Posterior mean and sd."""
        days = self.settings.priors.kappa_days + self.state.ratio_days
        mean = (self.settings.priors.kappa_days + self.state.ratio_sum) / days
        return mean, mean * math.sqrt(2 / days)

    def start(self, observation: Observation) -> None:
        super().start(observation)
        self.state.rows[H] = self.state.log_variances[0]

    def observe(self, observation: Observation) -> Score:
        state, t = self.state, self.days + 1
        residual, realized = observation.log_return - state.drift, observation.realized_variance
        key, log_scale = derive(self.key, observation.day), math.log(self._kappa()[0])
        if not realized > 0:
            outcome = self._filter(t, residual, key, log_scale)
            state.observed_yesterday = False
            self._remember(observation, residual, state.islands.mean(state.rows[H]) + log_scale)
            return self._score(*outcome)
        # Scored with today's realized variance integrated out, as yesterday's forecast had it.
        _, inverse_sd, log_weights = self._propose(t, residual, log_scale, key)
        if self.dependence is not None:
            log_weights += self.dependence.log_ratio(*self._couple(self.dependence, t, residual, inverse_sd, key))
        log_score, by_island = state.islands.score(log_weights)
        log_variance = min(max(math.log(realized) + log_scale, self.volatility.floor), LOG_VARIANCE_CAP)
        self._update(t, residual, realized, log_variance, derive(key, "update"))
        self._remember(observation, residual, log_variance)
        return self._score(log_score, by_island, state.islands.effective_size)

    def _update(self, t: int, residual: float, realized: float, log_variance: float, key: int) -> None:
        state = self.state
        h = np.full(self.particles, max(math.log(realized), self.volatility.floor), np.float32)
        if state.observed_yesterday:
            state.pairs += 1
            self.volatility.learn(self.volatility_rows, h, residual, state.pairs, derive(key, "h parameters"))
        else:
            state.rows[H] = h
        state.observed_yesterday = True
        state.ratio_days += 1
        state.ratio_sum += min(residual**2 / realized, _LARGEST_RATIO)
        if self.dependence is not None:
            coupled = self._couple(self.dependence, t, residual, np.full_like(h, math.exp(-log_variance / 2)), key)
            state.islands.weigh(self.dependence.log_ratio(*coupled))
            self._learn_dependence(self.dependence, t, coupled, key)
            state.islands.resample(state.rows, derive(key, "resample"))

    def _learn_volatility(self, t: int, h: Array, residual: float, key: int) -> None:
        rows = self.volatility_rows
        rows[H] = h
        self.volatility.redraw(rows, self.state.pairs, key)

    @np.errstate(all="ignore")
    def _refresh(self, key: int) -> None:
        self.state.error.close_stretch()
        if self.dependence is None or not isinstance(self.dependence.dynamics, LatentDynamics):
            return  # the statistics are exact
        state = self.state
        fresh = self._draw_particles(self._chains(self.days, key), key)
        state.rows = state.rows.take(state.islands.pick(self.particles, key), axis=1)
        self.dependence_rows[:-1] = fresh[:-1]
        state.islands = Islands.even(self.particles)

    def forecast(self) -> Forecast:
        kappa = self._kappa()
        return self._forecast(math.log(kappa[0]), {"kappa": kappa})

    def _complete(self, sampled: Chains, key: int) -> dict[str, Array]:
        rows, (kappa, sd) = self.volatility_rows, self._kappa()
        self.volatility.redraw(rows, self.state.pairs, key)
        own = rows[:, : sampled.shocks.shape[1]].copy()
        shape = (kappa / sd) ** 2 + 2
        draws = self._parameters(np.vstack([own, sampled.particles()]) if self.dependence else own)
        return draws | {"kappa": kappa * (shape - 1) / gammas(own.shape[1], shape, derive(key, "κ"))}
