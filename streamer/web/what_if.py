"""The message that proposes a trade."""

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streamer import limits
from streamer.errors import describe
from streamer.market.messages import Rejection, json_object
from streamer.market.positions import Held
from streamer.text import Symbol

MOST_WAITING = 16


class ProposedTrade(BaseModel):
    """A trade to value against a book's latest positions."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    trade: dict[Symbol, Held] = Field(description="The change in each symbol's quantity; a sale is negative.")


def parse_trade(data: bytes) -> dict[str, float]:
    """Raises Rejection."""
    fields = json_object(data, limits.POSITIONS_BYTES)
    try:
        trade = ProposedTrade.model_validate(fields).trade
    except ValidationError as error:
        raise Rejection(describe(error)) from None
    if len(trade) < len(fields["trade"]):  # names are trimmed, and two may have become one
        raise Rejection("a symbol is given twice")
    if len(trade) > limits.POSITIONS:
        raise Rejection(f"a trade may have at most {limits.POSITIONS} symbols, not {len(trade)}")
    return trade
