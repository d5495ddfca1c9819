"""From an outlook for the book's variance to its distributions, by horizon."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from filters.classic import innovations
from filters.numerics.distribution import Distribution
from filters.variance_ratio import variance_ratio
from filters.wide.backcast import Backcast
from filters.wide.interface import GainForecast, GainRule, Memory
from filters.wide.sizes import LARGEST

LEAST_SD = 1e-8  # percent of gross; a book without risk still needs a density
_SHORT_SAMPLE = 60  # days
_PERSISTENCE = 0.985  # of the variance's distance from the window's, from one day to the next
_FADING_SURGE = 0.25  # the power of the horizon by which a surge counts less
_FADING_SKEW = 0.3  # and by which the book's own skew does
_DEGREES_OF_LONG_SUMS = 12.0
# Of a book that is wholly long.
_SKEW = -0.04
_SKEW_OF_LONG_SUMS = -0.15  # a fall raises the next days' variance


@dataclass(frozen=True)
class GainShape:
    """What a model expects of tomorrow's gain: its sd, and the shape of Hansen's skewed t."""

    lasting_sd: float
    surge: float = 0.0  # the log of a factor on the sd that passes within days
    degrees: float = 6.0
    direction: float = 0.0  # how far the book is taken to be long a market that falls faster than it rises
    skew: float = 0.0  # of one day, beyond that

    def sd(self, days: int = 1) -> float:
        """Of a day, on average over so many."""
        return self.lasting_sd * math.exp(self.surge / math.pow(days, _FADING_SURGE))


@dataclass(frozen=True)
class Scaled(GainRule):
    """Forecasts the book's sd and shape by some rule, and gives it a Student's t."""

    rule: Callable[[Backcast], GainShape]
    horizons: Sequence[int]

    def forecast(self, backcast: Backcast, memory: Memory) -> GainForecast | None:
        if backcast.too_short:
            return None
        shape = self.rule(backcast)
        parameters = {"sd": shape.sd(), "degrees": shape.degrees, "lag_correlation": backcast.lag_correlation}
        return GainForecast(distributions(shape, backcast, self.horizons), parameters)


def student(sd: float, degrees: float, skew: float, days_seen: int) -> Distribution:
    """With wider tails and a larger sd on a short sample, whose sd is itself in doubt."""
    doubt = max(1 / days_seen - 1 / _SHORT_SAMPLE, 0.0)
    degrees = max(1 / (1 / degrees + doubt), 3.0)
    sd = max(sd, LEAST_SD) * (1 + 4 * doubt)
    # Between the tables of a few shapes, which serve every day. Rounding would make the risk jump.
    tables = (
        share * other_share * innovations.scaled(0.0, sd, np.array([own_degrees, own_skew])).table
        for own_degrees, share in _neighbours(degrees, 2)
        for own_skew, other_share in _neighbours(skew, 50)
    )
    return Distribution(np.sum(list(tables), axis=0), 0.0, sd)


def _neighbours(value: float, steps: int) -> list[tuple[float, float]]:
    """On a grid with so many steps to a unit, each with its share."""
    below, rest = divmod(value * steps, 1)
    return [(own / steps, share) for own, share in ((below, 1 - rest), (below + 1, rest)) if share]


def distributions(shape: GainShape, backcast: Backcast, horizons: Sequence[int]) -> dict[int, Distribution]:
    """Of the gain over each horizon."""
    usual = backcast.raw.capped_mean_square(LARGEST * shape.sd())
    by_horizon = {}
    for days in horizons:
        kept = (1 - _PERSISTENCE**days) / (1 - _PERSISTENCE)
        variance = kept * shape.sd(days) ** 2 + (days - kept) * usual
        lags = _lag_factor(backcast.lag_correlation, days)
        variance *= lags + min(lags, 1) * (variance_ratio(backcast.autocorrelations, backcast.days, days) - 1)
        variance += backcast.overdue_variance
        summed = 1 - 1 / days
        degrees = 1 / ((1 - summed) / shape.degrees + summed / _long_degrees(shape.degrees))
        skew = shape.direction * ((1 - summed) * _SKEW + summed * _SKEW_OF_LONG_SUMS) + shape.skew / days**_FADING_SKEW
        by_horizon[days] = student(math.sqrt(variance), degrees, skew, backcast.days)
    return by_horizon


def _long_degrees(degrees: float) -> float:
    """A sum of days has thinner tails than one day, but its variance is less sure, so it never becomes normal."""
    return min(2 * degrees, _DEGREES_OF_LONG_SUMS)


def _lag_factor(correlation: float, days: int) -> float:
    """A late market's answer to the last day is owed, though not yet seen. An offset not yet seen earns nothing."""
    return 1 + 2 * correlation * (1 if correlation > 0 else 1 - 1 / days)
