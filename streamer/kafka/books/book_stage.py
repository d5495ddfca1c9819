"""Owns the series and books of one partition: gives them their input, and publishes what they produce."""

import datetime as dt
import time
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec
from aiokafka import TopicPartition

from streamer.kafka.books import live
from streamer.kafka.books.chores import Chores
from streamer.kafka.books.inbox import Inbox, Sorted
from streamer.kafka.books.shared import Shared
from streamer.kafka.books.waits import Waits
from streamer.kafka.broker.outgoing import Outgoing, TooLarge
from streamer.kafka.stages.resume import Loss
from streamer.kafka.stages.routed import CONTROLS, kind_of
from streamer.kafka.stages.stage import Sent, Stage, Surroundings
from streamer.kafka.stored.journal_partition import JournalPartition
from streamer.kafka.stored.state import Place, SnapshotPointer
from streamer.kafka.stored.upgrade import copies_of
from streamer.published.listings import BookListing
from streamer.series.rows.table import Subscription, key_of_ledger, key_of_scores
from streamer.series.upgrade import Copy
from streamer.storage.entries import stamped
from streamer.workers.expiries import Expiries
from streamer.workers.jobs import Job, Result

# A round is one transaction, so these bound its size, the memory that it takes and the wait of a live book behind it.
_BOOKS_A_ROUND = 16
_DAYS_A_ROUND = 128
_BYTES_A_ROUND = 2**19  # of input
_LOADING_SECONDS_A_ROUND = 1.5  # for further days that have no record, and so are small and mostly quick
_ROWS_WAIT_SECONDS = 60  # for the series to fill an empty market table, as after a restore; their daemon may be down
_LOG_EVERY_SECONDS = 10.0
_PORTFOLIO_POLL_MS = 25  # a portfolio's input comes from the market table, which does not wake the stage
_MOST_DEATHS = 3  # of workers on one book, with no day done between them
_OUTSIZE_BYTES = 10**6  # any broker takes this much by default, so a refusal beyond it is the book's doing


