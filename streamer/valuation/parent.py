"""A parent's accounts. It keeps each desk's as the desk itself does, and holds what they hold, netted."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce

from streamer.instruments import OWN_CURRENCY, BookTerms, cash_currency
from streamer.series.rows.history import NEVER
from streamer.series.rows.table import Run
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import is_glob, merged
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.daybook import CLOSE
from streamer.valuation.ledger import UNKNOWN, Ledger, StatedFigures, StatedTerms, Statement
from streamer.valuation.marks import Marks, ValuedBook

_ROUNDING = 1e-12  # of the desks' quantities: what they leave when they cancel


class Desk(Accounts):
    """A book under a parent that has positions of its own. It reads the parent's tracks."""

    def __init__(self, name: str, parent: "ParentAccounts", settings: AccountSettings) -> None:
        super().__init__(name, settings)
        self.tracks = parent.tracks
        self._parent = parent

    @property
    def currency(self) -> str | None:
        return self._settings.currency_of(self._book)

    def first_held(self, symbol: str) -> int:
        return next((statement.day for statement in self.ledger if statement.amount_of(symbol)), NEVER)

    def keep_in(self, currency: str) -> None:
        books = {self._book: BookTerms(currency=currency)}
        self._settings = self._settings.model_copy(update={"book": books})

    def follow(self, symbols: Iterable[str], in_turn: bool = False) -> None:
        self._parent.follow(symbols)


class _JointLedger(Ledger):
    """A symbol's terms are its desks' together. Where their expiries differ, it lasts until the latest."""

    def __init__(self, parent: "ParentAccounts") -> None:
        super().__init__()
        self._parent = parent

    def terms_of(self, symbol: str, day: int) -> StatedTerms:
        if symbol not in self._terms:
            return {}
        given = [desk.ledger.terms_of(symbol, day) for desk in self._parent.desks.values()]
        terms: StatedTerms = reduce(merged, given, {})
        expiries = [own["expiry"] for own in given if "expiry" in own]
        return terms | {"expiry": max(expiries)} if expiries else terms


