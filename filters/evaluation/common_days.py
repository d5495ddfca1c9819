"""The models' posterior from equal priors, on the days that all of them scored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array

_ABSENT_DAYS = 20


@dataclass
class CommonDays:
    """The comparison starts again when a model joins it. One that misses `_ABSENT_DAYS` running has left it."""

    totals: Array  # of the log scores; NaN for a model that is not compared
    missed: int = 0  # days running
    since: int = 0

    @classmethod
    def among(cls, models: int) -> "CommonDays":
        return cls(np.full(models, np.nan))

    def update(self, day: int, log_scores: Array) -> None:
        absent, outside = np.isnan(log_scores), np.isnan(self.totals)
        if (outside > absent).any():
            self.totals = np.where(absent & outside, np.nan, 0.0)
            self.since = day
            outside = absent & outside
        self.missed = self.missed + 1 if (absent > outside).any() else 0
        if self.missed in (0, _ABSENT_DAYS):
            self.totals = self.totals + log_scores
            self.missed = 0

    def probabilities(self, names: Sequence[str]) -> dict[str, float]:
        totals = {name: total for name, total in zip(names, self.totals.tolist(), strict=True) if not math.isnan(total)}
        highest = max(totals.values(), default=0.0)
        odds = {name: math.exp(total - highest) for name, total in totals.items()}
        whole = sum(odds.values())
        return {name: own / whole for name, own in odds.items()}
