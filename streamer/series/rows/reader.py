"""One book's place in one symbol's rows."""

import datetime as dt
from collections import deque

from msgspec.structs import replace

from streamer.packed import Packed
from streamer.series.days import SeriesDay
from streamer.series.events import Finished, Readers, Revised, Row
from streamer.series.rows.table import Run


class SeriesReader:
    """Gives a symbol's days in order, as they stood at the last revision that the book has taken."""

    def __init__(self, book: str) -> None:
        self.book = book
        self.position = 0  # rows received
        self.revisions = 0  # taken
        self.opened = False  # the series has named this book among its readers
        self.unheard_through = dt.date.min  # the last day that was finished before it did
        self._days = Packed[SeriesDay](SeriesDay)
        self._given = 0
        self._heard = False
        self._unread: deque[Row] = deque()  # from the first revision that is not taken yet
        self._taken_before = 0
        self._first: dt.date | None = None

    def resume(self, revisions: int) -> None:
        """The book took this many revisions before it was opened again."""
        self._taken_before = revisions

    def begin_by(self, date: dt.date) -> None:
        """In format 1, the book's own copy of the symbol had this date. It ignores the days and splits before those."""
        self._first = min(self._first or date, date)

    def add(self, run: Run) -> None:
        """Passes over a run that would leave a gap, as when the book has been opened again after a worker's death."""
        if run.first <= self.position < run.end:
            self._unread += run.since(self.position)
            self.position = run.end
            self._read()

    def _read(self) -> None:
        while self._unread:
            match row := self._unread[0]:
                case Finished() if self._first and row.day.date < self._first:
                    pass
                case Finished():
                    self._days.append(row.day)
                    if not self._heard:
                        self.unheard_through = max(self.unheard_through, row.day.date)
                case Readers():
                    self._heard = self.book in row.books
                    self.opened |= self._heard
                case Revised() if self._days and self.revisions >= self._taken_before:
                    return
                case Revised():
                    self._withdraw(row)
            self._unread.popleft()

    def _withdraw(self, revision: Revised) -> None:
        self._days.replace_from(self._days.count_below(revision.first, key=lambda day: day.date))
        self.revisions += 1

    @property
    def revision(self) -> Revised | None:
        """The next one, if it has come."""
        return self._unread[0] if self._unread and isinstance(self._unread[0], Revised) else None

    def revise(self) -> None:
        self._taken_before = self.revisions + 1
        self._read()

    def rewind(self) -> None:
        self._given = 0

    @property
    def exhausted(self) -> bool:
        return self._given == len(self._days) or self.revisions < self._taken_before

    @property
    def days_left(self) -> int:
        return len(self._days) - self._given

    def next_day(self) -> SeriesDay | None:
        if self.exhausted:
            return None
        day = self._days[self._given]
        self._given += 1
        first_units = self._days[0].units
        return day if first_units == 1 else replace(day, units=day.units / first_units)

    def first_and_last(self, count: int, through: dt.date) -> list[SeriesDay]:
        """The first day, to whose shares holdings refer, and the last days up to a date."""
        end = self._days.count_below(through, key=lambda day: day.date, inclusive=True)
        return self._days[: min(end, 1)] + self._days[max(end - count, 1) : end]

    def recent_dates(self, count: int) -> list[dt.date]:
        """Of the latest days in the table, also beyond a revision that is not taken yet."""
        dates = {day.date for day in self._days[-count:]}
        dates.update(row.day.date for row in self._unread if isinstance(row, Finished))
        return sorted(dates)[-count:]
