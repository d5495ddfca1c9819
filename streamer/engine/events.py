"""What a book writes in the journal."""

import datetime as dt
from typing import Any, Literal

from msgspec import field

from filters.wide.interface import Memory
from streamer.journal_event import Event
from streamer.models.observer import BookDay
from streamer.published.alerts import Alert
from streamer.published.records import GroupRecord
from streamer.published.summaries import DaySummary
from streamer.series.ticks.quotes import Quote
from streamer.valuation.daybook import Trade


class Opened(Event, tag="opened", frozen=True):
    """A book's first event, with the settings that it keeps for life, as they are in the config."""

    settings: dict[str, Any]


class DayPublished(Event, tag="day", frozen=True):
    """A day of the book: the observation, the scores, and enough to draw its history."""

    day: BookDay
    record: DaySummary
    restarted: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()
    memories: dict[str, Memory] = field(default_factory=dict)
    silent: bool = False
    jump_size: float = 1.0
    sides: tuple[float | None, ...] = ()  # the scores of the trait filters
    groups: tuple[str, ...] = ()  # that the book was in, if the day had a record
    var: dict[str, float] = field(default_factory=dict)  # for those: each model's next, at the lowest level
    var_of_sides: tuple[float | None, ...] = ()


class GroupDay(Event, tag="group_day", frozen=True):
    """A day of a group. It has no record unless some member published the day while it was in the group."""

    date: dt.date
    record: GroupRecord | None = None


class AlertRaised(Event, tag="alert", frozen=True):
    """An alert that belongs to no record."""

    alert: Alert


class Revision(Event, tag="revision", frozen=True):
    """The book's days from `first` on are withdrawn, and follow again. `taken` counts each series' revisions so far."""

    first: dt.date = field(name="from")
    taken: dict[str, int] = field(default_factory=dict)


class Stated(Event, tag="positions", frozen=True):
    """All that a portfolio holds from this time, or else from the date's close. It replaces an earlier one for that."""

    date: dt.date
    positions: dict[str, float]
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    time: float | None = None  # in seconds since 1970
    prices: dict[str, float] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)


class TradesListed(Event, tag="trades", frozen=True):
    """Trades of this date, which join the earlier ones. With `correction`, they replace them all."""

    date: dt.date
    trades: tuple[Trade, ...]
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    correction: bool = False


class StatementWithdrawn(Event, tag="positions_withdrawn", frozen=True):
    """A portfolio has no statement and no trades of this date after all."""

    date: dt.date


class StatementRejected(Event, tag="positions_rejected", frozen=True):
    """A portfolio's statement for this date could not be read."""

    date: dt.date
    reason: str


class SplitsShown(Event, tag="splits_shown", frozen=True):
    """What a portfolio's statements show of a symbol: each leap's split, and those of them that are in other shares."""

    leg: str
    splits: dict[dt.date, float]
    restated: dict[dt.date, float]


class Configured(Event, tag="configured", frozen=True):
    """Terms that the config has given a portfolio. Each holds until another is given in its place."""

    currency: str | None = None
    exchange_rates: dict[str, str] = field(default_factory=dict)
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    book: dict[str, Any] | None = None
    curves: dict[str, dict[str, str]] = field(default_factory=dict)


class RowsRead(Event, tag="rows_read", frozen=True):
    """How many rows of these series a portfolio's days rest on, or a group's."""

    rows: dict[str, int]


class Indexed(Event, tag="indexed", frozen=True):
    """The days later than `after` read this index. Earlier ones keep what they had."""

    symbol: str | None
    after: dt.date


class LatestLive(Event, tag="latest_live", frozen=True):
    """A book's live state, as compressed MessagePack. Each of these replaces the one before it."""

    packed: bytes


class QuotesKept(Event, tag="quotes", frozen=True):
    """Quotes that had to wait, in too great a number for the live state to hold."""

    quotes: list[Quote]


class QuotesUsed(Event, tag="quotes_used", frozen=True):
    """The quotes that were kept before this are needed no longer."""


class Adopted(Event, tag="adopted", frozen=True):
    """Of format 1: a portfolio was added, and does not publish the days `through` this one."""

    through: dt.date


class Retired(Event, tag="retired", frozen=True):
    """Of format 1: a portfolio was removed from the config."""


class Unread(Event, tag="unread", frozen=True):
    """A leg's price that a release of format 1 routed to this portfolio, kept until the leg's series has taken it."""

    message: str


class CustodyEvent(Event, frozen=True):
    """About whether a name's series and book run at all. They never see these."""


class Stopped(CustodyEvent, tag="stopped", frozen=True):
    """The book does not run. Its series does, unless the name is stopped `wholly`."""

    condition: Literal["quarantined", "retired"]
    portfolio: bool
    wholly: bool
    cause: str | None = None


class Kept(CustodyEvent, tag="kept", frozen=True):
    """What came for a name that is stopped wholly: a message, or word that some daily or intraday input was lost."""

    what: Literal["price", "positions", "daily", "intraday"]
    message: str = ""


class Resumed(CustodyEvent, tag="resumed", frozen=True):
    """The name runs again, and has taken what was kept for it."""


class Vacated(CustodyEvent, tag="vacated", frozen=True):
    """A removed portfolio has given up its name. The events before this one no longer count."""


BookEvent = (
    Opened
    | DayPublished
    | GroupDay
    | AlertRaised
    | Revision
    | Stated
    | TradesListed
    | StatementRejected
    | StatementWithdrawn
    | SplitsShown
    | Configured
    | RowsRead
    | Indexed
    | LatestLive
    | QuotesKept
    | QuotesUsed
    | Adopted
    | Retired
    | Unread
    | Stopped
    | Kept
    | Resumed
    | Vacated
)
