"""What the driver is asked, and what it answers."""

import datetime as dt
import sys
import time
from operator import add
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import astuple, replace

from streamer.engine.live.watch import HeldUp
from streamer.engine.timeline import Awaited
from streamer.market.messages import Checked
from streamer.market.positions import Positions
from streamer.published.alerts import Alert, Notice
from streamer.published.listings import BookListing
from streamer.published.live import LiveSession, LiveUpdate
from streamer.published.records import AnyRecord, GroupRecord, Record
from streamer.series.rows.table import Run
from streamer.series.ticks.quotes import Moment, Quotes
from streamer.series.upgrade import Copy
from streamer.storage.entries import JournalEntry

Command = Literal["retire", "release"]


class Silences(Struct):
    """What a series or a book is to stop waiting for."""

    settle: bool = False  # a feed that has sent nothing so far
    pause: bool = False  # any input, which has gone quiet
    catch_up: bool = False  # more closes: the rest of an older history, or those before one that is held
    silent_seconds: float = 0.0  # how far its feed's clock has moved on since the last price
    release_before: dt.date | None = None  # a portfolio's prices of earlier days
    without_index: bool = False
    live_through: Moment | None = None  # anything that its live updates up to then lack
    tell_obstacle: bool = False  # even without a pause


class Budget(Struct):
    """How much work one job may do."""

    most_relearnt: int = sys.maxsize  # of the published days that no snapshot holds
    most_days: int = 0
    loading_seconds: float = 0.0  # it may go on past `most_days` for so long, with days before `publish_from`
    through: dt.date = dt.date.max


class CustodyOrder(Struct):
    """For the daemon's `Custodian`."""

    fault: str | None = None  # quarantine the name, for this cause
    fault_remains: bool = False  # although its book was stopped for it, so its series stops too
    command: Command | None = None


class Job(Struct):
    """Input for a portfolio or a group, or for a symbol's series and then its own book."""

    name: str
    now: float = field(default_factory=time.time)
    copies: list[Copy] = []  # what portfolios hold of this symbol in format 1
    tabled: int | None = None  # how many of its rows the market table has; None if the table does not want them
    scores_tabled: int = 0  # the same for the rows of its scores, if it is in a group
    ledger_tabled: int = 0  # and for those of its statements, if it has a parent
    prices: list[Checked] = []  # for a symbol
    positions: list[Positions] = []  # for a portfolio that comes by message
    runs: list[Run] = []  # for a portfolio or a group, or of an index
    quotes: list[Quotes] = []  # for a portfolio
    lost: Literal["daily", "intraday"] | None = None  # input after these prices; "daily" stands for both feeds
    notice: Notice | None = None
    silences: Silences = field(default_factory=Silences)
    budget: Budget = field(default_factory=Budget)
    custody: CustodyOrder = field(default_factory=CustodyOrder)


class Refusal(Struct, frozen=True):
    """A message that its series or book could not use."""

    message: bytes
    reason: str
    position: int | None = None  # among the job's prices and then its positions; None for an earlier price


class Outbox(Struct):
    """What must be committed together."""

    entries: list[JournalEntry] = []
    runs: list[Run] = []  # for the market table
    records: list[AnyRecord] = []
    alerts: list[Alert] = []
    updates: list[LiveUpdate] = []
    quotes: list[Quotes] = []  # for the portfolios
    refusals: list[Refusal] = []


class Status(Struct):
    """Where a name stands and what it waits for, which decides its next job."""

    rows_read: dict[str, int] = {}  # of the symbols that it follows through the market table
    restored: frozenset[str] = frozenset()  # those of them that it needs no rows of
    wants_rates: bool = False  # and every exchange rate besides
    underlyings: frozenset[str] = frozenset()  # and every option on these that has an OCC symbol
    members: tuple[str, ...] = ()  # of a group, which wants the scores of every book that matches
    desks: tuple[str, ...] = ()  # of a parent, which wants the statements of every book that matches
    last_date: dt.date | None = None  # of the book
    next_date: dt.date | None = None  # of a day that is ready and was not reached
    reached: dt.date | None = None  # the latest date of any of a portfolio's series
    behind: bool = False  # it has published days to learn again
    lacks_rows: bool = False  # and cannot yet, until its series have sent theirs again
    loading: bool = False  # its last day was before `publish_from`
    awaited: Awaited | None = None
    awaits_index: bool = False
    held_up: HeldUp | None = None  # of its live updates
    settled: bool = True
    waiting: bool = False  # a pause would change something, or bring an obstacle to light
    has_backlog: bool = False  # of closes, which a `catch_up` would take
    due_at: float | None = None  # when a held close's date will be over
    last_close: dt.date | None = None  # of a series
    seconds_to_close: float | None = None  # a silence this long would end the symbol's session, and bring its day
    obstacle: Notice | None = None  # why the book has stopped although prices come in

    @property
    def awaits_silence(self) -> bool:
        """Whether a series would do more if it knew that its input had ended."""
        return self.waiting or self.has_backlog or self.due_at is not None or self.seconds_to_close is not None


class Display(Struct):
    """What is news for the page and the closing summary."""

    latest: Record | None = None  # the book's last
    group: GroupRecord | None = None  # or the group's
    previous_var: float | None = None  # the day before that, at the lowest level
    next_session: dt.date | None = None  # the first that can bring the record after it, where calendars are named
    session: LiveSession | None = None
    listing: BookListing | None = None  # from a `Custodian`


class Effort(Struct):
    """What the metrics count."""

    repeats: int = 0
    step_seconds: list[float] = []
    rebuilt_days: int = 0


class Result(Struct):
    """What came of a job."""

    name: str
    portfolio: bool = False
    outbox: Outbox = field(default_factory=Outbox)
    status: Status = field(default_factory=Status)
    display: Display = field(default_factory=Display)
    effort: Effort = field(default_factory=Effort)

    def after(self, earlier: "Result") -> "Result":
        """As if this job and the one before it, for the same name, had been one."""
        shown = self.display if self.display.latest or self.display.group else earlier.display
        session = self.display.session or earlier.display.session
        return replace(
            self,
            outbox=Outbox(*map(add, astuple(earlier.outbox), astuple(self.outbox))),
            display=replace(shown, session=session, listing=self.display.listing),
            effort=Effort(*map(add, astuple(earlier.effort), astuple(self.effort))),
        )
