"""The one place where series and books are driven. `run`, `replay`, `demo`, `fit` and `Engine` all send it jobs."""

import datetime as dt
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from streamer.engine.book import Book
from streamer.engine.chronicle import Chronicle
from streamer.engine.events import CustodyEvent, DayPublished, Opened
from streamer.engine.fixed_settings import opens_by_message
from streamer.engine.live.watch import Watch
from streamer.engine.snapshot import CHECKPOINT_SPACINGS
from streamer.engine.trading.book import TradingBook
from streamer.errors import StateError, UserError
from streamer.journal_event import Event
from streamer.market.messages import Checked, Rejection
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.lean import lean
from streamer.published.records import WhatIf
from streamer.series.events import CloseDropped, TickDropped
from streamer.series.rows.table import Run, runs_of
from streamer.series.series import Series
from streamer.series.upgrade import Copy, events_about, upgrade
from streamer.settings import Settings
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.storage.order import Order
from streamer.storage.snapshots import SnapshotFile, Snapshots
from streamer.workers.jobs import Awaited, Job, Refusal, Result

_SHARE_EVERY_DAYS = 20
_DROPPED = "its date was far ahead of the book's, and the next price went back to an earlier one"


@dataclass
class _Unit:
    """What goes by one name: a symbol's series, with its own book if it has one; or a portfolio's book."""

    series: Series | None
    book: Chronicle | None
    watch: Watch | None = None
    rows_tabled: int | None = None
    unsaved_days: int = 0
    shown: bool = False  # its latest record has gone into a result


