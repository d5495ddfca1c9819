"""The two models that every desk knows, neither of which estimates anything: RiskMetrics and historical simulation."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from filters.classic import innovations
from filters.fixed_rule import FixedRule
from filters.model import Context, Forecast, Observation, Score
from filters.numerics.arrays import Array, nothing, single
from filters.numerics.distribution import Distribution, cumulate
from filters.numerics.random import derive

_NORMAL = np.empty(0)


@dataclass
class RecentReturns:
    """The state of a rule that needs only a window of returns."""

    returns: Array = field(default_factory=nothing)
    day: int = 0
    days_left_out: int = 0


class _WindowRule(FixedRule):
    least_days: int
    window = 500

    def __init__(self, context: Context) -> None:
        self.settings, self.key, self.state = context.settings, context.key, RecentReturns()
        self.too_short = f"it needs more than {self.least_days} days of returns"

    @abstractmethod
    def log_density(self, outcome: float) -> float: ...

    @abstractmethod
    def distributions(self) -> dict[int, Distribution]: ...

    def _ready(self) -> bool:
        """A thin market's unchanged days count too, or a peg would have no VaR for years."""
        moves = len(self.state.returns)
        return moves + self.state.days_left_out >= self.least_days and 4 * moves >= self.least_days

    def start(self, observation: Observation) -> None:
        self.state.day = observation.day

    def observe(self, observation: Observation) -> Score | None:
        state = self.state
        score = Score(self.log_density(observation.log_return)) if self._ready() else None
        state.days_left_out = observation.days_left_out
        state.returns, state.day = np.append(state.returns[1 - self.window :], observation.log_return), observation.day
        return score

    def forecast(self) -> Forecast:
        if not self._ready():
            return Forecast(
                {},
                details={"waiting": f"it needs {self.least_days} days of returns, and has {len(self.state.returns)}"},
            )
        return Forecast(self.distributions())


class RiskMetrics(_WindowRule):
    """Normal returns with zero mean, an exponentially weighted variance, and the square root of time."""

    least_days, decay = 20, 0.94

    def _sd(self) -> float:
        returns = self.state.returns
        variance = np.average(returns[::-1] ** 2, weights=self.decay ** np.arange(len(returns)))
        return math.sqrt(max(variance, self.settings.variance_floor))

    def log_density(self, outcome: float) -> float:
        return float(innovations.log_density(np.array(outcome / self._sd()), _NORMAL)) - math.log(self._sd())

    def distributions(self) -> dict[int, Distribution]:
        return {days: innovations.scaled(0.0, self._sd() * math.sqrt(days), _NORMAL) for days in self.settings.horizons}


class HistoricalSimulation(_WindowRule):
    """Tomorrow is one of the last 500 days; longer horizons add independent draws of them."""

    least_days = 100

    def log_density(self, outcome: float) -> float:
        return Distribution.from_sample(single(self.state.returns)).log_pdf(outcome)

    def distributions(self) -> dict[int, Distribution]:
        settings, returns = self.settings, single(self.state.returns)
        paths = innovations.resample(
            np.sort(returns), max(settings.horizons), settings.paths, derive(self.key, self.state.day)
        )
        return {1: Distribution.from_sample(returns)} | cumulate(paths, 0.0, settings.horizons)