class BookStage(Stage):
    """The stage for one partition of the `books` topic, with the symbols and portfolios whose names fall there."""

    def __init__(self, partition: TopicPartition, around: Surroundings, shared: Shared) -> None:
        super().__init__(partition, around)
        self.shared = shared
        self._faults: dict[str, str] = {}  # by name, the cause of a quarantine that is still to be committed
        self._reset()

    def _reset(self) -> None:
        shared = self.shared
        self._inbox = Inbox(self.settings, shared.census)
        self._journal = JournalPartition(self.cluster, shared.mirror, self.partition)
        self._waits = Waits(self.partition, self.around, shared.market)
        self._chores = Chores(shared.workers, shared.snapshots)
        self._expiries = Expiries(self.settings)
        self._backlog: dict[str, None] = {}  # to open or step, in turn
        self._unopened: set[str] = set()
        self._relearnt: Counter[str] = Counter()  # days so far, of the books that are behind
        self._starting: set[str] = set()  # those of them that have not caught up since they were opened
        self._rows_due: dict[str, float] = {}  # by portfolio whose published days lack their rows: a deadline
        self._subscriptions: dict[str, Subscription] = {}  # by book
        self._portfolios: set[str] = set(filter(self._is_mine, self.settings.defined_books))
        self._copies: dict[str, list[Copy]] = {}
        self._done: list[tuple[Job, Result]] = []
        self._logged_at = time.monotonic()

    def forget(self) -> None:
        names = self._inbox.names
        self._waits.cancel()
        self.shared.workers.forget(list(names))
        self.shared.snapshots.forget(names)
        self.shared.census.names.difference_update(names)
        latest = self.around.latest
        latest.not_ready = latest.not_ready or "restoring books"  # at once, so that no answer lacks them in silence
        latest.remove(names)
        for name in self._subscriptions:
            self.shared.subscriptions.pop(name, None)
        with suppress(KeyError):
            self.metrics.backlog.remove(str(self.partition.partition))
        self._reset()

    @property
    def poll_ms(self) -> int:
        if self._backlog:
            return 0
        return _PORTFOLIO_POLL_MS if self._subscriptions else super().poll_ms

    @property
    def restored(self) -> bool:
        awaits_rows = time.monotonic() < max(self._rows_due.values(), default=0.0)
        return self.ready and not (self._unopened or self._starting or awaits_rows)

    def _is_mine(self, name: str) -> bool:
        return bool(self.cluster.place_of(name) == self.partition.partition)

    async def restore(self) -> list[Outgoing]:
        settings = self.settings
        mirror = self.shared.mirror
        facts = await self._journal.restore(self.around.claim)
        self.shared.snapshots.adopt(facts.all("snapshot", SnapshotPointer))
        for name in await mirror.names(self.partition.partition):
            await self._take_up(name)
        # An index that was read only in part would look as if it had been revised.
        places = {self.partition.partition, *map(self.cluster.place_of, settings.index.values())}
        table = self.cluster.partitions_of(self.topics.market)  # a portfolio's legs may be anywhere in it
        groups = list(filter(self._is_mine, settings.group))  # and so may a group's members
        is_wide = bool(self._portfolios or groups)
        await self.shared.market.catch_up([part for part in table if is_wide or part.partition in places])
        self._unopened -= self._dropped(facts.all("listing", BookListing))
        legs = list(filter(self._is_mine, settings.legs))
        without_series = [leg for leg in legs if not await mirror.ask(mirror.journal.has_series, leg)]
        self._copies = await copies_of(without_series, settings, self.cluster)
        self._unopened.update(legs, groups, filter(self._is_mine, settings.defined_books))
        self._backlog = dict.fromkeys(sorted(self._unopened))
        for name in self._unopened:
            self._inbox.own(name)
        self.stored_alerts.restore(facts, self._inbox.names)
        self.log.info("took over a partition", books=len(self._inbox.names & self.shared.census.names))
        return [*self._journal.unlist_all_but(self._unopened)]

    def _dropped(self, listed: Collection[str]) -> set[str]:
        """The expired contracts that an earlier owner let go of. One must be opened if the table has lost its rows."""
        today = dt.datetime.now(dt.UTC).date()
        unlisted = self._unopened.difference(listed)
        expired = (name for name in unlisted if self.settings.has_expired(name, today))
        return {name for name in expired if self.shared.market.table.length(name) and not self.settings.has_book(name)}

    async def _take_up(self, name: str) -> None:
        ask = self.shared.mirror.ask
        journal = self.shared.mirror.journal
        if await ask(journal.is_group, name):
            return
        if not await ask(journal.is_portfolio, name):
            self._unopened.update(filter(self.settings.keeps, [name]))
        elif await ask(journal.comes_by_message, name):
            self._unopened.add(name)
            self._portfolios.add(name)
        elif not self.settings.defines(name):
            self._inbox.removed.add(name)
        stopped = await ask(journal.stopped, name)
        # A removed portfolio stays in sight only for the input that is kept under its name.
        if stopped and (name not in self._inbox.removed or await ask(journal.keeps_input, name)):
            self._unopened.add(name)

    async def round_length(self, records: Sequence[Any]) -> int:
        size = 0
        for count, record in enumerate(records, 1):
            size += len(record.value or b"")
            if kind_of(record) in CONTROLS or size > _BYTES_A_ROUND:
                return count
        return len(records)

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        return await self._work(self._inbox.sort(records))

    async def lose(self, loss: Loss) -> list[Outgoing]:
        return await self._work(Sorted(loss=loss))

    async def _work(self, mail: Sorted) -> list[Outgoing]:
        jobs = await self._jobs(mail)
        for job in jobs:
            if job.name in self._unopened or job.custody.command == "release":
                await self.shared.snapshots.fetch(job.name)
        self._done = list(zip(jobs, await self.shared.workers.work(jobs), strict=True))
        outgoing = [*mail.rejections, *self._journal.messages(mail.entries)]
        results = [result for _, result in self._done]
        for result in results:
            outgoing += self._messages(result, mail)
        outgoing += self.stored_alerts.of_books(results, self._inbox.names)
        outgoing += self._drop_expired(busy=mail.jobs)
        return outgoing + live.messages(results, self.cluster, self.settings)

    def _drop_expired(self, busy: Collection[str]) -> list[Outgoing]:
        """A late price opens one again, as it would a new symbol."""
        shared = self.shared
        expired = self._expiries.sweep(busy, shared.census.reached)
        if not expired:
            return []
        self._inbox.names.difference_update(expired)
        shared.census.names.difference_update(expired)
        shared.workers.forget(expired)
        self._waits.drop(expired)
        outgoing = [*self.stored_alerts.without(expired), *self._journal.unlist_all_but(self._inbox.names)]
        self.around.latest.remove(expired)
        return outgoing

    async def _jobs(self, mail: Sorted) -> list[Job]:
        jobs = mail.jobs
        if mail.loss:
            await self._spread(mail.loss, jobs)
        # Before the news is read, so that a book which stops waiting has all the rows that came in time.
        overdue = self._waits.overdue(self.bookmark.next)
        for name, subscription in self._subscriptions.items():
            if subscription.has_news:
                jobs.setdefault(name, Job(name)).runs = await self.shared.market.news(subscription)
        for name in islice(self._backlog, _BOOKS_A_ROUND):
            jobs.setdefault(name, Job(name))
        if mail.quotes:
            live.deal(mail.quotes, self._portfolios, self._subscriptions, jobs)
        self._waits.add_to(jobs, overdue, self.bookmark.next)
        for job in jobs.values():
            job.copies = self._copies.get(job.name, [])
            job.tabled = self.shared.market.table.length(job.name)
            key = key_of_scores(job.name, job.name in self.settings.portfolio)
            job.scores_tabled = self.shared.market.table.length(key)
            job.ledger_tabled = self.shared.market.table.length(key_of_ledger(job.name))
            job.budget.most_days = job.budget.most_relearnt = max(_DAYS_A_ROUND // len(jobs), 1)
            job.budget.loading_seconds = _LOADING_SECONDS_A_ROUND / len(jobs)
            job.custody.fault = self._faults.get(job.name)
            if (deaths := self.shared.workers.deaths[job.name]) >= _MOST_DEATHS:
                job.custody.fault_remains = deaths >= 2 * _MOST_DEATHS
                job.custody.fault = (
                    f"a worker process has died on it {_MOST_DEATHS} times running, perhaps for want of memory"
                )
        return list(jobs.values())

    async def _spread(self, loss: Loss, jobs: dict[str, Job]) -> None:
        """Tell each series, and each portfolio that comes by message, that may have lost something."""
        topics = self.topics
        mirror = self.shared.mirror
        only_intraday = (topics.intraday, topics.state)
        for name in sorted(self._inbox.names - set(self.settings.defined_books) - self.settings.group.keys()):
            if not await mirror.ask(mirror.journal.comes_by_message, name):
                if loss.topic != topics.positions:
                    jobs.setdefault(name, Job(name)).lost = "intraday" if loss.topic in only_intraday else "daily"
            elif loss.topic in (topics.positions, topics.books):
                advice = f"The positions of {name} may be out of date; send its recent ones again."
                jobs.setdefault(name, Job(name)).notice = loss.notice(advice)

    def _messages(self, result: Result, mail: Sorted) -> list[Outgoing]:
        topics = self.topics
        name = result.name
        outgoing = [Outgoing(topics.market, name, stamped(run)) for run in result.outbox.runs]
        outgoing += [Outgoing(topics.forecasts, name, msgspec.json.encode(record)) for record in result.outbox.records]
        outgoing += [Outgoing(topics.alerts, name, msgspec.json.encode(alert)) for alert in result.outbox.alerts]
        outgoing += [self._inbox.rejection_of(name, refusal, mail) for refusal in result.outbox.refusals]
        return [
            *outgoing,
            *self._journal.messages(result.outbox.entries),
            *self._journal.enlist(result.display.listing),
        ]

    async def journal_end(self, sent: Sent) -> Place:
        return await self._journal.end_after(sent)

    def can_do_without(self, refusal: TooLarge) -> bool:
        name = refusal.message.key or ""
        if refusal.size <= _OUTSIZE_BYTES or name in self._faults or name not in self._inbox.names:
            return False
        self._faults[name] = str(refusal).removesuffix(". Nothing is lost")
        return True

    async def committed(self, sent: Sent) -> None:
        await self._journal.committed(self.bookmark)
        done = self._done
        self._done = []
        for job, result in done:
            self._take_note(job, result)
        self.metrics.backlog.labels(self.partition.partition).set(len(self._backlog))
        await self._chores.after_round([result for _, result in done], catching_up=bool(self._backlog))
        now = time.monotonic()
        if done and self._backlog and now - self._logged_at > _LOG_EVERY_SECONDS:
            self._logged_at = now
            dates = [result.status.next_date for _, result in done if result.status.next_date]
            self.log.info("catching up", books=len(self._backlog), reached=str(min(dates, default="")))

    def _take_note(self, job: Job, result: Result) -> None:
        name = job.name
        self._backlog.pop(name, None)
        if result.status.next_date is not None or result.status.behind:
            self._backlog[name] = None
        self._subscriptions.pop(name, None)
        self.shared.subscriptions.pop(name, None)
        if result.portfolio:
            self._portfolios.add(name)
        status = result.status
        if result.portfolio or status.rows_read or status.members:
            subscription = Subscription(
                self.shared.market.table,
                status.rows_read,
                status.wants_rates,
                status.members,
                status.desks,
                status.underlyings,
            )
            self._subscriptions[name] = self.shared.subscriptions[name] = subscription
        self._note_relearning(result)
        self._faults.pop(name, None)
        if job.custody.fault or result.effort.step_seconds:
            self.shared.workers.deaths.pop(name, None)
        self._waits.note(job, result)
        self._expiries.note(result)
        self.shared.census.reach(self._expiries.reached)
        self._note_condition(job, result)
        self.around.latest.show(result)
        self.metrics.count(result)

    def _note_relearning(self, result: Result) -> None:
        name = result.name
        if name in self._unopened:
            self._unopened.remove(name)
            self._starting.add(name)
            self._rows_due[name] = time.monotonic() + _ROWS_WAIT_SECONDS
        if not (result.status.lacks_rows or result.status.behind):
            self._rows_due.pop(name, None)
        self._relearnt[name] += result.effort.rebuilt_days
        has_news = result.portfolio and result.display.latest is None and self._subscriptions[name].has_news
        if not result.status.behind and not has_news:
            self._starting.discard(name)
            if days := self._relearnt.pop(name):
                self.log.info("recomputed days that no snapshot held", book=name, days=days)

    def _note_condition(self, job: Job, result: Result) -> None:
        listing = result.display.listing
        assert listing is not None
        if job.custody.command == "release" and listing.kind != "portfolio":
            self._inbox.removed.discard(job.name)
        if listing.condition == "running":
            self._copies.pop(job.name, None)
        if listing.condition == "retired":
            self.shared.census.names.discard(job.name)  # it no longer counts toward `max_books`
        elif job.custody.command:
            self._inbox.own(job.name)
        if listing != self.around.latest.stopped.get(job.name) and listing.condition == "quarantined":
            self.log.error("a book is quarantined", book=job.name, cause=listing.cause)
        elif job.custody.command:
            self.log.info(f"a book is {listing.condition}", book=job.name)

    async def finish(self) -> None:
        await self._chores.finish()
        await self.shared.snapshots.settle()
