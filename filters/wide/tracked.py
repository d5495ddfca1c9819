"""Quantile tracking: a model's losses are stretched after each breach, and shrink slowly between breaches."""

import math

import numpy as np

from filters.numerics.distribution import Distribution
from filters.wide.backcast import Backcast
from filters.wide.interface import GainForecast, GainRule, Memory

LEVELS = np.array([0.01, 0.05])
_STEPS = np.array([0.02, 0.01])  # breaches at 5% are more frequent, so each says less
_LOG_STRETCHES = (-0.7, 1.5)  # least and most, so that years without a move or a breach leave no lasting mark
_WIDEST_GAP = 0.2  # between the two levels' log stretches; beyond it their quantiles could cross


class Tracked(GainRule):
    """Holds a model's 1% and 5% VaR to their long-run rates. Its memory is the log of the stretch at each."""

    def __init__(self, model: GainRule) -> None:
        self.model = model

    def forecast(self, backcast: Backcast, memory: Memory) -> GainForecast | None:
        plain = self.model.forecast(backcast, ())
        if plain is None:
            return None
        outer, inner = memory or (0.0, 0.0)
        distributions = {days: _warped(part, outer, inner) for days, part in plain.distributions.items()}
        return GainForecast(distributions, {**plain.parameters, "stretch": math.exp(outer)})

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        breached = forecast.cdf(gain) < LEVELS
        moved = np.array(memory or (0.0, 0.0)) + _STEPS * (breached - LEVELS)
        outer, inner = np.clip(moved, *_LOG_STRETCHES).tolist()
        return outer, min(max(inner, outer - _WIDEST_GAP), outer + _WIDEST_GAP)


def _warped(distribution: Distribution, outer: float, inner: float) -> Distribution:
    """Stretched by e^outer below the 1% quantile, by e^inner above the 5% one, and smoothly between them."""
    x, cdf, log_pdf = distribution.table
    far, near = distribution.quantiles(LEVELS).tolist()
    width = math.log(far / near)
    way = np.minimum(np.log(np.maximum(x / near, 1)) / width, 1)
    log_stretch = inner + (outer - inner) * way**2 * (3 - 2 * way)
    slope = (outer - inner) * 6 * way * (1 - way) / width
    table = np.array([x * np.exp(log_stretch), cdf, log_pdf - log_stretch - np.log1p(slope)])
    return Distribution(table, distribution.mean * math.exp(inner), distribution.sd * math.exp(inner))
