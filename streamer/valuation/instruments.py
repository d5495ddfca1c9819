"""What a symbol is in one book: the factors that move it, and its gain when they move. One class for each type."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.instruments import RiskFactor, cash_currency
from streamer.settings.accounts import AccountSettings


class Position(NamedTuple):
    """One position at one close. Money is in the book's currency."""

    symbol: str
    instrument: "Instrument"
    quantity: float  # in that day's shares
    size: float  # in its track's shares, times the multiplier
    mark: float  # these two as its track gives them
    gain: float
    rate: float
    worth: float
    per_point: float | None  # money for one point, if it moves in points
    quoted: int  # the day of the older of its price and its rate
    guess: float = 1.0  # `quantity` over what was stated, by changes of level on which no one has ruled


@dataclass(frozen=True)
class Instrument:
    """Something that is paid for in full, such as a stock or cash, so all its worth is exposed to the exchange rate.

    Cash has no `price`, and the book's own currency no `rate`. A type whose gain is not linear in its factors says so
    in `is_linear`, and gives its own `scenario_gains`.
    """

    is_linear: ClassVar[bool] = True
    price: RiskFactor | None
    rate: RiskFactor | None
    multiplier: float = 1.0
    convertible: bool = True  # False for cash in a named currency, if the book has none of its own

    @property
    def factors(self) -> list[RiskFactor]:
        """All that it takes to value it."""
        return [factor for factor in (self.price, self.rate) if factor]

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        """In the book's currency, of one unit that stood at `mark` and has `gained` so much in its own."""
        return gained * rate + mark * (rate - rate_then)

    def exposures(self, position: Position) -> list[tuple[RiskFactor, float]]:
        """In hundreds of the money that a change of 1 brings, which for a change in percent is the worth."""
        return [(factor, position.worth) for factor in self.factors]

    def scenario_gains(self, position: Position, changes: Callable[[RiskFactor], Array]) -> Array:
        """In money, given each factor's change in each scenario."""
        return np.asarray(sum(amount * changes(factor) for factor, amount in self.exposures(position)) / 100)


class Level(Instrument):
    """A series in differences, held in money a point. Its level is not money held, so it has no currency risk."""

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        return gained * rate

    def exposures(self, position: Position) -> list[tuple[RiskFactor, float]]:
        assert self.price is not None
        return [(self.price, 100 * (position.per_point or 0.0))]


class Instruments:
    """The instrument of any symbol, for one book."""

    def __init__(self, book: str, settings: AccountSettings) -> None:
        self._book = book
        self._settings = settings
        self.of = lru_cache(maxsize=None)(self._of)
        self.series_of = lru_cache(maxsize=32)(self._series_of)

    def _of(self, symbol: str) -> Instrument:
        settings = self._settings
        rate = settings.rate_of(symbol, self._book)
        if cash_currency(symbol):
            return Instrument(None, rate, convertible=settings.currency_of(self._book) is not None)
        kind = Level if settings.in_points(symbol) else Instrument
        return kind(RiskFactor(symbol), rate, settings.instrument_of(symbol).multiplier)

    def _series_of(self, symbols: Iterable[str]) -> frozenset[str]:
        """All the series that it takes to value these."""
        return frozenset(factor.symbol for symbol in symbols for factor in self.of(symbol).factors)
