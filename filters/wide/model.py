"""The `book-*` models: a rule on the back-cast of today's positions, behind the model interface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from filters.fixed_rule import FixedRule
from filters.model import Context, Exposure, Forecast, Observation, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.distribution import Distribution, grid
from filters.valuation.losses import loss_of
from filters.wide import desk, rules
from filters.wide.backcast import LEAST_DAYS, Backcast
from filters.wide.interface import GainForecast, GainRule
from filters.wide.scenarios import WINDOW, Past, Scenarios
from filters.wide.shapes import Scaled
from filters.wide.tracked import Tracked

_WIDEST_SCALE = 30.0  # percent; the grid reaches 100 scales, and its ends are exponentiated
_DESK: dict[str, Callable[[Context], GainRule]] = {
    "ewma": desk.BookRiskMetrics,
    "historical": desk.Historical,
    "filtered": desk.Filtered,
}
_SCALED = {"legs": rules.legs, "backcast": rules.raw, "blend": rules.blend}
_TRACKED = {"tracked": rules.blend, "dispersion": rules.dispersion, "symmetric": rules.symmetric, "mixed": rules.mixed}


@dataclass
class BookState:
    """The rule's memory; and on the basis of value, the window of the legs' moves and the shares at the last close."""

    days: Array = field(default_factory=nothing)
    moves: Array = field(default_factory=nothing)  # (legs, days)
    shares: Array = field(default_factory=nothing)
    memory: Array = field(default_factory=nothing)


@dataclass(frozen=True)
class _Tomorrow:
    backcast: Backcast
    gains: GainForecast
    outcome: Distribution  # of the book's return over one day


class BookModel(FixedRule):
    """On the gross basis, the book hands it each close's back-cast.

    On the basis of value, it makes its own from the days that it is shown, as the book's other models see them. The
    legs are then the factors, and their shares of the value the exposures.
    """

    too_short = f"it needs more than {LEAST_DAYS} days of returns"

    def __init__(self, name: str, context: Context) -> None:
        self.rule = _rule(name, context)
        self.levels = context.settings.levels
        self.on_gross = context.on_gross
        self.in_points = np.array(context.in_points or [False] * len(context.legs), bool)
        self.state = BookState(moves=np.empty((len(context.legs), 0)))
        self._exposure: Exposure | None = None
        self._cache: _Tomorrow | None = None  # follows from the state and the exposure

    def start(self, observation: Observation) -> None:
        self._take(observation)

    def hold(self, exposure: Exposure) -> None:
        self._exposure = exposure
        self._cache = None

    def observe(self, observation: Observation) -> Score | None:
        tomorrow = None if math.isnan(observation.log_return) else self._tomorrow()
        self._take(observation)
        if tomorrow is None:
            return None
        gain = -loss_of(observation.log_return, self.on_gross)
        memory = self.rule.learn(tuple(self.state.memory.tolist()), tomorrow.gains.distributions[1], gain)
        self.state.memory = np.array(memory)
        return Score(tomorrow.outcome.log_pdf(observation.log_return))

    def forecast(self) -> Forecast:
        tomorrow = self._tomorrow()
        if tomorrow is None:
            return Forecast({}, details={"waiting": "its legs have too few days of returns"})
        distributions = {
            days: tomorrow.outcome if days == 1 else self._outcome(gains)
            for days, gains in tomorrow.gains.distributions.items()
        }
        parameters = {name: (value, math.nan) for name, value in tomorrow.gains.parameters.items()}
        if self.on_gross:  # its parts are the pool's, and may be thousands
            return Forecast(distributions, parameters)
        shares = {days: tomorrow.backcast.marginal_shortfalls(self.levels, days) for days in distributions}
        splits = {days: own * self.state.shares for days, own in shares.items() if (own * self.state.shares).any()}
        return Forecast(distributions, parameters, shortfall_shares=splits)

    def _take(self, observation: Observation) -> None:
        state = self.state
        self._cache = None
        if self.on_gross:
            self._exposure = None
            return
        state.shares = np.array(observation.leg_shares, np.float64)
        moves = observation.leg_returns
        if len(moves):
            if observation.stale_leg:
                moves = np.where(moves == 0, np.nan, moves)
            state.days = np.append(state.days[1 - WINDOW :], observation.day)
            state.moves = np.column_stack([state.moves[:, 1 - WINDOW :], moves])

    def _backcast(self) -> Backcast | None:
        if self.on_gross:
            return self._exposure.backcast if self._exposure else None
        state = self.state
        return Backcast(Scenarios(Past(state.days, state.moves, self.in_points)), state.shares)

    def _outcome(self, gains: Distribution) -> Distribution:
        return gains if self.on_gross else _of_log_return(gains)

    def _tomorrow(self) -> _Tomorrow | None:
        if self._cache is None and (backcast := self._backcast()):
            gains = self.rule.forecast(backcast, tuple(self.state.memory.tolist()))
            self._cache = _Tomorrow(backcast, gains, self._outcome(gains.distributions[1])) if gains else None
        return self._cache


def _rule(name: str, context: Context) -> GainRule:
    if name in _DESK:
        return _DESK[name](context)
    if name in _SCALED:
        return Scaled(_SCALED[name], context.settings.horizons)
    return Tracked(Scaled(_TRACKED[name], context.settings.horizons))


def _of_log_return(gains: Distribution) -> Distribution:
    """The chance of losing all the value or more lies below the grid."""
    lower, middle, upper = gains.quantiles(np.array([0.16, 0.5, 0.84])).tolist()
    x = grid(middle, min((upper - lower) / 2, _WIDEST_SCALE))
    points = (100 * np.expm1(x / 100)).tolist()
    cdf = np.array([gains.cdf(point) for point in points])
    log_pdf = np.array([gains.log_pdf(point) for point in points])
    return Distribution.from_values(x, cdf, np.exp(log_pdf + x / 100))
