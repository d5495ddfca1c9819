"""The positions message: all that a portfolio holds, from one date's close until its next such message."""

import datetime as dt
import json
from typing import Annotated, Any, Self

import msgspec
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from streamer import limits
from streamer.errors import describe
from streamer.instruments import InstrumentTerms, with_cash_in_currencies
from streamer.market.messages import Date, Number, Rejection, json_object
from streamer.text import Symbol, checked_symbol

_LONGEST_REASON = 300
_DATES: TypeAdapter[dt.date] = TypeAdapter(Date)
Held = Annotated[Number, Field(ge=-1e15, le=1e15)]
Quantities = Annotated[dict[Symbol, Held], AfterValidator(with_cash_in_currencies)]


class Positions(BaseModel):
    """A whole book, and never a difference. A short is negative, and no positions at all make a flat book."""

    model_config = ConfigDict(frozen=True)

    portfolio: Symbol
    date: Date
    positions: Quantities = Field(description="The quantity of each symbol, in that date's shares.")
    instruments: dict[Symbol, InstrumentTerms] = Field({}, description="Terms, which hold from this date on.")
    rejected: Annotated[str, Field(min_length=1, max_length=_LONGEST_REASON)] | None = Field(
        None, description="In place of positions: why those of this date could not be read."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return (
            given
            | {"instruments": given.get("instruments") or {}}
            | ({"positions": {}} if given.get("rejected") else {})
        )

    @model_validator(mode="before")
    @classmethod
    def _no_symbol_twice(cls, given: Any) -> Any:
        # Names are trimmed, and of two that become one the later would silently replace the earlier.
        names = given.get("positions") if isinstance(given, dict) else None
        if isinstance(names, dict) and len({str(name).strip() for name in names}) < len(names):
            raise ValueError("a symbol is given twice")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.positions) > limits.POSITIONS:
            raise ValueError(f"a book may have at most {limits.POSITIONS} positions, not {len(self.positions)}")
        if self.portfolio in self.positions:
            raise ValueError(f"{self.portfolio} cannot hold itself")
        if (size := len(self.json_bytes())) > limits.POSITIONS_BYTES:
            raise ValueError(f"the size limit for positions is {limits.POSITIONS_BYTES} bytes, and these have {size}")
        return self

    def json_bytes(self) -> bytes:
        fields: dict[str, Any] = {"portfolio": self.portfolio, "date": self.date}
        fields |= {"rejected": self.rejected} if self.rejected else {"positions": self.positions}
        if self.instruments:
            fields["instruments"] = {symbol: terms.given() for symbol, terms in self.instruments.items()}
        return msgspec.json.encode(fields)


def rejected_positions(portfolio: str, date: dt.date, reason: str) -> Positions:
    """Tells a book that its statement was refused. A date that could not be read is `date.min`."""
    text = reason.encode(errors="backslashreplace").decode()[:_LONGEST_REASON]
    return Positions.model_construct(portfolio=portfolio, date=date, positions={}, rejected=text)


class BadPositions(Rejection):
    """A statement that was refused, with the portfolio and the date that it gave, whatever they were."""

    def __init__(self, reason: str, fields: dict[str, Any]) -> None:
        super().__init__(reason)
        self.portfolio = fields.get("portfolio")
        self.date = fields.get("date")


def word_of(reason: Rejection, key: str | None = None) -> Positions | None:
    """What its book is to be told, if the statement or its key says which book that is."""
    named = reason if isinstance(reason, BadPositions) else BadPositions("", {})
    try:
        portfolio = checked_symbol(named.portfolio if isinstance(named.portfolio, str) else key or "")
    except ValueError:
        return None
    try:
        date = _DATES.validate_python(named.date)
    except ValidationError:
        date = dt.date.min
    return rejected_positions(portfolio, date, str(reason))


def parse_positions(data: bytes | None) -> Positions:
    """From JSON. Raises Rejection."""
    return validate_positions(json_object(data, limits.POSITIONS_BYTES))


def validate_positions(fields: dict[str, Any]) -> Positions:
    """Raises Rejection."""
    try:
        return Positions.model_validate(fields)
    except ValidationError as error:
        raise BadPositions(describe(error), fields) from None


def positions_already_checked(data: bytes) -> Positions:
    """From the JSON that `json_bytes` gave."""
    fields = json.loads(data)
    fields["date"] = dt.date.fromisoformat(fields["date"])
    fields["instruments"] = {symbol: InstrumentTerms(**own) for symbol, own in fields.get("instruments", {}).items()}
    return Positions.model_construct(**{"positions": {}} | fields)
