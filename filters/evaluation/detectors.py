"""Sequential tests that may be looked at every day: whether VaR is breached too often, and whether it has moved."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from filters.numerics.arrays import Array, appended, nothing

_RANGE_DAYS = 250
_LEAST_RANGE_DAYS = 100
_GAP_DAYS = 20  # between the range and today, or a steady climb would never leave it
_MARGIN = 1.25
_CONFIRMING_DAYS = 2  # so that one announced jump is no episode
_CALM_DAYS = 20


@dataclass
class BreachBet:
    """The e-process of Wang, Wang and Ziegel for one VaR level: a bet that breaches are too frequent.

    If they are not, its wealth reaches 1/δ with probability at most δ, however long it is watched.
    """

    level: float
    log_wealth: float = 0.0
    recent_days: float = 0.0
    recent_breaches: float = 0.0
    days: int = 0  # since the last alarm
    breaches: int = 0

    def update(self, breached: bool) -> None:
        # The growth-optimal stake for the recent breach rate, which is pulled toward the level by one breach's worth.
        rate = (self.recent_breaches + 1) / (self.recent_days + 1 / self.level)
        stake = min(max((rate - self.level) / (1 - self.level), 0.0), 0.5)
        self.log_wealth += math.log(1 - stake + stake * breached / self.level)
        self.recent_days = 0.998 * self.recent_days + 1
        self.recent_breaches = 0.998 * self.recent_breaches + breached
        self.days += 1
        self.breaches += breached

    def restart(self) -> None:
        self.log_wealth, self.days, self.breaches = 0.0, 0, 0


class Excursion(NamedTuple):
    """The range that VaR has left."""

    lowest: float
    highest: float
    days: int


@dataclass
class VarRange:
    """Tells when VaR leaves its own range of the last year by a margin, once for each episode.

    An episode ends when VaR has been back within the range for `_CALM_DAYS`. The range moves on, so a new level that
    lasts becomes the usual one.
    """

    recent: Array = field(default_factory=nothing)
    direction: int = 0  # of the episode under way: 1 above, -1 below
    calm_days: int = 0

    def update(self, var: float) -> Excursion | None:
        self.recent = appended(self.recent[1 - _RANGE_DAYS - _GAP_DAYS :], var)
        if len(past := self.recent[:-_GAP_DAYS]) < _LEAST_RANGE_DAYS:
            return None
        lowest, highest = float(past.min()), float(past.max())
        self.calm_days = self.calm_days + 1 if lowest <= var <= highest else 0
        if self.calm_days >= _CALM_DAYS:
            self.direction = 0
        latest = self.recent[-_CONFIRMING_DAYS:].tolist()
        direction = (min(latest) > _MARGIN * highest) - (max(latest) < lowest / _MARGIN)
        if direction in (0, self.direction):
            return None
        self.direction = direction
        return Excursion(lowest, highest, len(past))
