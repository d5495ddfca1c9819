"""Positions marked to market: their worth, and their profit and loss."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from streamer.instruments import RiskFactor
from streamer.series.facts import Entitlement
from streamer.series.rows.history import NEVER
from streamer.series.rows.track import Track
from streamer.settings.accounts import AccountSettings
from streamer.valuation.contracts.directory import ContractDirectory
from streamer.valuation.contracts.market import ContractMarket, KeptWork, Pasts, Valuation
from streamer.valuation.contracts.repricing import PricedGroup, groups_of
from streamer.valuation.histories import Histories
from streamer.valuation.instruments import Contract, Position, Pricer, StatedPrice
from streamer.valuation.ledger import Ledger, Statement
from streamer.valuation.lineage import Lineage
from streamer.valuation.past import moves_in_points
from streamer.valuation.terms import Instruments


def is_at_risk(leg: Position) -> bool:
    """All are but cash in the book's own currency, and what is worth nothing."""
    return bool(leg.instrument.factors and (leg.worth or leg.per_point))


@dataclass(frozen=True)
class ValuedBook:
    """A book at one close."""

    day: int
    statement: Statement
    positions: Sequence[Position]
    unpriced: Mapping[str, float]  # their amounts
    expired: Sequence[Position] = ()
    stated_worth: Mapping[str, float] = field(default_factory=dict)  # of unpriced legs, by the statement's own figures

    @cached_property
    def value(self) -> float:
        return math.fsum([*(position.worth for position in self.positions), *self.stated_worth.values()])

    @cached_property
    def at_risk(self) -> list[Position]:
        return list(filter(is_at_risk, self.positions))

    @cached_property
    def gross(self) -> float:
        """Where every level is exactly zero, each counts as one point, so that a book at risk has a gross."""
        total = math.fsum(abs(position.worth) for position in self.at_risk)
        return total or math.fsum(abs(position.per_point or 0.0) for position in self.at_risk)

    @cached_property
    def exposures(self) -> dict[RiskFactor, float]:
        """As shares of the gross."""
        totals: dict[RiskFactor, float] = defaultdict(float)
        for position in self.at_risk:
            for factor, amount in position.rate_exposures if position.pricer else position.exposures:
                totals[factor] += amount / self.gross
        for pricer, _, places, amounts in self.priced:
            for factor, amount in pricer.exposures(places, amounts):
                totals[factor] += amount / self.gross
        return dict(totals)

    @cached_property
    def rates(self) -> set[str]:
        """The exchange rates among its factors."""
        instruments = (position.instrument for position in self.at_risk)
        return {factor.symbol for own in instruments for factor in (own.factors if own.is_rate else own.rates)}

    @cached_property
    def priced(self) -> list[PricedGroup]:
        """Its options and bonds."""
        return groups_of(self.at_risk)

    @property
    def pricers(self) -> list[Pricer]:
        return [group.pricer for group in self.priced]

    @cached_property
    def quantities(self) -> dict[str, float]:
        return {position.symbol: position.quantity for position in self.positions} | dict(self.unpriced)


def _stated_price(statement: Statement, leg: Position) -> StatedPrice | None:
    """A value is taken to be in the book's currency."""
    figures = statement.figures
    price = figures.prices.get(leg.symbol) or abs(figures.values.get(leg.symbol, 0.0) / leg.scale)
    return StatedPrice(statement.day, price) if price > 0 and not statement.in_money else None


