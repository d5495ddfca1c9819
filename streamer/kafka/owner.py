"""Owns the books of one partition: feeds them their messages, and publishes what they produce."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson
from aiokafka import TopicPartition

from streamer.kafka.cluster import partition_of
from streamer.kafka.mirror import Mirror
from streamer.kafka.silence import Silence
from streamer.kafka.stage import Outgoing, Stage, Surroundings, rejection
from streamer.market.days import Notice
from streamer.storage.entries import Entry, encode
from streamer.web.board import Board
from streamer.workers.crew import Crew
from streamer.workers.jobs import Job, Past, Result

# A round is one transaction, so these bound its size, the memory that it takes and the wait of a live book behind it.
_BOOKS_A_ROUND = 16
_DAYS_A_ROUND = 128
_SNAPSHOT_DAYS = 500
_TIDY_AFTER_SECONDS = 0.15
_SAVE_AFTER_SECONDS = 30.0
_LOG_EVERY_SECONDS = 10.0


class Owner(Stage):
    def __init__(
        self,
        partition: TopicPartition,
        around: Surroundings,
        crew: Crew,
        mirror: Mirror,
        board: Board,
        census: set[str],
    ) -> None:
        super().__init__(partition, around)
        self.crew, self.mirror, self.board, self.census = crew, mirror, board, census
        self._reset()

    def _reset(self) -> None:
        self.books: set[str] = set()
        self._backlog: dict[str, None] = {}  # books to open or step, in turn
        self._unopened: set[str] = set()
        self._pasts: dict[str, Past] = {}
        self._silence = Silence(self.cluster, self.partition, self.settings.intraday_wait)
        self._reported_stale: set[str] = set()
        self._unmaintained: set[str] = set()
        self._unsaved: set[str] = set()
        self._retirements: list[Entry] = []
        self._round: list[tuple[Job, Result]] = []
        self._worked_at = self._logged_at = self._checked_at = time.monotonic()

    def forget(self) -> None:
        self._silence.cancel()
        self.crew.forget(list(self.books))
        self.board.remove(self.books)
        self.census -= self.books
        with suppress(KeyError):
            self.metrics.backlog.remove(str(self.partition.partition))
        self._reset()

    @property
    def busy(self) -> bool:
        return bool(self._backlog)

    @property
    def restored(self) -> bool:
        return self.ready and not self._unopened

    async def restore(self) -> None:
        index, settings, journal = self.partition.partition, self.settings, self.mirror.journal
        known = await self.mirror.catch_up(index)
        for book in [book for book, retired in known.items() if not retired and book not in settings.portfolio]:
            if await self.mirror.ask(journal.is_portfolio, book):
                self._retirements += encode(book, [{"kind": "retired"}])
            elif book in settings.books_of(book):
                self._unopened.add(book)
        for book, portfolio in settings.portfolio.items():
            if partition_of(book, self.cluster.partitions[self.partition.topic]) == index:
                self._unopened.add(book)
                if known.get(book, True):
                    self._pasts[book] = await self.mirror.past_of(book, portfolio)
        self._backlog = dict.fromkeys(sorted(self._unopened))
        self.books |= self._unopened
        self.census |= self.books
        self.log.info("took over a partition", books=len(self.books))

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        inboxes, outgoing = self._sort(records)
        jobs = {book: Job(book, messages=[record.value for record in inbox]) for book, inbox in inboxes.items()}
        for book in islice(self._backlog, _BOOKS_A_ROUND):
            jobs.setdefault(book, Job(book))
        for book, silent in self._silence.overdue(self.position).items():
            job = jobs.setdefault(book, Job(book))
            job.settle, job.pause = True, silent and not job.messages
        for book, notice in self._stale_books().items():
            jobs.setdefault(book, Job(book, notice=notice))
        for job in jobs.values():
            job.past, job.most_days = self._pasts.pop(job.book, None), max(_DAYS_A_ROUND // len(jobs), 1)
        self._round = list(zip(jobs.values(), await self.crew.work(list(jobs.values())), strict=True))
        for job, result in self._round:
            outgoing += self._messages(result, inboxes.get(job.book, ()))
        return outgoing + [Outgoing(self.topics.journal, entry.book, entry.body) for entry in self._entries()]

    def _entries(self) -> list[Entry]:
        return self._retirements + [entry for _, result in self._round for entry in result.entries]

    def _sort(self, records: Sequence[Any]) -> tuple[dict[str, list[Any]], list[Outgoing]]:
        inboxes, refusals = defaultdict(list), []
        for record in records:
            book = record.key.decode()
            if book not in self.settings.books_of(orjson.loads(record.value)["symbol"]):
                continue  # routed under an earlier config
            if book not in self.books and len(self.census) >= self.settings.max_books:
                refusals += self._refusal(
                    record, f"this daemon has reached its max_books limit of {self.settings.max_books}"
                )
                continue
            self.books.add(book)
            self.census.add(book)
            inboxes[book].append(record)
        return inboxes, refusals

    def _refusal(self, record: Any, reason: str) -> list[Outgoing]:
        origins = [orjson.loads(value) for name, value in record.headers if name == "origin"]
        return [
            Outgoing(self.topics.rejected, record.key.decode(), rejection(reason, record.value, origin))
            for origin in origins
        ]

    def _messages(self, result: Result, inbox: Sequence[Any]) -> list[Outgoing]:
        topics, book = self.topics, result.book
        outgoing = [Outgoing(topics.forecasts, book, record) for _, record in result.records]
        outgoing += [Outgoing(topics.alerts, book, orjson.dumps(alert)) for alert in result.alerts]
        for position, reason in result.rejections:
            outgoing += self._refusal(inbox[position], reason)
        if book not in self.settings.portfolio:
            outgoing += [
                Outgoing(topics.rejected, book, rejection(reason, message, {})) for message, reason in result.dropped
            ]
        return outgoing

    def _stale_books(self) -> dict[str, Notice]:
        now, hours = time.monotonic(), self.settings.stale_hours
        if now - self._checked_at < min(60.0, hours * 360):
            return {}
        self._checked_at = now
        stale = [
            b
            for b, heard in self._silence.heard_at.items()
            if now - heard > hours * 3600 and b not in self._reported_stale
        ]
        self._reported_stale.update(stale)
        text = "No price for {} has come in {:g} hours; its last forecast is out of date."
        return {book: Notice("stale_feed", "silence", text.format(book, hours), {"hours": hours}) for book in stale}

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:
        if entries := self._entries():
            await self.mirror.append(self.partition.partition, entries, sent[-1][1])
        finished, self._round, self._retirements = self._round, [], []
        for job, result in finished:
            self._take_note(job, result)
        self.metrics.backlog.labels(self.partition.partition).set(len(self._backlog))
        now = time.monotonic()
        if finished:
            self._worked_at = now
            if self._backlog:
                await self.crew.save([job.book for job, _ in finished], _SNAPSHOT_DAYS)
            if self._backlog and now - self._logged_at > _LOG_EVERY_SECONDS:
                self._logged_at = now
                dates = [result.next_date for _, result in finished if result.next_date]
                self.log.info("catching up", books=len(self._backlog), reached=str(min(dates, default="")))
        else:
            await self._tidy(now - self._worked_at)

    def _take_note(self, job: Job, result: Result) -> None:
        book = job.book
        self._unopened.discard(book)
        self._backlog.pop(book, None)
        if result.next_date is not None:
            self._backlog[book] = None
        self._silence.note(book, bool(job.messages), result.waiting, result.settled)
        if job.messages:
            self._reported_stale.discard(book)
        if result.step_seconds or result.rebuilt_days:
            self._unmaintained.add(book)
            self._unsaved.add(book)
        if result.rebuilt_days:
            self.log.info("recomputed days that no snapshot held", book=book, days=result.rebuilt_days)
        self.board.show(result)
        self.metrics.count(result)

    async def _tidy(self, idle_seconds: float) -> None:
        """Work that can wait, a few books at a time so that a new price is not kept waiting."""
        if self._unmaintained and idle_seconds > _TIDY_AFTER_SECONDS:
            await self.crew.maintain(_take(self._unmaintained, 8))
        elif self._unsaved and idle_seconds > _SAVE_AFTER_SECONDS:
            await self.crew.save(_take(self._unsaved, 2))

    async def finish(self) -> None:
        await self.crew.save(list(self._unsaved))


def _take(books: set[str], count: int) -> list[str]:
    return [books.pop() for _ in range(min(count, len(books)))]
