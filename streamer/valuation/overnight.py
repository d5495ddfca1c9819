"""The positions of a close, valued at the prices of the session that follows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.instruments import RiskFactor
from streamer.series.cleaning.splits import usual_split
from streamer.series.days import SeriesDay
from streamer.series.facts import Entitlement, SymbolFacts
from streamer.valuation.contracts.repricing import groups_of
from streamer.valuation.instruments import Instrument, Margined, Option, Position
from streamer.valuation.marks import Marks, ValuedBook

_LEAST_SPLIT = 20.0  # percent
_SD_AROUND_A_SPLIT = 2.0


class LastClose(NamedTuple):
    """A series' last price that counted, a later one that was held out, and what a share has become since."""

    price: float
    suspect: float | None
    in_points: bool
    due: Entitlement = Entitlement()
    stands: bool = False  # it has turned into something else, so its prices say nothing of a holder's gain

    def level_of(self, price: float) -> float:
        """What a price goes on from: the close, after any announced action; or a suspect level, if that stays."""
        level = self.price / self.due.split - self.due.dividend
        stays = self.suspect and level * self.suspect > 0 and abs(price - self.suspect) < abs(price - level)
        return self.suspect if self.suspect and stays else level

    def comparable(self, price: float) -> float:
        """What one share of the last price that counted is now worth, with its dividend."""
        if self.suspect and self.level_of(price) == self.suspect:
            return price * self.price / self.suspect
        return (price + self.due.dividend) * self.due.split

    def may_have_split(self, price: float) -> bool:
        if self.in_points or self.stands or self.level_of(price) <= 0:
            return False
        move = 100 * (math.log(price) - math.log(self.level_of(price)))
        return abs(move) > _LEAST_SPLIT and usual_split(move, _SD_AROUND_A_SPLIT) is not None


def _last_close(marks: Marks, symbol: str, day: int, session: int) -> LastClose:
    history = marks.histories[symbol]
    facts = marks.lineage.facts(symbol)
    index = history.index(day)
    since = history.days[index]
    split, dividend = facts.entitlement(since, session)
    unit = history.price(index) / history.close(index) if history.marks[index] else 1.0
    stands = facts.conversion_after(since, session) is not None
    return LastClose(history.price(index), None, history.in_points, Entitlement(split * unit, dividend), stands)


def _renamed(marks: Marks, leg: Position, session: int) -> Position:
    """A new ticker has its forerunner's last price."""
    for symbol, parent in marks.lineage.parents.items():
        if parent.symbol == leg.symbol and parent.ratio and leg.day < parent.day <= session:
            return marks.position(symbol, leg.quantity * parent.ratio, leg.day) or leg
    return leg


class Holding(NamedTuple):
    """So many shares, or so much cash."""

    instrument: Instrument
    shares: float
    priced: Position | None = None  # an option or a bond, as it stood at the close


class Overnight(NamedTuple):
    """What a book held at a close, and that close of each series that values it."""

    holdings: Sequence[Holding]
    closes: dict[str, LastClose]
    value: float
    gross: float

    @classmethod
    def of(cls, marks: Marks, book: ValuedBook, session: int) -> "Overnight":
        legs = [_renamed(marks, leg, session) for leg in book.at_risk]
        holdings = [
            Holding(leg.instrument, leg.quantity * leg.instrument.multiplier, leg if leg.pricer else None)
            for leg in legs
        ]
        series = {factor.symbol: None for leg in legs for factor in (*leg.series, *leg.risk_factors)}
        priced = (symbol for symbol in series if marks.histories[symbol].index(book.day) >= 0)
        closes = {symbol: _last_close(marks, symbol, book.day, session) for symbol in priced}
        # Like a series in points, an option may make any move with no split behind it.
        closes |= {leg.symbol: LastClose(leg.price, None, True) for leg in legs if isinstance(leg.instrument, Option)}
        return cls(holdings, closes, book.value, book.gross)

    @classmethod
    def of_asset(
        cls, symbol: str, days: Sequence[SeriesDay], facts: SymbolFacts, in_points: bool, session: int
    ) -> "Overnight | None":
        """From its last few days. Its move is the one that its models would see."""
        good = next((day for day in reversed(days) if day.held != "suspect_price"), None)
        if good is None:
            return None
        last = days[-1]
        since = last.date.toordinal()
        stands = facts.conversion_after(since, session) is not None
        suspect = None if good is last else last.value
        close = LastClose(good.value, suspect, in_points, facts.entitlement(since, session), stands)
        instrument = (Margined if in_points else Instrument)(RiskFactor(symbol))
        return cls([Holding(instrument, 1.0)], {symbol: close}, close.price, abs(close.price))


