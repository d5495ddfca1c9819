"""What a book has held, date by date, and what its statements have said besides."""

from array import array
from bisect import bisect_left, bisect_right, insort
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

from streamer.series.rows.history import NEVER
from streamer.settings.accounts import WEIGHTS_SLACK, Portfolio
from streamer.settings.parts import merged

_DUST = 1e-30  # anything less could round to no worth at all
StatedTerms = dict[str, Any]  # as `InstrumentTerms.given` has them


@dataclass(frozen=True)
class StatedFigures:
    """What a statement says of its legs beside their quantities."""

    prices: Mapping[str, float] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    unsized: frozenset[str] = frozenset()  # their amounts are their values, for want of a price
    misfits: Mapping[str, str] = field(default_factory=dict)  # of earlier statements and trades, in words
    converted: frozenset[str] = frozenset()  # their quantities come from their values


@dataclass(frozen=True)
class Statement:
    """A whole book from the close of `day`, an ordinal. Its amounts are that day's shares, or else money."""

    day: int
    symbols: tuple[str, ...]
    amounts: Sequence[float]
    in_money: bool = False  # the book is reset to these amounts at each close
    figures: StatedFigures = field(default_factory=StatedFigures)
    carried_from: int | None = None  # the day of the statement that it adds trades to; 0 for a flat book

    @property
    def is_carried(self) -> bool:
        return self.carried_from is not None

    @property
    def stated_on(self) -> int:
        return self.day if self.carried_from is None else self.carried_from

    @classmethod
    def of(cls, day: int, held: Mapping[str, float], in_money: bool = False) -> "Statement":
        """In order of symbol, so that the order in a message changes no sum."""
        symbols = tuple(sorted(symbol for symbol, amount in held.items() if abs(amount) > _DUST))
        return cls(day, symbols, array("d", [held[symbol] for symbol in symbols]), in_money)

    def amount_of(self, symbol: str) -> float:
        place = bisect_left(self.symbols, symbol)
        return self.amounts[place] if self.symbols[place : place + 1] == (symbol,) else 0.0


class StatedAmount(NamedTuple):
    """Of one symbol, as a statement gave it."""

    day: int
    amount: float
    is_evidence: bool  # it is a count of shares, and not worked out


UNKNOWN = Statement(0, (), ())  # what a book holds if its first statement was rejected


def configured(portfolio: Portfolio) -> Statement:
    """It holds from before any price."""
    if portfolio.holdings:
        return Statement.of(0, portfolio.holdings)
    net = sum(portfolio.weights.values())
    whole = net if abs(net - 1) <= WEIGHTS_SLACK else 1.0
    amounts = {leg: portfolio.value * weight / whole for leg, weight in portfolio.weights.items()}
    return Statement.of(0, amounts, in_money=True)


