"""A line about each book of a cluster, whether it runs or not."""

import datetime as dt
from typing import Literal

from msgspec import Struct

from streamer.errors import shown

Condition = Literal["running", "quarantined", "retired"]
ListedKind = Literal["asset", "portfolio", "group", "series"]  # a series has no book, and is kept for portfolios


class BookListing(Struct, frozen=True):
    """What a name is, and whether its book runs."""

    book: str
    kind: ListedKind
    condition: Condition = "running"
    date: dt.date | None = None  # of its last day
    cause: str | None = None  # of a quarantine


def why_stopped(listing: BookListing) -> str:
    reason = f"{shown(listing.book)} has no record, because it is {listing.condition}"
    return f"{reason}: {listing.cause}" if listing.cause else reason
