"""The positions message: all that a portfolio holds, from one date's close until its next such message."""

import datetime as dt
import json
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from streamer import limits
from streamer.errors import describe
from streamer.market.messages import Date, Number, Rejection, json_object
from streamer.text import Symbol

Held = Annotated[Number, Field(ge=-1e15, le=1e15)]


class Positions(BaseModel):
    """A whole book, and never a difference. A short is negative, and no positions at all make a flat book."""

    model_config = ConfigDict(frozen=True)

    portfolio: Symbol
    date: Date
    positions: dict[Symbol, Held] = Field(description="The quantity of each symbol, in that date's shares.")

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
        return self.model_dump_json().encode()


def parse_positions(data: bytes | None) -> Positions:
    """From JSON. Raises Rejection."""
    return validate_positions(json_object(data, limits.POSITIONS_BYTES))


def validate_positions(fields: dict[str, Any]) -> Positions:
    """Raises Rejection."""
    try:
        return Positions.model_validate(fields)
    except ValidationError as error:
        raise Rejection(describe(error)) from None


def positions_already_checked(data: bytes) -> Positions:
    """From the JSON that `json_bytes` gave."""
    fields = json.loads(data)
    return Positions.model_construct(**fields | {"date": dt.date.fromisoformat(fields["date"])})
