"""The Storvik filter with observed volatility: h is the log of the day's realized variance, and σ² = κ e^h."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from filters.model import Context, Forecast, Observation, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.islands import ISLANDS, cycle
from filters.numerics.random import dealt_normals, derive, gammas
from filters.particle.dependence import Dependence
from filters.particle.filter_state import FilterState
from filters.particle.parts import FilterParts
from filters.particle.refresh import LANES
from filters.particle.refresher import AnyChains, DependenceRefresher
from filters.particle.step import DailyStep, Weighing, couple
from filters.particle.storvik import StorvikFilter
from filters.particle.volatility import LOG_VARIANCE_CAP, MU, TAU2, H, Volatility

# One overnight gap on a quiet day, or one bad realized variance, must not set κ for years.
_LARGEST_RATIO = 100.0
# Particles differ so little in their volatility that one in four will do for it.
_FEW_IN = 4
_FEWEST = 256


@dataclass
class RealizedState(FilterState):
    """The filter's state, and what the realized variances have said about (μ, φ, τ²) and κ."""

    chains: Array = field(default_factory=nothing)  # volatility rows: Gibbs chains whose draws the particles share
    pairs: int = 0  # consecutive days that both had a realized variance
    observed_yesterday: bool = True
    ratio_days: int = 0
    ratio_sum: float = 0.0  # of squared returns over realized variance