class Driver:
    """Does jobs, and keeps their series and books in memory. One that is not there is opened from the journal."""

    def __init__(self, settings: Settings, folder: Path | None = None) -> None:
        self.settings = settings
        self._journal = Journal(folder) if folder else None
        self._snapshots = Snapshots(folder) if folder else None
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
        if unit.series:
            _feed(unit.series, job, result)
            _hand_on_rows(unit, unit.series, job, result)
            events += unit.series.collect()
        _take_positions(unit.book, job, result)
        if unit.book:
            events += self._read(unit, unit.book, job)
            if unit.watch:
                _hear(unit.watch, unit.book, job, result)
            _advance(unit.book, unit.watch, job, result)
            _report(unit.book, job, result)
            events += _collect(unit, unit.book, result)
            events += _collect_live(unit.watch, result) if unit.watch else []
            unit.unsaved_days += len(result.step_seconds) + result.rebuilt_days
        result.portfolio = unit.series is None
        if self._journal:
            result.entries = encode(job.name, events)
        return result

    def _read(self, unit: _Unit, book: Chronicle, job: Job) -> list[Event]:
        """Holdings that prove to have no positive net become a trading book, which then asks for the rows again."""
        for run in job.runs:
            book.read(run)
        if not isinstance(book, Book) or not book.starts_without_net():
            return []
        unit.book = TradingBook(job.name, self.settings)
        return book.collect().events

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
        if self.was_portfolio(name, journal):
            raise UserError(
                f"{name} was a portfolio, which is no longer in the config, and now has prices as a symbol; "
                "put the portfolio back, or free its name"
            )
        unit = _Unit(None, None)
        if trades := self._trades(job, journal):
            unit.book = TradingBook(name, self.settings, journal)
        elif with_book and self.settings.has_book(name):
            unit.book = Book(name, self.settings, journal, self._snapshots)
        if not trades and name not in self.settings.portfolio:
            unit.series = self._open_series(job, journal)
        if unit.book and self._live:
            unit.watch = Watch(name, journal)
        self._units[name] = unit

    def was_portfolio(self, name: str, journal: Sequence[Event]) -> bool:
        """Whether the journal has it as a configured portfolio, and the config no longer does."""
        opened = next((event for event in journal if isinstance(event, Opened)), None)
        configured = opened is not None and opened.settings["portfolio"] and not opens_by_message(opened)
        return bool(configured) and name not in self.settings.portfolio

    def is_symbol(self, job: Job, journal: Sequence[Event]) -> bool:
        name = job.name
        return not (name in self.settings.portfolio or self.was_portfolio(name, journal) or self._trades(job, journal))

    def _trades(self, job: Job, journal: Sequence[Event]) -> bool:
        """A name goes to whichever has it first, a symbol or a portfolio."""
        if portfolio := self.settings.portfolio.get(job.name):
            first = next((event for event in journal if isinstance(event, DayPublished)), None)
            if first and portfolio.on_gross and not first.record.basis:
                raise StateError(
                    f"{job.name} was opened in percent of its value; give the changed portfolio a new name"
                )
            return bool(first.record.basis) if first else portfolio.on_gross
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
        """If it is in memory, and is no trading book."""
        book = self._units[name].book if name in self._units else None
        return book if isinstance(book, Book) else None

    def what_if(self, name: str, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        """Changes nothing. `runs` are all the rows of the trade's series that the book does not follow."""
        book = self._units[name].book if name in self._units else None
        if not isinstance(book, TradingBook):
            raise UserError(f'a trade can be tried on a book whose basis is "gross", and {name} is not one')
        return book.what_if(trade, runs)

    def final_days(self, name: str) -> tuple[list[BookDay], Notice | None]:
        """For a fit: a book's days as last revised, and why they stop short, if they do. The book is then forgotten."""
        unit = self._units.pop(name)
        if not isinstance(unit.book, Book):
            raise UserError(f"{name} cannot be fitted: a fit needs a portfolio with a positive net value")
        days = list(map(unit.book.with_index, unit.book.inputs.final_days()))
        return days, unit.series.obstacle() if unit.series else unit.book.inputs.obstacle()

    def maintain(self, names: Sequence[str]) -> None:
        """Do the refreshes that are due now, rather than when the next price is waiting."""
        for book in filter(None, map(self.book, names)):
            if not book.behind:
                book.forecaster.bank.maintain()

    def save(self, names: Sequence[str], least_days: int = 1) -> None:
        """Snapshot the books that have moved on by this many days. Call it only once their output is committed."""
        for unit in filter(None, map(self._units.get, names)):
            book = unit.book
            if self._snapshots and isinstance(book, Book) and not book.behind and unit.unsaved_days >= least_days:
                self._snapshots.save(book.name, book.snapshot())
                unit.unsaved_days = 0

    def snapshot_to_share(self, name: str, days: int, fingerprint: str) -> SnapshotFile | None:
        """One that would spare another daemon enough, beside the one of these days that the cluster holds."""
        book = self.book(name)
        if book is None or self._snapshots is None:
            return None
        shared = days if book.fits(days, fingerprint) else 0
        least = shared + _SHARE_EVERY_DAYS
        # Some days back, so that the new owner can also take a correction of the last few.
        most = book.days_in_sight - CHECKPOINT_SPACINGS[0]
        if most < least:
            return None
        saved = next((saved for saved in book.usable_snapshots() if least <= saved.days <= most), None)
        return self._snapshots.file_of(name, saved) if saved else None

    def forget(self, names: Sequence[str]) -> None:
        for name in names:
            self._units.pop(name, None)

    def close(self) -> None:
        if self._journal:
            self._journal.close()


def _feed(series: Series, job: Job, result: Result) -> None:
    for position, price in enumerate(job.prices):
        _offer(series, price, position, result)
    if job.lost:
        series.interrupt(daily=job.lost == "daily")
    if job.pause:
        series.pause()
    elif job.settle:
        series.settle()
    if job.silent_seconds:
        series.fall_silent(job.silent_seconds)
    series.finish()
    result.settled = series.settled
    result.waiting = series.waiting
    result.seconds_to_close = series.seconds_to_close
    result.obstacle = series.obstacle()
    result.coverage = series.coverage
    if series.tape and (news := series.tape.collect()):
        result.quotes = [news]


def _offer(series: Series, price: Checked, position: int, result: Result) -> None:
    try:
        events = series.accept(price)
    except Rejection as reason:
        result.refusals.append(Refusal(price.json_bytes(), str(reason), position))
        return
    result.repeats += not events
    for event in events:
        if isinstance(event, CloseDropped | TickDropped):
            result.refusals.append(Refusal(_as_message(series.symbol, event), _DROPPED))


def _as_message(symbol: str, event: CloseDropped | TickDropped) -> bytes:
    if isinstance(event, TickDropped):
        timestamp = dt.datetime.fromtimestamp(event.time, dt.UTC)
        return msgspec.json.encode({"symbol": symbol, "timestamp": timestamp, "price": event.price})
    fields = {"symbol": symbol} | msgspec.to_builtins(event)
    del fields["kind"]
    return msgspec.json.encode(fields)


def _take_positions(book: Chronicle | None, job: Job, result: Result) -> None:
    if not isinstance(book, TradingBook) and not job.positions:
        return
    if not isinstance(book, TradingBook):
        reason = f"{job.name} is the name of a symbol; give the portfolio another"
        refused = enumerate(job.positions, len(job.prices))
        result.refusals += [Refusal(message.json_bytes(), reason, position) for position, message in refused]
        return
    reason = f"{job.name} is the name of a portfolio, whose value comes from its legs"
    result.refusals += [Refusal(price.json_bytes(), reason, position) for position, price in enumerate(job.prices)]
    result.repeats += sum(not book.accept(message) for message in job.positions)


def _hand_on_rows(unit: _Unit, series: Series, job: Job, result: Result) -> None:
    if unit.book and (position := unit.book.rows_read[series.symbol]) < len(series.rows):
        unit.book.read(Run(series.symbol, position, series.rows[position:]))
    if unit.rows_tabled is None:
        unit.rows_tabled = job.tabled
    if unit.rows_tabled is not None:
        result.runs = list(runs_of(series.symbol, series.rows, unit.rows_tabled))
        unit.rows_tabled = len(series.rows)


def _hear(watch: Watch, book: Chronicle, job: Job, result: Result) -> None:
    followed = book.rows_read if job.quotes else {}
    watch.hear(result.quotes + [news for news in job.quotes if news.symbol in followed])
    if job.live_through:
        watch.release(job.live_through)


def _advance(book: Chronicle, watch: Watch | None, job: Job, result: Result) -> None:
    result.rows_read = {symbol: rows for symbol, rows in book.rows_read.items() if symbol != book.name}
    if isinstance(book, Book) and job.without_index:
        book.go_without_index()
    if isinstance(book, TradingBook):
        book.stop_waiting(job.release_before, quiet=job.pause)
    _look_ahead(book, watch, job, result)
    loads_until = time.perf_counter() + job.loading_seconds
    while result.next_date and result.next_date <= job.through and not result.behind:
        started = time.perf_counter()
        may_load = started < loads_until and _is_history(book, result.next_date)
        if len(result.step_seconds) >= job.most_days and not may_load:
            break
        book.step()
        _look_ahead(book, watch, job, result)
        result.step_seconds.append(time.perf_counter() - started)
    result.awaits_index = isinstance(book, Book) and book.awaits_index
    result.last_date = book.days[-1].date if book.days else None
    result.loading = result.last_date is not None and _is_history(book, result.last_date)
    if isinstance(book, TradingBook):
        result.reached = book.latest_date
        result.awaited = Awaited(book.awaited_date, set(book.awaited)) if book.awaited else None
        result.waiting = book.waiting
        result.settled = not book.waiting


def _is_history(book: Chronicle, date: dt.date) -> bool:
    return date < (book.settings.publish_from or dt.date.min)


def _look_ahead(book: Chronicle, watch: Watch | None, job: Job, result: Result) -> None:
    if watch and book.has_hindsight:  # which the session before that close did not have
        watch.advance(book)
    result.next_date = book.next_date()
    if watch:
        watch.advance(book)
    result.rebuilt_days += book.relearn(job.most_relearnt - result.rebuilt_days)
    result.behind = book.behind


def _report(book: Chronicle, job: Job, result: Result) -> None:
    """Raise the alerts that belong to no record. An obstacle counts once the book is idle and its input quiet."""
    if result.next_date is None and not result.awaits_index:
        result.obstacle = result.obstacle or book.obstacle()
        if job.pause:
            book.notify(result.obstacle)
        result.waiting |= book.unraised(result.obstacle) is not None
    book.notify(job.notice)


def _collect(unit: _Unit, book: Chronicle, result: Result) -> list[Event]:
    output = book.collect()
    result.records = output.records
    result.alerts = output.alerts
    if result.step_seconds and output.records:
        result.latest = output.records[-1]
    elif (result.step_seconds or not unit.shown) and not book.behind:
        result.latest = book.latest  # a trading book has none until it has read its rows
    if book.settings.records == "lean":
        result.records = list(map(lean, result.records))
    if result.latest:
        unit.shown = True
        result.previous_var = book.previous_var
    return output.events


def _collect_live(watch: Watch, result: Result) -> list[Event]:
    output = watch.collect()
    result.updates = output.updates
    result.alerts = [*result.alerts, *output.alerts]
    result.session = output.session
    result.held_up = watch.held_up
    return output.events
