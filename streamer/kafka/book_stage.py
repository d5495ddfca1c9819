"""Owns the series and books of one partition: gives them their input, and publishes what they produce."""

import datetime as dt
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import msgspec
from aiokafka import TopicPartition

from streamer.engine.events import Unread
from streamer.kafka.cluster import partition_of
from streamer.kafka.router import POSITIONS
from streamer.kafka.shared import Shared
from streamer.kafka.silence import Silence, consumed, routed_end
from streamer.kafka.stage import Outgoing, Stage, Surroundings
from streamer.kafka.upgrade import copies_of
from streamer.market.messages import already_checked
from streamer.market.positions import positions_already_checked
from streamer.market.steps import LONGEST_DAYS
from streamer.published.alerts import Notice, StaleFeed
from streamer.published.rejections import Origin, rejected
from streamer.series.table import Subscription
from streamer.series.upgrade import Copy
from streamer.storage.entries import Entry, encode, stamped
from streamer.workers.jobs import Job, Result

# A round is one transaction, so these bound its size, the memory that it takes and the wait of a live book behind it.
_BOOKS_A_ROUND = 16
_DAYS_A_ROUND = 128
_SNAPSHOT_DAYS = 500
_TIDY_AFTER_SECONDS = 0.15
_SAVE_AFTER_SECONDS = 30.0
_LOG_EVERY_SECONDS = 10.0
_PORTFOLIO_POLL_MS = 25  # a portfolio's input comes from the market table, which does not wake the stage