class Ledger:
    """A book's statements. Each holds until the next, and so does each term that one gives a symbol."""

    def __init__(self) -> None:
        self.rejections: dict[int, str] = {}  # by day, why its statement could not be read
        self.splits: dict[str, dict[int, float]] = {}  # by symbol and day, what the quantities have shown
        self.restated: dict[str, dict[int, float]] = {}  # by symbol and day, what its stated quantity is multiplied by
        self.assumed: dict[str, str] = {}  # in a parent, by symbol: the currency of a desk that takes it for its own
        self._as_given: dict[int, Statement] = {}
        self._statements: list[Statement] = []  # in the shares of their days' prices
        self._days: list[int] = []
        self._lists: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._terms: dict[str, dict[int, StatedTerms]] = {}
        self._terms_days = [0]

    def has(self, statement: Statement) -> bool:
        return self._as_given.get(statement.day) == statement

    def add(self, statement: Statement) -> None:
        """It replaces one of the same day."""
        # Most days list the same symbols, and keeping them once saves most of the memory.
        symbols = self._lists.setdefault(statement.symbols, statement.symbols)
        place = slice(bisect_left(self._days, statement.day), bisect_right(self._days, statement.day))
        self._as_given[statement.day] = replace(statement, symbols=symbols)
        self._statements[place] = [self.in_priced_shares(self._as_given[statement.day])]
        self._days[place] = [statement.day]

    def remove(self, day: int) -> None:
        place = slice(bisect_left(self._days, day), bisect_right(self._days, day))
        del self._statements[place], self._days[place]
        self._as_given.pop(day, None)
        self.rejections.pop(day, None)
        for factors in self.restated.values():
            factors.pop(day, None)

    def restate(self, symbol: str, factors: dict[int, float]) -> None:
        """They replace its earlier ones."""
        days = factors.keys() | self.restated.pop(symbol, {}).keys()
        if factors:
            self.restated[symbol] = factors
        for day in days:
            self._statements[bisect_left(self._days, day)] = self.in_priced_shares(self._as_given[day])

    def in_priced_shares(self, given: Statement) -> Statement:
        """In those of its day's prices, which may take up a split on another day."""
        factors = {symbol: own[given.day] for symbol, own in self.restated.items() if given.day in own}
        if not factors or given.is_carried:
            return given
        amounts = (own * factors.get(symbol, 1.0) for symbol, own in zip(given.symbols, given.amounts, strict=True))
        return replace(given, amounts=array("d", amounts))

    def amounts_from(self, symbol: str, day: int) -> Iterator[StatedAmount]:
        """In the statement that is in force on that day, and in each later one."""
        for index in range(max(bisect_right(self._days, day) - 1, 0), len(self._days)):
            statement = self._as_given[self._days[index]]
            is_evidence = not statement.is_carried and symbol not in statement.figures.converted
            yield StatedAmount(statement.day, statement.amount_of(symbol), is_evidence)

    def standing(self, statement: Statement) -> "Ledger":
        """One in which this statement has always held."""
        twin = copy(self)
        twin._statements = [statement]
        twin._as_given = {0: statement}
        twin._days = [0]
        twin.rejections = dict.fromkeys([0], reason) if (reason := self.rejection_at(NEVER)) else {}
        return twin

    def at(self, day: int) -> Statement | None:
        """The one in force at that day's close."""
        if count := bisect_right(self._days, day):
            return self._statements[count - 1]
        return UNKNOWN if self.rejection_at(day) else None

    def rejection_at(self, day: int) -> str | None:
        """Why the last statement up to that day was refused, if it was."""
        last = max((own for own in self.rejections if own <= day), default=None)
        if last is None:
            return None
        count = bisect_right(self._days, day)
        is_stated_since = count and self._days[count - 1] > last and self._statements[count - 1].stated_on > last
        return None if is_stated_since else self.rejections[last]

    @property
    def last_day(self) -> int:
        """Of any statement, read or not."""
        return max([*self._days[-1:], *self.rejections], default=0)

    def _day_after(self, day: int) -> int:
        count = bisect_right(self._days, day)
        return self._days[count] if count < len(self._days) else NEVER

    def day_after(self, day: int) -> int:
        """Of the next statement. A rejected one counts only if it is the book's first."""
        first = min(self.rejections, default=0)
        return min(self._day_after(day), first if day < first < self._day_after(-1) else NEVER)

    def during(self, first: int, last: int) -> Sequence[Statement]:
        """Those in force at any close from the one day to the other."""
        return self._statements[max(bisect_right(self._days, first) - 1, 0) : bisect_right(self._days, last)]

    def __iter__(self) -> Iterator[Statement]:
        return iter(self._statements)

    def last_held(self, day: int) -> Statement:
        """The last statement up to that day which was not flat."""
        earlier = (self._statements[index] for index in range(bisect_right(self._days, day) - 1, -1, -1))
        return next((statement for statement in earlier if statement.symbols), UNKNOWN)

    def describe(self, day: int, terms: Mapping[str, StatedTerms]) -> None:
        if terms and self.terms_day(day) != day:
            insort(self._terms_days, day)
        for symbol, own in terms.items():
            told = self._terms.setdefault(symbol, {})
            told[day] = merged(told.get(day, {}), own)

    def terms_day(self, day: int, symbol: str | None = None) -> int:
        """The last up to this one on which terms were stated, for this symbol or for any; or 0."""
        if symbol is None:
            return self._terms_days[bisect_right(self._terms_days, day) - 1]
        return max((own for own in self._terms[symbol] if own <= day), default=0) if symbol in self._terms else 0

    def terms_days(self, symbol: str) -> list[int]:
        """One for each version of its terms."""
        return [0, *self._terms.get(symbol, ())]

    @property
    def described(self) -> Collection[str]:
        """The symbols that its statements have given terms."""
        return self._terms.keys()

    def terms_of(self, symbol: str, day: int) -> StatedTerms:
        return reduce(merged, (terms for own, terms in sorted(self._terms.get(symbol, {}).items()) if own <= day), {})