class Marks:
    """Values any statement of one book, at any close that its tracks have reached.

    Make a new one when a term, a fact or the ledger's splits have changed.
    """

    def __init__(
        self, book: str, settings: AccountSettings, tracks: Mapping[str, Track], ledger: Ledger, kept: KeptWork
    ) -> None:
        self.ledger = ledger
        self.lineage = Lineage(tracks)
        self.instruments = Instruments(book, settings, ledger, self.lineage)
        self.histories = Histories(self.lineage, ledger, self.instruments)
        self.directory = ContractDirectory(settings, ledger, self.instruments, tracks)
        self.contracts = ContractMarket(settings, ledger, self.instruments, self.directory, self.histories, kept)
        self._factors_of = lru_cache(maxsize=32)(self._factor_symbols)
        self._sources_of = lru_cache(maxsize=32)(self._source_symbols)

    def drop(self, symbol: str) -> None:
        """It has new rows."""
        self.histories.drop(symbol)
        self.contracts.forget()

    def pasts_of(self, book: ValuedBook) -> Pasts:
        return Pasts(self.contracts, book.day, self.ledger.terms_day(max(book.day, book.statement.day)))

    def sources_of(self, statement: Statement, day: int) -> frozenset[str]:
        """The series that its contracts have their risk from, beyond those that value it."""
        terms_day = self.ledger.terms_day(max(day, statement.day))
        return self._sources_of(statement.symbols, terms_day, len(self.lineage.tracks))

    def _source_symbols(self, symbols: tuple[str, ...], day: int, tracks: int) -> frozenset[str]:
        """The number of tracks is for the cache, since any new one may be another option."""
        return self.directory.sources_of(symbols, day)

    def series_of(self, statement: Statement, day: int) -> frozenset[str]:
        """All that it takes to value it on that day."""
        symbols = statement.symbols
        if self.lineage.converting and not self.lineage.converting.isdisjoint(symbols):
            symbols = tuple(name for symbol in symbols for name, _ in self._lots(symbol, 1.0, statement.day, day))
        return self._factors_of(symbols, self.ledger.terms_day(max(day, statement.day)))

    def _factor_symbols(self, symbols: tuple[str, ...], day: int) -> frozenset[str]:
        return frozenset(own for symbol in symbols for own in self.instruments.of(symbol, day).symbols)

    def carried(self, statement: Statement, day: int) -> dict[str, float]:
        """Its amounts on a later day, without what has expired before that."""
        held = self._held(statement, day)
        return {symbol: amount for symbol, amount in held.items() if self.instruments.of(symbol, day).expiry >= day}

    def pending_split(self, symbol: str, day: int) -> float:
        """What has been announced since its last price."""
        history = self.histories[symbol]
        index = history.index(day)
        return self.lineage.facts(symbol).entitlement(history.days[index], day).split if index >= 0 else 1.0

    def _held(self, statement: Statement, day: int) -> dict[str, float]:
        held: dict[str, float] = defaultdict(float)
        lots = self._stakes if statement.in_money else self._lots
        for symbol, amount in zip(statement.symbols, statement.amounts, strict=True):
            for name, own in lots(symbol, amount, statement.day, day):
                held[name] += own
        return held

    def value(self, statement: Statement, day: int) -> ValuedBook:
        held = self._held(statement, day)
        terms_day = max(day, statement.day)
        positions = []
        unpriced: dict[str, float] = {}
        expired = []
        for symbol in filter(held.get, sorted(held)):
            position = self.position(symbol, held[symbol], day, terms_day, statement.in_money)
            if position and not position.marked and (stated := _stated_price(statement, position)):
                position = self.position(symbol, held[symbol], day, terms_day, stated=stated)
            if position is None or symbol in statement.figures.unsized:
                is_over = statement.day <= self.instruments.of(symbol, terms_day).expiry < day
                unpriced |= {} if is_over else {symbol: held[symbol]}
            elif position.instrument.expiry <= day:
                expired.append(position)
            else:
                positions.append(position)
        worths = ((symbol, self._stated_worth(statement, symbol, day)) for symbol in unpriced)
        return ValuedBook(day, statement, positions, unpriced, expired, {name: own for name, own in worths if own})

    def _stated_worth(self, statement: Statement, symbol: str, day: int) -> float | None:
        """A value is in the book's currency, unless the price shows it to be in the leg's own."""
        instrument = self.instruments.of(symbol, max(day, statement.day))
        amount = statement.amount_of(symbol)
        value = statement.figures.values.get(symbol)
        own = amount * statement.figures.prices.get(symbol, 0.0) * instrument.multiplier
        if value is not None and not math.isclose(abs(value), abs(own), rel_tol=0.01):
            return math.copysign(value, amount) if value > 0 else value
        rate = self._rate(instrument.rates, day)
        return own * rate[0] if rate and (value is not None or not instrument.obstacle) else None

    def _lots(self, symbol: str, shares: float, since: int, day: int, stated: bool = True) -> list[tuple[str, float]]:
        """What the shares of one day have become by another. That may be an earlier day, for the newest positions."""
        history = self.histories[symbol]
        facts = self.lineage.facts(symbol)
        date = facts.conversion_after(since, day) or (stated and facts.conversions and self._gone_on(symbol, day))
        if not date:
            ahead = math.prod(into.get(symbol) or 1.0 for own, into in facts.conversions.items() if day < own <= since)
            return [(symbol, shares * (history.units_on(day) / history.units_on(since)) / ahead)]
        shares *= history.units_on(date - 1) / history.units_on(min(since, date - 1)) * self._owed(symbol, date).split
        heirs = facts.conversions[date].items()
        return [lot for heir, ratio in heirs for lot in self._lots(heir, shares * ratio, date, day, stated=False)]

    def _owed(self, symbol: str, date: int) -> Entitlement:
        """What was announced after the last price of a symbol that ends on this date."""
        history = self.histories[symbol]
        facts = self.lineage.facts(symbol)
        if symbol in facts.conversions[date] or (index := history.index(date - 1)) < 0:
            return Entitlement()
        return facts.entitlement(history.days[index], date - 1)

    def _gone_on(self, symbol: str, day: int) -> int | None:
        """A statement may go on naming a symbol that has turned into others, and has had no price since."""
        history = self.histories[symbol]
        facts = self.lineage.facts(symbol)
        index = history.index(day)
        date = facts.conversion_after(history.days[index] if index >= 0 else 0, day)
        return date if date and symbol not in facts.conversions[date] else None

    def _stakes(self, symbol: str, money: float, since: int, day: int) -> list[tuple[str, float]]:
        """A weight stays with its symbol for as long as that exists, and then goes to its heirs by their worth."""
        lots = self._lots(symbol, 1.0, since, day)
        if symbol in dict(lots):
            return [(symbol, money)]
        worths = [(name, leg.worth if (leg := self.position(name, shares, day)) else 1.0) for name, shares in lots]
        total = sum(worth for _, worth in worths) or math.inf
        return [(name, money * worth / total) for name, worth in worths]

    def _rate(self, factors: Sequence[RiskFactor], day: int) -> tuple[float, int] | None:
        """With the day of its oldest price."""
        rate = 1.0
        quoted = day
        for factor in factors:
            history = self.histories[factor.symbol]
            if (index := history.index(day)) < 0 or history.in_points or history.marks[index] <= 0:
                return None
            rate *= 1 / history.price(index) if factor.inverted else history.price(index)
            quoted = min(quoted, history.quoted[index])
        return rate, quoted

    def position(
        self,
        symbol: str,
        amount: float,
        day: int,
        terms_day: int = 0,
        in_money: bool = False,
        stated: StatedPrice | None = None,
    ) -> Position | None:
        """Of so many of that day's shares, or of so much money. None if it cannot be valued."""
        instrument = self.instruments.of(symbol, terms_day or day)
        if instrument.obstacle or (found := self._rate(instrument.rates, day)) is None:
            return None
        rate, quoted = found
        if isinstance(instrument, Contract):
            valuation = self.contracts.value(instrument, day, terms_day or day, stated)
            return valuation and self._of_contract(symbol, instrument, day, amount, in_money, valuation, found)
        price = units = 1.0
        in_points = False
        if instrument.price:
            history = self.histories[symbol]
            if (
                (index := history.index(day)) < 0
                or day < history.priced_from
                or (in_money and history.marks[index] <= 0)
            ):
                return None
            price = history.price(index)
            units = history.units[index]
            quoted = min(history.quoted[index], quoted)
            in_points = not instrument.may_split and moves_in_points(history, day)
        quantity = amount / (price * rate * instrument.multiplier) if in_money else amount
        shares = quantity * instrument.multiplier
        worth = amount if in_money else shares * price * rate
        per_point = shares * rate if in_points else None
        return Position(symbol, instrument, day, quantity, price, shares / units, rate, worth, per_point, quoted)

    def _of_contract(
        self,
        symbol: str,
        contract: Contract,
        day: int,
        amount: float,
        in_money: bool,
        valuation: Valuation,
        exchange: tuple[float, int],
    ) -> Position | None:
        rate, quoted = exchange
        unit = valuation.worth * rate * contract.multiplier
        if in_money and unit <= 0:
            return None
        quantity = amount / unit if in_money else amount
        size = quantity * contract.multiplier / self.histories[symbol].units_on(day)
        quoted = min(quoted, valuation.quoted) if day < contract.expiry else valuation.quoted
        price = valuation.price
        return Position(
            symbol, contract, day, quantity, price, size, rate, quantity * unit, None, quoted, *valuation[3:]
        )

    def gain(self, book: ValuedBook, day: int) -> float:
        """In money, by a later close, of these positions left alone."""
        return math.fsum(self.gain_of(position, day) for position in book.positions)

    def gain_of(self, position: Position, day: int) -> float:
        day = min(day, max(position.instrument.expiry, position.day))
        if (date := self.conversion_of(position, day)) is None:
            return self._held_gain(position, day, day)
        later = (self.gain_of(heir, day) for heir in self._heirs(position, date, day) if heir)
        return self._held_gain(position, date - 1, date) + (self.conversion_gain(position, day) or 0.0) + sum(later)

    def _held_gain(self, position: Position, priced_on: int, converted_on: int) -> float:
        instrument = position.instrument
        rate, _ = self._rate(instrument.rates, converted_on) or (position.rate, 0)
        if instrument.price is None:
            return position.size * instrument.gain(1.0, 0.0, position.rate, rate)
        history = self.histories[position.symbol]
        if isinstance(instrument, Contract):
            # The step from a model's price to the first mark is no gain.
            later = self.contracts.value(instrument, priced_on, priced_on, position.stated, bool(position.marked))
            paid = instrument.paid(position.day, priced_on)
            worth = position.size * history.units_on(priced_on) * ((later.worth if later else position.price) + paid)
            return worth * rate - position.worth
        then = history.index(position.day)
        now = history.index(priced_on)
        gained = (history.marks[now] - history.marks[then]) + (history.paid[now] - history.paid[then])
        return position.size * instrument.gain(history.marks[then], gained, position.rate, rate)

    def conversion_of(self, position: Position, day: int = NEVER) -> int | None:
        """The next date on which it turns into something else."""
        return self.lineage.facts(position.symbol).conversion_after(position.day, day)

    def _heirs(self, position: Position, date: int, day: int) -> Iterator[Position | None]:
        """Each at its price on that date, or else at its first; None if it has had none by the day."""
        history = self.histories[position.symbol]
        shares = position.quantity * history.units_on(date - 1) / history.units_on(position.day)
        shares *= self._owed(position.symbol, date).split
        for heir, ratio in self.lineage.facts(position.symbol).conversions[date].items():
            first = max([date, self.histories[heir].priced_from, *self.histories[heir].days[:1]])
            yield self.position(heir, shares * ratio, first) if first <= day else None

    def conversion_gain(self, position: Position, day: int) -> float | None:
        """What it turns into, less its last worth. None while some of that has no price."""
        date = self.conversion_of(position, day)
        assert date is not None
        heirs = list(self._heirs(position, date, day))
        if None in heirs:
            return None
        history = self.histories[position.symbol]
        rate, _ = self._rate(position.instrument.rates, date) or (position.rate, 0)
        owed = self._owed(position.symbol, date)
        cash = history.units_on(date - 1) * owed.split * owed.dividend
        gain = position.size * (cash - history.marks[history.index(date - 1)]) * rate
        spun_off = sum(heir.worth for heir in heirs if heir and heir.symbol != position.symbol)
        for heir in filter(None, heirs):
            dividend = self._dividend(heir) if heir.symbol in (position.symbol, *self.lineage.parents) else 0.0
            # Vendors also state a spin-off as a dividend.
            gain += heir.worth + (0.0 if spun_off and dividend / spun_off > 0.5 else dividend)
        return gain

    def _dividend(self, position: Position) -> float:
        """On the position's own day."""
        history = self.histories[position.symbol]
        if not history.has(position.day):
            return 0.0
        index = history.index(position.day)
        return position.size * position.rate * (history.paid[index] - (history.paid[index - 1] if index else 0.0))
