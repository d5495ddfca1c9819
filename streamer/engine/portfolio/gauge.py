"""A book's one-day VaR and ES at one level, for its own positions or any others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from streamer.engine.portfolio.what_if import Measure
from streamer.published.records import HorizonForecast, Record
from streamer.valuation.accounts import BookExposure


@dataclass(frozen=True)
class RiskGauge:
    """The positions that are `held` at a close, their record, and the `measure` of the models as they then stand."""

    record: Record
    held: BookExposure
    measure: Measure
    level: float

    @property
    def var(self) -> float | None:
        return self._var_in(self.record.pooled(1))

    @property
    def es(self) -> float | None:
        return self._es_in(self.record.pooled(1))

    def _var_in(self, forecast: HorizonForecast | None) -> float | None:
        return forecast.var_money[repr(self.level)] if forecast and forecast.var_money else None

    def _es_in(self, forecast: HorizonForecast | None) -> float | None:
        return forecast.es_money[repr(self.level)] if forecast and forecast.es_money else None

    def var_of(self, exposure: BookExposure) -> float | None:
        return self._on_footing(self._var_in, exposure)

    def es_of(self, exposure: BookExposure) -> float | None:
        return self._on_footing(self._es_in, exposure)

    def _on_footing(self, read: Callable[[HorizonForecast | None], float | None], other: BookExposure) -> float | None:
        """Of the record's figure, so that their difference is due to the positions alone.

        The footing is 1, except that a record's risk is raised on a day when a price is in doubt.
        """
        recorded = read(self.record.pooled(1))
        measured = read(self._measured)
        footing = recorded / measured if recorded and measured else 1.0
        money = read(self.measure(other).get("1"))
        return None if money is None else money * footing

    @cached_property
    def _measured(self) -> HorizonForecast | None:
        return self.measure(self.held).get("1")
