"""What a symbol is in one book: the factors that move it, and its gain when they move. One class for each type."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.instruments import RiskFactor
from streamer.series.rows.history import NEVER


class Position(NamedTuple):
    """One position at one close. Money is in the book's currency."""

    symbol: str
    instrument: "Instrument"
    day: int
    quantity: float  # in that day's shares
    price: float  # of one of those, in its own currency
    size: float  # in the shares of its history's first day, times the multiplier
    rate: float
    worth: float
    per_point: float | None  # money for one point, if it moves in points
    quoted: int  # the day of the oldest of its price and its rates


@dataclass(frozen=True)
class Instrument:
    """Something that is paid for in full, such as a stock or cash, so all its worth is exposed to the exchange rate.

    Cash has no `price`, and the book's own currency no `rates`. A type whose gain is not linear in its factors says so
    in `is_linear`, and gives its own `scenario_gains`.
    """

    is_linear: ClassVar[bool] = True
    may_split: ClassVar[bool] = True
    price: RiskFactor | None
    rates: tuple[RiskFactor, ...] = ()  # their product is the book's currency for one of its own
    multiplier: float = 1.0  # a hundredth as much, for a price in pence
    currency: str | None = None  # if anything says which
    expiry: int = NEVER
    labels: Mapping[str, str] = field(default_factory=dict)
    obstacle: str | None = None  # why no price would be enough to value it
    dispute: str | None = None  # how its sources contradict each other
    is_rate: bool = False  # its own price is an exchange rate

    @cached_property
    def factors(self) -> list[RiskFactor]:
        """All that it takes to value it."""
        return [*filter(None, [self.price]), *self.rates]

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        """In the book's currency, of one unit that stood at `mark` and has `gained` so much in its own."""
        return gained * rate + mark * (rate - rate_then)

    def exposures(self, position: Position) -> list[tuple[RiskFactor, float]]:
        """In hundreds of the money that a change of 1 brings, which for a change in percent is the worth."""
        return [(factor, position.worth) for factor in self.factors]

    def scenario_gains(self, position: Position, changes: Callable[[RiskFactor], Array]) -> Array:
        """In money, given each factor's change in each scenario."""
        return np.asarray(sum(amount * changes(factor) for factor, amount in self.exposures(position)) / 100)


class Margined(Instrument):
    """A future, an exchange rate or a series in differences. Only its gain is money held, so only that is converted."""

    may_split = False

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        return gained * rate

    def exposures(self, position: Position) -> list[tuple[RiskFactor, float]]:
        assert self.price is not None
        return [(self.price, position.worth if position.per_point is None else 100 * position.per_point)]
