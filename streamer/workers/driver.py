"""The one place where series and books are driven. `run`, `replay`, `demo`, `fit` and `Engine` all send it jobs."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streamer.engine.book import Book
from streamer.engine.events import CustodyEvent, Opened
from streamer.engine.fixed_settings import opens_a_group, opens_by_message
from streamer.engine.group.group import Group
from streamer.engine.live.watch import Watch
from streamer.engine.snapshot import CHECKPOINT_SPACINGS
from streamer.engine.timeline import Newer
from streamer.errors import StateError, UserError
from streamer.journal_event import Event
from streamer.market.calendars import named_calendars, session_from
from streamer.market.steps import LONGEST_DAYS
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.lean import lean
from streamer.published.records import WITHDRAWN, Record, WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.series.events import Row
from streamer.series.rows.table import Run, key_of_ledger, key_of_scores, runs_of
from streamer.series.rows.track import TrackState
from streamer.series.series import Series
from streamer.series.upgrade import Copy, events_about, upgrade
from streamer.settings import Settings
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.storage.kept_tracks import AT_REST, KeptTracks
from streamer.storage.order import Order
from streamer.storage.snapshots import SnapshotFile, Snapshots
from streamer.workers.feeding import feed_series, take_positions
from streamer.workers.group_jobs import advance_group
from streamer.workers.jobs import Job, Result
from streamer.workers.stepping import advance_book, hear_quotes, report_obstacles

_SHARE_EVERY_DAYS = 20


@dataclass
class _Unit:
    """What goes by one name: a symbol's series, with its own book if it has one; a portfolio's book; or a group."""

    series: Series | None
    book: Book | None
    watch: Watch | None = None
    group: Group | None = None
    rows_tabled: int | None = None
    rows_made: Counter[str] = field(default_factory=Counter)  # by its book, under each key
    unsaved_days: int = 0
    restored: frozenset[str] = frozenset()  # the symbols whose rows its book has from kept tracks
    shown: bool = False  # its latest record has gone into a result
    newer: Newer | None = None  # or else these positions have


class Driver:
    """Does jobs, and keeps their series and books in memory. One that is not there is opened from the journal."""

    def __init__(self, settings: Settings, folder: Path | None = None) -> None:
        self.settings = settings
        self._journal = Journal(folder) if folder else None
        self._snapshots = Snapshots(folder) if folder else None
        self._tracks = KeptTracks(folder) if folder else None
        self._units: dict[str, _Unit] = {}
        self._live = bool(settings.live and settings.live_minutes)

    def work(self, jobs: Sequence[Job]) -> list[Result]:
        return [self.do(job) for job in jobs]

    def do(self, job: Job) -> Result:
        """After an exception, `forget` the name: what is in memory no longer matches the journal."""
        result = Result(job.name)
        if job.name not in self._units:
            self.open(job, self.past(job.name))
        unit = self._units[job.name]
        events: list[Event] = []
        if unit.group:
            events += advance_group(unit.group, job, result)
            result.status.members = self.settings.group[job.name].members
        if unit.series:
            self._follow_terms(unit, unit.series)
            feed_series(unit.series, job, result)
            _hand_on_rows(unit, unit.series, job, result)
            events += unit.series.collect()
        take_positions(unit.book, job, result)
        if unit.book:
            for alert in result.outbox.alerts:  # of its series
                unit.book.timeline.raise_alert(alert)
            for run in job.runs:
                unit.book.read(run)
            if unit.watch:
                hear_quotes(unit.watch, unit.book, job, result)
            advance_book(unit.book, unit.watch, job, result)
            report_obstacles(unit.book, job, result)
            events += _collect(unit, unit.book, job, result)
            result.display.next_session = _next_session(result, unit.book)
            events += _collect_live(unit.watch, result) if unit.watch else []
            unit.unsaved_days += len(result.effort.step_seconds) + result.effort.rebuilt_days
        result.status.restored = unit.restored
        result.portfolio = bool(unit.book and unit.book.portfolio)
        if self._journal:
            result.outbox.entries = encode(job.name, events)
        return result

    def _follow_terms(self, unit: _Unit, series: Series) -> None:
        """Positions that come after its first prices may show a symbol to be a contract."""
        if unit.book and not self.settings.has_book(series.symbol):
            unit.book = unit.watch = None
        if self.settings.is_option(series.symbol):
            series.stop_screening()

    def past(self, name: str) -> list[Event]:
        """The journal's events for a name's series and book."""
        order = Order(name)
        events = []
        for event in self._journal.events(name) if self._journal else ():
            order.check(event)
            if not isinstance(event, CustodyEvent):
                events.append(event)
        return events

    def open(self, job: Job, journal: Sequence[Event], with_book: bool = True) -> None:
        """Bring a name into memory, ready for this job. Without its book, it must be a symbol."""
        name = job.name
        if journal and opens_a_group(journal[0]) != (name in self.settings.group):
            raise UserError(f"{name} is the name of a group, and of a symbol or a portfolio; give the group another")
        if name in self.settings.group:
            self._units[name] = _Unit(None, None, group=Group(name, self.settings, journal))
            return
        if self.was_portfolio(name, journal):
            raise UserError(
                f"{name} was a portfolio, which is no longer in the config, and now has prices as a symbol; "
                "put the portfolio back, or free its name"
            )
        unit = _Unit(None, None)
        is_portfolio = self._is_portfolio(job, journal)
        if is_portfolio or (with_book and self.settings.has_book(name)):
            unit.book = Book(name, self.settings, journal, self._snapshots, is_portfolio)
        if unit.book and unit.book.portfolio:
            unit.restored = unit.book.portfolio.restore_tracks(self._kept_tracks(name))
        if not is_portfolio:
            unit.series = self._open_series(job, journal)
        if unit.book and self._live:
            unit.watch = Watch(name, journal)
        self._units[name] = unit

    def _kept_tracks(self, name: str) -> dict[str, TrackState]:
        end = self._journal.note(AT_REST) if self._journal else None
        return self._tracks.load(name, end) if self._tracks and end else {}

    def keep_tracks(self, names: Sequence[str], journal_end: str) -> None:
        """Call it only once all the books' output is committed, and they have read all the rows that there are."""
        for book in filter(None, map(self.book, names)):
            if self._tracks and book.portfolio:
                self._tracks.save(book.name, book.portfolio.track_states(), journal_end)

    def was_portfolio(self, name: str, journal: Sequence[Event]) -> bool:
        """Whether the journal has it as a configured portfolio, and the config no longer does."""
        opened = next((event for event in journal if isinstance(event, Opened)), None)
        configured = opened is not None and opened.settings["portfolio"] and not opens_by_message(opened)
        return bool(configured) and not self.settings.defines(name)

    def _is_portfolio(self, job: Job, journal: Sequence[Event]) -> bool:
        """A name that is not in the config goes to whichever has it first, a symbol or a portfolio."""
        if self.settings.defines(job.name):
            return True
        return opens_by_message(journal[0]) if journal else bool(job.positions and not job.prices)

    def _open_series(self, job: Job, journal: Sequence[Event]) -> Series:
        series = Series(job.name, self.settings, journal, self._live)
        if (job.tabled or 0) > len(series.rows):
            raise StateError(
                f"the market topic has more days of {job.name} than the journal, as after a restore from a backup; "
                "stop the daemons and delete the market topic, which is then filled again from the journal"
            )
        if not series.rows:
            own = Copy(job.name, events_about(job.name, journal))
            upgrade(series, [own, *job.copies] if self.settings.has_book(job.name) else [*job.copies, own])
        series.name_readers(self.settings.books_of(job.name))
        return series

    def book(self, name: str) -> Book | None:
        """If it is in memory."""
        return self._units[name].book if name in self._units else None

    def what_if(self, name: str, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        if (book := self.book(name)) is None or book.portfolio is None:
            raise UserError(f"a trade can be tried on a portfolio, and {name} is not one")
        return book.what_if(trade, runs)

    def risk(self, name: str, question: RiskQuestion, runs: Sequence[Run]) -> BookRisk:
        if (book := self.book(name)) is None or book.portfolio is None:
            raise UserError(f"risk in money is a portfolio's, and {name} is not one")
        return book.risk(question, runs)

    def final_days(self, name: str) -> tuple[list[BookDay], Notice | None]:
        """For a fit: a book's days as last revised, and why they stop short, if they do. The book is then forgotten."""
        unit = self._units.pop(name)
        assert unit.book is not None
        return unit.book.final_days(), (unit.series or unit.book.timeline).obstacle()

    def maintain(self, names: Sequence[str]) -> None:
        """Do the refreshes that are due now, rather than when the next price is waiting."""
        for book in filter(None, map(self.book, names)):
            if book.forecaster:
                book.forecaster.bank.maintain()

    def save(self, names: Sequence[str], least_days: int = 1) -> None:
        """Snapshot the books that have moved on by this many days. Call it only once their output is committed."""
        for unit in filter(None, map(self._units.get, names)):
            if self._snapshots and unit.book and unit.unsaved_days >= least_days and (snapshot := unit.book.snapshot()):
                self._snapshots.save(unit.book.name, snapshot)
                unit.unsaved_days = 0

    def snapshot_to_share(self, name: str, days: int, fingerprint: str) -> SnapshotFile | None:
        """One that would spare another daemon enough, beside the one of these days that the cluster holds."""
        book = self.book(name)
        if book is None or self._snapshots is None:
            return None
        checkpoints = book.checkpoints
        shared = days if checkpoints.fits(days, fingerprint) else 0
        least = shared + _SHARE_EVERY_DAYS
        # Some days back, so that the new owner can also take a correction of the last few.
        most = checkpoints.days_in_sight - CHECKPOINT_SPACINGS[0]
        if most < least:
            return None
        saved = next((saved for saved in checkpoints.usable() if least <= saved.days <= most), None)
        return self._snapshots.file_of(name, saved) if saved else None

    def forget(self, names: Sequence[str]) -> None:
        for name in names:
            self._units.pop(name, None)

    def close(self) -> None:
        if self._journal:
            self._journal.close()


def _hand_on_rows(unit: _Unit, series: Series, job: Job, result: Result) -> None:
    if unit.book and (position := unit.book.rows_read[series.symbol]) < len(series.rows):
        unit.book.read(Run(series.symbol, position, series.rows[position:]))
    if unit.rows_tabled is None:
        unit.rows_tabled = job.tabled
    if unit.rows_tabled is not None:
        result.outbox.runs = list(runs_of(series.symbol, series.rows, unit.rows_tabled))
        unit.rows_tabled = len(series.rows)


def _hand_on_made(unit: _Unit, key: str, rows: Sequence[Row], tabled: int, result: Result) -> None:
    """A book that has just been opened makes all its rows again, and the table may have most of them."""
    made = unit.rows_made[key]
    runs = runs_of(key, rows, max(tabled - made, 0))
    result.outbox.runs = [*result.outbox.runs, *(Run(key, made + run.first, run.rows) for run in runs)]
    unit.rows_made[key] += len(rows)


def _collect(unit: _Unit, book: Book, job: Job, result: Result) -> list[Event]:
    output = book.timeline.collect()
    is_configured = book.name in book.settings.portfolio
    _hand_on_made(unit, key_of_ledger(book.name), output.ledger, job.ledger_tabled, result)
    _hand_on_made(unit, key_of_scores(book.name, is_configured), output.scores, job.scores_tabled, result)
    records = [record for record in output.records if isinstance(record, Record)]
    has_news = bool(result.effort.step_seconds or records)
    result.outbox.records = [*map(lean, records)] if book.settings.records == "lean" else output.records
    result.outbox.alerts = output.alerts
    newer = book.timeline.newer
    if newer:
        result.display.latest = None if newer is unit.newer else newer.record
    elif records and records[-1].held != WITHDRAWN:
        result.display.latest = records[-1]
    elif (has_news or not unit.shown) and book.forecaster:
        result.display.latest = book.latest
    if result.display.latest:
        unit.shown = newer is None
        unit.newer = newer
        result.display.previous_var = book.timeline.previous_var
    return output.events


def _collect_live(watch: Watch, result: Result) -> list[Event]:
    output = watch.collect()
    result.outbox.updates = output.updates
    result.outbox.alerts = [*result.outbox.alerts, *output.alerts]
    result.display.session = output.session
    result.status.held_up = watch.held_up
    return output.events


def _next_session(result: Result, book: Book) -> dt.date | None:
    record = result.display.latest
    if record is None or not named_calendars(book.settings):
        return None
    symbols = result.status.rows_read if book.portfolio else [book.name]
    step = dt.timedelta(LONGEST_DAYS[record.step or "day"])
    return session_from(set(map(book.settings.calendar_of, symbols)), record.date + step)
