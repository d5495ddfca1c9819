"""The settings that turn quantities into money: instruments, currencies and cash, and a book's own terms."""

import re
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from streamer.text import Symbol

Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
CurrencyPair = Annotated[str, Field(pattern=r"^[A-Z]{6}$")]
Positive = Annotated[float, Field(ge=1e-15, le=1e15)]
_CASH = re.compile(r"cash:([A-Z]{3})")


class InstrumentTerms(BaseModel):
    """What one unit of a symbol is worth: its price times `multiplier`, in `currency` or else in the book's own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    multiplier: Positive = 1.0
    currency: Currency | None = None
    labels: dict[Symbol, Symbol] = Field({}, max_length=8)  # such as its sector


class BookTerms(BaseModel):
    """A portfolio's base currency, and the limit on its one-day VaR in money at the lowest level."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    currency: Currency | None = None
    var_limit: Positive | None = None


class RiskFactor(NamedTuple):
    """A series that a position is exposed to. An `inverted` exchange rate is quoted the other way round."""

    symbol: str
    inverted: bool = False


def cash_currency(symbol: str) -> str | None:
    """`cash:EUR` is cash in euros, and needs no price."""
    match = _CASH.fullmatch(symbol)
    return match[1] if match else None
