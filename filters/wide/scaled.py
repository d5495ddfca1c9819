"""The models that forecast the book's sd, and give it a Student's t."""

import math
from collections.abc import Callable

import numpy as np

from filters.exposed import Memory, WideForecast
from filters.model import Context
from filters.numerics.distribution import Distribution
from filters.wide.replayed import Replayed
from filters.wide.shapes import LEAST_DAYS, Outlook, distributions
from filters.wide.sizes import standardise

_LEVERAGE = 0.5  # of a book that is wholly long


class Scaled:
    """A rule for tomorrow's sd and shape, as a model."""

    def __init__(self, rule: Callable[[Replayed], Outlook], context: Context) -> None:
        self.rule = rule
        self.horizons = context.settings.horizons

    def forecast(self, replayed: Replayed, memory: Memory) -> WideForecast | None:
        if replayed.days < LEAST_DAYS:
            return None
        outlook = self.rule(replayed)
        parameters = {"sd": outlook.sd, "lag_correlation": replayed.lag_correlation}
        return WideForecast(distributions(outlook, replayed, self.horizons), parameters)

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        return memory


def legs(replayed: Replayed) -> Outlook:
    """The legs' own sds, and their correlations from a fast and a slow mean square of the filtered gains."""
    return Outlook(math.sqrt(0.3 * replayed.filtered.mean_square(10) + 0.7 * replayed.filtered.mean_square(120)))


def backcast(replayed: Replayed) -> Outlook:
    """The sd of the raw gains as one series, with leverage as far as the book is long."""
    moves = replayed.raw.sample
    standardised, sds = standardise(moves[None], np.array([_LEVERAGE * replayed.direction]))
    return Outlook(float(sds[0]) * math.sqrt(np.mean(standardised**2)))


def blend(replayed: Replayed) -> Outlook:
    return Outlook(math.sqrt(legs(replayed).sd * backcast(replayed).sd))