class BookStage(Stage):
    """The stage for one partition of the `books` topic, with the symbols and portfolios whose names fall there."""

    def __init__(self, partition: TopicPartition, around: Surroundings, shared: Shared) -> None:
        super().__init__(partition, around)
        self.shared = shared
        self._reset()

    def _reset(self) -> None:
        self.names: set[str] = set()
        self._backlog: dict[str, None] = {}  # to open or step, in turn
        self._unopened: set[str] = set()
        self._subscriptions: dict[str, Subscription] = {}  # by portfolio
        self._removed: set[str] = set()  # portfolios that the journal has, and the config no longer
        self._awaited: dict[str, dt.date] = {}  # by trading book: the latest date of its series when its wait began
        self._copies: dict[str, list[Copy]] = {}
        wait = self.settings.intraday_wait
        self._quiet_series = Silence(wait, partial(routed_end, self.cluster, self.partition))
        # Longer, since a leg's days may themselves be held back for one wait.
        self._quiet_portfolios = Silence(2 * wait + 1, self._legs_drained)
        self._reported_stale: set[str] = set()
        self._unmaintained: set[str] = set()
        self._unsaved: set[str] = set()
        self._entries: list[Entry] = []
        self._round: list[tuple[Job, Result]] = []
        self._worked_at = self._logged_at = self._checked_at = time.monotonic()

    def forget(self) -> None:
        self._quiet_series.cancel()
        self._quiet_portfolios.cancel()
        self.shared.workers.forget(list(self.names))
        self.shared.latest.remove(self.names)
        self.shared.books.difference_update(self.names)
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
        return self.ready and not self._unopened

    def _is_mine(self, name: str) -> bool:
        return bool(partition_of(name, self.cluster.partitions[self.partition.topic]) == self.partition.partition)

    def _own(self, name: str) -> None:
        self.names.add(name)
        # A series that no config names counts as a book, so that `max_books` bounds those too.
        if self.settings.has_book(name) or not self.settings.books_of(name):
            self.shared.books.add(name)

    async def restore(self) -> None:
        settings = self.settings
        mirror = self.shared.mirror
        for name in await mirror.catch_up(self.partition.partition):
            if not await mirror.ask(mirror.journal.is_portfolio, name):
                self._unopened.update(filter(settings.keeps, [name]))
            elif await mirror.ask(mirror.journal.comes_by_message, name):
                self._unopened.add(name)
            elif name not in settings.portfolio:
                self._removed.add(name)
        await self.shared.market.catch_up([TopicPartition(self.topics.market, self.partition.partition)])
        legs = list(filter(self._is_mine, settings.legs))
        without_series = [leg for leg in legs if not await mirror.ask(mirror.journal.has_series, leg)]
        self._copies = await copies_of(without_series, settings, self.cluster)
        self._unopened.update(legs, filter(self._is_mine, settings.portfolio))
        self._backlog = dict.fromkeys(sorted(self._unopened))
        for name in self._unopened:
            self._own(name)
        self.log.info("took over a partition", books=len(self.names & self.shared.books))

    async def _legs_drained(self) -> int:
        """Wait until every price that has been sent has been through its series, and its rows have come here."""
        await consumed(self.cluster, *self.cluster.inputs)
        await consumed(self.cluster, self.topics.books)
        await self.shared.market.catch_up(self.cluster.partitions_of(self.topics.market))
        return 0

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        inboxes, outgoing = self._sort(records)
        jobs = await self._jobs(inboxes)
        self._round = list(zip(jobs, await self.shared.workers.work(jobs), strict=True))
        for job, result in self._round:
            outgoing += self._messages(result, inboxes.get(job.name, ()))
            self._entries += result.entries
        return outgoing + [Outgoing(self.topics.journal, entry.book, entry.body) for entry in self._entries]

    def _sort(self, records: Sequence[Any]) -> tuple[dict[str, list[Any]], list[Outgoing]]:
        """The records by name, each one's prices first; and the rejections of those that cannot be taken."""
        settings = self.settings
        inboxes = defaultdict(list)
        refusals = []
        for record in sorted(records, key=_has_positions):
            name = record.key.decode()
            if reason := self._refusal(name, record):
                refusals.append(self._rejection(name, reason, record.value, _origin(record)))
            elif name in settings.portfolio:
                self._entries += encode(name, [Unread(record.value.decode())])
            elif _has_positions(record) or self._takes_price(name, record):
                self._own(name)
                inboxes[name].append(record)
        return inboxes, refusals

    def _refusal(self, name: str, record: Any) -> str | None:
        settings = self.settings
        if _has_positions(record) and (name in settings.portfolio or name in self._removed):
            return f"{name} is or was a configured portfolio; send positions under another name"
        is_new = name not in self.names and (_has_positions(record) or settings.keeps(name))
        if is_new and len(self.shared.books) >= settings.max_books:
            return f"this daemon has reached its max_books limit of {settings.max_books}"
        return None

    def _takes_price(self, name: str, record: Any) -> bool:
        """Not if it was routed under an earlier config, or for a portfolio that has been removed."""
        return self.settings.keeps(name) and (name in self.names or already_checked(record.value).symbol == name)

    async def _jobs(self, inboxes: dict[str, list[Any]]) -> list[Job]:
        jobs = {name: _job_of(name, inbox) for name, inbox in inboxes.items()}
        # Before the news is read, so that a book which stops waiting has all the rows that came in time.
        overdue = self._quiet_series.overdue(self.position) | self._quiet_portfolios.overdue(self.position)
        for name, subscription in self._subscriptions.items():
            if subscription.has_news:
                jobs.setdefault(name, Job(name)).runs = await self.shared.market.news(subscription)
        for name in islice(self._backlog, _BOOKS_A_ROUND):
            jobs.setdefault(name, Job(name))
        for name, silent in overdue.items():
            job = jobs.setdefault(name, Job(name))
            job.settle = True
            job.pause = silent and not _brings_input(job)
            job.release_before = self._awaited.pop(name, None)
        for name, notice in self._stale_books().items():
            jobs.setdefault(name, Job(name, notice=notice))
        for job in jobs.values():
            job.copies = self._copies.pop(job.name, [])
            job.tabled = self.shared.market.table.length(job.name)
            job.most_days = max(_DAYS_A_ROUND // len(jobs), 1)
        return list(jobs.values())

    def _rejection(self, name: str, reason: str, message: bytes, origin: Origin) -> Outgoing:
        return Outgoing(self.topics.rejected, name, msgspec.json.encode(rejected(reason, message, origin)))

    def _messages(self, result: Result, inbox: Sequence[Any]) -> list[Outgoing]:
        topics = self.topics
        name = result.name
        outgoing = [Outgoing(topics.market, name, stamped(run)) for run in result.runs]
        outgoing += [Outgoing(topics.forecasts, name, msgspec.json.encode(record)) for record in result.records]
        outgoing += [Outgoing(topics.alerts, name, msgspec.json.encode(alert)) for alert in result.alerts]
        for refusal in result.refusals:
            origin = Origin() if refusal.position is None else _origin(inbox[refusal.position])
            outgoing.append(self._rejection(name, refusal.reason, refusal.message, origin))
        return outgoing

    def _stale_books(self) -> dict[str, Notice]:
        now = time.monotonic()
        hours = self.settings.stale_hours
        if now - self._checked_at < min(60.0, hours * 360):
            return {}
        self._checked_at = now
        heard_at = self._quiet_series.heard_at | self._quiet_portfolios.heard_at
        limits = {name: hours + self._hours_between_prices(name) for name in heard_at.keys() - self._reported_stale}
        stale = {name: limit for name, limit in limits.items() if now - heard_at[name] > limit * 3600}
        self._reported_stale.update(stale)
        text = "No price for {} has come in {:g} hours; its last forecast is out of date."
        return {
            name: Notice("silence", StaleFeed(message=text.format(name, limit), hours=limit))
            for name, limit in stale.items()
        }

    def _hours_between_prices(self, name: str) -> int:
        """Of a book whose step is longer than a day. `stale_hours` already allows for daily prices."""
        view = self.shared.latest.books.get(name)
        return 24 * LONGEST_DAYS[view.overview.step] if view and view.overview.step else 0

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:
        if self._entries:
            await self.shared.mirror.append(self.partition.partition, self._entries, sent[-1][1])
        finished = self._round
        self._round = []
        self._entries = []
        for job, result in finished:
            self._take_note(job, result)
        self.metrics.backlog.labels(self.partition.partition).set(len(self._backlog))
        now = time.monotonic()
        if not finished:
            await self._tidy(now - self._worked_at)
            return
        self._worked_at = now
        if self._backlog:
            await self.shared.workers.save([job.name for job, _ in finished], _SNAPSHOT_DAYS)
        if self._backlog and now - self._logged_at > _LOG_EVERY_SECONDS:
            self._logged_at = now
            dates = [result.next_date for _, result in finished if result.next_date]
            self.log.info("catching up", books=len(self._backlog), reached=str(min(dates, default="")))

    def _take_note(self, job: Job, result: Result) -> None:
        name = job.name
        self._unopened.discard(name)
        self._backlog.pop(name, None)
        if result.next_date is not None:
            self._backlog[name] = None
        heard = _brings_input(job)
        if result.portfolio:
            subscription = Subscription(self.shared.market.table, result.rows_read)
            self._subscriptions[name] = self.shared.subscriptions[name] = subscription
            if result.reached and name not in self._quiet_portfolios.waiting_since:
                self._awaited[name] = result.reached
            self._quiet_portfolios.note(name, heard, result.waiting, result.settled)
        else:
            self._quiet_series.note(name, heard, result.waiting, result.settled)
        if heard:
            self._reported_stale.discard(name)
        if result.step_seconds or result.rebuilt_days:
            self._unmaintained.add(name)
            self._unsaved.add(name)
        if result.rebuilt_days:
            self.log.info("recomputed days that no snapshot held", book=name, days=result.rebuilt_days)
        self.shared.latest.show(result)
        self.metrics.count(result)

    async def _tidy(self, idle_seconds: float) -> None:
        """Work that can wait, a few books at a time so that a new price is not kept waiting."""
        if self._unmaintained and idle_seconds > _TIDY_AFTER_SECONDS:
            await self.shared.workers.maintain(_take(self._unmaintained, 8))
        elif self._unsaved and idle_seconds > _SAVE_AFTER_SECONDS:
            await self.shared.workers.save(_take(self._unsaved, 2))

    async def finish(self) -> None:
        await self.shared.workers.save(list(self._unsaved))


def _has_positions(record: Any) -> bool:
    return POSITIONS in record.headers


def _job_of(name: str, inbox: Sequence[Any]) -> Job:
    prices = [already_checked(record.value) for record in inbox if not _has_positions(record)]
    return Job(name, prices=prices, positions=[positions_already_checked(r.value) for r in inbox[len(prices) :]])


def _brings_input(job: Job) -> bool:
    return bool(job.prices or job.positions or job.runs)


def _origin(record: Any) -> Origin:
    return msgspec.json.decode(dict(record.headers).get("origin", b"{}"), type=Origin)


def _take(names: set[str], count: int) -> list[str]:
    return [names.pop() for _ in range(min(count, len(names)))]
