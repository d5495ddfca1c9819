"""A book's inputs: its symbols' rows of the market table, lined up into the book's days."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Sequence

from msgspec.structs import astuple, replace

from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, StaleFeed
from streamer.series.days import Day, SeriesDay
from streamer.series.rows.reader import SeriesReader
from streamer.settings import Settings
from streamer.valuation.portfolio import Leg, PortfolioValuer

_LAGGING_DAYS = 5


class Inputs(ABC):
    """Gives a book's days in order, from its first, and starts again after each revision."""

    def __init__(self, book: str, symbols: Sequence[str]) -> None:
        self.readers = {symbol: SeriesReader(book) for symbol in symbols}
        self.rewind()

    def rewind(self) -> None:
        self.through = dt.date.min  # the last day given
        for reader in self.readers.values():
            reader.rewind()

    @abstractmethod
    def next_day(self) -> BookDay | None: ...

    def _needs_more_of(self, symbol: str) -> bool:
        return self.readers[symbol].exhausted

    @property
    def outdated(self) -> bool:
        """Whether a revision has come that must be taken before any further day."""
        return any(reader.revision and reader.revision.urgent for reader in self.readers.values())

    def revise(self) -> dt.date | None:
        """Take the revisions that are due, and give the first date that may have changed; None if none is due.

        A correction is due after the days that came before it, so its place does not depend on any timing.
        """
        due = [
            (reader, revision.first)
            for symbol, reader in self.readers.items()
            if (revision := reader.revision) and (revision.urgent or self._needs_more_of(symbol))
        ]
        if not due:
            return None
        for reader, _ in due:
            reader.revise()
        self.rewind()
        return min(first for _, first in due)

    def final_days(self) -> list[BookDay]:
        """All the days, as last revised."""
        for reader in self.readers.values():
            while reader.revision:
                reader.revise()
        self.rewind()
        return list(iter(self.next_day, None))

    @property
    def days_left(self) -> int:
        """About how many are ready and not yet given."""
        return min(reader.days_left for reader in self.readers.values())

    @property
    def unheard_through(self) -> dt.date:
        """The last date that every symbol had reached before the book was configured."""
        return min(reader.unheard_through for reader in self.readers.values())

    @property
    def latest_date(self) -> dt.date:
        return max((date for reader in self.readers.values() for date in reader.recent_dates(1)), default=dt.date.min)

    def obstacle(self) -> Notice | None:
        """Why the book has stopped although days come in."""
        return None


class AssetInputs(Inputs):
    """An asset's days are those of its series."""

    def next_day(self) -> BookDay | None:
        (reader,) = self.readers.values()
        day = reader.next_day()
        if day is None:
            return None
        self.through = day.date
        return BookDay(*astuple(day)[: len(Day.__struct_fields__)])


class PortfolioInputs(Inputs):
    """Steps on the dates that every leg has. A leg's return runs from the last such date, over any it had alone."""

    def __init__(self, book: str, settings: Settings) -> None:
        self._portfolio = settings.portfolio[book]
        self._in_points = settings.legs_in_points(book)
        super().__init__(book, self._portfolio.legs)

    def rewind(self) -> None:
        super().rewind()
        self._valuer = PortfolioValuer(self._portfolio, self._in_points)
        self._heads: dict[str, SeriesDay] = {}  # each leg's first day that is not used yet
        self._moves = dict.fromkeys(self.readers, 0.0)
        self._interrupted: dict[str, float] = {}  # the moves over long gaps
        self._notices: list[tuple[dt.date, Notice]] = []

    def _needs_more_of(self, symbol: str) -> bool:
        return symbol not in self._heads and super()._needs_more_of(symbol)

    def _fill_heads(self) -> None:
        for symbol, reader in self.readers.items():
            if symbol not in self._heads and (day := reader.next_day()):
                self._heads[symbol] = day
                self._moves[symbol] += day.log_return or 0.0
                self._notices += [(day.date, notice) for notice in day.notices]
                if day.held == "long_gap":
                    self._interrupted[symbol] = self._interrupted.get(symbol, 0.0) + (day.gap_move or 0.0)

    def _common_date(self) -> dict[str, SeriesDay] | None:
        while True:
            self._fill_heads()
            if len(self._heads) < len(self.readers):
                return None
            latest = max(day.date for day in self._heads.values())
            self._heads = {symbol: day for symbol, day in self._heads.items() if day.date == latest}
            if len(self._heads) == len(self.readers):
                return {symbol: self._heads.pop(symbol) for symbol in self.readers}

    def next_day(self) -> BookDay | None:
        days = self._common_date()
        if days is None:
            return None
        if any(day.held == "suspect_price" for day in days.values()):
            day = self._valuer.in_doubt(list(days.values()))
        else:
            day = self._valuer.step(
                [Leg(own, self._moves[leg], self._interrupted.get(leg)) for leg, own in days.items()]
            )
            self._moves = dict.fromkeys(self.readers, 0.0)
            self._interrupted.clear()
        # Sorted, since which leg was read first depends on when its day came.
        notices = [notice for _, notice in sorted(self._notices, key=lambda item: (item[0], item[1].subject))]
        self._notices = []
        self.through = day.date
        return replace(day, notices=(*notices, *day.notices))

    def obstacle(self) -> Notice | None:
        dates = {symbol: reader.recent_dates(_LAGGING_DAYS) for symbol, reader in self.readers.items()}
        leader = max(dates.values(), key=lambda recent: recent[-1:])
        if len(leader) < _LAGGING_DAYS or not all(reader.opened for reader in self.readers.values()):
            return None
        if absent := [symbol for symbol, recent in dates.items() if not recent]:
            text = f"The portfolio cannot start: no price has come for {', '.join(absent)}."
            return Notice(" ".join(absent), StaleFeed(message=text, legs=absent))
        stopped = [symbol for symbol, recent in dates.items() if recent[-1] < leader[0]]
        if self.through == dt.date.min:
            text = f"The portfolio cannot start: its legs {', '.join(dates)} have no date in common."
            return Notice("overlap", StaleFeed(message=text, legs=stopped))
        if stopped:
            text = f"The portfolio has not moved since {self.through}: prices for {', '.join(stopped)} have stopped."
            text += ' One with basis = "gross" goes on without them.'
            return Notice(" ".join(stopped), StaleFeed(message=text, legs=stopped))
        return None


def inputs_of(book: str, settings: Settings) -> Inputs:
    return PortfolioInputs(book, settings) if book in settings.portfolio else AssetInputs(book, [book])
