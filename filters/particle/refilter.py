"""When the filter goes back, and to which checkpoint. `hindsight` says why, and finds the guides that steer it."""

import math

from filters.numerics.arrays import Array
from filters.numerics.islands import ISLANDS, Islands
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.particle.filter_state import FilterState
from filters.particle.hindsight import Checkpoint, Guide, guides
from filters.particle.step import DailyStep, Weighing
from filters.particle.volatility import MU, PHI, TAU2, H

_JUMP_BELOW = 0.1  # in effective size, of the most that the islands' shares allow


def checkpoint_lag(days: int) -> int:
    """Days between checkpoints. After ten a jump says little about h, but a young posterior has moved on by then."""
    return min(max(days // 12, 3), 10)


class Refilter:
    """Keeps two checkpoints, so that the older is always some days back, and filters again from it after a jump."""

    def __init__(self, step: DailyStep) -> None:
        self.step = step

    def start(self, state: FilterState) -> None:
        _reset_checkpoints(state, 0, state.rows, state.islands)

    def review(self, state: FilterState, weighing: Weighing, largest_size: float, key: int) -> Weighing:
        """Today's weighing, or a better one if it was a jump. `largest_size` is the islands' before the day."""
        if weighing.size < _JUMP_BELOW * largest_size:
            weighing = self._redo_jump(state, key)
        state.older.scores += weighing.scores
        state.newer.scores += weighing.scores
        if state.days >= state.newer.days + checkpoint_lag(state.newer.days):
            state.older = state.newer
            state.newer = Checkpoint.of(state.days, state.rows, state.islands)
        return weighing

    def refresh_point(self, state: FilterState) -> Checkpoint:
        """Where a refresh's chains stop, short of today; the filter redoes the rest.

        Otherwise a few hundred draws of today's h would have to cover the tail in which the next jump lands.
        """
        return state.older

    def resume(self, state: FilterState, days: int, rows: Array, islands: Islands, key: int) -> None:
        """Go on from a refresh's particles, which have seen `days` days."""
        _reset_checkpoints(state, days, rows, islands)
        _set_scores(state, self._refilter(state, days, rows, islands, key).scores)

    def _redo_jump(self, state: FilterState, key: int) -> Weighing:
        start = state.older
        rows, islands = start.islands.resized(start.rows, state.rows.shape[1] // ISLANDS)
        again = self._refilter(state, start.days, rows, islands, key)
        state.log_variances[-1] = state.rough_h()
        # The earlier days' scores are published, so today's takes the whole correction.
        return Weighing(again.scores - start.scores, again.size)

    def _refilter(self, state: FilterState, days: int, rows: Array, islands: Islands, key: int) -> Weighing:
        """Replace the particles by these, which have seen `days` days, and steer them to today."""
        typical = [state.islands.rough_mean(state.rows[row]) for row in (MU, PHI, TAU2)]
        floor = self.step.parts.volatility.floor
        ahead = guides(state.residuals[days:], state.log_variances[days:], moments(rows[H]), typical, floor)
        total = _adopt(state, rows, islands, ahead[0])
        smallest = math.inf
        for index, t in enumerate(range(days + 1, state.days + 1)):
            weighing = self.step.run_steered(state, t, ahead[index], ahead[index + 1], derive(key, t))
            total = total + weighing.scores
            smallest = min(smallest, weighing.size)
        return Weighing(total, smallest)


class NoRefilter:
    """Never goes back: for a volatility that is observed, or whose errors have tails that explain a jump."""

    def start(self, state: FilterState) -> None:
        pass

    def review(self, state: FilterState, weighing: Weighing, largest_size: float, key: int) -> Weighing:
        return weighing

    def refresh_point(self, state: FilterState) -> Checkpoint:
        return state.today()

    def resume(self, state: FilterState, days: int, rows: Array, islands: Islands, key: int) -> None:
        _set_scores(state, _adopt(state, rows, islands, Guide()))


def _adopt(state: FilterState, rows: Array, islands: Islands, guide: Guide) -> Array:
    """Make these the particles, and weigh them by `guide`. Raises if an h is not a number."""
    state.rows = rows
    state.islands = islands
    return islands.weigh(guide.at(rows[H]))


def _reset_checkpoints(state: FilterState, days: int, rows: Array, islands: Islands) -> None:
    state.older = Checkpoint.of(days, rows, islands)
    state.newer = Checkpoint.of(days, rows, islands)


def _set_scores(state: FilterState, scores: Array) -> None:
    state.older.scores = scores
    state.newer.scores = scores.copy()  # each is added to in place
