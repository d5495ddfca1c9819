"""The positions of a close, valued at the prices of the session that follows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from streamer.instruments import RiskFactor
from streamer.series.cleaning.splits import usual_split
from streamer.series.rows.track import Track
from streamer.valuation.instruments import Instrument, Level
from streamer.valuation.marks import Marks, ValuedBook

_LEAST_SPLIT = 20.0  # percent
_SD_AROUND_A_SPLIT = 2.0


class LastClose(NamedTuple):
    """A series' last price that counted, and a later one that was held out."""

    price: float
    suspect: float | None
    in_points: bool

    @classmethod
    def of(cls, track: Track, day: int) -> "LastClose":
        index = track.index(day)
        return cls(track.price(index), track.suspects.get(track.days[index]), track.in_points)

    def level_of(self, price: float) -> float:
        """The close that a price goes on from. If a suspect level stays, the next record takes it for a split too."""
        stays = self.suspect and self.price * self.suspect > 0 and abs(price - self.suspect) < abs(price - self.price)
        return self.suspect if self.suspect and stays else self.price

    def comparable(self, price: float) -> float:
        """In the shares of the last price that counted."""
        level = self.level_of(price)
        return price if level == self.price else price * self.price / level

    def may_have_split(self, price: float) -> bool:
        if self.in_points:
            return False
        move = 100 * (math.log(price) - math.log(self.level_of(price)))
        return abs(move) > _LEAST_SPLIT and usual_split(move, _SD_AROUND_A_SPLIT) is not None


class Holding(NamedTuple):
    """So many shares, or so much cash."""

    instrument: Instrument
    shares: float


class Overnight(NamedTuple):
    """What a book held at a close, and that close of each series that values it."""

    holdings: Sequence[Holding]
    closes: dict[str, LastClose]
    value: float
    gross: float

    @classmethod
    def of(cls, marks: Marks, book: ValuedBook) -> "Overnight":
        holdings = [Holding(leg.instrument, leg.quantity * leg.instrument.multiplier) for leg in book.at_risk]
        series = (factor.symbol for leg in book.at_risk for factor in leg.instrument.factors)
        closes = {symbol: LastClose.of(marks.tracks[symbol], book.day) for symbol in series}
        return cls(holdings, closes, book.value, book.gross)

    @classmethod
    def of_asset(cls, symbol: str, track: Track, day: int) -> "Overnight":
        close = LastClose.of(track, day)
        instrument = (Level if close.in_points else Instrument)(RiskFactor(symbol), None)
        return cls([Holding(instrument, 1.0)], {symbol: close}, close.price, abs(close.price))


class Revaluation:
    """Each holding's gain and size at the latest prices. A series that has none yet stands at its close."""

    def __init__(self, overnight: Overnight) -> None:
        self._holdings = overnight.holdings
        self._closes = overnight.closes
        self._prices: dict[str, float] = {}
        self._gains = [0.0] * len(self._holdings)
        self._sizes = [0.0] * len(self._holdings)
        self._places = defaultdict(list)
        for place, holding in enumerate(self._holdings):
            for factor in holding.instrument.factors:
                self._places[factor.symbol].append(place)
            self._value(place)

    def mark(self, symbol: str, price: float) -> None:
        self._prices[symbol] = self._closes[symbol].comparable(price)
        for place in self._places[symbol]:
            self._value(place)

    def _then_and_now(self, factor: RiskFactor | None) -> tuple[float, float]:
        if factor is None:
            return 1.0, 1.0
        close = self._closes[factor.symbol].price
        price = self._prices.get(factor.symbol, close)
        return (1 / close, 1 / price) if factor.inverted else (close, price)

    def _value(self, place: int) -> None:
        instrument, shares = self._holdings[place]
        close, price = self._then_and_now(instrument.price)
        rate_then, rate = self._then_and_now(instrument.rate)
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
        own = (holding.instrument.factors[0].symbol for holding in self._holdings)
        return sum(size for size, symbol in zip(sizes, own, strict=True) if symbol not in self._prices) / sum(sizes)
