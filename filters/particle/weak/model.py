"""The model: its volatility comes from a carrier, the plain filter that the book runs anyway."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from filters.model import Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, appended, nothing
from filters.numerics.random import derive
from filters.particle.filter_state import FilterState
from filters.particle.storvik import StorvikFilter
from filters.particle.weak import strength
from filters.particle.weak.grid_filters import SIGNAL, GridFilters, Law
from filters.particle.weak.tilting import Tilt, tilted

STRONG = 0.1  # a `spread`; the prior's is 0.033
_KEPT_FIELDS = 5
_THIN = 0.25  # days left out for each that it has seen


@dataclass
class WeakState:
    """The grid filters, and the days from which the full filter can take over."""

    full: FilterState  # empty until then
    filters: GridFilters = field(default_factory=GridFilters)
    law: Array = field(default_factory=nothing)  # the carrier's, after the last day
    history: Array = field(default_factory=nothing)  # flat: the first five fields of each observation
    yields: Array = field(default_factory=nothing)
    day: int = 0
    drift: float = 0.0
    is_thin: bool = False
    mc_variance: float = 0.0  # of the scores so far; once the full filter has taken over, less its own until then


class WeakCopula:
    """A hierarchical copula as a correction to its carrier, which has seen each day just before it.

    A day's score is the carrier's plus the log ratio of the `GridFilters`, which take μ, φ and τ² from the carrier.
    That ratio has almost no noise of its own. It leaves out only what the copula would teach about those three, which
    is little while the dependence is weak. If it grows `STRONG`, the `full` Storvik filter learns the history, and is
    the model from then on.

    In a thin market it is its carrier. The last move is then seldom yesterday's, and a strong copula would only fit
    a price that bounces between two ticks.
    """

    def __init__(self, full: StorvikFilter, carrier: Callable[[], StorvikFilter]) -> None:
        assert full.dependence is not None
        self.full = full
        self.dependence = full.dependence
        self.state = WeakState(full.state)
        self._carrier = carrier

    @property
    def handed_over(self) -> bool:
        return self.full.days >= 0

    def start(self, observation: Observation) -> None:
        realized = observation.realized_variance
        variance = self.full.settings.priors.h0_variance if self.full.latent_volatility else 0.0
        self.state.filters.start(math.log(realized) if realized > 0 else 0.0, variance)
        self._remember(observation)

    def observe(self, observation: Observation) -> Score | None:
        state = self.state
        if self.handed_over:
            score = self.full.observe(observation)
            return replace(score, mc_error=math.sqrt(max(score.mc_error**2 + state.mc_variance, 0.0)))
        realized = observation.realized_variance
        h = math.log(realized) if realized > 0 and not self.full.latent_volatility else math.nan
        log_ratio = state.filters.observe(self._law, self.dependence.coupling, observation.log_return - state.drift, h)
        log_ratio *= not state.is_thin
        self._remember(observation)
        plain = self._carrier().score_of(observation.day)
        if plain is None:  # the carrier has just been restarted, or this model is learning its past again
            return None
        state.mc_variance = plain.mc_error**2
        return replace(plain, log_score=plain.log_score + log_ratio)

    @property
    def _law(self) -> Law:
        return Law(*self.state.law.tolist())

    def _remember(self, observation: Observation) -> None:
        state = self.state
        if self.dependence.predictor == "dy":
            known = observation.dividend_yield
            state.yields = appended(state.yields, state.yields[-1] if math.isnan(known) else known)
            state.filters.grid[SIGNAL] = self.dependence.known_predictor(0.0, state.yields)
        kept = (observation.log_return, observation.realized_variance, observation.dividend_yield, observation.drift)
        state.history = np.concatenate([state.history, (observation.day, *kept)])
        state.law = np.array([*self._carrier().typical_volatility(), self.full.volatility.floor])
        state.day = observation.day
        state.drift = observation.drift
        state.is_thin = observation.days_left_out > _THIN * len(state.history) / _KEPT_FIELDS

    def maintain(self) -> None:
        if self.handed_over:
            self.full.maintain()
        elif self.state.filters.spread > STRONG and not self.state.is_thin:
            self._hand_over()

    def _hand_over(self) -> None:
        state = self.state
        first, *later = (
            Observation(int(day), *rest) for day, *rest in state.history.reshape(-1, _KEPT_FIELDS).tolist()
        )
        self.full.start(first)
        for observation in later:
            self.full.observe(observation)
            self.full.maintain()
        state.mc_variance -= state.full.error.value**2
        state.history = nothing()

    def forecast(self) -> Forecast:
        if self.handed_over:
            return self.full.forecast()
        state = self.state
        plain = self._carrier().forecast()
        outlook = Tilt(state.filters, self._law, self.dependence, state.drift)
        key = derive(self.full.key, state.day, "forecast")
        paths = self.full.settings.paths
        distributions = plain.distributions if state.is_thin else tilted(plain.distributions, outlook, paths, key)
        return Forecast(distributions, {**plain.parameters, **strength.parameters(state.filters.posterior)})

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        return self.full.fit(observations, draws, progress)


@dataclass
class PairState:
    """That of a weak copula, and of a carrier of its own."""

    carrier: FilterState
    copula: WeakState


class WithOwnCarrier:
    """A weak copula outside a bank, where no other model runs its carrier."""

    def __init__(self, full: StorvikFilter, carrier: StorvikFilter) -> None:
        self.carrier = carrier
        self.copula = WeakCopula(full, self._own_carrier)
        self.state = PairState(carrier.state, self.copula.state)

    def _own_carrier(self) -> StorvikFilter:
        return self.carrier

    def start(self, observation: Observation) -> None:
        self.carrier.start(observation)
        self.copula.start(observation)

    def observe(self, observation: Observation) -> Score | None:
        if not self.copula.handed_over:
            self.carrier.observe(observation)
        return self.copula.observe(observation)

    def maintain(self) -> None:
        self.carrier.maintain()
        self.copula.maintain()

    def forecast(self) -> Forecast:
        return self.copula.forecast()

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        return self.copula.fit(observations, draws, progress)