class Revaluation:
    """Each holding's gain and size at the latest prices. A series that has none yet stands at its close."""

    def __init__(self, overnight: Overnight) -> None:
        self._holdings = overnight.holdings
        self._closes = overnight.closes
        self._prices: dict[str, float] = {}
        self._gains = [0.0] * len(self._holdings)
        self._sizes = [0.0] * len(self._holdings)
        self._repriced = [0.0] * len(self._holdings)  # for one unit of price, by the factors that have moved
        self._places = defaultdict(list)
        for place, holding in enumerate(self._holdings):
            for factor in holding.instrument.factors:
                self._places[factor.symbol].append(place)
            self._value(place)
        self._groups = defaultdict(list)
        priced = [place for place, holding in enumerate(self._holdings) if holding.priced]
        for group in groups_of([own.priced for own in self._holdings if own.priced]):
            for factor, _ in group.pricer.exposures(group.places, group.amounts):
                self._groups[factor.symbol].append(group._replace(rows=[priced[row] for row in group.rows]))

    def mark(self, symbol: str, price: float) -> None:
        if self._closes[symbol].stands:
            return
        self._prices[symbol] = self._closes[symbol].comparable(price)
        for pricer, places, columns, _ in self._groups[symbol]:
            for place, gain in zip(places, pricer.gains(columns, self._change, ())[:, 0].tolist(), strict=True):
                self._repriced[place] = gain
                self._value(place)
        for place in self._places[symbol]:
            self._value(place)

    def _change(self, factor: RiskFactor) -> Array:
        if factor.symbol not in self._prices:
            return np.zeros(1)
        close = self._closes[factor.symbol]
        change = self._prices[factor.symbol] - close.price
        return np.array([change if close.in_points else 100 * change / close.price])

    def _is_by_own_price(self, leg: Position) -> bool:
        """An option's own quotes may lag, so they count only until its underlying has one."""
        leading = leg.series[0].symbol
        return leg.symbol in self._prices and (leading == leg.symbol or leading not in self._prices)

    def _then_and_now(self, factors: Iterable[RiskFactor]) -> tuple[float, float]:
        """Of their product."""
        then = now = 1.0
        for factor in factors:
            close = self._closes[factor.symbol].price
            price = self._prices.get(factor.symbol, close)
            then *= 1 / close if factor.inverted else close
            now *= 1 / price if factor.inverted else price
        return then, now

    def _value(self, place: int) -> None:
        instrument, shares, leg = self._holdings[place]
        close, price = self._then_and_now(filter(None, [instrument.price]))
        if leg:
            gained = price - close if self._is_by_own_price(leg) else self._repriced[place]
            close = leg.worth / leg.scale  # with any accrued interest
            price = close + gained
        rate_then, rate = self._then_and_now(instrument.rates)
        self._gains[place] = shares * instrument.gain(close, price - close, rate_then, rate)
        self._sizes[place] = abs(shares * price * rate)

    @property
    def gain(self) -> float:
        return sum(self._gains)

    @property
    def gross(self) -> float:
        return sum(self._sizes)

    @property
    def complete(self) -> bool:
        return len(self._prices) == len(self._closes)

    @property
    def stale_share(self) -> float:
        """Of the gross, or else of the holdings' number: those that have had no price of their own."""
        if self.complete:
            return 0.0
        sizes = self._sizes if self.gross else [1.0] * len(self._sizes)
        return sum(size for size, own in zip(sizes, self._holdings, strict=True) if self._is_stale(own)) / sum(sizes)

    def _is_stale(self, holding: Holding) -> bool:
        leading = [holding.instrument.factors[0], *(holding.priced.risk_factors[:1] if holding.priced else ())]
        return not any(factor.symbol in self._prices for factor in leading)
