"""A forecast as risk: quantiles, VaR and expected shortfall, in percent, in money and by leg."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np

from filters.model import LEG_PROBABILITIES, Forecast
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution, quantiles_in
from filters.valuation.losses import in_money, loss_of, risk, risk_in, short_risk
from streamer.published.numbers import finite, short
from streamer.published.records import ByLevel, Density, HorizonForecast, ShortRisk

_DENSITY_TAIL = 1e-5  # the published grid leaves out about this much on each side
_LEG_KEYS = [repr(probability) for probability in LEG_PROBABILITIES]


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
        return self.of_each([forecast], value)[0]

    def of_each(self, forecasts: Sequence[Forecast], value: float) -> list[dict[str, HorizonForecast]]:
        """`of` for many forecasts, at a fraction of the cost."""
        measured = self._of_distributions([part for own in forecasts for part in own.distributions.values()])
        return [self._completed(own, dict(zip(own.distributions, measured, strict=False)), value) for own in forecasts]

    def _completed(
        self, forecast: Forecast, horizons: dict[int, HorizonForecast], value: float
    ) -> dict[str, HorizonForecast]:
        for days, quantiles in forecast.quantiles.items():
            horizons[days] = self._of_quantiles(quantiles)
        for days, table in forecast.leg_quantiles.items():
            rows = (dict(zip(_LEG_KEYS, short(row), strict=True)) for row in table)
            horizons[days].leg_quantiles = dict(zip(self._legs, rows, strict=True))
        if self._in_money:
            for days, measures in horizons.items():
                self._add_money(measures, value)
                if days in forecast.shortfall_shares:
                    self._add_contributions(measures, forecast.shortfall_shares[days])
        return {str(days): measures for days, measures in horizons.items()}

    def of_nothing(self, horizons: Sequence[int]) -> dict[str, HorizonForecast]:
        """For a flat book."""
        none = dict.fromkeys(self._level_keys, 0.0)
        quantiles = dict.fromkeys(self._probability_keys, 0.0)
        flat = HorizonForecast(mean=0.0, sd=0.0, quantiles=quantiles, var=none, es=none, var_money=none, es_money=none)
        return {str(days): copy(flat) for days in horizons}

    def of_short(self, distribution: Distribution) -> ShortRisk:
        return ShortRisk(*map(self._by_level, short_risk(distribution, self._levels, self._in_points)))

    def _by_level(self, values: Array | Sequence[float]) -> ByLevel:
        return dict(zip(self._level_keys, short(values), strict=True))

    def _of_distributions(self, parts: Sequence[Distribution]) -> Iterator[HorizonForecast]:
        if not parts:
            return
        if any(part.atom for part in parts):
            risks = np.array([risk(part, self._levels, self._in_points) for part in parts])
            quantiles = np.array([part.quantiles(self._probabilities) for part in parts])
        else:
            tables = np.array([part.table for part in parts])
            risks = risk_in(tables, self._levels, self._in_points)
            quantiles = quantiles_in(tables, self._probabilities)
        moments = [(part.mean, part.sd) for part in parts]
        # Rounded in one call. Each `zip` takes its own numbers, and a keyword would double its cost.
        numbers = iter(short(np.concatenate([moments, risks.reshape(len(parts), -1), quantiles], axis=1)))
        for _ in parts:
            yield HorizonForecast(
                mean=next(numbers),
                sd=next(numbers),
                var=dict(zip(self._level_keys, numbers)),  # noqa: B905
                es=dict(zip(self._level_keys, numbers)),  # noqa: B905
                quantiles=dict(zip(self._probability_keys, numbers)),  # noqa: B905
            )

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
