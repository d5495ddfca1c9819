"""A proposed trade: its message, and the queue in which it waits for the engine."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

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


class Busy(Exception):
    """Too many requests are waiting already."""


class Turns:
    """Lets one request through at a time, so that the engine's own work never waits behind more than one."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._present = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._present > MOST_WAITING:
            raise Busy
        self._present += 1
        try:
            async with self._lock:
                yield
        finally:
            self._present -= 1
