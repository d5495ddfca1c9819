"""A book's scores on their way to its groups, as rows of the market table, and what a group keeps of them."""

import datetime as dt
import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from filters.evaluation.trait_filters import NO_SCORES, SIDES
from filters.numerics.arrays import Array
from streamer.engine.events import DayPublished
from streamer.models.preferences import Preferences, after_warm_up
from streamer.models.shifts import ScoreHistory
from streamer.series.events import Revised, Row, Scored

_NUMBER = np.dtype("<f4")
_OF_A_MODEL = 5  # its four scores, and its VaR
_LOG_SCORES, _MC_ERRORS, _VAR = range(3)


def row_of(event: DayPublished) -> Scored:
    models = {name: own for name, own in event.record.models.items() if name != "pool" and own.log_score is not None}
    numbers = [
        number
        for name, own in models.items()
        for number in (own.log_score, own.mc_error, own.joint_log_score, own.joint_mc_error, event.var.get(name))
    ]
    numbers += [*(event.sides or NO_SCORES), *(event.var_of_sides or NO_SCORES)]
    return Scored(event.day.date, ",".join(models), np.array(numbers, _NUMBER).tobytes(), event.groups)


class Member:
    """One book's days as last revised, in the columns of its group's `Preferences`."""

    def __init__(self, book: str, group: str, preferences: Preferences) -> None:
        self.book = book
        self.position = 0  # rows received
        self.days = array("i")  # ordinals
        self.is_moving = False  # it has sent rows since before the group last stopped waiting
        self.is_heard = False  # and since
        self._group = group
        self._preferences = preferences
        self._places = {name: place for place, name in enumerate(preferences.names)}
        self._table = np.empty((0, 3, len(preferences.columns)), np.float32)
        self._published = bytearray()  # by day: whether it has had a record while in the group, by then
        self._counts = np.zeros(len(preferences.columns), int)  # of each column's scores

    @property
    def last(self) -> int:
        return self.days[-1] if self.days else 0

    def add(self, row: Row) -> dt.date | None:
        """Returns the first date that it changes, if any."""
        self.position += 1
        self.is_moving = self.is_heard = True
        if isinstance(row, Scored):
            self._append(row)
            return row.date
        assert isinstance(row, Revised)
        kept = bisect_left(self.days, row.first.toordinal())
        if kept == len(self.days):
            return None
        first = dt.date.fromordinal(self.days[kept])
        del self.days[kept:], self._published[kept:]
        self._counts = np.count_nonzero(~np.isnan(self._table[:kept, _MC_ERRORS]), axis=0)
        return first

    def _append(self, row: Scored) -> None:
        count = len(self.days)
        if count == len(self._table):
            self._table = np.resize(self._table, (count + count // 4 + 64, *self._table.shape[1:]))
        log_scores, errors, var = self._in_columns(row)
        is_scored = ~np.isnan(log_scores)
        # An error marks a day as scored even in the warm-up, which the counts need after a revision.
        errors = np.where(is_scored, np.fmax(errors, 0), np.nan)
        self._table[count] = after_warm_up(log_scores[None], self._counts)[0], errors, var
        self._counts += is_scored
        self.days.append(row.date.toordinal())
        self._published.append(self._group in row.groups or self._published.endswith(b"\1"))

    def _in_columns(self, row: Scored) -> Sequence[Array]:
        numbers = np.frombuffer(row.numbers, _NUMBER)
        sides, var_of_sides = numbers[-2 * len(SIDES) :].reshape(2, -1)
        by_model = np.full((len(self._places) + 1, _OF_A_MODEL), np.nan)  # the last takes those that the group lacks
        places = [self._places.get(name, -1) for name in row.models.split(",") if name]
        by_model[places] = numbers[: -2 * len(SIDES)].reshape(-1, _OF_A_MODEL)
        score, error, joint, joint_error, var = by_model[:-1].T
        in_columns = self._preferences.in_columns
        return (
            in_columns(score, joint, sides),
            in_columns(error, joint_error, NO_SCORES),
            in_columns(var, var, var_of_sides),
        )

    def position_of(self, day: int) -> int | None:
        position = bisect_left(self.days, day)
        return position if position < len(self.days) and self.days[position] == day else None

    def day_after(self, day: int) -> float:
        position = bisect_left(self.days, day + 1)
        return self.days[position] if position < len(self.days) else math.inf

    def numbers_at(self, position: int) -> Array:
        """(3, columns): the log scores that count; the errors, which are NaN only where there was no score; and VaR."""
        return np.asarray(self._table[position])

    def published_at(self, position: int) -> bool:
        return bool(self._published[position])

    def history_through(self, day: int) -> ScoreHistory:
        count = bisect_left(self.days, day + 1)
        table = self._table[:count]
        var = table[-1, _VAR] if self.days[count - 1] == day else np.full(table.shape[2], np.nan)
        return ScoreHistory(self.book, np.array(self.days[:count]), table[:, _LOG_SCORES], table[:, _MC_ERRORS], var)
