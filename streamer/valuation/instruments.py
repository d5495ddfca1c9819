"""What a symbol is in one book: the factors that move it, and its gain when they move. One class for each type."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.coupons import Coupons
from streamer.instruments import RiskFactor
from streamer.published.records import Sensitivities
from streamer.series.rows.history import NEVER

Changes = Callable[[RiskFactor], Array]  # a factor's change in each scenario: in percent, or else in points
Exposures = list[tuple[RiskFactor, float]]  # in hundreds of the money that a change of 1 brings


class Pricer(ABC):
    """Prices some contracts again from one close: the options on an underlying, or a bond. Each has its `place`.

    The `amounts` of some positions are the money that one unit of each one's price is worth.
    """

    underlying: RiskFactor | None = None  # by whose price they stand, in place of their own
    volatility: RiskFactor | None = None

    @abstractmethod
    def exposures(self, places: Array | int, amounts: Array | float) -> Exposures:
        """Of them all together. The one that matters most comes first."""

    @abstractmethod
    def gains(self, places: Array, changes: Changes, sessions: Sequence[int], amounts: Array | None = None) -> Array:
        """(places, scenarios) in units of price, or with amounts (1, scenarios). With no sessions, no time passes."""

    @abstractmethod
    def noise(self, places: Array, amounts: Array) -> Array:
        """Each one's part in the variance of a day's gain that the factors do not explain."""

    @abstractmethod
    def least_worth(self, places: Array, amounts: Array) -> float:
        """Of them all together, whatever happens."""

    @abstractmethod
    def sensitivities(self, places: Array | int, amounts: Array | float) -> Sensitivities:
        """Of them all together. Only a single one has a volatility, a yield or a duration."""

    @abstractmethod
    def shifted(self, points: float) -> "Pricer":
        """In which their own volatility, spread or yield moves by so much, whatever its factor does."""

    @abstractmethod
    def behind(self, points: float) -> dict[RiskFactor, float]:
        """The change in that factor which goes with such a move."""

    def sizes(self, places: Array, amounts: Array) -> Exposures:
        """How large their exposures may become, where those of today say little."""
        return []

    def leeway(self, place: int) -> float:
        """By how much a price of another moment may differ from the close."""
        return 0.0


class StatedPrice(NamedTuple):
    """A statement's own price of a leg."""

    day: int
    price: float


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
    pricer: Pricer | None = None  # if it is priced again in each scenario
    place: int = 0
    marked: int = NEVER  # of an option that is priced by the model: the day of its last good mark, or 0
    flaw: str | None = None  # what is wrong with its terms
    stated: StatedPrice | None = None  # from which an option is priced until it has a mark

    @property
    def scale(self) -> float:
        """The money that one unit of its price is worth."""
        return self.quantity * self.instrument.multiplier * self.rate

    @property
    def series(self) -> list[RiskFactor]:
        """Those whose prices it stands by."""
        if self.pricer and self.pricer.underlying:
            return [self.pricer.underlying, *self.instrument.rates]
        return self.instrument.factors

    @property
    def risk_factors(self) -> list[RiskFactor]:
        """Those that move it in a scenario."""
        return [factor for factor, _ in self.exposures] if self.pricer else self.instrument.factors

    @property
    def exposures(self) -> Exposures:
        if self.pricer is None:
            return self.instrument.exposures(self)
        return self.pricer.exposures(self.place, self.scale) + self.rate_exposures

    @property
    def rate_exposures(self) -> Exposures:
        """Of one that is paid for in full."""
        return [(factor, self.worth) for factor in self.instrument.rates]

    def linear_gains(self, changes: Changes) -> Array:
        return np.asarray(sum(amount * changes(factor) for factor, amount in self.exposures) / 100)


@dataclass(frozen=True)
class Instrument:
    """Something that is paid for in full, such as a stock or cash, so all its worth is exposed to the exchange rate.

    Cash has no `price`, and the book's own currency no `rates`.
    """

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
    underlying: str | None = None  # of an option, or of a future in a chain

    @cached_property
    def factors(self) -> list[RiskFactor]:
        """Its own price, and its exchange rates."""
        return [*filter(None, [self.price]), *self.rates]

    @property
    def symbols(self) -> list[str]:
        """Of all the series that it takes to value it."""
        return [factor.symbol for factor in self.factors]

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        """In the book's currency, of one unit that stood at `mark` and has `gained` so much in its own."""
        return gained * rate + mark * (rate - rate_then)

    def exposures(self, position: Position) -> Exposures:
        """For a change in percent, that is the worth."""
        return [(factor, position.worth) for factor in self.factors]


class Margined(Instrument):
    """A future, an exchange rate or a series in differences. Only its gain is money held, so only that is converted."""

    may_split = False

    def gain(self, mark: float, gained: float, rate_then: float, rate: float) -> float:
        return gained * rate

    def exposures(self, position: Position) -> Exposures:
        assert self.price is not None
        return [(self.price, position.worth if position.per_point is None else 100 * position.per_point)]


class OptionTerms(NamedTuple):
    """All that it takes to price an option."""

    symbol: str
    sign: float  # 1 for a call, and -1 for a put
    strike: float
    expiry: int
    exercise: str | None  # if it was stated


@dataclass(frozen=True)
class Contract(Instrument):
    """An option or a bond. Whatever `flaw` its terms have, it is valued at its marks, and at worst moves as a price."""

    may_split = False
    flaw: str | None = None

    def paid(self, since: int, day: int) -> float:
        """For one unit of price, after the one close and through the other."""
        return 0.0


@dataclass(frozen=True)
class Option(Contract):
    """A call or a put."""

    terms: OptionTerms | None = None
    has_multiplier: bool = True  # or else it is taken to be on one share, which few are

    @property
    def symbols(self) -> list[str]:
        return [*super().symbols, *filter(None, [self.underlying])]


@dataclass(frozen=True)
class Bond(Contract):
    """One with fixed coupons, or a bill. Its quantity is face value, and its price is clean, for 100."""

    coupons: Coupons | None = None

    def paid(self, since: int, day: int) -> float:
        return self.coupons.paid(since, day) if self.coupons and since < self.expiry else 0.0