class ParentAccounts(Accounts):
    """Its statements are worked out. Each also names, with no amount, all that it takes to value the desks."""

    def __init__(self, book: str, settings: AccountSettings) -> None:
        super().__init__(book, settings)
        self.desks: dict[str, Desk] = {}  # in order of name, so that no sum depends on which came first
        self.ledger = _JointLedger(self)
        self._as_of: int | None = None  # the day of a statement that has always held

    def desk(self, name: str) -> Desk:
        if name not in self.desks:
            self.desks = dict(sorted((self.desks | {name: Desk(name, self, self._settings)}).items()))
        return self.desks[name]

    @cached_property
    def marks(self) -> Marks:
        own = [desk for desk in self.desks.values() if desk.currency and not self._settings.currency]
        self.ledger.assumed = {symbol: desk.currency or "" for desk in own for symbol in desk.held}
        for symbol in {symbol for desk in own for symbol in desk.held if self.ledger.assumed[symbol] != desk.currency}:
            first = min((desk for desk in own if symbol in desk.held), key=lambda desk: desk.first_held(symbol))
            self.ledger.assumed[symbol] = first.currency or ""
        return Marks(self._book, self._settings, self.tracks, self.ledger, self._kept)

    def take_up(self, desk: Desk) -> None:
        """All that it has held."""
        self.hold([*desk.held, *_cash_of(desk)])
        is_assumed = desk.currency and not self._settings.currency
        if is_assumed and any(self.ledger.assumed.get(symbol) != desk.currency for symbol in desk.held):
            self.reconsider()

    def take_splits(self, symbol: str) -> None:
        """A split that any desk's quantities show is one for all."""
        shown = [own for desk in self.desks.values() for own in desk.ledger.splits.get(symbol, {}).items()]
        self.ledger.splits[symbol] = dict(sorted(shown, key=lambda own: own[1] != 1))
        self.reconsider()

    def take_news(self, symbol: str, facts_before: int, first_before: Sequence[int], changed: int) -> None:
        super().take_news(symbol, facts_before, first_before, changed)
        for desk in self.desks.values():
            desk.take_news(symbol, facts_before, first_before, changed)

    def reconsider(self) -> None:
        super().reconsider()
        for desk in self.desks.values():
            desk.reconsider()

    def forget(self) -> None:
        super().forget()
        for desk in self.desks.values():
            desk.forget()

    def post(self, first: int, through: int) -> int:
        if first == NEVER:
            return NEVER
        of_desks = min((desk.post(first, through) for desk in self.desks.values()), default=NEVER)
        days = {day for desk in self.desks.values() for day in self._days_of(desk) if day >= first}
        gone = [day for day in self.daybook.worked_out_from(first) if day not in days]
        for day in gone:
            self.daybook.withdraw(day)
            self.ledger.remove(day)
            self.forget()
        for day in days:
            self.daybook.join(day, [desk.daybook for desk in self.desks.values()])
        return min([*gone, super().post(first, through if of_desks == NEVER else NEVER)])

    def _days_of(self, desk: Desk) -> Iterator[int]:
        """On which its holdings may change. Weights are reset at each close."""
        yield from desk.ledger.rejections
        for statement in desk.ledger:
            if not statement.in_money:
                yield statement.day
                continue
            for symbol in desk.marks.series_of(statement, 0):
                yield from desk.marks.histories[symbol].days

    def holdings_of(self, desk: Desk, statement: Statement, day: int) -> dict[str, float]:
        """In that day's shares. Its cash is in its own currency, whatever the parent's."""
        if statement.in_money:
            held = {leg.symbol: leg.quantity for leg in desk.marks.value(statement, day).positions}
        else:
            held = self.marks.carried(statement, day)
        if desk.currency and (cash := held.pop(f"cash:{OWN_CURRENCY}", 0.0)):
            held[f"cash:{desk.currency}"] = held.get(f"cash:{desk.currency}", 0.0) + cash
        return held

    def posted(self, day: int, time: float = CLOSE) -> Statement:
        amounts: dict[str, list[float]] = defaultdict(list)
        values: dict[str, float] = defaultdict(float)
        prices: dict[str, float] = {}
        unsized: set[str] = set()
        for desk in self.desks.values():
            is_trading = time != CLOSE and desk.daybook.has(day)
            if (statement := desk.posted(day, time) if is_trading else desk.ledger.at(day)) is None:
                continue
            for symbol, amount in (dict.fromkeys(_cash_of(desk), 0.0) | self.holdings_of(desk, statement, day)).items():
                amounts[symbol].append(amount)
            prices |= statement.figures.prices
            unsized |= statement.figures.unsized
            for symbol, value in (
                statement.figures.values.items() if desk.currency == self.marks.instruments.base else ()
            ):
                values[symbol] += math.copysign(value, statement.amount_of(symbol)) if value > 0 else value
        named = Statement.of(day, dict.fromkeys(amounts, 1.0))
        net = array("d", (_net(amounts[symbol]) for symbol in named.symbols))
        figures = StatedFigures(prices, dict(values), frozenset(unsized))
        return replace(named, amounts=net, figures=figures, carried_from=day)

    def holding(self, statement: Statement, runs: Sequence[Run] = ()) -> "ParentAccounts":
        twin = super().holding(statement, runs)
        assert isinstance(twin, ParentAccounts)
        twin._as_of = statement.day
        return twin

    def desks_on(self, day: int) -> dict[str, BookExposure]:
        """Those that have positions, each in its own currency."""
        stated = ((name, desk, desk.ledger.at(max(self._as_of or 0, day))) for name, desk in self.desks.items())
        return {
            name: (desk if self._as_of is None else desk.holding(statement)).exposure(day)
            for name, desk, statement in stated
            if statement is not None
        }

    def valued_by_desk(self, day: int) -> dict[str, ValuedBook]:
        """Each one's positions in the parent's currency, and by its terms."""
        books = {}
        for name, exposure in self.desks_on(day).items():
            stated = exposure.accounts.ledger.at(day) or UNKNOWN
            as_of = max(stated.day, day)
            held = Statement.of(as_of, self.holdings_of(self.desks[name], stated, as_of))
            books[name] = replace(self.marks.value(replace(held, figures=stated.figures), day), statement=stated)
        return books

    def unnetted(self, day: int) -> ValuedBook:
        whole = self.valued(day)
        legs = [leg for own in self.valued_by_desk(day).values() for leg in own.at_risk]
        of_desks = {leg.symbol for leg in legs}
        legs += [leg for leg in whole.at_risk if leg.symbol not in of_desks]  # of a trade that is being tried
        # In the order of the parent's own table, whose scenarios then serve.
        return ValuedBook(day, whole.statement, sorted(legs, key=lambda leg: leg.symbol), {})

    def absent_on(self, day: int) -> list[str]:
        """The desks that the config names, and which have had no positions."""
        tree = self._settings.tree
        named = {
            name for name in tree.patterns_under(self._book) if not (is_glob(name) or self._settings.is_parent(name))
        }
        return sorted(named - self.desks_on(day).keys())

    def child_of(self, desk: str) -> str:
        return self._settings.tree.child_holding(self._book, desk) or desk

    def of_unknown_currency(self, symbols: Iterable[str]) -> list[str]:
        """Those that each desk would take to be in its own, where that matters."""
        currencies = {self.marks.instruments.base, *(desk.currency for desk in self.desks.values())} - {None}
        if self._settings.currency or len(currencies) < 2:
            return []
        priced = (symbol for symbol in symbols if not cash_currency(symbol))
        return [symbol for symbol in priced if self.marks.instruments.terms(symbol, NEVER).currency is None]

    def rate_of(self, child: str, day: int) -> float | None:
        """The parent's currency for one of the child's."""
        currency = self.desks[child].currency if child in self.desks else self._settings.currency_of(child)
        if currency in (None, self.marks.instruments.base):
            return 1.0
        cash = self.marks.position(f"cash:{currency}", 1.0, day)
        return cash.worth if cash else None


def _cash_of(desk: Desk) -> list[str]:
    return [f"cash:{desk.currency}"] if desk.currency else []


def _net(amounts: Sequence[float]) -> float:
    total = math.fsum(amounts)
    return total if abs(total) > _ROUNDING * max(map(abs, amounts)) else 0.0
