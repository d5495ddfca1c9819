"""A forecast as risk: quantiles, VaR and expected shortfall, in percent, in money and by leg."""

from collections.abc import Mapping, Sequence

import numpy as np

from filters.model import Forecast
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution
from filters.valuation.losses import in_money, loss_of, risk
from streamer.published.numbers import finite, short
from streamer.published.records import ByLevel, Density, HorizonForecast

_DENSITY_TAIL = 1e-5  # the published grid leaves out about this much on each side


def probabilities_for(levels: Sequence[float]) -> list[float]:
    """Of the quantiles that are published."""
    return sorted({*levels, 0.05, 0.25, 0.5, 0.75, 0.95, *(round(1 - level, 10) for level in levels)})


class RiskMeasures:
    """Measures any forecast of one book, at the book's levels."""

    def __init__(self, levels: Sequence[float], legs: Sequence[str], in_points: bool, in_money: bool) -> None:
        self._in_money = in_money
        self._in_points = in_points
        self._legs = legs
        self._levels = np.array(levels)
        self._level_keys = [repr(level) for level in levels]
        probabilities = probabilities_for(levels)
        self._probabilities = np.array(probabilities)
        self._probability_keys = [repr(probability) for probability in probabilities]

    def of(self, forecast: Forecast, value: float) -> dict[str, HorizonForecast]:
        """By horizon, for a book that is now worth `value`."""
        horizons = self._of_distributions(forecast.distributions)
        for days, quantiles in forecast.quantiles.items():
            horizons[days] = self._of_quantiles(quantiles)
        if self._in_money:
            for days, measures in horizons.items():
                self._add_money(measures, value)
                if days in forecast.shortfall_shares:
                    self._add_contributions(measures, forecast.shortfall_shares[days])
        return {str(days): measures for days, measures in horizons.items()}

    def of_nothing(self) -> HorizonForecast:
        """For a flat book."""
        none = dict.fromkeys(self._level_keys, 0.0)
        quantiles = dict.fromkeys(self._probability_keys, 0.0)
        return HorizonForecast(mean=0.0, sd=0.0, quantiles=quantiles, var=none, es=none, var_money=none, es_money=none)

    def _by_level(self, values: Array | Sequence[float]) -> ByLevel:
        return dict(zip(self._level_keys, short(values), strict=True))

    def _of_distributions(self, parts: Mapping[int, Distribution]) -> dict[int, HorizonForecast]:
        if not parts:
            return {}
        arrays: list[Array | tuple[float, float]] = []
        for part in parts.values():
            measures = risk(part, self._levels, self._in_points)
            arrays += (part.mean, part.sd), measures.ravel(), part.quantiles(self._probabilities)
        # Rounded in one call, which is most of the cost of a short list. Each `zip` takes its own numbers.
        numbers = iter(short(np.concatenate(arrays)))
        return {
            days: HorizonForecast(
                mean=next(numbers),
                sd=next(numbers),
                var=dict(zip(self._level_keys, numbers, strict=False)),
                es=dict(zip(self._level_keys, numbers, strict=False)),
                quantiles=dict(zip(self._probability_keys, numbers, strict=False)),
            )
            for days in parts
        }

    def _of_quantiles(self, by_level: Mapping[float, float]) -> HorizonForecast:
        quantiles = list(by_level.values())
        losses = [loss_of(quantile, self._in_points) for quantile in quantiles]
        return HorizonForecast(quantiles=self._by_level(quantiles), var=self._by_level(losses))

    def _add_money(self, measures: HorizonForecast, value: float) -> None:
        measures.var_money = self._by_level([in_money(loss, value) for loss in measures.var.values()])
        if measures.es:
            measures.es_money = self._by_level([in_money(loss, value) for loss in measures.es.values()])

    def _add_contributions(self, measures: HorizonForecast, shares: Array) -> None:
        measures.es_contributions = {
            level: dict(zip(self._legs, map(finite, (total * row).round(9).tolist()), strict=True))
            for (level, total), row in zip((measures.es or {}).items(), shares, strict=True)
        }


def density_of(distribution: Distribution) -> Density:
    x, cdf, log_pdf = distribution.table
    first, last = cdf.searchsorted((_DENSITY_TAIL, 1 - _DENSITY_TAIL))
    body = slice(max(first - 1, 0), last + 1)
    return Density(short(x[body]), short((1 - distribution.atom) * np.exp(log_pdf[body])))
