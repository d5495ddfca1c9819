"""The engine without Kafka: prices go to their series, their rows through a table in memory, and on to the books."""

import datetime as dt
import math
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Protocol

from msgspec.structs import replace

from streamer.currencies import pair_in
from streamer.engine.portfolio.book_risk import series_for
from streamer.engine.timeline import Awaited
from streamer.instruments import underlying_in
from streamer.market.messages import Message
from streamer.market.positions import Positions
from streamer.market.routing import recipients
from streamer.published.alerts import Alert
from streamer.published.listings import BookListing
from streamer.published.live import LiveUpdate
from streamer.published.records import AnyRecord, WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.series.dates import end_of
from streamer.series.rows.table import MemoryTable, Run, Subscription, forerunners_in, list_options
from streamer.series.ticks.quotes import LATEST, Moment, Quotes
from streamer.series.upgrade import Copy
from streamer.settings import Settings
from streamer.settings.unmatched import unmatched_books, unmatched_children, unmatched_members, unmatched_symbols
from streamer.storage.journal import Journal
from streamer.storage.kept_tracks import AT_REST
from streamer.storage.record_file import RecordFile
from streamer.workers.copies import copy_of
from streamer.workers.driver import Driver
from streamer.workers.expiries import Expiries
from streamer.workers.halves import in_halves
from streamer.workers.jobs import Budget, Job, Refusal, Result, Silences

_RECORDS_A_ROUND = 400
_SNAPSHOT_SECONDS = 30.0
_ROUNDS_IN_FLIGHT = 3
_LEGS_A_BOOK = 100  # that cost as much as any book does, in a question about its risk
_LEGS_FOR_A_FORK = 1000
_LAST_SECONDS = 60.0  # input that ends this near a session's close has the whole session


