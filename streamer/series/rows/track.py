"""One symbol's days as columns of numbers, for books that follow thousands of symbols."""

import datetime as dt
import math
from array import array
from bisect import bisect_left, bisect_right

from streamer.market.steps import DATES_OF_A_STEP, LONGEST_DAYS, step_of
from streamer.published.alerts import Notice
from streamer.series.days import SeriesDay, Unsettled
from streamer.series.rows.reader import RowReader

NEVER = dt.date.max.toordinal()
_LONGEST_HOLIDAY = 12  # days from close to close, as over the new year in Moscow


class Track(RowReader):
    """Dates are ordinals, and amounts are for one share held since the symbol's first day."""

    def __init__(self, book: str, in_points: bool, in_turn: bool = False) -> None:
        super().__init__(book, in_turn)
        self.in_points = in_points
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

    @property
    def has_days(self) -> bool:
        return bool(self.days)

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

    def has(self, day: int) -> bool:
        index = self.index(day)
        return index >= 0 and self.days[index] == day

    def deadline(self, day: int) -> int:
        """Going by its dates up to this day: the last on which its next price is due. Without one, it has stopped."""
        index = self.index(day)
        if index < 0:
            return NEVER
        recent = self.days[max(index + 1 - DATES_OF_A_STEP, 0) : index + 1]
        step = step_of(list(map(dt.date.fromordinal, recent))) if index else "quarter"
        return self.days[index] + max(_LONGEST_HOLIDAY, 2 * LONGEST_DAYS[step])

    def between(self, since: int, day: int) -> slice:
        """The places of its days after the one, through the other."""
        return slice(self.index(since) + 1, self.index(day) + 1)

    def has_long_gap(self, since: int, day: int) -> bool:
        """Whether a new price came between these closes with no move that the models may see."""
        span = self.between(since, day)
        places = range(max(span.start, 1), span.stop)
        return any(math.isnan(self.moves[place]) and self.quoted[place] == self.days[place] for place in places)

    def move(self, since: int, day: int) -> float:
        """From the one close to the other, without what the models are not shown."""
        return sum((move for move in self.moves[self.between(since, day)] if not math.isnan(move)), 0.0)

    def _withdraw(self, date: dt.date) -> None:
        first = date.toordinal()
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
