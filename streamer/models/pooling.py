"""The pool's forecast: the mixture of the models'."""

from collections.abc import Mapping, Sequence

import numpy as np

from filters.model import Forecast
from filters.numerics.distribution import Distribution


def pooled(forecasts: Mapping[str, Forecast], weights: Mapping[str, float], horizons: Sequence[int]) -> Forecast:
    members = [name for name in forecasts if weights[name]]
    shares = np.array([weights[name] for name in members])
    mixtures = {
        days: Distribution.mixture([forecasts[name].distributions[days] for name in members], shares)
        for days in horizons
    }
    # Only multivariate models know the legs. Their split applies to the pool's total, even before they have weight.
    joint = [name for name in forecasts if forecasts[name].shortfall_shares]
    if not joint:
        return Forecast(mixtures)
    votes = [weights[name] + 1e-12 for name in joint]
    splits = {
        days: np.average([forecasts[name].shortfall_shares[days] for name in joint], 0, votes) for days in horizons
    }
    return Forecast(mixtures, shortfall_shares=splits)