class Workers(Protocol):
    """Where jobs are done: `WorkerProcesses`, or `InProcess`."""

    def submit(self, jobs: Sequence[Job]) -> Callable[[], list[Result]]: ...

    def save_now(self, names: Sequence[str]) -> None: ...

    def keep_tracks(self, names: Sequence[str], journal_end: str) -> None: ...

    def forget(self, names: Sequence[str]) -> None: ...

    def what_if(self, name: str, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf: ...

    def risk(self, name: str, question: RiskQuestion, runs: Sequence[Run]) -> BookRisk: ...


class InProcess(Driver):
    """A driver in the caller's own process, which does each job when its result is wanted."""

    def submit(self, jobs: Sequence[Job]) -> Callable[[], list[Result]]:
        return partial(self.work, jobs)

    def save_now(self, names: Sequence[str]) -> None:
        self.save(names)


@dataclass
class Round:
    """Results that were committed together."""

    results: list[Result]

    @property
    def records(self) -> list[AnyRecord]:
        """By date and book, except that a revision stays behind the records that it revises."""
        dated: list[tuple[dt.date, AnyRecord]] = []
        for result in self.results:
            latest_dates = accumulate((record.date for record in result.outbox.records), max)
            dated += zip(latest_dates, result.outbox.records, strict=True)
        return [record for _, record in sorted(dated, key=lambda item: (item[0], item[1].book))]

    @property
    def updates(self) -> list[LiveUpdate]:
        return sorted(
            (update for result in self.results for update in result.outbox.updates),
            key=lambda u: (u.date, u.timestamp, u.book),
        )

    @property
    def alerts(self) -> list[Alert]:
        return [alert for result in self.results for alert in result.outbox.alerts]

    @property
    def refusals(self) -> list[Refusal]:
        return [refusal for result in self.results for refusal in result.outbox.refusals]


def _with_prices(symbol: str, prices: list[Message], quiet: bool, is_last: bool) -> Job:
    silences = Silences(pause=quiet, catch_up=quiet and is_last, silent_seconds=_LAST_SECONDS if quiet else 0.0)
    return Job(symbol, prices=[*prices], silences=silences)


class Session:
    """Give it prices with `accept`, and let the books work through them with `advance`. Each round is committed."""

    def __init__(
        self,
        settings: Settings,
        workers: Workers,
        journal: Journal | None = None,
        out: RecordFile | None = None,
        live: RecordFile | None = None,
    ) -> None:
        self.settings = settings
        self.last: dict[str, Result] = {}  # of each series and book that is open
        self._workers = workers
        self._journal = journal
        self._out = out
        self._live = live
        self._table = MemoryTable()
        self._subscriptions: dict[str, Subscription] = {}  # by book
        self._legs = settings.legs
        self._tabled: set[str] = set()  # only the symbols that some portfolio follows are worth a copy
        self._untabled: set[str] = set()  # followed, and with no series so far
        # A book is not woken for each of a day's closes, which would cost the square of its legs.
        self._asleep: dict[str, Awaited] = {}
        self._stored = set(journal.sorted_names()) if journal else set()
        self._rates = set(filter(pair_in, self._stored))
        self._wants_rates = False
        self._options: dict[str, list[str]] = {}  # by underlying, tabled or not
        list_options(self._options, sorted(self._stored))
        self._underlyings: set[str] = set()  # whose options some book reads
        by_message = [name for name in sorted(self._stored) if journal and journal.comes_by_message(name)]
        self._unopened = [*settings.defined_books, *(name for name in by_message if not settings.defines(name))]
        self._unopened += [
            name for name in sorted(self._stored) if settings.groups_of(name) and self._has_stored_book(name)
        ]
        self._groups = {
            name: Subscription(self._table, {}, members=group.members) for name, group in settings.group.items()
        }
        self._expiries = Expiries(settings)
        self._saved_at = time.monotonic()

    def _has_stored_book(self, symbol: str) -> bool:
        return self._is_stored(symbol) and self.settings.has_book(symbol)

    @property
    def books(self) -> list[str]:
        return [name for name, result in self.last.items() if result.portfolio or self.settings.has_book(name)]

    def stopped_portfolios(self) -> list[BookListing]:
        """Those that a daemon has quarantined or retired, if the state is a daemon's."""
        journal = self._journal
        stops = ((name, journal.stopped(name)) for name in sorted(self._stored)) if journal else ()
        return [
            BookListing(name, "portfolio", stop.condition, cause=stop.cause)
            for name, stop in stops
            if stop and stop.portfolio
        ]

    def knows(self, name: str) -> bool:
        return name in self.last or name in self._stored

    def unmatched(self) -> list[str]:
        """The config's entries that apply to nothing which it has had, or which the state holds."""
        portfolios = {name for name, result in self.last.items() if result.portfolio}
        symbols = self._stored.union(self.last, *(rows.positions for rows in self._subscriptions.values()))
        symbols -= (
            {*self.settings.exchange_rates.values(), *self.settings.curve_symbols} - self._stored - self.last.keys()
        )
        return [
            *unmatched_books(self.settings, portfolios),
            *unmatched_children(self.settings, portfolios),
            *unmatched_symbols(self.settings, symbols - portfolios),
            *unmatched_members(self.settings, self.books),
        ]

    def books_of(self, symbol: str) -> list[str]:
        """Its own, and the others that follow it."""
        own = [symbol] if self.settings.has_book(symbol) else []
        return own + [name for name, rows in self._subscriptions.items() if rows.follows(symbol)]

    def accept(
        self, prices: Iterable[Message], quiet: bool, positions: Iterable[Positions] = (), is_last: bool = True
    ) -> Round:
        """Steps no day. With `quiet`, no more is on its way for these symbols' dates, so their closes do not wait.

        Unless these are the last, the rest of an older history may follow.
        """
        inboxes = defaultdict(list)
        for price in prices:
            for symbol in recipients(price, self.settings):
                inboxes[symbol].append(price)
        jobs = {symbol: _with_prices(symbol, inbox, quiet, is_last) for symbol, inbox in inboxes.items()}
        for leg in self._legs:
            if leg not in self.last or (quiet and not self.last[leg].status.settled):
                jobs.setdefault(leg, Job(leg, silences=Silences(settle=quiet)))
        for name in self._unopened:
            jobs.setdefault(name, Job(name))
        self._unopened = []
        for message in positions:
            jobs.setdefault(message.portfolio, Job(message.portfolio)).positions.append(message)
        self._drop_expired(busy=jobs)
        return self._through_the_table(list(jobs.values()))

    def _drop_expired(self, busy: Collection[str]) -> None:
        expired = self._expiries.sweep(busy) if self._journal else []
        self._workers.forget(expired)
        self._stored.update(expired)
        for name in expired:
            del self.last[name]

    def pause(self) -> Round:
        """No more is on its way for any symbol."""
        series = (result for result in self.last.values() if not (result.portfolio or result.status.members))
        waiting = [result.name for result in series if result.status.awaits_silence]
        return self._through_the_table([_with_prices(name, [], quiet=True, is_last=True) for name in waiting])

    def _through_the_table(self, jobs: Sequence[Job]) -> Round:
        """These jobs; then those that table the symbols which they show to be wanted; then the portfolios' news."""
        for job in jobs:
            if job.name in self._legs and job.name not in self.last:
                self._ask_for_rows(job)
                job.copies = self._copies(job.name)
        results: dict[str, Result] = {}
        quotes: list[Quotes] = []
        while jobs:
            for result in self._prices_first(jobs):
                quotes += result.outbox.quotes
                results[result.name] = result.after(results[result.name]) if result.name in results else result
            jobs = self._tabling(self._untabled) or self._news()
            if quotes and not jobs:
                jobs = self._with_quotes(quotes)
                quotes = []
        done = Round(list(results.values()))
        self._write(done.results)
        return done

    def _prices_first(self, jobs: Sequence[Job]) -> list[Result]:
        """Where simulated prices have run past the clock, so may the positions that come with them."""
        results = self._do([job for job in jobs if not job.positions])
        reached = max(filter(None, (result.status.last_close for result in results)), default=dt.date.min)
        held = [replace(job, now=max(job.now, end_of(reached))) for job in jobs if job.positions]
        return results + self._do(held) if held else results

    def _do(self, jobs: Sequence[Job]) -> list[Result]:
        for job in jobs:
            if job.tabled is None and job.name in self._tabled:  # it may have been dropped from memory since
                job.tabled = self._table.length(job.name)
        results = self._workers.submit(jobs)()
        for result in results:
            self._note(result)
            self._expiries.note(result)
            for run in result.outbox.runs:
                self._add(run)
        return results

    def _add(self, run: Run) -> None:
        self._table.add(run)
        for name, awaited in list(self._asleep.items()):
            if self._subscriptions[name].follows(run.symbol) and not awaited.still_after(run):
                del self._asleep[name]

    def _note(self, result: Result) -> None:
        list_options(self._options, [result.name] * (not self.knows(result.name)))
        self.last[result.name] = result
        if result.status.members:
            self._groups[result.name] = Subscription(
                self._table, result.status.rows_read, members=result.status.members
            )
            return
        if pair_in(result.name):
            self._rates.add(result.name)
        self._wants_rates |= result.status.wants_rates
        if self._wants_rates:
            self._untabled |= self._rates - self._tabled
        if underlying_in(result.name) in self._underlyings and result.name not in self._tabled:
            self._untabled.add(result.name)
        if not result.portfolio and not result.status.rows_read:
            self._subscriptions.pop(result.name, None)  # of an asset that has turned out to be a contract
            return
        underlyings = result.status.underlyings
        self._underlyings |= underlyings
        rows = self._subscriptions[result.name] = Subscription(
            self._table,
            result.status.rows_read,
            result.status.wants_rates,
            desks=result.status.desks,
            underlyings=underlyings,
        )
        options = {symbol for underlying in underlyings for symbol in self._options.get(underlying, ())}
        self._untabled |= options.union(rows.positions) - self._tabled - result.status.restored
        self._asleep.pop(result.name, None)
        if result.status.awaited and not rows.has_news:
            self._asleep[result.name] = result.status.awaited

    def _ask_for_rows(self, job: Job) -> Job:
        job.tabled = 0
        self._tabled.add(job.name)
        self._untabled.discard(job.name)
        return job

    def _tabling(self, symbols: Set[str]) -> list[Job]:
        known = sorted(symbol for symbol in symbols - self._tabled if symbol in self.last or self._is_stored(symbol))
        return [self._ask_for_rows(Job(symbol)) for symbol in known]

    def _is_stored(self, symbol: str) -> bool:
        journal = self._journal
        if journal is None or symbol not in self._stored:
            return False
        return not (journal.is_portfolio(symbol) or journal.is_group(symbol))

    def _news(self) -> list[Job]:
        awake = ((name, rows) for name, rows in self._subscriptions.items() if name not in self._asleep)
        return [Job(name, runs=rows.news()) for name, rows in awake if rows.has_news]

    def _with_quotes(self, quotes: Sequence[Quotes]) -> list[Job]:
        followed = {name: rows.positions for name, rows in self._subscriptions.items() if self.last[name].portfolio}
        jobs = (Job(name, quotes=[news for news in quotes if news.symbol in own]) for name, own in followed.items())
        return [job for job in jobs if job.quotes]

    def what_if(self, book: str, trade: Mapping[str, float]) -> WhatIf:
        """The book's risk after these changes in quantity. Raises UserError. No round may be under way."""
        return self._workers.what_if(book, trade, self._further_runs(book, trade))

    def risk(self, book: str, question: RiskQuestion) -> BookRisk:
        """As for `what_if`."""
        return self._workers.risk(book, question, self._further_runs(book, series_for(question, self.settings)))

    def risks(self, questions: Mapping[str, RiskQuestion], may_fork: bool) -> dict[str, BookRisk]:
        """Of many books. A program of its own `may_fork`, to use a second core for a large firm."""
        costs = {name: _LEGS_A_BOOK + len(self.last[name].status.rows_read) for name in questions}
        is_worth_it = len(costs) > 1 and sum(costs.values()) > _LEGS_FOR_A_FORK and self.settings.workers > 1
        if not (may_fork and is_worth_it and sys.platform == "linux" and isinstance(self._workers, InProcess)):
            return {name: self.risk(name, question) for name, question in questions.items()}
        runs = {name: self._further_runs(name, series_for(own, self.settings)) for name, own in questions.items()}
        return in_halves(lambda name: self._workers.risk(name, questions[name], runs[name]), costs)

    def _further_runs(self, book: str, symbols: Collection[str]) -> list[Run]:
        """All the rows that it takes to value these symbols, of the series that the book does not follow."""
        followed = self._subscriptions[book].positions.keys() if book in self._subscriptions else set()
        runs: list[Run] = []
        wanted = {*symbols, *self._rates, *self.settings.exchange_rates.values()} if symbols else set()
        wanted |= self.settings.series_behind(symbols, self._options)
        while further := wanted - followed - {run.symbol for run in runs}:
            if jobs := self._tabling(further):
                self._write(self._do(jobs))
            runs += [Run(symbol, 0, self._table.since(symbol, 0)) for symbol in further]
            wanted = forerunners_in(runs)
        return runs

    def _copies(self, leg: str) -> list[Copy]:
        journal = self._journal
        if journal is None or journal.has_series(leg):
            return []
        holders = [name for name in self.settings.books_of(leg) if name != leg]
        return [copy_of(leg, name, list(journal.events(name))) for name in holders]

    def _write(self, results: list[Result]) -> None:
        notes = self._out.append(Round(results).records) if self._out else {}
        notes |= self._live.append(Round(results).updates) if self._live else {}
        if self._journal:
            self._journal.append((entry for result in results for entry in result.outbox.entries), notes)

    def _commit(self, results: list[Result]) -> Round:
        self._write(results)
        for result in results:
            self._note(result)
            for run in result.outbox.runs:
                self._table.add(run)
        return Round(results)

    def _advance_groups(self, before: dt.date | None) -> Round:
        """They go on waiting for their members' days from `before` on."""
        budget = Budget(most_days=sys.maxsize)
        jobs = [
            Job(name, runs=rows.news(), silences=Silences(pause=before is None, release_before=before), budget=budget)
            for name, rows in self._groups.items()
            if rows.has_news or (name in self.last and self.last[name].status.waiting)
        ]
        return self._commit(self._workers.submit(jobs)()) if jobs else Round([])

    def step(self, most_days: int) -> Round:
        """One round, in which each book that is ready takes at most this many days."""
        jobs = [
            Job(name, budget=Budget(most_days=most_days)) for name in self.books if self.last[name].status.next_date
        ]
        done = self._commit(self._workers.submit(jobs)())
        upcoming = min(filter(None, (result.status.next_date for result in done.results)), default=None)
        return Round(done.results + self._advance_groups(upcoming).results)

    def advance(self, books: Collection[str], today: dt.date | None = None) -> Iterator[Round]:
        """Take these books through all their days that are ready, abreast.

        Their input counts as quiet, except that portfolios go on waiting for the prices of `today`.
        """
        job = partial(self._quiet_job, today=today)
        books = [name for name in books if not (today and name in self._asleep and today <= self._asleep[name].date)]
        waiting = [name for name in books if self.last[name].portfolio or self.last[name].status.awaits_index]
        held_up = [replace(job(name), runs=self._subscriptions[name].news()) for name in waiting]
        if held_up:
            yield self._commit(self._workers.submit(held_up)())
        span = dt.timedelta(min(max(_RECORDS_A_ROUND // max(len(books), 1), 7), 60))
        through = dt.date.min
        in_flight: deque[Callable[[], list[Result]]] = deque()
        while True:
            ready = {name: date for name in books if (date := self.last[name].status.next_date)}
            saving = self._snapshots_due()
            # Later rounds are already with the workers while this one is written, so none waits for another.
            while ready and len(in_flight) < _ROUNDS_IN_FLIGHT and not (saving and in_flight):
                through = max(through, min(ready.values())) + span
                jobs = [replace(job(name), budget=Budget(most_days=sys.maxsize, through=through)) for name in ready]
                in_flight.append(self._workers.submit(jobs))
            if not in_flight:
                break
            yield self._commit(in_flight.popleft()())
            if saving and not in_flight:
                self.save()
        if stopped := [job(name) for name in books if self.last[name].status.waiting or self.last[name].status.held_up]:
            yield self._commit(self._workers.submit(stopped)())
        if self._groups:
            yield self._advance_groups(today)

    def _quiet_job(self, name: str, today: dt.date | None) -> Job:
        silences = Silences(without_index=True, live_through=self._live_through(name, today), tell_obstacle=True)
        if today and self.last[name].portfolio:
            silences.release_before = today
        else:
            silences.pause = True
        return Job(name, silences=silences)

    def _live_through(self, name: str, today: dt.date | None) -> Moment:
        """While `today` has no record, another leg's intraday prices may be yet to come."""
        if today is None:
            return LATEST
        eve = today - dt.timedelta(today > dt.date.min)  # a flat book has reached no date
        return max(self.last[name].status.last_date or dt.date.min, eve), math.inf, 0

    def _snapshots_due(self) -> bool:
        return time.monotonic() - self._saved_at > _SNAPSHOT_SECONDS

    def save(self) -> None:
        """Snapshot the books. No round may be under way."""
        self._workers.save_now(self.books)
        self._saved_at = time.monotonic()

    def finish(self) -> None:
        """`save`, at the end of a run. The tracks of the portfolios that are at rest are kept too."""
        journal = self._journal
        if journal and journal.note(AT_REST) is not None:  # a working copy is thrown away
            return
        self.save()
        idle = [name for name, result in self.last.items() if result.portfolio and not result.status.next_date]
        if journal:
            self._workers.keep_tracks([name for name in idle if not self._subscriptions[name].has_news], journal.end)
