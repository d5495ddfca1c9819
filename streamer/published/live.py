"""What a book publishes while its market is open. docs/live.md explains each field."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from streamer.published.alerts import Lack
from streamer.published.records import ByLevel, Limit


class LiveRisk(Struct):
    """A further loss from the update's `value`, in the unit of the book's VaR. Empty if last night had none."""

    var: ByLevel
    es: ByLevel
    var_money: ByLevel | UnsetType = UNSET
    es_money: ByLevel | UnsetType = UNSET


class LiveUpdate(Struct, kw_only=True):
    """One book at one moment of a session."""

    schema: Literal[1] = 1
    book: str
    timestamp: dt.datetime
    date: Annotated[dt.date, Meta(description="Of the session.")]
    since: Annotated[dt.date, Meta(description="Of the record that the move and the risk start from.")]
    value: float
    log_return: float = field(name="return")
    unit: Literal["points"] | UnsetType = UNSET
    basis: Literal["gross"] | UnsetType = UNSET
    pnl: float | UnsetType = UNSET
    gross: float | UnsetType = UNSET
    positions_as_of: dt.date | UnsetType = UNSET
    incomplete: Annotated[list[Lack], Meta(description="The causes, of the figures it starts from.")] | UnsetType = (
        UNSET
    )
    to_close: LiveRisk
    next_day: LiveRisk
    var_used: Annotated[float, Meta(description="The loss so far over last night's lowest VaR.")] | UnsetType = UNSET
    limit: Annotated[Limit, Meta(description="On the one-day VaR of the positions now held.")] | UnsetType = UNSET
    share_left: Annotated[float, Meta(description="Of a usual day's variance.")] | UnsetType = UNSET
    surprise: Annotated[float, Meta(description="Recent variance over its expectation.")] | UnsetType = UNSET
    stale_share: Annotated[float, Meta(description="Of the gross: what has no price today.")] | UnsetType = UNSET
    unconfirmed: Annotated[bool, Meta(description="A leap rests on one price alone.")] | UnsetType = UNSET
    may_be_split: list[str] | UnsetType = UNSET


class LiveSession(Struct):
    """A book's session so far."""

    latest: LiveUpdate
    path: Annotated[list[tuple[dt.datetime, float]], Meta(description="Each update's time and `return`.")]
    spread: Annotated[
        list[tuple[dt.datetime, float]], Meta(description="The share of last night's sd that is due by each time.")
    ]
    simulated: Annotated[bool, Meta(description="In the demo.")] | UnsetType = UNSET
