"""A portfolio at any close: from its ledger to its positions, their scenarios and their gains table."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.backcast import Backcast
from filters.wide.bend import Bend
from filters.wide.proxies import LEAST_AGE
from filters.wide.scenarios import WINDOW, Scenarios
from streamer.currencies import pair_in
from streamer.instruments import OWN_CURRENCY, RiskFactor, cash_currency, underlying_in
from streamer.series.days import JumpAhead
from streamer.series.rows.history import NEVER
from streamer.series.rows.table import Run
from streamer.series.rows.track import Track
from streamer.settings.accounts import AccountSettings
from streamer.stresses import Window, currency_in
from streamer.valuation.contracts.market import KeptWork, Pasts
from streamer.valuation.daybook import CLOSE, Daybook
from streamer.valuation.gains import GainsTable
from streamer.valuation.instruments import Margined
from streamer.valuation.ledger import UNKNOWN, Ledger, Statement
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.past import past_of
from streamer.valuation.posting import posted

LEAST_DAYS_TO_SIZE = 20
_Rows = tuple[int, int, tuple[tuple[RiskFactor, int], ...]]  # a day, that of its terms, and each factor's rows


class Accounts:
    """One portfolio's statements, and the tracks of all the series that they have ever needed."""

    def __init__(self, book: str, settings: AccountSettings) -> None:
        self._book = book
        self._settings = settings
        self.daybook = Daybook()
        self.ledger = Ledger()
        self.tracks: dict[str, Track] = {}
        self.held: set[str] = set()  # at any time, with their relatives; the other tracks are rates and indexes
        self.is_guided = False  # by the indexes, which it then follows
        self.legs: Sequence[str] = ()  # for the models that need the same ones every day
        self.legs_until = NEVER  # the day on which it first held others
        self._kept = KeptWork()
        self._valued: dict[int, ValuedBook] = {}
        self._scenarios: dict[_Rows, Scenarios] = {}
        self._latest: BookExposure | None = None

    @property
    def settings(self) -> AccountSettings:
        return self._settings

    @cached_property
    def marks(self) -> Marks:
        return Marks(self._book, self._settings, self.tracks, self.ledger, self._kept)

    @cached_property
    def rates(self) -> frozenset[str]:
        """The series that convert anything which it has held."""
        instruments = self.marks.instruments
        versions = ((symbol, day) for symbol in self.held if instruments.base for day in self.ledger.terms_days(symbol))
        return frozenset(rate.symbol for version in versions for rate in instruments.of(*version).rates)

    @cached_property
    def underlyings(self) -> frozenset[str]:
        """Of the options that it has held."""
        terms = (self.marks.instruments.terms(symbol, NEVER) for symbol in self.held)
        return frozenset(own.underlying for own in terms if own.underlying and own.kind == "option")

    @cached_property
    def option_roots(self) -> frozenset[str]:
        """By which it finds the other options on those. Their symbols may spell an underlying otherwise."""
        return self.underlyings.union(filter(None, map(underlying_in, self.held)))

    @cached_property
    def sources(self) -> frozenset[str]:
        """The further series that any contract which it has held needs, by any of its terms."""
        days = {day for symbol in self.held for day in self.ledger.terms_days(symbol)[1:-1]}
        return self.underlyings.union(*(self.marks.directory.sources_of(self.held, day) for day in {*days, NEVER}))

    @cached_property
    def stress_series(self) -> frozenset[str]:
        """What its stresses may need beyond its legs: all that is shocked, the rates of those, and the indexes."""
        settings = self._settings
        instruments = self.marks.instruments
        currencies = set(filter(None, map(currency_in, settings.shocked)))
        if instruments.base in currencies:
            currencies.update(currency for symbol in self.held for currency in instruments.pair_of(symbol) or ())
            currencies.update(filter(None, [instruments.counter_currency]))
        rates = [rate.symbol for currency in currencies for rate in instruments.route(currency)]
        has_window = any(isinstance(own, Window) for own in settings.stresses.values())
        return settings.shocked.union(rates, settings.index.values() if has_window else ())

    @property
    def latest_date(self) -> dt.date:
        """That any series which it needs has reached."""
        tracks = (self.tracks[symbol] for symbol in self.held | self.rates | self.underlyings if symbol in self.tracks)
        return max((track.latest for track in tracks), default=dt.date.min)

    def follow(self, symbols: Iterable[str], in_turn: bool = False) -> None:
        for symbol in sorted(set(symbols).difference(self.tracks)):
            if not cash_currency(symbol):
                self.tracks[symbol] = Track(self._book, self._settings.in_points(symbol), in_turn)

    def hold(self, symbols: Iterable[str], in_turn: bool = False) -> None:
        if new := set(symbols) - self.held:
            self.held |= new
            self.follow(new, in_turn)
            self.reconsider()

    def take_news(self, symbol: str, facts_before: int, first_before: Sequence[int], changed: int) -> None:
        """Of a track that had so many facts, and this first day if any. Its days have `changed` from one on."""
        self._kept.note(symbol, changed)
        track = self.tracks[symbol]
        begins_anew = track.history.days[:1].tolist() != first_before
        if track.facts.count > facts_before:
            self.hold([*(new for into in track.facts.conversions.values() for new in into), *track.facts.forerunners])
        if track.facts.count > facts_before or (begins_anew and (pair_in(symbol) or self._has_relatives)):
            self.reconsider()
        elif "marks" in vars(self):
            self.marks.drop(symbol)

    @property
    def _has_relatives(self) -> bool:
        return "marks" in vars(self) and bool(self.marks.lineage.converting)

    def posted(self, day: int, time: float = CLOSE) -> Statement:
        """The holdings at that time."""
        return posted(self.marks, self.daybook, day, time)

    def post(self, first: int, through: int) -> int:
        """Work out the holdings again from the one day through the other, and on for as long as they change.

        Returns the first day on which they do.
        """
        changed = NEVER
        for day in self.daybook.worked_out_from(first):
            statement = self.posted(day)
            if not self.ledger.has(statement):
                self.ledger.add(statement)
                changed = min(changed, day)
            elif day > through:
                break
        if changed < NEVER:
            self.forget()
        return changed

    def reconsider(self) -> None:
        """What its symbols are, since a term, a fact or a split has changed."""
        for cached in ("marks", "rates", "underlyings", "option_roots", "sources", "stress_series"):
            vars(self).pop(cached, None)
        self.forget()

    def forget(self) -> None:
        """What it has worked out, since prices or positions have been revised."""
        self._valued = {}
        self._scenarios = {}
        self._latest = None

    def holding(self, statement: Statement, runs: Sequence[Run] = ()) -> "Accounts":
        """Others, in which this statement has always held. `runs` are all the rows of any further series."""
        twin = copy(self)
        twin.ledger = self.ledger.standing(statement)
        twin.marks = self.marks
        twin._valued = {}
        twin._latest = None
        if further := [run for run in runs if run.rows and run.symbol not in self.tracks]:
            twin.tracks = dict(self.tracks)
            twin.follow(run.symbol for run in further)
            for run in further:
                twin.tracks[run.symbol].add(run)
            twin.marks = Marks(self._book, self._settings, twin.tracks, self.ledger, KeptWork())
        return twin

    def valued(self, day: int) -> ValuedBook:
        """The day must be ready, or have gone out."""
        if day not in self._valued:
            statement = self.ledger.at(day)
            assert statement is not None, "a book has no day before its first statement"
            if len(self._valued) > 2 * self._settings.horizons[-1]:  # no open forecast is older
                del self._valued[min(self._valued)]
            self._valued[day] = self.marks.value(statement, day)
        return self._valued[day]

    def unnetted(self, day: int) -> ValuedBook:
        """With any positions that cancel each other set apart."""
        return self.valued(day)

    def exposure(self, day: int) -> "BookExposure":
        if self._latest is None or self._latest.day != day:
            self._latest = BookExposure(self, day)
        return self._latest

    def guides(self, symbols: Iterable[str], day: int) -> dict[str, str]:
        """For each series that is young on this day: its index, from which it can have a past."""
        if not self.is_guided:
            return {}
        young = (symbol for symbol in symbols if self.marks.histories[symbol].index(day) < WINDOW)
        return {
            symbol: index for symbol in young if not pair_in(symbol) and (index := self._settings.index_for(symbol))
        }

    def table(self, book: ValuedBook) -> GainsTable:
        histories = self.marks.pasts_of(book)
        rows = {factor: row for row, factor in enumerate(book.exposures)}
        guided = []
        for symbol, index in self.guides([factor.symbol for factor in rows], book.day).items():
            young = RiskFactor(symbol)
            is_older = LEAST_AGE <= histories[symbol].index(book.day) < histories[index].index(book.day) - LEAST_AGE
            if is_older and young in rows:
                guided.append((rows[young], rows.setdefault(RiskFactor(index), len(rows))))
        scenarios = self._scenarios_of(book, list(rows), guided, histories)
        leading = next((leg.series[0].symbol for leg in book.at_risk if leg.pricer), "")
        return GainsTable(scenarios, book, rows, histories, self._settings.calendar_of(leading))

    def _scenarios_of(
        self, book: ValuedBook, factors: list[RiskFactor], guided: list[tuple[int, int]], pasts: Pasts
    ) -> Scenarios:
        """Most of a day's work, and a trade in what is already held needs none of it again."""
        rows = (self.tracks[factor.symbol].used if factor.symbol in self.tracks else 0 for factor in factors)
        key = (book.day, pasts.terms_day, tuple(zip(factors, rows, strict=True)))
        if (scenarios := self._scenarios.pop(key, None)) is None:
            in_points = {position.symbol for position in book.at_risk if position.per_point is not None}
            in_points |= {factor.symbol for factor in factors if pasts[factor.symbol].in_points}
            past = past_of(factors, pasts, in_points, book.day)
            rates = [row for row, factor in enumerate(factors) if factor.symbol in book.rates]
            implied = {pricer.volatility for pricer in book.pricers}
            volatilities = [row for row, factor in enumerate(factors) if factor in implied]
            scenarios = Scenarios(replace(past, rates=rates, volatilities=volatilities, guides=guided))
        others = [(rows, kept) for rows, kept in self._scenarios.items() if rows[0] == book.day]
        self._scenarios.clear()  # in place, since `holding` shares it
        self._scenarios.update([*others[-1:], (key, scenarios)])  # the book's own, and the last trade's
        return scenarios

    def legs_in(self, statement: Statement) -> list[str]:
        """All that it holds but cash in the book's own currency."""
        base = self._settings.currency_of(self._book)
        currencies = zip(statement.symbols, map(cash_currency, statement.symbols), strict=True)
        return [symbol for symbol, own in currencies if own is None or (base and own not in (base, OWN_CURRENCY))]

    @property
    def legs_in_points(self) -> list[bool]:
        return list(map(self._settings.in_points, self.legs))

    def _leg(self, leg: str, day: int) -> ValuedBook:
        """Whatever it has become."""
        statement = self.valued(day).statement
        return self.marks.value(Statement.of(statement.day, {leg: statement.amount_of(leg)}, statement.in_money), day)

    def stakes(self, day: int) -> list[float]:
        """By leg: a hundred times the money that a move of 1 brings, be it of 1% or of one point."""
        held = {position.symbol: [position] for position in self.valued(day).positions}
        stakes = []
        for leg, in_points in zip(self.legs, self.legs_in_points, strict=True):
            own = self._leg(leg, day).positions if self.marks.lineage.converting else held.get(leg, [])
            stakes.append(sum(100 * (part.per_point or 0.0) if in_points else part.worth for part in own))
        return stakes

    def leg_moves(self, since: int, day: int) -> tuple[float, ...]:
        return tuple(self._leg_move(leg, since, day) for leg in self.legs)

    def _leg_move(self, leg: str, since: int, day: int) -> float:
        """Its log return in the book's currency; or its change in points, at the exchange rate of `since`."""
        marks = self.marks
        if marks.lineage.facts(leg).conversion_after(0, day) and self.ledger.at(since):
            held = self._leg(leg, since)
            return 100 * math.log(max(1 + marks.gain(held, day) / held.value, 1e-9)) if held.value else 0.0
        instrument = marks.instruments.of(leg, since)
        own = marks.histories[leg].move(since, day)
        rate = 0.0
        for factor in instrument.rates:
            rate += (-1 if factor.inverted else 1) * marks.histories[factor.symbol].move(since, day)
        if not (rate and isinstance(instrument, Margined)):
            return own + rate
        if self._settings.in_points(leg):
            return own * math.exp(rate / 100)
        return 100 * math.log(max(1 + math.expm1(own / 100) * math.exp(rate / 100), 1e-9))

    def series_on(self, day: int) -> frozenset[str]:
        """All that value it on this day. A flat book keeps those of what it held before."""
        return self.marks.series_of(self.ledger.last_held(day), day)

    def stale_series(self, day: int) -> list[str]:
        """Those that have no new price on this day."""
        histories = ((symbol, self.marks.histories[symbol]) for symbol in self.series_on(day))
        return [symbol for symbol, own in histories if own.index(day) < 0 or own.quoted[own.index(day)] < day]


