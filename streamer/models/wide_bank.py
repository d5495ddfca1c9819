"""The models of a book whose positions change. One that fails starts afresh, and stops no other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.exposed import Memory, WideModel
from filters.model import Context, Forecast
from filters.numerics.distribution import Distribution
from filters.numerics.random import derive
from filters.wide.backcast import Backcast
from streamer import catalogue
from streamer.settings import Settings

_FAILURES = (ArithmeticError, ValueError, LookupError)


@dataclass
class WideForecasts:
    """What the models make of one set of exposures."""

    made: dict[str, Forecast] = field(default_factory=dict)
    waiting: list[str] = field(default_factory=list)  # for a longer past
    failures: dict[str, str] = field(default_factory=dict)


class WideBank:
    """Keeps each model's memory. Forecasting changes nothing."""

    def __init__(self, book: str, names: Sequence[str], settings: Settings) -> None:
        self.names = list(names)
        self.memories: dict[str, Memory] = {}
        self._models: dict[str, WideModel] = {}
        for name in names:
            build = catalogue.entry(name).wide
            assert build is not None, f"{name} is no model for wide books"
            self._models[name] = build(Context(settings.for_models(), derive(settings.seed, book, name)))

    def forecast(self, replayed: Backcast) -> WideForecasts:
        forecasts = WideForecasts()
        for name in self.names:
            try:
                forecast = self._forecast(name, replayed)
            except _FAILURES as error:
                forecasts.failures[name] = str(error) or type(error).__name__
                continue
            if forecast is None:
                forecasts.waiting.append(name)
            else:
                forecasts.made[name] = forecast
        return forecasts

    def _forecast(self, name: str, replayed: Backcast) -> Forecast | None:
        with np.errstate(all="ignore"):  # what matters is checked in the results
            forecast = self._models[name].forecast(replayed, self.memories.get(name, ()))
        if forecast is None:
            return None
        if not math.isfinite(sum(part.table.sum() + part.mean + part.sd for part in forecast.distributions.values())):
            raise FloatingPointError("its forecast is not finite")
        return Forecast(forecast.distributions, {key: (value, math.nan) for key, value in forecast.parameters.items()})

    def learn(self, forecasts: Mapping[str, Distribution], gain: float) -> None:
        """Take the gain that came of these one-day forecasts."""
        for name in forecasts.keys() & self._models.keys():
            self.memories[name] = self._models[name].learn(self.memories.get(name, ()), forecasts[name], gain)
