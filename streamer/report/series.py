"""One model's numbers over a report's days, and what the report is asked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from filters.numerics.arrays import Array
from streamer.report.records import COLUMNS, BookRecords
from streamer.report.trials import ForecastPeriod

Figures = dict[str, Any]  # statistics by name, nested as `report --json` prints them


@dataclass(frozen=True)
class Question:
    """Which forecasts a report is to judge, and against what."""

    first: str = ""  # ISO dates, of the outcomes
    last: str = "9"
    horizon: int = 1
    proxy: Literal["squared", "realized"] = "squared"
    splits: tuple[str, ...] = ()  # the dates on which further periods begin


class ModelSeries:
    """One model's numbers on the days of the report, each lined up with the forecast that was made for it."""

    def __init__(self, book: BookRecords, name: str, trials: Sequence[ForecastPeriod]) -> None:
        self.levels = book.levels
        width = len(COLUMNS) + 2 * len(self.levels)

        def table(days: list[str]) -> Array:
            out = np.full((len(days), width), np.nan)
            for index, day in enumerate(days):
                if day in book.rows and (numbers := book.rows[day].models.get(name)) is not None:
                    out[index, : len(numbers)] = numbers
            return out.T

        self._today = table([trial.date for trial in trials])
        self._made = table([trial.since for trial in trials])

    def __getitem__(self, column: str) -> Array:
        return np.asarray((self._made if column in ("mean", "sd") else self._today)[COLUMNS.index(column)])

    def risk(self, level: str) -> tuple[Array, Array]:
        first = len(COLUMNS) + self.levels.index(level)
        return self._made[first], self._made[first + len(self.levels)]

    def mc_variance(self, column: str, days: Array) -> float:
        """Of the sum of its scores from the first of these days to the last."""
        last = self[column][days][-1]
        before = np.nan_to_num(self._made[COLUMNS.index(column)][days][0])
        return 0.0 if math.isnan(last) else max(float(last**2 - before**2), 0.0)


def mean_of(values: Array) -> float:
    return float(np.nanmean(values)) if not np.isnan(values).all() else math.nan
