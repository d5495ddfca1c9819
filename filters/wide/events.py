"""Risk that a book's ordinary days do not show: an announced jump, a price that is due, a peg that may break."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.backcast import Backcast

_BREAK_SD = 0.2  # percent a day: the variance of a move of 14% once in twenty years
_LARGEST_SIZE = 100.0  # for a hedge that has no ordinary risk


class LegJump(NamedTuple):
    """So many steps ahead, a factor will move with the variance of so many `more_days`."""

    row: int
    step: int
    more_days: float


class Events:
    """What they add to one book's risk. Variances are of its gain in percent of its gross."""

    def __init__(self, backcast: Backcast, events: Sequence[LegJump], pegged: Array) -> None:
        """`pegged` (factors,) is how far each is taken for a peg, from 0 to 1."""
        self._backcast = backcast
        by_step: dict[int, Array] = defaultdict(lambda: np.zeros(len(backcast.exposures)))
        for event in events:
            by_step[event.step][event.row] += event.more_days
        self._covariances = {step: self._of(np.sqrt(more_days)) for step, more_days in sorted(by_step.items())}
        # Pegs tend to break together, and either way.
        sds = _BREAK_SD * pegged
        self._pegs = np.sign(backcast.exposures) * sds * (np.abs(backcast.exposures) @ sds)

    def _of(self, spans: Array) -> Array:
        """(factors,): each one's covariance with the book's further gain, in which they are no hedge."""
        backcast = self._backcast
        sds = spans * backcast.sds
        risks = sds * backcast.exposures
        rows = np.flatnonzero(risks)
        moves = backcast.scenarios.standardised[rows]
        moves = moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-12)
        together = np.zeros(len(risks))
        together[rows] = moves @ (risks[rows] @ moves)
        return np.asarray(sds * (together if together @ risks > risks @ risks else risks))

    @property
    def sizes(self) -> dict[int, float]:
        """By step: the book's sd on that day, over that of an ordinary one."""
        variances = ((step, float(own @ self._backcast.exposures)) for step, own in self._covariances.items())
        usual = self._backcast.usual_sd**2
        return {step: math.sqrt(1 + more / max(usual, more / _LARGEST_SIZE**2)) for step, more in variances if more > 0}

    @property
    def peg_variance(self) -> float:
        """For each day."""
        return float(self._pegs @ self._backcast.exposures)

    def with_shares(self, marginals: Array, days: int) -> Array:
        """From the factors' marginal shares (levels, factors) of an ordinary shortfall, those of all of it."""
        more = days * self._pegs + np.sum([own for step, own in self._covariances.items() if step <= days], axis=0)
        if (variance := float(more @ self._backcast.exposures)) <= 0:
            return marginals
        usual = days * self._backcast.usual_sd**2 * marginals.any()
        return np.asarray((usual * marginals + more) / (usual + variance))