class RealizedStep(DailyStep):
    """Moves the particles to day t with h observed. `run` serves a day without it, which teaches (μ, φ, τ²) nothing."""

    def __init__(self, parts: FilterParts, few: int) -> None:
        super().__init__(parts)
        self.few = few  # particles of each island that score a day, and Gibbs chains for each island

    def score_unseen(self, state: RealizedState, t: int, residual: float, log_scale: float, key: int) -> Array:
        """The day's scores with its realized variance integrated out, as yesterday's forecast had it."""
        parts = self.parts
        rows, islands = state.islands.resized(state.rows, self.few)
        noise = dealt_normals(rows.shape[1], key, evenly=True)
        guide = self._guide_for(state, t, residual)
        volatility_rows = parts.volatility_rows(rows)
        _, inverse_sd, log_weights = parts.volatility.propose(volatility_rows, residual, log_scale, guide, noise)
        if parts.dependence is not None:
            predictor = float(state.predictors[t])
            shock, z, x = couple(parts.dependence, parts.dependence_rows(rows), predictor, residual, inverse_sd, key)
            log_weights += parts.dependence.log_ratio(shock, z, x)
        return islands.weigh(log_weights)

    def observe_volatility(self, state: RealizedState, h: float, residual: float, key: int) -> None:
        """Set every particle's h. If yesterday's was observed too, learn (μ, φ, τ²) from the pair."""
        volatility = self.parts.volatility
        if state.observed_yesterday:
            state.pairs += 1
            volatility.learn(state.chains, np.full_like(state.chains[H], h), residual)
            volatility.redraw(state.chains, state.pairs, derive(key, "h parameters"))
            drawn = state.chains[MU : TAU2 + 1].reshape(-1, self.few)
            state.rows[MU : TAU2 + 1] = cycle(drawn, state.rows.shape[1] // ISLANDS).reshape(3, -1)
        state.rows[H] = h
        state.chains[H] = h

    def weigh_dependence(self, state: RealizedState, t: int, residual: float, log_variance: float, key: int) -> None:
        """With σ known, the particles differ in their dependence alone."""
        dependence = self.parts.dependence
        if dependence is None:
            return
        inverse_sd = np.full(state.rows.shape[1], math.exp(-log_variance / 2), np.float32)
        state.islands.weigh(self._move_dependence(state, dependence, t, residual, inverse_sd, key))
        self._resample(state, t, key)

    def _learn_volatility(self, state: FilterState, h: Array, residual: float) -> None:
        state.rows[H] = h

    def _redraw_volatility(self, state: FilterState, t: int, key: int) -> None:
        """The shared chains draw these parameters."""


class RealizedFilter(StorvikFilter):
    """The model of `StorvikFilter`, with h observed on the days that have a realized variance RV_t:

        h_t = ln RV_t,   σ_t² = κ exp(h_t)

    κ takes in the overnight move, and is the running mean of y_t² / RV_t. On day t:

    1. Score y_t with h_t still latent, on copies of `few` particles an island.
    2. Set h to ln RV_t. (μ, φ, τ²) are learnt from consecutive observed days alone, so every particle has the same
       statistics, and they share the draws of `state.chains` (volatility's fields, islands × few).
    3. Weigh by the coupling c(ε_t, z_t; x_t) alone, and resample if need be.

    A day without RV_t takes a latent step in place of 2 and 3. There is no hindsight, and the refresh redraws only
    the dependence.
    """

    state: RealizedState
    _step: RealizedStep
    latent_volatility = False

    def __init__(self, context: Context, dependence: Dependence | None = None) -> None:
        super().__init__(context, Volatility(context.settings), dependence)
        self.state = RealizedState()
        each = self.particles // ISLANDS
        self.few = max(each // _FEW_IN, min(each, _FEWEST))  # of an island
        self._step = RealizedStep(self._parts, self.few)
        self._refresher = DependenceRefresher(self._parts)

    def start(self, observation: Observation) -> None:
        super().start(observation)
        state = self.state
        state.rows[H] = state.log_variances[0]
        state.chains = state.islands.resized(self._parts.volatility_rows(state.rows), self.few)[0]

    def observe(self, observation: Observation) -> Score:
        state = self.state
        t = state.days + 1
        residual = observation.log_return - state.drift
        realized = observation.realized_variance
        key = derive(self.key, observation.day)
        update_key = derive(key, "update")
        log_scale = self._log_scale()
        scores = self._step.score_unseen(state, t, residual, log_scale, key)
        if realized > 0:
            floor = self.volatility.floor
            log_variance = min(max(math.log(realized) + log_scale, floor), LOG_VARIANCE_CAP)
            self._step.observe_volatility(state, max(math.log(realized), floor), residual, update_key)
            self._learn_kappa(residual, realized)
            self._step.weigh_dependence(state, t, residual, log_variance, update_key)
            size = state.islands.effective_size
            state.observed_yesterday = True
        else:
            size = self._step.run(state, t, residual, update_key, log_scale).size
            log_variance = state.rough_h() + log_scale
            state.observed_yesterday = False
        self._remember(observation, residual, log_variance)
        return self._score(Weighing(scores, size))

    def _log_scale(self) -> float:
        return math.log(self._kappa()[0])

    def _forecast(self) -> Forecast:
        forecast = super()._forecast()
        return replace(forecast, parameters={**forecast.parameters, "kappa": self._kappa()})

    def _kappa(self) -> tuple[float, float]:
        """Posterior mean and sd."""
        days = self.settings.priors.kappa_days + self.state.ratio_days
        mean = (self.settings.priors.kappa_days + self.state.ratio_sum) / days
        return mean, mean * math.sqrt(2 / days)

    def _learn_kappa(self, residual: float, realized: float) -> None:
        self.state.ratio_days += 1
        self.state.ratio_sum += min(residual**2 / realized, _LARGEST_RATIO)

    def _draw_parameters(self, chains: AnyChains, key: int) -> dict[str, Array]:
        state = self.state
        self.volatility.redraw(state.chains, state.pairs, key)
        rows = state.chains[:, :LANES].copy()
        if self.dependence is not None:
            rows = np.vstack([rows, chains.particles()])
        # κ is drawn from the inverse gamma that has its mean and sd.
        kappa, sd = self._kappa()
        shape = (kappa / sd) ** 2 + 2
        kappas = kappa * (shape - 1) / gammas(rows.shape[1], shape, derive(key, "κ"))
        return self._parts.parameters(rows) | {"kappa": kappas}
