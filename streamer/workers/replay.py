"""The engine over a finished list of messages.

With a state folder, each round appends its records to the output file, syncs it, and then commits the journal
together with the file's length. A run that is killed in between finds the file too long, and cuts it back.
"""

import asyncio
import datetime as dt
import os
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from streamer.errors import UserError
from streamer.market.messages import Message
from streamer.settings import Settings
from streamer.storage.entries import encode
from streamer.storage.folder import open_state
from streamer.storage.journal import Journal
from streamer.workers.crew import Crew, WorkerDied
from streamer.workers.jobs import Job, Past, Result

_RECORDS_A_ROUND = 400
_SNAPSHOT_SECONDS = 30.0
_ROUNDS_IN_FLIGHT = 3


@dataclass
class Tally:
    """How far a replay has got."""

    expected: int = 0  # about how many days there are to step
    days: int = 0
    records: int = 0
    repeats: int = 0
    compiled: int = 0
    rejections: list[tuple[bytes, str]] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    latest: dict[str, bytes] = field(default_factory=dict)


class _Sink:
    def __init__(self, out: Path | None, journal: Journal | None, stream: BinaryIO | None) -> None:
        self.journal, self.stream, self.note = journal, stream, f"length of {out.resolve()}" if out else ""

    def commit(self, results: Sequence[Result], lines: Sequence[bytes]) -> None:
        notes = {}
        if self.stream is not None:
            try:
                self.stream.writelines(line + b"\n" for line in lines)
                self.stream.flush()
                if self.journal is not None and self.stream.seekable():
                    os.fsync(self.stream.fileno())
                    notes[self.note] = str(self.stream.tell())
            except BrokenPipeError:
                raise
            except OSError as error:
                raise UserError(f"cannot write {self.stream.name}: {error.strerror}") from None
        if self.journal is not None:
            self.journal.append((entry for result in results for entry in result.entries), notes)


@contextmanager
def _open_sink(out: Path | None, journal: Journal | None) -> Iterator[_Sink]:
    if out is None:
        yield _Sink(None, journal, None)
        return
    committed = journal.note(f"length of {out.resolve()}") if journal else None
    try:
        if committed is not None and out.is_file() and out.stat().st_size > int(committed):
            os.truncate(out, int(committed))
        stream = out.open("wb" if committed is None else "ab")
    except OSError as error:
        raise UserError(f"cannot write {out}: {error.strerror}") from None
    try:
        yield _Sink(out, journal, stream)
    finally:
        with suppress(OSError):  # all that counts has been flushed, or has failed with a message
            stream.close()


def _inboxes(messages: Iterable[Message], settings: Settings, tally: Tally) -> dict[str, list[bytes]]:
    inboxes: dict[str, list[bytes]] = defaultdict(list)
    dates = defaultdict(set)
    for message in messages:
        if message.symbol in settings.portfolio:
            raise UserError(f"{message.symbol} is the name of a portfolio and of a symbol in the prices")
        fields = message.fields()
        for book in settings.books_of(message.symbol):
            inboxes[book].append(orjson.dumps(fields))
            dates[book].add(fields.get("date") or fields["timestamp"][:10])
    if len(inboxes) > settings.max_books:
        raise UserError(f"the prices make {len(inboxes)} books, beyond the max_books limit of {settings.max_books}")
    tally.expected = sum(map(len, dates.values()))
    return inboxes


