"""A book: one asset or portfolio, its inputs and its models. Everything it does, it reports as journal events."""

import datetime as dt
import hashlib
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec
from msgspec import Struct, structs

from filters.numerics.arrays import Array
from streamer.engine.chronicle import Chronicle
from streamer.engine.events import Adopted, DayPublished, Opened, Revision
from streamer.engine.fixed_settings import fixed_settings, require_same, state_makers
from streamer.engine.forecaster import Forecaster, ForecasterNotes
from streamer.engine.inputs import inputs_of
from streamer.engine.money import add_breach, add_money
from streamer.journal_event import Event
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.records import Record
from streamer.published.summaries import summary_of
from streamer.series.events import Close, SessionClosed
from streamer.series.table import Run
from streamer.settings import Settings


class SnapshotNotes(Struct):
    """The part of a snapshot that is not arrays."""

    days: int
    fingerprint: str  # of those days, and of all else that made the state
    latest: Record | None
    forecaster: ForecasterNotes


class Snapshot(NamedTuple):
    """A book's models after some of its days. It only spares recomputing them."""

    notes: SnapshotNotes
    arrays: Mapping[str, Array]


class Book(Chronicle):
    """An asset, or a portfolio of fixed legs whose risk is in percent of its value."""

    def __init__(
        self, name: str, settings: Settings, journal: Iterable[Event] = (), snapshot: Snapshot | None = None
    ) -> None:
        self.forecaster = Forecaster(name, settings)
        super().__init__(name, settings, self.forecaster.bank.names)
        self.inputs = inputs_of(name, settings)
        self._opened = False
        self._next: BookDay | None = None
        self._adopted_through = dt.date.min
        for event in journal:
            self._apply(event)
        if not self._opened:
            self._write(Opened(fixed_settings(name, settings)))
        loaded = self._load(snapshot) if snapshot else 0
        self._recompute(loaded)
        self.rebuilt_days = len(self.days) - loaded  # for want of a snapshot

    def _apply(self, event: Event) -> None:
        super()._apply(event)
        match event:
            case Revision():
                for symbol, count in event.taken.items():
                    self.inputs.readers[symbol].resume(count)
            case Adopted():
                self._adopted_through = event.through
            case Close() | SessionClosed() if event.symbol in self.inputs.readers:  # only format 1 names the symbol
                self.inputs.readers[event.symbol].begin_by(event.date)
            case Opened():
                require_same(self.name, event.settings, fixed_settings(self.name, self.settings))
                self._opened = True

    def _fingerprint(self, days: int) -> str:
        content = [state_makers(self.name, self.settings), days, self.days[:days]]
        return hashlib.sha256(msgspec.json.encode(content)).hexdigest()

    def snapshot(self) -> Snapshot:
        notes, arrays = self.forecaster.save()
        days = len(self.days)
        return Snapshot(SnapshotNotes(days, self._fingerprint(days), self.latest, notes), arrays)

    def _load(self, snapshot: Snapshot) -> int:
        """Returns the number of days that it covers: none, unless it is of these very days and settings."""
        notes = snapshot.notes
        if notes.fingerprint != self._fingerprint(notes.days):
            return 0
        forecaster = Forecaster(self.name, self.settings)
        try:
            forecaster.load(self.days[: notes.days], notes.forecaster, snapshot.arrays)
        except (ValueError, LookupError, TypeError, AttributeError):  # a user's model whose state changes its layout
            return 0
        self.forecaster = forecaster
        self.latest = notes.latest
        return notes.days

    def _recompute(self, first: int) -> None:
        """Bring the models through `days`, from the position `first`."""
        # Only the forecasts that are still open need making again.
        scored = [position for position, day in enumerate(self.days) if day.log_return is not None]
        reach = max(self.settings.horizons) + 1
        open_from = max(scored[-reach] if len(scored) >= reach else 0, first)
        for position in range(first, open_from):
            self._published[position] = self.forecaster.skim(self.days[position], self._published[position])
        for position in range(open_from, len(self.days)):
            record, self._published[position] = self.forecaster.redo(self.days[position], self._published[position])
            self.latest = self._with_money(record) if position else None

    def read(self, run: Run) -> None:
        self.inputs.readers[run.symbol].add(run)

    @property
    def rows_read(self) -> dict[str, int]:
        return {symbol: reader.position for symbol, reader in self.inputs.readers.items()}

    @property
    def latest_date(self) -> dt.date:
        return self.inputs.latest_date

    def obstacle(self) -> Notice | None:
        return self.inputs.obstacle()

    def starts_without_net(self) -> bool:
        """Whether it is a portfolio whose first day, which is ready, has no positive value."""
        if self.days or self.name not in self.settings.portfolio or self.next_date() is None:
            return False
        return self._next is not None and self._next.value <= 0

    def next_date(self) -> dt.date | None:
        if self.inputs.outdated:
            self._next = None
        while self._next is None:
            if first := self.inputs.revise():
                self._revise(first)
            elif day := self.inputs.next_day():
                self._consider(day)
            elif first := self.inputs.revise():  # looking for a day has used up a leg's days
                self._revise(first)
            else:
                return None
        return self._next.date

    def _consider(self, day: BookDay) -> None:
        """The inputs start from the first day, so pass over those that have gone out, checking that they still hold."""
        if not self.days or day.date > self.days[-1].date:
            self._next = day
        elif day.date > self.days[0].date and not _same_prices(day, self.days[self._position(day.date)]):
            self.inputs.rewind()
            self._revise(day.date)

    def _revise(self, first: dt.date) -> None:
        before = len(self.days)
        self._write(Revision(first, {symbol: reader.revisions for symbol, reader in self.inputs.readers.items()}))
        if len(self.days) < before:
            self.forecaster = Forecaster(self.name, self.settings)
            self.latest = None
            self._recompute(0)

    def step(self) -> None:
        day = self._next
        assert day is not None, "no day is ready"
        self._next = None
        record, published = self.forecaster.step(day)
        if self.days:
            add_breach(self._with_money(record), self._published[-1].var_money, self.settings.levels[0])
        if day.date <= self._published_through:
            record.revision = self._revision
        # A record needs a return, so the first price has none; but what went wrong on it is still told.
        if self.days:
            self.latest = record
        if day.date > max(self._adopted_through, self.inputs.unheard_through):
            self._output.records += [record] if self.days else []
            self._output.alerts += [alert for alert in record.alerts if alert.id not in self._alerted]
        summary = summary_of(record, len(self.days))
        self._write(DayPublished(structs.replace(day, notices=()), summary, published.restarted, published.excluded))

    def _with_money(self, record: Record) -> Record:
        if self.name in self.settings.portfolio:
            add_money(record, self.inputs.readers, self.settings)
        return record


def _same_prices(day: BookDay, published: BookDay) -> bool:
    """They differ only where a journal of format 1 ended before the book had taken a correction."""
    ours = [day.value, day.realized_variance or 0.0]
    theirs = [published.value, published.realized_variance or 0.0]
    ours += day.leg_returns or [day.log_return or 0.0]
    theirs += published.leg_returns or [published.log_return or 0.0]
    # The last digit of a logarithm can differ between machines.
    close = all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9) for a, b in zip(ours, theirs, strict=False))
    return day.date == published.date and len(ours) == len(theirs) and close
