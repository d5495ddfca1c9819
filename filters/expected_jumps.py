"""Days on which a user expects a jump. Such a day's return is an ordinary one times a size, which is learnt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from filters.model import Forecast

_PRIOR_VARIANCE = 6.0  # times an ordinary day's
_PRIOR_JUMPS = 4.0
_LARGEST_VARIANCE = 100.0  # that one jump counts as
_LEAST_DAYS = 10  # ordinary ones, before a jump can be measured against them
_DECAY = 0.95


@dataclass
class JumpSize:
    """Learns by how much one series' expected jumps have exceeded its ordinary days."""

    total: float = _PRIOR_VARIANCE * _PRIOR_JUMPS
    jumps: float = _PRIOR_JUMPS
    squares: float = 0.0  # of ordinary days, fading
    weight: float = 0.0
    days: int = 0

    @classmethod
    def after(cls, jumps: Sequence[float]) -> "JumpSize":
        """These are in sds of an ordinary day."""
        return cls(cls.total + sum(min(jump * jump, _LARGEST_VARIANCE) for jump in jumps), cls.jumps + len(jumps))

    @property
    def value(self) -> float:
        """Of the sd. An announcement never lowers the risk."""
        return math.sqrt(max(self.total / self.jumps, 1.0))

    def learn_ordinary(self, move: float) -> None:
        self.squares = _DECAY * self.squares + move * move
        self.weight = _DECAY * self.weight + 1
        self.days += 1

    def learn_jump(self, move: float) -> None:
        if self.days >= _LEAST_DAYS and self.squares > 0:
            self.total += min(move * move * self.weight / self.squares, _LARGEST_VARIANCE)
            self.jumps += 1


def with_jumps(forecast: Forecast, sizes: Mapping[int, float]) -> Forecast:
    """From a forecast of ordinary days, for jumps of these sizes so many steps ahead."""

    def factor(days: int) -> float:
        return math.sqrt(1 + sum(size * size - 1 for step, size in sizes.items() if step <= days) / days)

    distributions = {days: part.stretched(factor(days)) for days, part in forecast.distributions.items()}
    quantiles = {
        days: {level: factor(days) * quantile for level, quantile in by_level.items()}
        for days, by_level in forecast.quantiles.items()
    }
    return replace(forecast, distributions=distributions, quantiles=quantiles)
