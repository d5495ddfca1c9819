"""A journal entry: one event of one book, as JSON that carries the format's version."""

from collections.abc import Sequence
from typing import NamedTuple

import orjson

from streamer.errors import UserError
from streamer.market.days import Event

JOURNAL_FORMAT = 1


class Entry(NamedTuple):
    book: str
    kind: str
    symbol: str
    body: bytes


def encode(book: str, events: Sequence[Event]) -> list[Entry]:
    """Leaves out the intraday prices that a later session in the same batch has summed up."""
    entries, summed_up = [], set()
    for event in reversed(events):
        kind, symbol = event["kind"], event.get("symbol", "")
        if kind == "session":
            summed_up.add(symbol)
        if kind != "tick" or symbol not in summed_up:
            entries.append(Entry(book, kind, symbol, orjson.dumps({"format": JOURNAL_FORMAT, **event})))
    return entries[::-1]


def decode(body: bytes) -> Event:
    try:
        event: Event = orjson.loads(body)
        version, _ = int(event.pop("format")), event["kind"]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UserError(f"the journal holds an entry that volstream did not write: {body[:60]!r}") from None
    refuse_newer("journal", version, JOURNAL_FORMAT)
    return event


def refuse_newer(what: str, version: int, supported: int) -> None:
    if version > supported:
        raise UserError(f"the {what} has format {version}, newer than this release's {supported}; upgrade volstream")
