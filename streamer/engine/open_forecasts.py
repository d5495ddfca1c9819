"""Forecasts that have been published and are not yet due."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.evaluation.scores import energy_score
from filters.model import Forecast, Observation
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution


@dataclass
class _Open:
    horizon: int
    made: int  # position in the history
    tables: dict[str, Array]
    leg_samples: dict[str, Array]


@dataclass(frozen=True)
class Outcome:
    """A forecast period that ended today, and each model's scores for it."""

    since: int  # the day on which the forecast was made
    log_return: float
    scores: dict[str, dict[str, float]]


class OpenForecasts:
    def __init__(self) -> None:
        self._open: list[_Open] = []

    def add(self, made: int, horizons: Sequence[int], forecasts: Mapping[str, Forecast]) -> None:
        for days in horizons:
            tables = {name: f.distributions[days].table for name, f in forecasts.items() if days in f.distributions}
            samples = {name: f.leg_samples[days] for name, f in forecasts.items() if days in f.leg_samples}
            self._open.append(_Open(days, made, tables, samples))

    def settle(self, history: Sequence[Observation]) -> dict[int, Outcome]:
        """Score and forget what the last observation has made due."""
        today = len(history) - 1
        due = sorted((item for item in self._open if item.made + item.horizon == today), key=lambda item: item.horizon)
        self._open = [item for item in self._open if item.made + item.horizon > today]
        return {item.horizon: _outcome(item, history[item.made :]) for item in due}

    def save(self) -> tuple[list[Any], dict[str, Array]]:
        arrays = {}
        for index, item in enumerate(self._open):
            arrays[f"open/{index}/tables"] = np.array(list(item.tables.values()))
            arrays[f"open/{index}/samples"] = np.array(list(item.leg_samples.values()))
        return [(item.horizon, item.made, list(item.tables), list(item.leg_samples)) for item in self._open], arrays

    def load(self, listing: list[Any], arrays: Mapping[str, Array]) -> None:
        for index, (horizon, made, names, sampled) in enumerate(listing):
            tables = dict(zip(names, arrays[f"open/{index}/tables"].copy(), strict=True))
            self._open.append(
                _Open(horizon, made, tables, dict(zip(sampled, arrays[f"open/{index}/samples"].copy(), strict=True)))
            )


def _outcome(item: _Open, days: Sequence[Observation]) -> Outcome:
    log_return, legs = (
        math.fsum(day.log_return for day in days[1:]),
        np.sum([day.leg_returns for day in days[1:]], axis=0),
    )
    if len(legs) and item.horizon > 1:  # the forecast was for the holdings of its day, left alone
        log_return = 100 * math.log(max(float(days[0].leg_shares @ np.exp(legs / 100)), 1e-6))
    scores = {}
    for name, table in item.tables.items():
        forecast = Distribution(table, math.nan, math.nan)
        scores[name] = {
            "log_score": forecast.log_pdf(log_return),
            "pit": forecast.cdf(log_return),
            "energy_score": forecast.crps(log_return),
        }
    for name, sample in item.leg_samples.items():
        scores[name]["joint_energy_score"] = energy_score(np.ascontiguousarray(sample), legs)
    return Outcome(days[0].day, log_return, scores)
