"""One symbol's marks and moves as columns of numbers, for books that follow thousands of symbols."""

import datetime as dt
import math
from array import array
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

from streamer.market.steps import DATES_OF_A_STEP, LONGEST_DAYS, step_of
from streamer.published.alerts import Notice, SuspectPrice, awaiting_verdicts
from streamer.series.days import JumpAhead

NEVER = dt.date.max.toordinal()
LONGEST_HOLIDAY = 12  # days from close to close, as over the new year in Moscow
_DAYS_EARLY = 2  # as when a month ends on a Sunday


class Remark(NamedTuple):
    """What is unusual about one day."""

    held: str | None = None  # why the models may not see its move
    notices: tuple[Notice, ...] = ()
    ruled: bool = False
    interrupted: bool = False  # it comes after lost input
    leap: float = 1.0  # its mark over the last, where that is far from 1
    split: float = 1.0  # as stated, or by a verdict
    guess: float = 1.0  # the split that it traded as, which no one has confirmed
    unit: float = 1.0  # by which the unit of its price has changed
    refused: float | None = None  # a close that does not count in money

    @property
    def doubt(self) -> SuspectPrice | None:
        return next(iter(awaiting_verdicts(notice.alert for notice in self.notices)), None)


class PriceHistory:
    """Dates are ordinals, and amounts are for one share held since the symbol's first day."""

    def __init__(self, in_points: bool) -> None:
        self.in_points = in_points
        self.days = array("i")
        self.quoted = array("i")  # the day of the price that the mark rests on
        self.moves = array("d")  # what models may learn: NaN on the first day, and on one that is held out
        self.marks = array("d")
        self.paid = array("d")  # in cash, since the first day
        self.units = array("d")  # the shares that it has become
        self.yields = array("f")  # of dividends, in percent
        self.remarks: dict[int, Remark] = {}
        self.jumps: dict[int, tuple[JumpAhead, ...]] = {}  # by day, those that were expected after it
        self.priced_from = 0  # earlier marks are a forerunner's, in another currency

    @property
    def columns(self) -> tuple["array[float] | array[int]", ...]:
        return self.days, self.quoted, self.moves, self.marks, self.paid, self.units, self.yields

    def append(
        self,
        day: int,
        quoted: int,
        move: float,
        mark: float,
        paid: float = 0.0,
        units: float = 1.0,
        payout: float = 0.0,
    ) -> None:
        self.days.append(day)
        self.quoted.append(quoted)
        self.moves.append(move)
        self.marks.append(mark)
        self.paid.append(paid)
        self.units.append(units)
        self.yields.append(payout)

    def copy(self, before: int = NEVER) -> "PriceHistory":
        """Of the days before this one."""
        twin = PriceHistory(self.in_points)
        count = bisect_left(self.days, before)
        for theirs, ours in zip(twin.columns, self.columns, strict=True):
            theirs.frombytes(ours[:count].tobytes())
        twin.remarks = {day: remark for day, remark in self.remarks.items() if day < before}
        twin.jumps = {day: jumps for day, jumps in self.jumps.items() if day < before}
        twin.priced_from = self.priced_from
        return twin

    @property
    def reached(self) -> int:
        return self.days[-1] if self.days else 0

    def index(self, day: int) -> int:
        """Of its last day up to this one; -1 if it has none."""
        days = self.days
        if days and days[-1] <= day:  # as it mostly is, for each of thousands of legs
            return len(days) - 1
        return bisect_right(days, day) - 1

    def price(self, index: int) -> float:
        """For one of that day's shares, in the unit of the first price."""
        return self.marks[index] / self.units[index]

    def close(self, index: int) -> float:
        """As the feed gave it."""
        day = self.days[index]
        return self.price(index) / math.prod(remark.unit for since, remark in self.remarks.items() if since <= day)

    def units_on(self, day: int) -> float:
        return self.units[max(self.index(day), 0)] if self.days else 1.0

    def total(self, index: int) -> float:
        """Its change between two days is a holder's gain."""
        return self.marks[index] + self.paid[index]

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
        return self.days[index] + max(LONGEST_HOLIDAY, 2 * LONGEST_DAYS[step])

    def is_slow(self, day: int) -> bool:
        """Whether its prices come less often than weekly, and its next is not yet overdue."""
        index = self.index(day)
        return index > 0 and day <= (due := self.deadline(day)) and due - self.days[index] > 2 * LONGEST_DAYS["week"]

    def due_after(self, day: int) -> int:
        """Of a slow series: the first day on which its next price may come."""
        index = self.index(day)
        recent = self.days[max(index + 1 - DATES_OF_A_STEP, 0) : index + 1]
        return recent[-1] + min(later - earlier for earlier, later in pairwise(recent)) - _DAYS_EARLY

    def between(self, since: int, day: int) -> slice:
        """The places of its days after the one, through the other."""
        return slice(self.index(since) + 1, self.index(day) + 1)

    def remarks_between(self, since: int, day: int) -> list[tuple[int, Remark]]:
        return [(own, self.remarks[own]) for own in self.days[self.between(since, day)] if own in self.remarks]

    def came_back(self, day: int, known_on: int) -> bool:
        """Whether the close of this day was held out, and the next was nearer to the one before it."""
        index = self.index(day)
        if self.remarks[day].held != "suspect_price" or not 0 < index < self.index(known_on):
            return False
        before, held, after = map(self.close, range(index - 1, index + 2))
        if min(before, held, after) > 0:
            before, held, after = map(math.log, (before, held, after))
        return abs(after - before) < abs(after - held)

    def move(self, since: int, day: int) -> float:
        """From the one close to the other, without what the models are not shown."""
        return sum((move for move in self.moves[self.between(since, day)] if not math.isnan(move)), 0.0)
