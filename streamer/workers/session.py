"""The engine without Kafka: prices go to their series, their rows through a table in memory, and on to the books."""

import datetime as dt
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Protocol

from streamer.market.messages import Message
from streamer.published.alerts import Alert
from streamer.published.records import Record
from streamer.series.table import MemoryTable, Subscription
from streamer.series.upgrade import Copy
from streamer.settings import Settings
from streamer.storage.journal import Journal
from streamer.storage.record_file import RecordFile
from streamer.workers.copies import copy_of
from streamer.workers.driver import Driver
from streamer.workers.jobs import Job, Refusal, Result

_RECORDS_A_ROUND = 400
_SNAPSHOT_SECONDS = 30.0
_ROUNDS_IN_FLIGHT = 3


class Workers(Protocol):
    """Where jobs are done: `WorkerProcesses`, or `InProcess`."""

    def submit(self, jobs: Sequence[Job]) -> Callable[[], list[Result]]: ...

    def save_now(self, names: Sequence[str]) -> None: ...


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
    def records(self) -> list[Record]:
        """By date and book, except that a revision stays behind the records that it revises."""
        dated: list[tuple[dt.date, Record]] = []
        for result in self.results:
            latest_dates = accumulate((record.date for record in result.records), max)
            dated += zip(latest_dates, result.records, strict=True)
        return [record for _, record in sorted(dated, key=lambda item: (item[0], item[1].book))]

    @property
    def alerts(self) -> list[Alert]:
        return [alert for result in self.results for alert in result.alerts]

    @property
    def refusals(self) -> list[Refusal]:
        return [refusal for result in self.results for refusal in result.refusals]


class Session:
    """Give it prices with `accept`, and let the books work through them with `advance`. Each round is committed."""

    def __init__(
        self, settings: Settings, workers: Workers, journal: Journal | None = None, out: RecordFile | None = None
    ) -> None:
        self.settings = settings
        self.last: dict[str, Result] = {}  # of each series and book that is open
        self._workers = workers
        self._journal = journal
        self._out = out
        self._table = MemoryTable()
        self._subscriptions = {name: Subscription(self._table, held.legs) for name, held in settings.portfolio.items()}
        self._legs = settings.legs
        self._saved_at = time.monotonic()

    @property
    def books(self) -> list[str]:
        return [name for name in self.last if self.settings.has_book(name)]

    def accept(self, prices: Iterable[Message], quiet: bool) -> Round:
        """Steps no day. With `quiet`, no more is on its way for these symbols, so their closes do not wait."""
        inboxes = defaultdict(list)
        for price in prices:
            if self.settings.books_of(price.symbol):
                inboxes[price.symbol].append(price)
        jobs = {symbol: Job(symbol, prices=inbox, pause=quiet) for symbol, inbox in inboxes.items()}
        for leg in self._legs:
            if leg not in self.last or (quiet and not self.last[leg].settled):
                jobs.setdefault(leg, Job(leg, settle=quiet))
        return self._through_the_table(list(jobs.values()))

    def pause(self) -> Round:
        """No more is on its way for any symbol."""
        waiting = [name for name, result in self.last.items() if result.waiting and name not in self._subscriptions]
        return self._through_the_table([Job(name, pause=True) for name in waiting])

    def _through_the_table(self, jobs: Sequence[Job]) -> Round:
        """The symbols' jobs first, and then one for each portfolio that they give news."""
        for job in jobs:
            if job.name in self._legs and job.name not in self.last:
                job.tabled = 0
                job.copies = self._copies(job.name)
        results = self._workers.submit(jobs)()
        for result in results:
            for run in result.runs:
                self._table.add(run)
        news = [Job(name, runs=rows.news()) for name, rows in self._subscriptions.items() if rows.has_news]
        return self._commit(results + self._workers.submit(news)())

    def _copies(self, leg: str) -> list[Copy]:
        journal = self._journal
        if journal is None or journal.has_series(leg):
            return []
        holders = [name for name in self.settings.books_of(leg) if name != leg]
        return [copy_of(leg, name, list(journal.events(name))) for name in holders]

    def _commit(self, results: list[Result]) -> Round:
        done = Round(results)
        notes = self._out.append(done.records) if self._out else {}
        if self._journal:
            self._journal.append((entry for result in results for entry in result.entries), notes)
        for result in results:
            self.last[result.name] = result
            if result.name in self._subscriptions:
                self._subscriptions[result.name].positions = result.rows_read
        return done

    def step(self, most_days: int) -> Round:
        """One round, in which each book that is ready takes at most this many days."""
        jobs = [Job(name, most_days=most_days) for name in self.books if self.last[name].next_date]
        return self._commit(self._workers.submit(jobs)())

    def advance(self, books: Collection[str]) -> Iterator[Round]:
        """Take these books through all their days that are ready, abreast. Their input counts as quiet."""
        span = dt.timedelta(min(max(_RECORDS_A_ROUND // max(len(books), 1), 7), 60))
        through = dt.date.min
        in_flight: deque[Callable[[], list[Result]]] = deque()
        while True:
            ready = {name: date for name in books if (date := self.last[name].next_date)}
            saving = self._snapshots_due()
            # Later rounds are already with the workers while this one is written, so none waits for another.
            while ready and len(in_flight) < _ROUNDS_IN_FLIGHT and not (saving and in_flight):
                through = max(through, min(ready.values())) + span
                jobs = [Job(name, pause=True, most_days=sys.maxsize, through=through) for name in ready]
                in_flight.append(self._workers.submit(jobs))
            if not in_flight:
                break
            yield self._commit(in_flight.popleft()())
            if saving and not in_flight:
                self.save()
        if stopped := [Job(name, pause=True) for name in books if self.last[name].waiting]:
            yield self._commit(self._workers.submit(stopped)())

    def _snapshots_due(self) -> bool:
        return time.monotonic() - self._saved_at > _SNAPSHOT_SECONDS

    def save(self) -> None:
        """Snapshot the books. No round may be under way."""
        self._workers.save_now(self.books)
        self._saved_at = time.monotonic()
