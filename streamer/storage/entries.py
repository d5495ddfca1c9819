"""A journal entry: one event, as JSON that carries the format's version.

In format 1, each book kept its own copy of its symbols' prices. Format 2 keeps them once, under the symbol, and adds
the rows of the market table. `streamer.series.upgrade` makes the one from the other. Format 3 only adds kinds of event,
and fields that have defaults.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from streamer.engine.events import BookEvent
from streamer.errors import StateError
from streamer.journal_event import Event
from streamer.series.events import SeriesEvent, TickDropped

JOURNAL_FORMAT = 3
# The kinds of which only a name's last entry is kept, and what the state topic calls them.
REPLACEABLE = {"latest_ticks": "ticks", "latest_live": "live"}
_EVENTS: msgspec.json.Decoder[Event] = msgspec.json.Decoder(SeriesEvent | BookEvent)


class JournalEntry(NamedTuple):
    """An encoded event, with what the journal files it under."""

    book: str
    kind: str
    symbol: str  # empty but in format 1
    body: bytes


class _Head(msgspec.Struct):
    format: int
    kind: str = ""
    symbol: str = ""
    time: float | None = None
    price: float = 0.0


def stamped(content: msgspec.Struct) -> bytes:
    """As a JSON object that begins with the format."""
    return b'{"format":%d,%s' % (JOURNAL_FORMAT, msgspec.json.encode(content)[1:])


def encode(name: str, events: Sequence[Event]) -> list[JournalEntry]:
    return [JournalEntry(name, event.kind, "", stamped(event)) for event in events]


def _foreign(body: bytes) -> StateError:
    return StateError(f"the journal holds an entry that volstream did not write: {body[:60]!r}")


def _head(body: bytes) -> _Head:
    try:
        head = msgspec.json.decode(body, type=_Head)
    except ValueError:
        raise _foreign(body) from None
    refuse_newer("journal", head.format, JOURNAL_FORMAT)
    if not head.kind:
        raise _foreign(body)
    return head


def entry_of(name: str, body: bytes) -> JournalEntry:
    """From a message of the journal topic."""
    head = _head(body)
    return JournalEntry(name, head.kind, head.symbol, body)


def decode(body: bytes) -> Event:
    head = _head(body)
    if head.kind == "dropped" and head.time is not None:  # format 1 used one kind for closes and intraday prices
        return TickDropped(head.time, head.price, symbol=head.symbol)
    try:
        return _EVENTS.decode(body)
    except ValueError:
        raise _foreign(body) from None


def refuse_newer(what: str, version: int, supported: int) -> None:
    if version > supported:
        raise StateError(f"the {what} has format {version}, newer than this release's {supported}; upgrade volstream")
