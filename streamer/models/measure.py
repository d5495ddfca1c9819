"""A day's variance for the models that need one: its realized variance, or else what its bar gives."""

import math
from dataclasses import dataclass
from typing import Literal

from filters.model import Observation

Source = Literal["realized", "range"]
_PRIOR_DAYS = 20
_PRIOR_RATIO = 0.85  # of the mean size of a move to the mean root of its measure


@dataclass
class _Calibration:
    days: int = 0
    moves: float = 0.0  # the sum of their sizes
    roots: float = 0.0

    @property
    def ratio(self) -> float:
        found = self.moves / self.roots if self.days else 0.0
        return (self.days * found + _PRIOR_DAYS * _PRIOR_RATIO) / (self.days + _PRIOR_DAYS)


def _measures(observation: Observation) -> dict[Source, float]:
    """Those that the day has, the better first."""
    both: dict[Source, float] = {
        "realized": observation.realized_variance,
        "range": observation.gap**2 + observation.session_variance,
    }
    return {source: variance for source, variance in both.items() if variance > 0}


def source_of(observation: Observation) -> Source | None:
    return next(iter(_measures(observation)), None)


class Measure:
    """The models learn the scale of whichever source comes first. The other is brought to that scale here."""

    def __init__(self) -> None:
        self._first: Source | None = None
        self._calibrations: dict[Source, _Calibration] = {"realized": _Calibration(), "range": _Calibration()}

    def of(self, observation: Observation) -> float:
        """NaN if the day has neither."""
        for source, variance in _measures(observation).items():
            return variance * (self._calibrations[source].ratio / self._calibrations[self._first or source].ratio) ** 2
        return math.nan

    def learn(self, observation: Observation) -> None:
        for source, variance in _measures(observation).items():
            self._first = self._first or source
            if not math.isnan(observation.log_return):
                calibration = self._calibrations[source]
                calibration.days += 1
                calibration.moves += abs(observation.log_return)
                calibration.roots += math.sqrt(variance)