class BookExposure:
    """The positions of one close. Nothing is worked out until it is asked for."""

    def __init__(self, accounts: Accounts, day: int) -> None:
        self.day = day
        self.accounts = accounts

    @cached_property
    def book(self) -> ValuedBook:
        return self.accounts.valued(self.day)

    @cached_property
    def table(self) -> GainsTable | None:
        """None if nothing is at risk."""
        if not any(self.book.exposures.values()):
            return None
        return self.accounts.table(self.book)

    @cached_property
    def unnetted(self) -> ValuedBook:
        return self.accounts.unnetted(self.day)

    def with_series(self, runs: Sequence[Run]) -> "BookExposure":
        """The same positions, in accounts that know these series too."""
        if not any(run.rows for run in runs):
            return self
        return self.accounts.holding(self.book.statement, runs).exposure(self.day)

    @cached_property
    def backcast(self) -> Backcast | None:
        return self.table.backcast if self.table else None

    @property
    def bend(self) -> Bend | None:
        """For one day. None for a linear book, which needs no table to say so."""
        return self.backcast.bend(1) if self.book.pricers and self.backcast else None

    @property
    def jumps(self) -> tuple[JumpAhead, ...]:
        """The days ahead on which some leg has more than its ordinary risk. Most closes need no table to have none."""
        pasts = self.accounts.marks.pasts_of(self.book)
        histories = (pasts[factor.symbol] for factor in self.book.exposures)
        may_have_any = any(own.jumps or not own.has(self.day) for own in histories)
        return self.table.expected.jumps if may_have_any and self.table else ()

    @property
    def peg_variance(self) -> float:
        """What breaks of pegs add to each day's, in percent of the gross."""
        return self.table.expected.events.peg_variance if self.book.rates and self.table else 0.0

    @property
    def is_flat(self) -> bool:
        """A book of which nothing can be valued is not flat."""
        return self.table is None and not self.book.unpriced and self.book.statement is not UNKNOWN

    @property
    def size(self) -> float:
        """The usual size of a day's gain on these positions, in percent of the gross; NaN where it is not known."""
        backcast = self.backcast
        return backcast.size if backcast and backcast.days >= LEAST_DAYS_TO_SIZE and backcast.size else math.nan

    @property
    def carried_size(self) -> float:
        """The `size` of what the book held before any trade of this day."""
        before = self.accounts.ledger.at(self.day - 1)
        if before is None or before is self.book.statement:
            return self.size
        return self.accounts.holding(before).exposure(self.day).size

    def carried_size_after(self, last: float | None) -> float:
        """As far as options make the risk, it is the `last` size, since theirs changes with no trade."""
        share = self.backcast.share_of_options if last and self.backcast else 0.0
        if not (last and share):
            return self.carried_size
        return last if share == 1 else math.pow(self.carried_size, 1 - share) * math.pow(last, share)

    def completion(self, day: int) -> float:
        """By how much a gain on that later day understates their risk, for want of legs that are stopped or slow."""
        marks = self.accounts.marks
        histories = ((factor.symbol, marks.histories[factor.symbol]) for factor in self.book.exposures)
        lacking = ((symbol, own) for symbol, own in histories if not own.has(day))
        stopped = {symbol for symbol, own in lacking if day > own.deadline(day) or own.is_slow(day)}
        if not stopped or self.table is None or not (trading := self.table.size_without(stopped)):
            return 1.0
        return max(self.table.size_without(()) / trading, 1.0)

    @cached_property
    def leg_shares(self) -> Array:
        accounts = self.accounts
        has_its_legs = set(accounts.legs_in(self.book.statement)) <= set(accounts.legs)
        if self.day >= accounts.legs_until or not has_its_legs or self.book.pricers:
            return np.empty(0)
        return np.divide(accounts.stakes(self.day), self.book.gross or math.inf)
