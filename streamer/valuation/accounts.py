"""A portfolio at any close: from its ledger to its positions, their scenarios and their gains table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.backcast import Backcast
from filters.wide.scenarios import Scenarios
from streamer.instruments import RiskFactor
from streamer.series.rows.table import Run
from streamer.series.rows.track import NEVER, Track
from streamer.settings.accounts import AccountSettings
from streamer.valuation.gains import GainsTable
from streamer.valuation.instruments import Instruments, Level
from streamer.valuation.ledger import Ledger, Statement
from streamer.valuation.marks import Marks, ValuedBook

LEAST_DAYS_TO_SIZE = 20
_Rows = tuple[int, tuple[tuple[RiskFactor, int], ...]]  # a day, and how many rows each factor had


class Accounts:
    """One portfolio's statements, and the tracks of all the series that they have ever needed."""

    def __init__(self, book: str, settings: AccountSettings) -> None:
        self._book = book
        self._settings = settings
        self.ledger = Ledger()
        self.tracks: dict[str, Track] = {}
        self.marks = Marks(Instruments(book, settings), self.tracks, self.ledger)
        self.legs: Sequence[str] = ()  # for the models that need the same ones every day
        self.legs_until = NEVER  # the day on which it first held others
        self._valued: dict[int, ValuedBook] = {}
        self._scenarios: dict[_Rows, Scenarios] = {}
        self._latest: BookExposure | None = None

    def follow(self, symbols: Sequence[str], in_turn: bool) -> None:
        for symbol in sorted(self.marks.instruments.series_of(tuple(symbols)).difference(self.tracks)):
            self.tracks[symbol] = Track(self._book, self._settings.in_points(symbol), in_turn)

    def forget(self) -> None:
        """What it has worked out, since prices or positions have been revised."""
        self._valued.clear()
        self._latest = None

    def valued(self, day: int) -> ValuedBook:
        """The day must be ready, or have gone out."""
        if day not in self._valued:
            statement = self.ledger.at(day)
            assert statement is not None, "a book has no day before its first statement"
            if len(self._valued) > 2 * self._settings.horizons[-1]:  # no open forecast is older
                del self._valued[min(self._valued)]
            self._valued[day] = self.marks.value(statement, day)
        return self._valued[day]

    def exposure(self, day: int) -> "BookExposure":
        if self._latest is None or self._latest.day != day:
            self._latest = BookExposure(self, day)
        return self._latest

    def after_trade(self, day: int, trade: Mapping[str, float], runs: Sequence[Run]) -> "BookExposure":
        """`runs` are all the rows of the trade's series that the book does not follow, and does not start to."""
        tracks = dict(self.tracks)
        for run in runs:
            if run.symbol not in self.tracks:
                tracks.setdefault(run.symbol, Track(self._book, self._settings.in_points(run.symbol))).add(run)
        now = self.valued(day)
        quantities = {position.symbol: position.quantity for position in now.positions} | dict(now.unpriced)
        for symbol, change in trade.items():
            quantities[symbol] = quantities.get(symbol, 0.0) + change
        marks = Marks(self.marks.instruments, tracks, self.ledger)
        return BookExposure(self, day, marks, replace(Statement.of(day, quantities), proposed=True))

    def scenarios(self, marks: Marks, book: ValuedBook) -> Scenarios:
        """Most of a day's work, and a trade in what is already held needs none of it again."""
        factors = list(book.exposures)
        key = (book.day, tuple((factor, marks.tracks[factor.symbol].used) for factor in factors))
        scenarios = self._scenarios.pop(key, None) or Scenarios(marks.past(factors, book.day))
        others = [(rows, kept) for rows, kept in self._scenarios.items() if rows[0] == book.day]
        self._scenarios = dict([*others[-1:], (key, scenarios)])  # the book's own, and the last trade's
        return scenarios

    def legs_in(self, statement: Statement) -> list[str]:
        """All that it holds but cash in the book's own currency."""
        return [symbol for symbol in statement.symbols if self.marks.instruments.of(symbol).factors]

    @property
    def legs_in_points(self) -> list[bool]:
        return [isinstance(self.marks.instruments.of(leg), Level) for leg in self.legs]

    def leg_moves(self, since: int, day: int) -> tuple[float, ...]:
        return tuple(self.marks.move(leg, since, day) for leg in self.legs)

    def stale_series(self, day: int) -> list[str]:
        """Those of its legs that have no new price on this day."""
        tracks = ((symbol, self.tracks[symbol]) for symbol in self.marks.instruments.series_of(tuple(self.legs)))
        return [symbol for symbol, track in tracks if track.index(day) < 0 or track.quoted[track.index(day)] < day]


class BookExposure:
    """The positions of one close, or those that a trade would leave. Nothing is worked out until it is asked for."""

    def __init__(
        self, accounts: Accounts, day: int, marks: Marks | None = None, statement: Statement | None = None
    ) -> None:
        self.day = day
        self._accounts = accounts
        self._marks = marks or accounts.marks
        self._statement = statement

    @cached_property
    def book(self) -> ValuedBook:
        return self._marks.value(self._statement, self.day) if self._statement else self._accounts.valued(self.day)

    @cached_property
    def table(self) -> GainsTable | None:
        """None if nothing is at risk."""
        if not any(self.book.exposures.values()):
            return None
        return GainsTable(self._accounts.scenarios(self._marks, self.book), self.book)

    @cached_property
    def backcast(self) -> Backcast | None:
        return self.table.backcast if self.table else None

    @property
    def is_flat(self) -> bool:
        """A book of which nothing can be valued is not flat."""
        return self.table is None and not self.book.unpriced

    @property
    def size(self) -> float:
        """The usual size of a day's gain on these positions, in percent of the gross; NaN where it is not known."""
        backcast = self.backcast
        return backcast.size if backcast and backcast.days >= LEAST_DAYS_TO_SIZE and backcast.size else math.nan

    @property
    def carried_size(self) -> float:
        """The `size` of what the book held before any trade of this day."""
        before = self._accounts.ledger.at(self.day - 1)
        if before is None or before is self.book.statement:
            return self.size
        return BookExposure(self._accounts, self.day, statement=before).size

    def completion(self, day: int) -> float:
        """By how much a gain on that later day understates their risk, for want of legs that have stopped trading."""
        tracks = ((factor.symbol, self._marks.tracks[factor.symbol]) for factor in self.book.exposures)
        stopped = {symbol for symbol, track in tracks if not track.has(day) and day > track.deadline(day)}
        if not stopped or self.table is None or not (trading := self.table.size_without(stopped)):
            return 1.0
        return max(self.table.backcast.size / trading, 1.0)

    @cached_property
    def leg_shares(self) -> Array:
        accounts = self._accounts
        if self.day >= accounts.legs_until or not set(accounts.legs_in(self.book.statement)) <= set(accounts.legs):
            return np.empty(0)
        return np.divide(self.book.stakes(accounts.legs), self.book.gross or math.inf)
