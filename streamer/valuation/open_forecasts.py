"""Forecasts that have been published and are not yet due, and how they fare when they are."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from filters.evaluation.scores import energy_score
from filters.model import Forecast, Observation
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution
from filters.valuation.holdings import portfolio_move
from streamer.published.numbers import finite, short
from streamer.published.records import DueScores, Outcome


@dataclass
class _Open:
    horizon: int
    made: int  # position in the history
    tables: dict[str, Array]
    leg_samples: dict[str, Array]


class Listing(Struct):
    """In a snapshot: which models an open forecast has arrays for."""

    horizon: int
    made: int
    tables: list[str]
    leg_samples: list[str]


@dataclass(frozen=True)
class Due:
    """A forecast period that ended today, and each model's scores for it."""

    outcome: Outcome
    scores: dict[str, DueScores]


class OpenForecasts:
    """One book's forecasts, kept until the days that they cover have passed."""

    def __init__(self) -> None:
        self._open: list[_Open] = []

    def add(self, made: int, horizons: Sequence[int], forecasts: Mapping[str, Forecast]) -> None:
        for days in horizons:
            tables = {name: f.distributions[days].table for name, f in forecasts.items() if days in f.distributions}
            samples = {name: f.leg_samples[days] for name, f in forecasts.items() if days in f.leg_samples}
            self._open.append(_Open(days, made, tables, samples))

    def settle(self, history: Sequence[Observation]) -> dict[int, Due]:
        """Score and forget what the last observation has made due."""
        today = len(history) - 1
        due = sorted((item for item in self._open if item.made + item.horizon == today), key=lambda item: item.horizon)
        self._open = [item for item in self._open if item.made + item.horizon > today]
        return {item.horizon: _scored(item, history[item.made :]) for item in due}

    def save(self) -> tuple[list[Listing], dict[str, Array]]:
        listings = []
        arrays = {}
        for index, item in enumerate(self._open):
            listings.append(Listing(item.horizon, item.made, list(item.tables), list(item.leg_samples)))
            arrays[f"open/{index}/tables"] = np.array(list(item.tables.values()))
            arrays |= {f"open/{index}/samples/{name}": sample for name, sample in item.leg_samples.items()}
        return listings, arrays

    def load(self, listings: Sequence[Listing], arrays: Mapping[str, Array]) -> None:
        for index, listing in enumerate(listings):
            tables = dict(zip(listing.tables, arrays[f"open/{index}/tables"].copy(), strict=True))
            samples = {name: arrays[f"open/{index}/samples/{name}"].copy() for name in listing.leg_samples}
            self._open.append(_Open(listing.horizon, listing.made, tables, samples))


def _scored(item: _Open, days: Sequence[Observation]) -> Due:
    """`days` run from the one on which the forecast was made."""
    log_return = math.fsum(day.log_return for day in days[1:])
    legs = np.sum([day.leg_returns for day in days[1:]], axis=0)
    if len(legs) and item.horizon > 1:  # the forecast was for the holdings of its day, left alone
        log_return = portfolio_move(days[0].leg_shares, legs)
    scores = {}
    for name, table in item.tables.items():
        forecast = Distribution(table, math.nan, math.nan)
        numbers = [forecast.log_pdf(log_return), forecast.cdf(log_return), forecast.crps(log_return)]
        if name in item.leg_samples:
            numbers.append(energy_score(np.ascontiguousarray(item.leg_samples[name]), legs))
        scores[name] = DueScores(*map(finite, short(numbers)))
    return Due(Outcome(dt.date.fromordinal(days[0].day), log_return), scores)
