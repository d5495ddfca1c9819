"""Filtering the last days again, knowing how they ended.

After a jump, yesterday's volatility is believed to have been several sds higher than the filter thought, where it has
hardly a particle. So the filter goes back to a checkpoint, and steers each day's particles toward the returns to come.
The weights make up for the steering exactly: a poor guide costs only precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array, nothing
from filters.numerics.islands import ISLANDS, Islands
from filters.numerics.jit import kernel

_THINNING = 4  # a checkpoint keeps one particle in this many
_NEWTON_STEPS = 12
# The true likelihood of h falls only linearly to the right, so a guide as sharp as its mode would starve that side.
_SOFTENING = 0.6


class Guide(NamedTuple):
    """The log likelihood of later returns, as a parabola in a day's h."""

    centre: float = 0.0
    slope: float = 0.0
    curvature: float = 0.0

    def at(self, h: Array) -> Array:
        distance = h - self.centre
        return distance * (self.slope - 0.5 * self.curvature * distance)


@dataclass
class Checkpoint:
    """The particles as they stood after `days` days, from which the filter can run again."""

    days: int = 0
    rows: Array = field(default_factory=nothing)
    islands: Islands = field(default_factory=Islands)
    scores: Array = field(default_factory=nothing)  # summed over the days since, overall and by island

    @classmethod
    def of(cls, days: int, rows: Array, islands: Islands) -> "Checkpoint":
        return cls(days, *islands.resized(rows, -(-rows.shape[1] // (ISLANDS * _THINNING))), np.zeros(1 + ISLANDS))


def guides(
    residuals: Array, path: Array, start: tuple[float, float], autoregression: Sequence[float], floor: float
) -> list[Guide]:
    """One for each day of `path`, a rough h. Day 0 has the mean and sd `start`, and its residual is already known."""
    mu, phi, tau2 = autoregression
    table = _parabolas(np.square(residuals) / 2, path.copy(), *start, mu, phi, tau2, floor)
    return [Guide(*row) for row in table.tolist()]


@kernel
def _look_back(
    half_squares: Array, path: Array, mu: float, phi: float, tau2: float, floor: float, soft: float
) -> Array:
    """By day: slope and curvature at `path` of the later days' log likelihood, and the same with that day's own."""
    table = np.zeros((len(path), 4))
    for t in range(len(path) - 1, 0, -1):
        own = half_squares[t] * math.exp(-max(path[t], floor))
        slope = table[t, 2] = table[t, 0] + (own - 0.5 if path[t] > floor else 0.0)
        curvature = table[t, 3] = table[t, 1] + soft * own
        gap = mu + phi * path[t - 1] - path[t]
        table[t - 1, 0] = phi * (slope - curvature * gap) / (1 + tau2 * curvature)
        table[t - 1, 1] = phi * phi * curvature / (1 + tau2 * curvature)
    return table


@kernel
def _parabolas(
    half_squares: Array, path: Array, mean: float, sd: float, mu: float, phi: float, tau2: float, floor: float
) -> Array:
    for _ in range(_NEWTON_STEPS):
        table, expected = _look_back(half_squares, path, mu, phi, tau2, floor, 1.0), mean
        for t in range(len(path)):
            variance, slope, curvature = (tau2, table[t, 2], table[t, 3]) if t else (sd * sd, table[0, 0], table[0, 1])
            step = (expected - path[t] + variance * slope) / (1 + variance * curvature)
            expected = mu + phi * (path[t] + step)
            path[t] += min(max(step, -1.0), 1.0)
    return np.column_stack((path, _look_back(half_squares, path, mu, phi, tau2, floor, _SOFTENING)[:, :2]))
