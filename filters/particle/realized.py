"""The Storvik filter with observed volatility: h is the log of the day's realized variance, and σ² = κ e^h."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.model import Context, Forecast, Observation, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.islands import ISLANDS, Islands, cycle
from filters.numerics.random import dealt_normals, derive, gammas
from filters.particle.dependence import Dependence
from filters.particle.dynamics import LatentDynamics
from filters.particle.refresh import Chains, lanes_for
from filters.particle.storvik import FilterState, StorvikFilter
from filters.particle.volatility import LOG_VARIANCE_CAP, MU, TAU2, H, Volatility

# One overnight gap on a quiet day, or one bad realized variance, must not set κ for years.
_LARGEST_RATIO = 100.0
# Particles differ so little in their volatility that one in four will do for it.
_FEW_IN, _FEWEST = 4, 256


@dataclass
class RealizedState(FilterState):
    chains: Array = field(
        default_factory=nothing
    )  # the volatility's rows: Gibbs chains whose draws the particles share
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
        each = self.particles // ISLANDS
        self.few = max(each // _FEW_IN, min(each, _FEWEST))  # of an island

    def _kappa(self) -> tuple[float, float]:
        """Posterior mean and sd."""
        days = self.settings.priors.kappa_days + self.state.ratio_days
        mean = (self.settings.priors.kappa_days + self.state.ratio_sum) / days
        return mean, mean * math.sqrt(2 / days)

    def start(self, observation: Observation) -> None:
        super().start(observation)
        state = self.state
        state.rows[H] = state.log_variances[0]
        state.chains = state.islands.resized(self.volatility_rows, self.few)[0]

    def observe(self, observation: Observation) -> Score:
        state, t = self.state, self.days + 1
        residual, realized = observation.log_return - state.drift, observation.realized_variance
        key, log_scale = derive(self.key, observation.day), math.log(self._kappa()[0])
        scores = self._score_unseen(t, residual, log_scale, key)
        if not realized > 0:
            size = self._filter(t, residual, derive(key, "update"), log_scale)[1]
            state.observed_yesterday = False
            self._remember(observation, residual, state.islands.rough_mean(state.rows[H]) + log_scale)
            return self._score(scores, size)
        log_variance = min(max(math.log(realized) + log_scale, self.volatility.floor), LOG_VARIANCE_CAP)
        self._update(t, residual, realized, log_variance, derive(key, "update"))
        self._remember(observation, residual, log_variance)
        return self._score(scores, state.islands.effective_size)

    def _score_unseen(self, t: int, residual: float, log_scale: float, key: int) -> Array:
        """With today's realized variance integrated out, as yesterday's forecast had it."""
        state, height = self.state, self.volatility.height
        rows, islands = state.islands.resized(state.rows, self.few)
        noise, guide = dealt_normals(rows.shape[1], key, evenly=True), self._guide_for(t, residual)
        _, inverse_sd, log_weights = self.volatility.propose(rows[:height], residual, log_scale, guide, noise)
        if self.dependence is not None:
            coupled = self._couple(self.dependence, rows[height:], t, residual, inverse_sd, key)
            log_weights += self.dependence.log_ratio(*coupled)
        return islands.weigh(log_weights)

    def _update(self, t: int, residual: float, realized: float, log_variance: float, key: int) -> None:
        state = self.state
        h = max(math.log(realized), self.volatility.floor)
        if state.observed_yesterday:
            state.pairs += 1
            self.volatility.learn(state.chains, np.full_like(state.chains[H], h), residual)
            self.volatility.redraw(state.chains, state.pairs, derive(key, "h parameters"))
            drawn = state.chains[MU : TAU2 + 1].reshape(-1, self.few)
            state.rows[MU : TAU2 + 1] = cycle(drawn, self.particles // ISLANDS).reshape(3, -1)
        state.rows[H] = state.chains[H] = h
        state.observed_yesterday = True
        state.ratio_days += 1
        state.ratio_sum += min(residual**2 / realized, _LARGEST_RATIO)
        if self.dependence is not None:
            inverse_sd = np.full(self.particles, math.exp(-log_variance / 2), np.float32)
            state.islands.weigh(self._weigh_dependence(self.dependence, t, residual, inverse_sd, key))
            self._resample(t, key)

    def _learn_volatility(self, h: Array, residual: float) -> None:
        self.state.rows[H] = h

    @np.errstate(all="ignore")
    def _refresh(self, key: int) -> None:
        self.state.error.close_stretch()
        if self.dependence is None or not isinstance(self.dependence.dynamics, LatentDynamics):
            return  # the statistics are exact
        state = self.state
        fresh = self._chains(self._today(), lanes_for(self.days, self.particles), key).draw_particles(
            self.particles, key
        )
        state.rows = state.rows.take(state.islands.pick(self.particles, key), axis=1)
        self.dependence_rows[:-1] = fresh[:-1]
        state.islands = Islands.even(self.particles)

    def forecast(self) -> Forecast:
        kappa = self._kappa()
        return self._forecast(math.log(kappa[0]), {"kappa": kappa})

    def _complete(self, sampled: Chains, key: int) -> dict[str, Array]:
        rows, (kappa, sd) = self.state.chains, self._kappa()
        self.volatility.redraw(rows, self.state.pairs, key)
        own = rows[:, : sampled.shocks.shape[1]].copy()
        shape = (kappa / sd) ** 2 + 2
        draws = self._parameters(np.vstack([own, sampled.particles()]) if self.dependence else own)
        return draws | {"kappa": kappa * (shape - 1) / gammas(own.shape[1], shape, derive(key, "κ"))}
