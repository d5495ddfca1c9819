"""One symbol's days as columns of numbers, for books that follow thousands of symbols."""

import datetime as dt
import math
from array import array
from bisect import bisect_left, bisect_right

from streamer.published.alerts import Notice
from streamer.series.days import SeriesDay, Unsettled
from streamer.series.events import Finished, Readers, Revised
from streamer.series.rows.table import Run

NEVER = dt.date.max.toordinal()


class Track:
    """A symbol's days as last revised. Dates are ordinals, and amounts are for one share held since its first day."""

    def __init__(self, book: str, in_points: bool) -> None:
        self.in_points = in_points
        self.position = 0  # rows received
        self.unheard_through = 0  # the last day that was finished before the series named the book as a reader
        self.days = array("i")
        self.quoted = array("i")  # the day of the price that the mark rests on
        self.moves = array("d")  # NaN on the first day, and on one that is held out
        self.marks = array("d")
        self.gains = array("d")  # since the first day, with dividends
        self.units = array("d")  # the shares that it has become
        self.notices: dict[int, tuple[Notice, ...]] = {}
        self.unsettled: dict[int, Unsettled] = {}
        self.suspects: dict[int, float] = {}  # the closes that were held out
        self.interrupted: set[int] = set()  # the days that come after lost input
        self._book = book
        self._heard = False

    @property
    def reached(self) -> int:
        return self.days[-1] if self.days else 0

    def index(self, day: int) -> int:
        """Of its last day up to this one; -1 if it has none."""
        return bisect_right(self.days, day) - 1

    def price(self, index: int) -> float:
        """The last that counted, for one of that day's shares."""
        return self.marks[index] / self.units[index]

    def guess(self, index: int) -> float:
        """The part of `units` that no one has confirmed."""
        unsettled = self.unsettled.get(self.days[index])
        return unsettled.split if unsettled else 1.0

    def day_after(self, day: int) -> int:
        following = bisect_right(self.days, day)
        return self.days[following] if following < len(self.days) else NEVER

    def add(self, run: Run, known: int = 0) -> int:
        """Returns the first day that the rows change, apart from the `known` rows at the series' start."""
        changed = NEVER
        if not run.first <= self.position < run.end:
            return changed
        for row in run.since(self.position):
            self.position += 1
            if isinstance(row, Readers):
                self._heard = self._book in row.books
                continue
            day = self._take(row)
            if self.position > known:
                changed = min(changed, day)
        return changed

    def _take(self, row: Finished | Revised) -> int:
        if isinstance(row, Revised):
            self._withdraw(row.first.toordinal())
            return row.first.toordinal()
        self.append(row.day)
        if not self._heard:
            self.unheard_through = max(self.unheard_through, self.reached)
        return row.day.date.toordinal()

    def _withdraw(self, first: int) -> None:
        kept = bisect_left(self.days, first)
        for column in (self.days, self.quoted, self.moves, self.marks, self.gains, self.units):
            del column[kept:]
        self.notices = {day: told for day, told in self.notices.items() if day < first}
        self.unsettled = {day: since for day, since in self.unsettled.items() if day < first}
        self.suspects = {day: close for day, close in self.suspects.items() if day < first}
        self.interrupted = {day for day in self.interrupted if day < first}

    def append(self, day: SeriesDay) -> None:
        suspect = day.held == "suspect_price"
        if suspect and not self.days:
            return
        ordinal = day.date.toordinal()
        units = day.shares
        mark = self.marks[-1] if suspect else day.value * units
        fresh = not self.days or day.held in (None, "long_gap")
        self.gains.append(self.gains[-1] + self._gain(day, units) if self.days else 0.0)
        self.quoted.append(ordinal if fresh else self.quoted[-1])
        self.days.append(ordinal)
        self.moves.append(math.nan if day.log_return is None else day.log_return)
        self.marks.append(mark)
        self.units.append(units)
        if day.notices:
            self.notices[ordinal] = day.notices
        if day.unsettled:
            self.unsettled[ordinal] = day.unsettled
        if day.interrupted:
            self.interrupted.add(ordinal)
        if suspect:
            self.suspects[ordinal] = day.value

    def _gain(self, day: SeriesDay, units: float) -> float:
        move = day.log_return or day.gap_move or 0.0
        return units * move if self.in_points else self.marks[-1] * math.expm1(move / 100)
