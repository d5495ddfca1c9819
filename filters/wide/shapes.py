"""From a forecast of the book's variance to its distributions, by horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.classic import innovations
from filters.numerics.distribution import Distribution
from filters.wide.replayed import Replayed

LEAST_DAYS = 3
LEAST_SD = 1e-8  # percent of gross; a book without risk still needs a density
_SHORT_SAMPLE = 60  # days
_PERSISTENCE = 0.98
_LONG_HALF_LIFE = 250.0


@dataclass(frozen=True)
class Outlook:
    """What a model expects of tomorrow's gain: its sd, and the shape of Hansen's skewed t."""

    sd: float
    degrees: float = 6.0
    skew: float = 0.0


def student(sd: float, degrees: float, skew: float, days_seen: int) -> Distribution:
    """With wider tails and a larger sd on a short sample, whose sd is itself in doubt."""
    doubt = max(1 / days_seen - 1 / _SHORT_SAMPLE, 0.0)
    degrees = max(1 / (1 / degrees + doubt), 3.0)
    # Rounded, so that the tables of a few shapes serve every day.
    shape = np.array([round(2 * degrees) / 2, round(50 * skew) / 50])
    return innovations.scaled(0.0, max(sd, LEAST_SD) * (1 + 4 * doubt), shape)


def distributions(outlook: Outlook, replayed: Replayed, horizons: Sequence[int]) -> dict[int, Distribution]:
    """Of the gain over each horizon."""
    return {
        days: student(
            math.sqrt(_variance(outlook.sd**2, replayed, days)),
            outlook.degrees,
            outlook.skew,
            replayed.days,
        )
        for days in horizons
    }


def _variance(tomorrow: float, replayed: Replayed, days: int) -> float:
    lag = replayed.lag_correlation
    # A late market's answer to the last day is owed though not yet seen. An offset that is not yet seen earns nothing.
    lag_factor = 1 + 2 * lag * (1 if lag > 0 else 1 - 1 / days)
    return days * tomorrow * lag_factor + replayed.overdue_variance
