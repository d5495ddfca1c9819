"""Keeps one book's failure from stopping a daemon, and carries out the commands to retire and release books."""

import datetime as dt
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from pathlib import Path

from msgspec.structs import replace

from streamer.engine.events import Kept, Resumed, Stopped, Vacated
from streamer.errors import StateError, UserError
from streamer.journal_event import Event
from streamer.market.messages import already_checked
from streamer.market.positions import positions_already_checked
from streamer.published.alerts import Alert, BookQuarantined, InputLost, Notice
from streamer.published.listings import BookListing, ListedKind
from streamer.settings import Settings
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.workers.driver import Driver
from streamer.workers.jobs import Budget, Job, Outbox, Result

_LONGEST_CAUSE = 500


class Custodian(Driver):
    """The daemon's driver. A name runs; or its book is stopped while its series goes on; or its input is only kept.

    A symbol's series stops only if it fails itself, so the portfolios that hold the symbol are not held up.
    """

    _journal: Journal

    def __init__(self, settings: Settings, folder: Path) -> None:
        super().__init__(settings, folder)
        self._stopped: dict[str, Stopped | None] = {}  # of the names that have had a job
        self._live = bool(settings.live_minutes)

    def work(self, jobs: Sequence[Job]) -> list[Result]:
        return [self._look_after(job) for job in jobs]

    def _look_after(self, job: Job) -> Result:
        name = job.name
        before = self._stopped[name] if name in self._stopped else self._journal.stopped(name)
        wanted = self._wanted(job, before)
        if wanted != before:
            super().forget([name])
        while True:
            try:
                result = self._attempt(job, before, wanted)
                break
            except StateError:
                raise
            except Exception as error:
                if wanted and wanted.wholly:
                    raise
                super().forget([name])
                wanted = self._stop(job, _cause_of(error), series_too=wanted is not None)  # the book goes first
        self._stopped[name] = wanted
        if wanted and (wanted != before or job.custody.command == "release"):
            result.outbox.entries += encode(name, [wanted])
            result.outbox.alerts += [self._alert(name, wanted)] if wanted.cause else []
        result.display.listing = self._listing(result, wanted)
        return result

    def _wanted(self, job: Job, stopped: Stopped | None) -> Stopped | None:
        wholly = bool(stopped and stopped.wholly)
        if job.custody.fault:
            return self._stop(job, job.custody.fault, series_too=job.custody.fault_remains or wholly)
        if job.custody.command == "retire":
            return self._stop(job, None, series_too=wholly)
        return None if job.custody.command == "release" else stopped

    def _stop(self, job: Job, cause: str | None, series_too: bool) -> Stopped:
        """With no `cause`, it is retired."""
        portfolio = not self._has_series(job)
        return Stopped("retired" if cause is None else "quarantined", portfolio, portfolio or series_too, cause)

    def _has_series(self, job: Job) -> bool:
        if job.name in self.settings.group:
            return False
        opened = list(self._journal.events(job.name, "opened", "readers"))
        if self.was_portfolio(job.name, opened):
            return self._vacates(job)
        return not self._is_portfolio(next(self._with_kept(job)), opened)

    def _vacates(self, job: Job) -> bool:
        opened = list(self._journal.events(job.name, "opened"))
        return job.custody.command == "release" and self.was_portfolio(job.name, opened)

    def _attempt(self, job: Job, before: Stopped | None, wanted: Stopped | None) -> Result:
        name = job.name
        if wanted and wanted.wholly:
            losses = [job.notice] if job.notice and isinstance(job.notice.alert, InputLost) else []
            alerts = [notice.addressed(name, _today()) for notice in losses]
            return Result(name, outbox=Outbox(entries=encode(name, list(_input_of(job))), alerts=alerts))
        if before is None or job.custody.command != "release":
            if name not in self._units:
                self.open(job, self.past(name), with_book=wanted is None)
            return self.do(job)
        vacates = self._vacates(job)
        jobs = list(self._with_kept(job))
        self.open(jobs[0], [] if vacates else self.past(name), with_book=wanted is None)
        results = [
            Result(name, outbox=Outbox(entries=encode(name, [Vacated() if vacates else Resumed()]))),
            *map(self.do, jobs),
        ]
        result = reduce(lambda earlier, later: later.after(earlier), results)
        result.outbox.refusals = [replace(refusal, position=None) for refusal in result.outbox.refusals]
        return result

    def _with_kept(self, job: Job) -> Iterator[Job]:
        """Jobs for all that has been kept, in its order, and then this one."""
        kept: list[Kept] = []
        for event in self._journal.events(job.name, "kept", "resumed"):
            if isinstance(event, Kept):
                kept.append(event)
            else:
                kept.clear()
        blank = Job(job.name, copies=job.copies, tabled=job.tabled, budget=Budget(most_relearnt=0))
        for what, events in groupby(kept, lambda event: event.what):
            if what == "price":
                yield replace(blank, prices=[already_checked(event.message) for event in events])
            elif what == "positions":
                yield replace(blank, positions=[positions_already_checked(event.message.encode()) for event in events])
            else:
                yield replace(blank, lost=what)
        yield job

    def _alert(self, name: str, stopped: Stopped) -> Alert:
        text = f"{name} is quarantined: {stopped.cause}. Its input is kept until `volstream release` tries it again."
        alert = BookQuarantined(message=text, cause=stopped.cause or "")
        count = sum(1 for _ in self._journal.entries(name, "stopped"))
        return Notice(str(count), alert).addressed(name, _today())

    def _listing(self, result: Result, stopped: Stopped | None) -> BookListing:
        name = result.name
        kind: ListedKind = "asset" if self.settings.has_book(name) else "series"
        if name in self.settings.group:
            kind = "group"
        elif result.portfolio or (stopped and stopped.portfolio):
            kind = "portfolio"
        if stopped is None:
            return BookListing(name, kind, date=result.status.last_date)
        return BookListing(name, kind, stopped.condition, self._journal.last_date(name), stopped.cause)

    def _unless_it_fails(self, names: Sequence[str], chore: Callable[[Sequence[str]], None]) -> None:
        """A book that fails in a chore is dropped from memory, and meets the fault again in its next job."""
        for name in names:
            try:
                chore([name])
            except StateError:
                raise
            except Exception:
                self.forget([name])

    def maintain(self, names: Sequence[str]) -> None:
        self._unless_it_fails(names, super().maintain)

    def save(self, names: Sequence[str], least_days: int = 1) -> None:
        self._unless_it_fails(names, lambda one: Driver.save(self, one, least_days))

    def forget(self, names: Sequence[str]) -> None:
        super().forget(names)
        for name in names:
            self._stopped.pop(name, None)


def _today() -> dt.date:
    return dt.datetime.now(dt.UTC).date()


def _input_of(job: Job) -> Iterator[Event]:
    yield from (Kept("price", price.json_bytes().decode()) for price in job.prices)
    yield from (Kept("positions", message.json_bytes().decode()) for message in job.positions)
    if job.lost:
        yield Kept(job.lost)


def _cause_of(error: Exception) -> str:
    """A user's mistake explains itself; for any other, say where it happened."""
    text = str(error)
    if not isinstance(error, UserError):
        place = traceback.extract_tb(error.__traceback__)[-1]
        text = f"{type(error).__name__} in {Path(place.filename).name}, line {place.lineno}: {error}"
    return text.encode(errors="backslashreplace").decode()[:_LONGEST_CAUSE]
