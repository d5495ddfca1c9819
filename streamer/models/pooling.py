"""The pool's forecast: the mixture of the models'."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from filters.model import Forecast
from filters.numerics.distribution import Distribution
from filters.wide.backcast import Backcast


def pooled(forecasts: Mapping[str, Forecast], weights: Mapping[str, float], horizons: Sequence[int]) -> Forecast:
    members = [name for name in forecasts if weights[name]]
    shares = np.array([weights[name] for name in members])
    mixtures = {
        days: Distribution.mixture([forecasts[name].distributions[days] for name in members], shares)
        for days in horizons
    }
    return Forecast(mixtures)


def widened(pool: Forecast, variance: float) -> Forecast:
    """With so much more variance on each day, of a kind that no model has seen."""
    if not variance:
        return pool
    parts = pool.distributions.items()
    return Forecast({days: part.stretched(math.sqrt(1 + days * variance / part.sd**2)) for days, part in parts})


def bent(forecast: Forecast, backcast: Backcast | None) -> Forecast:
    """From a forecast of the straight gain, that of the book's own."""
    horizons = {*forecast.distributions, *forecast.quantiles}
    bends = {days: bend for days in horizons if backcast and (bend := backcast.bend(days))}
    if not bends:
        return forecast
    distributions = {days: bends[days].distribution(part) for days, part in forecast.distributions.items()}
    quantiles = {
        days: dict(zip(own, bends[days].gains(np.array(list(own.values()))).tolist(), strict=True))
        for days, own in forecast.quantiles.items()
    }
    return replace(forecast, distributions=distributions, quantiles=quantiles)
