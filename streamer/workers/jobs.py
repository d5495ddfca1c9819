"""What the driver is asked, and what it answers."""

import datetime as dt
import sys
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import replace

from streamer.engine.live.watch import HeldUp
from streamer.market.messages import Checked
from streamer.market.positions import Positions
from streamer.published.alerts import Alert, Notice
from streamer.published.listings import BookListing
from streamer.published.live import LiveSession, LiveUpdate
from streamer.published.records import Record
from streamer.series.events import Finished
from streamer.series.rows.table import Run
from streamer.series.ticks.coverage import Coverage
from streamer.series.ticks.quotes import Moment, Quotes
from streamer.series.upgrade import Copy
from streamer.storage.entries import JournalEntry

Command = Literal["retire", "release"]


class Job(Struct):
    """Work for a portfolio, or for a symbol's series and then its own book. It is done in the order of its fields."""

    name: str
    copies: list[Copy] = field(default_factory=list)  # what portfolios hold of this symbol in format 1
    tabled: int | None = None  # how many of its rows the market table has; None if the table does not want them
    prices: list[Checked] = field(default_factory=list)  # for a symbol
    positions: list[Positions] = field(default_factory=list)  # for a portfolio that comes by message
    runs: list[Run] = field(default_factory=list)  # for a portfolio, or of an index
    quotes: list[Quotes] = field(default_factory=list)  # for a portfolio
    lost: Literal["daily", "intraday"] | None = None  # input after these prices; "daily" stands for both feeds
    settle: bool = False
    pause: bool = False  # its input has gone quiet
    silent_seconds: float = 0.0  # how far its feed's clock has moved on since the last price
    release_before: dt.date | None = None  # a trading book waits no longer for the prices of earlier days
    without_index: bool = False  # the book waits no longer for it
    live_through: Moment | None = None  # nor do its live updates up to then wait for anything
    most_relearnt: int = sys.maxsize  # of the published days that no snapshot holds
    most_days: int = 0
    loading_seconds: float = 0.0  # it may go on past `most_days` for so long, with days before `publish_from`
    through: dt.date = dt.date.max
    notice: Notice | None = None
    # For the daemon's `Custodian`:
    fault: str | None = None  # quarantine it, for this cause
    fault_remains: bool = False  # although its book was stopped for it, so its series stops too
    command: Command | None = None


class Refusal(Struct, frozen=True):
    """A message that its series or book could not use."""

    message: bytes
    reason: str
    position: int | None = None  # among the job's prices and then its positions; None for an earlier price


@dataclass
class Awaited:
    """The series whose day holds up a trading book's."""

    date: dt.date
    symbols: set[str]

    def still_after(self, run: Run) -> bool:
        """Cross off the run's series. False once the book has something to do."""
        self.symbols.discard(run.symbol)
        return bool(self.symbols) and all(isinstance(row, Finished) and row.day.date == self.date for row in run.rows)


class Result(Struct):
    """What came of a job. Commit its entries together with its runs, records, alerts and refusals."""

    name: str
    portfolio: bool = False
    entries: list[JournalEntry] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)  # for the market table
    records: list[Record] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    updates: list[LiveUpdate] = field(default_factory=list)
    quotes: list[Quotes] = field(default_factory=list)  # for the portfolios
    session: LiveSession | None = None  # where that is news
    held_up: HeldUp | None = None  # of its live updates
    refusals: list[Refusal] = field(default_factory=list)
    repeats: int = 0
    rows_read: dict[str, int] = field(default_factory=dict)  # of the symbols that it follows through the market table
    next_date: dt.date | None = None  # of a day that is ready and was not reached
    reached: dt.date | None = None  # the latest date of any of a trading book's series
    awaited: Awaited | None = None
    awaits_index: bool = False
    settled: bool = True
    waiting: bool = False  # a pause would change something, or bring an obstacle to light
    seconds_to_close: float | None = None  # a silence this long would end the symbol's session, and bring its day
    obstacle: Notice | None = None  # why the book has stopped although prices come in
    coverage: Coverage | None = None  # of a symbol's intraday prices by its calendar
    latest: Record | None = None  # the book's last, where that is news
    previous_var: float | None = None  # the day before that, at the lowest level
    step_seconds: list[float] = field(default_factory=list)
    rebuilt_days: int = 0
    behind: bool = False  # it has more of those to do
    last_date: dt.date | None = None  # of the book
    loading: bool = False  # its last day was before `publish_from`
    listing: BookListing | None = None  # from a `Custodian`

    def after(self, earlier: "Result") -> "Result":
        """As if this job and the one before it, for the same name, had been one."""
        sums = ("entries", "runs", "records", "alerts", "refusals", "repeats", "step_seconds", "rebuilt_days")
        totals = {name: getattr(earlier, name) + getattr(self, name) for name in (*sums, "updates", "quotes")}
        if self.latest is None:
            totals["previous_var"] = earlier.previous_var
        return replace(self, latest=self.latest or earlier.latest, session=self.session or earlier.session, **totals)
