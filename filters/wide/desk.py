"""The models that desks know, on today's exposures: RiskMetrics, and historical and filtered historical simulation."""

import math
from abc import abstractmethod

import numpy as np

from filters.classic import innovations
from filters.model import Context
from filters.numerics.arrays import Array, nothing, single
from filters.numerics.distribution import Distribution, cumulate
from filters.numerics.random import derive
from filters.wide.backcast import Backcast
from filters.wide.interface import GainForecast, GainRule, Memory
from filters.wide.shapes import LEAST_SD, student

_RISKMETRICS_HALF_LIFE = math.log(0.5) / math.log(0.94)
_HISTORICAL_DAYS = 500


class _DeskRule(GainRule):
    """On a sample too short for the rule, a wide Student's t takes its place."""

    enough_days: int

    def __init__(self, context: Context) -> None:
        self.settings = context.settings
        self.key = context.key

    @abstractmethod
    def distributions(self, backcast: Backcast) -> dict[int, Distribution]: ...

    def forecast(self, backcast: Backcast, memory: Memory) -> GainForecast | None:
        if backcast.too_short:
            return None
        if backcast.days >= self.enough_days:
            return GainForecast(self.distributions(backcast))
        variance = float(backcast.raw.squares.mean())
        horizons = self.settings.horizons
        return GainForecast({days: student(math.sqrt(days * variance), 6.0, 0.0, backcast.days) for days in horizons})

    def _simulated(self, gains: Array, backcast: Backcast) -> dict[int, Distribution]:
        """Tomorrow is one of these days; longer horizons add independent draws of them."""
        settings = self.settings
        scale = max(math.sqrt(np.mean(gains**2)), LEAST_SD)  # `from_sample` has a floor that suits only percents
        sample = single(gains / scale)
        key = derive(self.key, int(backcast.scenarios.days[-1]))
        paths = innovations.resample(np.sort(sample), max(settings.horizons), settings.paths, key)
        simulated = {1: _empirical(sample)} | cumulate(paths, 0.0, settings.horizons)
        return {days: simulated[days].stretched(scale) for days in settings.horizons}


def _empirical(sample: Array) -> Distribution:
    """Where most days are zero, the sample's quartiles give its grid no width, so a t of the same variance serves."""
    if 2 * np.count_nonzero(sample) > 1.25 * len(sample):
        return Distribution.from_sample(np.sort(sample))
    return student(1.0, 3.0, 0.0, len(sample))


class BookRiskMetrics(_DeskRule):
    """Normal gains with zero mean, an exponentially weighted variance, and the square root of time."""

    enough_days = 20

    def distributions(self, backcast: Backcast) -> dict[int, Distribution]:
        sd = max(math.sqrt(backcast.raw.mean_square(_RISKMETRICS_HALF_LIFE)), LEAST_SD)
        return {days: innovations.scaled(0.0, sd * math.sqrt(days), nothing()) for days in self.settings.horizons}


class Historical(_DeskRule):
    """Tomorrow is one of the last 500 days."""

    enough_days = 100

    def distributions(self, backcast: Backcast) -> dict[int, Distribution]:
        return self._simulated(backcast.raw.sample[-_HISTORICAL_DAYS:], backcast)


class Filtered(_DeskRule):
    """Tomorrow is one of the past days, with each leg's move rescaled to its sd of today."""

    enough_days = 100

    def distributions(self, backcast: Backcast) -> dict[int, Distribution]:
        return self._simulated(backcast.filtered.sample, backcast)
