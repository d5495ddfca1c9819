"""The settings that turn quantities into money: instruments, currencies and cash, and a book's own terms."""

import datetime as dt
import re
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from streamer.coupons import DayCount
from streamer.currencies import Currency, PriceUnit, checked_unit, currency_of, worth_of
from streamer.errors import shown
from streamer.text import Symbol

CurrencyPair = Annotated[str, Field(pattern=r"^[A-Z]{6}$")]
Positive = Annotated[float, Field(ge=1e-15, le=1e15)]
Level = Annotated[float, Field(ge=0.0005, lt=0.5)]
InstrumentType = Literal["stock", "future", "fx", "option", "bond"]
OWN_CURRENCY = "XXX"  # ISO 4217's code for none: such cash is in the book's own, whichever that is
_CASH = re.compile(r"cash:([A-Z]{3})")
_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9.]{0,5}) *([0-9]{6})([CP])([0-9]{8})")
_ROOTS = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}  # further series on the same index
_TENOR = re.compile(r"([0-9]+(?:\.[0-9]+)?)([DWMY])")
_IN_A_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}


def iso_text(value: Any) -> Any:
    # pydantic would read 20081010 as seconds since 1970.
    if not isinstance(value, dt.date) and not (isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value)):
        raise ValueError(f"should be ISO 8601 text such as 2008-10-10, not {shown(value)}")
    return value


def _in_lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Date = Annotated[dt.date, BeforeValidator(iso_text)]


class InstrumentTerms(BaseModel):
    """What a symbol is. One unit is worth its price times `multiplier`, in `currency` or else in the book's own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    type: InstrumentType | None = None
    multiplier: Positive = 1.0
    currency: PriceUnit | None = None
    underlying: Symbol | None = None
    expiry: Date | None = None
    strike: Positive | None = None
    right: Annotated[Literal["call", "put"], BeforeValidator(_in_lower_case)] | None = None
    exercise: Annotated[Literal["american", "european"], BeforeValidator(_in_lower_case)] | None = None
    volatility: Symbol | None = Field(None, description="Of an underlying: its implied volatility in percent.")
    coupon: Annotated[float, Field(ge=0, le=100)] | None = Field(None, description="In percent a year.")
    maturity: Date | None = None
    frequency: Literal[1, 2, 3, 4, 6, 12] | None = Field(None, description="Coupons a year; 2 unless given.")
    day_count: Annotated[DayCount, BeforeValidator(_in_lower_case)] | None = None
    labels: dict[Symbol, Symbol] = Field({}, max_length=8)  # such as its sector

    def given(self) -> dict[str, Any]:
        """The keys that were stated, as in JSON."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    @property
    def kind(self) -> InstrumentType | None:
        """Its type, as stated or as its other terms imply. None for a stock or a rate that does not say which."""
        if self.type:
            return self.type
        if self.strike or self.right:
            return "option"
        if self.coupon is not None or self.maturity:
            return "bond"
        return "future" if self.multiplier > 1 or self.expiry else None

    @property
    def is_future(self) -> bool:
        return self.kind == "future"

    @property
    def last_day(self) -> dt.date | None:
        """Of an option, a bond or a future."""
        return (self.maturity or self.expiry) if self.kind in ("option", "bond", "future") else None

    @property
    def is_contract(self) -> bool:
        """Whether it is one of those that come and go."""
        return self.kind in ("option", "bond") or self.last_day is not None


def underlying_of_root(root: str) -> str:
    """The root is the ticker with which an option's symbol begins."""
    return _ROOTS.get(root, root)


@lru_cache(maxsize=2**16)
def terms_in_name(symbol: str) -> InstrumentTerms | None:
    """Of an option in the OCC's form, such as SPY200320P00280000."""
    match = _OCC.fullmatch(symbol)
    if match is None:
        return None
    root, day, right, strike = match.groups()
    try:
        return InstrumentTerms(
            type="option",
            multiplier=100,
            underlying=underlying_of_root(root),
            expiry=dt.date(2000 + int(day[:2]), int(day[2:4]), int(day[4:])),
            strike=int(strike) / 1000,
            right="call" if right == "C" else "put",
        )
    except ValueError:
        return None


def underlying_in(symbol: str) -> str | None:
    """Of an option in the OCC's form."""
    match = _OCC.fullmatch(symbol)
    return underlying_of_root(match[1]) if match else None


def years_in(tenor: str) -> float:
    """Of a tenor such as 3M or 10Y. Raises ValueError."""
    match = _TENOR.fullmatch(tenor.strip().upper())
    if match is None or not float(match[1]):
        raise ValueError(f"{shown(tenor)} is no tenor such as 4W, 3M or 10Y")
    return float(match[1]) / _IN_A_YEAR[match[2]]


class BookTerms(BaseModel):
    """A portfolio's base currency, and its limits in money. Those on VaR and ES are for one day, at `limit_level`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    children: tuple[Symbol, ...] = ()  # of a parent, by name or glob
    currency: Currency | None = None
    var_limit: Positive | None = None
    es_limit: Positive | None = None
    gross_limit: Positive | None = None
    stress_limit: Positive | dict[str, Positive] | None = None  # on the loss in each stress, or in those named
    limit_level: Level = 0.01

    def limit_on_stress(self, name: str) -> float | None:
        return self.stress_limit.get(name) if isinstance(self.stress_limit, dict) else self.stress_limit


class RiskFactor(NamedTuple):
    """A series that a position is exposed to. An `inverted` exchange rate is quoted the other way round."""

    symbol: str
    inverted: bool = False


def cash_currency(symbol: str) -> str | None:
    """`cash:EUR` is cash in euros, and needs no price."""
    match = _CASH.fullmatch(symbol)
    return match[1] if match else None


def with_cash_in_currencies(amounts: dict[str, float]) -> dict[str, float]:
    """`cash:usd` is dollars, and `cash:GBp` is pence. Raises ValueError for cash in no currency."""
    plain: dict[str, float] = {}
    for symbol, amount in amounts.items():
        unit = checked_unit(symbol[5:]) if symbol.lower().startswith("cash:") else None
        name = f"cash:{currency_of(unit)}" if unit else symbol
        plain[name] = plain.get(name, 0.0) + amount * worth_of(unit or "")
    return plain