class _Replay:
    def __init__(self, crew: Crew, sink: _Sink, tally: Tally, keep: Callable[[bytes], None]) -> None:
        self.crew, self.sink, self.tally, self.keep = crew, sink, tally, keep

    def commit(self, jobs: Sequence[Job], results: Sequence[Result]) -> None:
        # By date, except that a revision stays behind the records that it revises.
        dated = [
            (date, result.book, line)
            for result in results
            for date, (_, line) in zip(
                accumulate((date for date, _ in result.records), max), result.records, strict=True
            )
        ]
        lines = [line for *_, line in sorted(dated, key=lambda item: item[:2])]
        self.sink.commit(results, lines)
        tally = self.tally
        for line in lines:
            self.keep(line)
        for job, result in zip(jobs, results, strict=True):
            tally.days += len(result.step_seconds)
            tally.records += len(result.records)
            tally.repeats += result.repeats
            tally.rejections += [(job.messages[index], reason) for index, reason in result.rejections] + result.dropped
            tally.alerts += result.alerts
            if result.latest is not None:
                tally.latest[result.book] = result.latest

    async def run(self, opening: list[Job]) -> None:
        books = [job.book for job in opening]
        results = await self.crew.work(opening)
        self.commit(opening, results)
        self.tally.expected -= self.tally.repeats
        span = dt.timedelta(min(max(_RECORDS_A_ROUND // len(books), 7), 60))
        saved, through = time.monotonic(), dt.date.min
        rounds: deque[tuple[list[Job], asyncio.Task[list[Result]]]] = deque()
        try:
            while (ready := [result for result in results if result.next_date]) or rounds:
                saving = time.monotonic() - saved > _SNAPSHOT_SECONDS
                # Later rounds are already with the workers while this one is written, so none waits for another.
                while ready and len(rounds) < _ROUNDS_IN_FLIGHT and not (saving and rounds):
                    through = max(through, min(result.next_date or dt.date.max for result in ready)) + span
                    jobs = [Job(result.book, most_days=2**31, through=through) for result in ready]
                    rounds.append((jobs, asyncio.create_task(self.crew.work(jobs))))
                jobs, task = rounds.popleft()
                results = await task
                self.commit(jobs, results)
                if saving and not rounds:
                    await self.crew.save(books)
                    saved = time.monotonic()
        finally:
            for _, task in rounds:
                task.cancel()
            await asyncio.gather(*(task for _, task in rounds), return_exceptions=True)
        closing = [Job(book, pause=True) for book in books]
        self.commit(closing, await self.crew.work(closing))
        await self.crew.save(books)


def _opening_jobs(inboxes: dict[str, list[bytes]], settings: Settings, journal: Journal | None) -> list[Job]:
    known = journal.books() if journal else {}
    jobs = []
    for book in dict.fromkeys([*settings.portfolio, *inboxes]):
        job = Job(book, messages=inboxes.get(book, []), pause=True)
        if journal and book in settings.portfolio and known.get(book, True):
            job.past = Past([event for leg in settings.portfolio[book].legs for event in journal.events(leg)])
        jobs.append(job)
    if journal:
        dropped = [book for book, retired in known.items() if not retired and book not in settings.portfolio]
        retiring = filter(journal.is_portfolio, dropped)
        journal.append([entry for book in retiring for entry in encode(book, [{"kind": "retired"}])], {})
    return jobs


async def replay(
    messages: Iterable[Message],
    settings: Settings,
    tally: Tally,
    out: Path | None = None,
    keep: Callable[[bytes], None] = lambda _: None,
) -> None:
    """Run the messages through their books. `tally` is kept current, and `keep` is given each record."""
    inboxes = _inboxes(messages, settings, tally)
    with ExitStack() as stack:
        journal = stack.enter_context(open_state(settings.state, "replay")) if settings.state else None
        jobs = _opening_jobs(inboxes, settings, journal)
        if not jobs:
            raise UserError("there are no prices to replay")
        size = min(settings.workers, len(jobs))
        crew = Crew(settings, settings.state, size, in_process=size == 1)
        stack.callback(crew.dismiss)
        task = asyncio.create_task(_Replay(crew, stack.enter_context(_open_sink(out, journal)), tally, keep).run(jobs))
        while not (await asyncio.wait([task], timeout=0.2))[0]:
            tally.compiled = crew.compiled
        try:
            task.result()
        except WorkerDied:
            raise UserError(
                "a worker process died, perhaps for want of memory; with --state, run again to resume"
            ) from None
