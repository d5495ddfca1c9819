"""A wide model as a `Model` of a configured portfolio's log return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.exposed import WINDOW, Past, WideForecast
from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.distribution import Distribution, grid
from filters.valuation.losses import loss_of
from filters.wide import family
from filters.wide.backcast import LEAST_DAYS, Backcast
from filters.wide.scenarios import Scenarios

_WIDEST_SCALE = 30.0  # percent; the grid reaches 100 scales, and its ends are exponentiated


@dataclass
class WideState:
    """The window of the legs' moves, the shares at the last close, and the wide model's memory."""

    days: Array = field(default_factory=nothing)
    moves: Array = field(default_factory=nothing)  # (legs, days)
    shares: Array = field(default_factory=nothing)
    memory: Array = field(default_factory=nothing)


@dataclass(frozen=True)
class _Tomorrow:
    backcast: Backcast
    gains: WideForecast
    log_return: Distribution  # over one day


class WidePortfolio:
    """The legs are the factors and their shares of the value the exposures, so gains are in percent of the value."""

    def __init__(self, name: str, context: Context) -> None:
        self.model = family.build(name, context)
        self.levels = context.settings.levels
        self.in_points = np.array(context.in_points or [False] * len(context.legs), bool)
        self.state = WideState(moves=np.empty((len(context.legs), 0)))
        self._cache: _Tomorrow | None = None  # follows from the state

    def start(self, observation: Observation) -> None:
        self._take(observation)

    def observe(self, observation: Observation) -> Score | None:
        tomorrow = self._tomorrow()
        self._take(observation)
        if tomorrow is None:
            return None
        gain = -loss_of(observation.log_return)
        memory = self.model.learn(tuple(self.state.memory.tolist()), tomorrow.gains.distributions[1], gain)
        self.state.memory = np.array(memory)
        return Score(tomorrow.log_return.log_pdf(observation.log_return))

    def forecast(self) -> Forecast:
        tomorrow = self._tomorrow()
        if tomorrow is None:
            return Forecast({}, details={"waiting": f"it needs {LEAST_DAYS} days of returns"})
        distributions = {
            days: tomorrow.log_return if days == 1 else _of_log_return(gains)
            for days, gains in tomorrow.gains.distributions.items()
        }
        shares = tomorrow.backcast.marginal_shortfalls(self.levels) * self.state.shares
        return Forecast(
            distributions,
            {name: (value, 0.0) for name, value in tomorrow.gains.parameters.items()},
            shortfall_shares=dict.fromkeys(distributions, shares) if shares.any() else {},
        )

    def maintain(self) -> None:
        return None

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        scores = [score.log_score for observation in observations[1:] if (score := self.observe(observation))]
        if not scores:
            raise ValueError(f"it needs more than {LEAST_DAYS} days of returns")
        return Fit(len(scores), log_likelihood=math.fsum(scores))

    def _take(self, observation: Observation) -> None:
        state = self.state
        self._cache = None
        state.shares = np.array(observation.leg_shares, np.float64)
        moves = observation.leg_returns
        if len(moves):
            if observation.stale_leg:
                moves = np.where(moves == 0, np.nan, moves)
            state.days = np.append(state.days[1 - WINDOW :], observation.day)
            state.moves = np.column_stack([state.moves[:, 1 - WINDOW :], moves])

    def _tomorrow(self) -> _Tomorrow | None:
        state = self.state
        if self._cache is None:
            backcast = Scenarios(Past(state.days, state.moves, self.in_points)).replay(state.shares)
            if gains := self.model.forecast(backcast, tuple(state.memory.tolist())):
                self._cache = _Tomorrow(backcast, gains, _of_log_return(gains.distributions[1]))
        return self._cache


def _of_log_return(gains: Distribution) -> Distribution:
    """The chance of losing all the value or more lies below the grid."""
    lower, middle, upper = gains.quantiles(np.array([0.16, 0.5, 0.84])).tolist()
    x = grid(middle, min((upper - lower) / 2, _WIDEST_SCALE))
    points = (100 * np.expm1(x / 100)).tolist()
    cdf = np.array([gains.cdf(point) for point in points])
    log_pdf = np.array([gains.log_pdf(point) for point in points])
    return Distribution.from_values(x, cdf, np.exp(log_pdf + x / 100))
