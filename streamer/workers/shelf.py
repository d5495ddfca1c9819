"""The books that one worker holds. One that is not in memory is opened from the journal."""

import datetime as dt
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import orjson

from streamer.engine.book import Book
from streamer.engine.records import known
from streamer.market.days import Event
from streamer.market.messages import Rejection, validate
from streamer.settings import Settings
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.storage.snapshots import Snapshots
from streamer.workers.jobs import Job, Past, Result


class Shelf:
    def __init__(self, settings: Settings, folder: Path | None) -> None:
        self.settings = settings
        self.store = (Journal(folder), Snapshots(folder)) if folder else None
        self.books: dict[str, Book] = {}
        self.unsaved_days: dict[str, int] = {}

    def _open(self, name: str) -> Book:
        if self.store is None:
            return Book(name, self.settings)
        journal, snapshots = self.store
        return Book(name, self.settings, journal.events(name), snapshots.load(name))

    def work(self, jobs: Sequence[Job]) -> list[Result]:
        return [self._do(job) for job in jobs]

    def _do(self, job: Job) -> Result:
        result, opening = Result(job.book), job.book not in self.books
        if opening:
            self.books[job.book] = self._open(job.book)
            result.rebuilt_days = self.unsaved_days[job.book] = self.books[job.book].rebuilt_days
        book = self.books[job.book]
        if job.past is not None:
            _adopt(book, job.past)
        for position, message in enumerate(job.messages):
            try:
                events = book.accept(validate(orjson.loads(message)))
            except Rejection as rejection:
                result.rejections.append((position, str(rejection)))
            else:
                result.repeats += not events
                result.dropped += [_dropped(event) for event in events if event["kind"] == "dropped"]
        if job.pause:
            book.pause()
        elif job.settle:
            book.settle()
        result.next_date = book.advance(0)
        while result.next_date and result.next_date <= job.through and len(result.step_seconds) < job.most_days:
            started = time.perf_counter()
            result.next_date = book.advance(1, job.through)
            result.step_seconds.append(time.perf_counter() - started)
        if job.pause and result.next_date is None:
            book.notify(book.desk.obstacle())
        book.notify(job.notice)
        output = book.collect()
        self.unsaved_days[job.book] += len(result.step_seconds)
        result.entries, result.alerts = encode(job.book, output.events) if self.store else [], output.alerts
        result.records = [(record["date"], orjson.dumps(record)) for record in output.records]
        result.settled, result.waiting = book.desk.settled, book.waiting
        if book.latest is not None and (opening or result.step_seconds):
            result.latest = result.records[-1][1] if result.records else orjson.dumps(book.latest)
            result.previous_var = known(book.days[-2][1].var[0])
        return result

    def maintain(self, names: Sequence[str]) -> None:
        """Do the refreshes that are due now, rather than when the next price is waiting."""
        for name in self.books.keys() & names:
            self.books[name].analyst.bank.maintain()

    def save(self, names: Sequence[str], least_days: int = 1) -> None:
        """Snapshot the books that have moved on by this many days. Call it only once their output is committed."""
        for name in self.books.keys() & names:
            if self.store is not None and self.unsaved_days[name] >= least_days:
                self.store[1].save(name, self.books[name].snapshot())
                self.unsaved_days[name] = 0

    def forget(self, names: Sequence[str]) -> None:
        for name in names:
            self.books.pop(name, None)


def _adopt(book: Book, past: Past) -> None:
    book.adopt(past.events)
    for message in past.messages:
        with suppress(Rejection):  # the leg's own book reports it
            book.accept(validate(orjson.loads(message)))
    book.keep_silent_about_the_past()


def _dropped(event: Event) -> tuple[bytes, str]:
    message = {name: value for name, value in event.items() if name not in ("kind", "time")}
    if "time" in event:
        message["timestamp"] = dt.datetime.fromtimestamp(event["time"], dt.UTC)
    return orjson.dumps(message), "its date was far ahead of the book's, and the next price went back to an earlier one"
