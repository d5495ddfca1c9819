"""A book: one asset or portfolio, its inputs and its models. Everything it does, it reports as journal events."""

import datetime as dt
import hashlib
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress

import msgspec
from msgspec import structs

from streamer.engine.chronicle import Chronicle
from streamer.engine.events import Adopted, DayPublished, Indexed, Opened, Published, Revision
from streamer.engine.fixed_settings import fixed_settings, require_same, state_makers
from streamer.engine.forecaster import Forecaster
from streamer.engine.inputs import inputs_of
from streamer.engine.live.baseline import Baseline, night_of_asset, night_of_portfolio
from streamer.engine.market_index import MarketIndex
from streamer.engine.money import add_breach, add_money, recent_marks
from streamer.engine.snapshot import Saved, Snapshot, SnapshotNotes, Store, spacings_at
from streamer.journal_event import Event
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.records import Record
from streamer.published.summaries import summary_of
from streamer.series.events import Close, SessionClosed
from streamer.series.rows.table import Run
from streamer.settings import Settings
from streamer.valuation.ledger import configured

_PACE_TRUSTED = 0.9
_DAYS_TO_A_GOOD_CLOSE = 20


class Book(Chronicle):
    """An asset, or a portfolio of fixed legs whose risk is in percent of its value."""

    forecaster: Forecaster  # from the first `relearn` on

    def __init__(
        self, name: str, settings: Settings, journal: Iterable[Event] = (), store: Store | None = None
    ) -> None:
        super().__init__(name, settings, settings.bank(name))
        self.inputs = inputs_of(name, settings)
        self._store = store
        self._learnt: int | None = None  # how many of `days` the models have seen; None until they are taken up
        self._to_forecast: set[int] = set()  # the positions still to be relearnt whose forecasts are needed
        self._to_checkpoint: dict[int, list[int]] = {}  # among those, by days, with the spacings
        self._opened = False
        self._next: BookDay | None = None
        self._adopted_through = dt.date.min
        self._indexed = Indexed(None, dt.date.min)
        for event in journal:
            self._apply(event)
        if not self._opened:
            self._write(Opened(fixed_settings(name, settings)))
        symbol = settings.index_of(name)
        if symbol != self._indexed.symbol:
            self._write(Indexed(symbol, self.days[-1].date if self.days else dt.date.min))
        self._index = MarketIndex(symbol) if symbol else None

    def _apply(self, event: Event) -> None:
        super()._apply(event)
        match event:
            case Revision():
                for symbol, count in event.taken.items():
                    self.inputs.readers[symbol].resume(count)
            case Indexed():
                self._indexed = event
            case Adopted():
                self._adopted_through = event.through
            case Close() | SessionClosed() if event.symbol in self.inputs.readers:  # only format 1 names the symbol
                self.inputs.readers[event.symbol].begin_by(event.date)
            case Opened():
                require_same(self.name, event.settings, fixed_settings(self.name, self.settings))
                self._opened = True

    def _fingerprint(self, days: int) -> str:
        digest = hashlib.sha256(msgspec.json.encode([state_makers(self.name, self.settings), days]))
        for part in self.days.encoded(days):
            digest.update(part)
        return digest.hexdigest()

    def snapshot(self) -> Snapshot:
        assert self._learnt is not None
        notes, arrays = self.forecaster.save()
        return Snapshot(SnapshotNotes(self._learnt, self._fingerprint(self._learnt), self.latest, notes), arrays)

    def usable_snapshots(self) -> list[Saved]:
        """Those of these very days and settings, the latest first."""
        stored = self._store.saved(self.name) if self._store else []
        usable = (saved for saved in stored if self.fits(saved.days, saved.fingerprint))
        return sorted(usable, key=lambda saved: saved.days, reverse=True)

    def fits(self, days: int, fingerprint: str) -> bool:
        return days <= len(self.days) and fingerprint == self._fingerprint(days)

    @property
    def days_in_sight(self) -> int:
        """About how many it will have, once it has stepped through all that are ready or sure to come."""
        ready = (self._next is not None) + self.inputs.days_left
        return len(self.days) + max(ready, self._silent_days_to_come)

    @property
    def _silent_days_to_come(self) -> int:
        """Before `publish_from`, at the pace so far, and erring low. While a history arrives, few of them are ready."""
        if len(self.days) < 2 or (start := self.settings.publish_from) is None or start <= self.days[-1].date:
            return 0
        last = self.days[-1].date
        return int(_PACE_TRUSTED * (len(self.days) - 1) * ((start - last) / (last - self.days[0].date)))

    @property
    def behind(self) -> bool:
        return self._learnt != len(self.days)

    def relearn(self, most: int) -> int:
        if self._learnt is None:
            self._learnt = self._take_up()
            self._plan(self._learnt)
        positions = range(self._learnt, min(len(self.days), self._learnt + most))
        for position in positions:
            day = self.days[position]
            published = self._published[position]
            if position in self._to_forecast and not published.silent:
                record, published = self.forecaster.redo(day, published)
                self.latest = self._with_money(record) if position else None
            else:
                published = self.forecaster.skim(day, published)
            self._published.amend(position, published)
            self._learnt = position + 1
            self._checkpoint(self._to_checkpoint.get(position + 1, ()))
        return len(positions)

    def _take_up(self) -> int:
        """Start the models from the latest snapshot that loads, and give its number of days."""
        for snapshot in filter(None, (saved.load() for saved in self.usable_snapshots())):
            notes = snapshot.notes
            self.forecaster = Forecaster(self.name, self.settings)
            # A user's model may change its state's layout.
            with suppress(ValueError, LookupError, TypeError, AttributeError):
                self.forecaster.load(self.days[: notes.days], notes.forecaster, snapshot.arrays)
                self.latest = notes.latest
                return notes.days
        self.forecaster = Forecaster(self.name, self.settings)
        self.latest = None
        return 0

    def _plan(self, learnt: int) -> None:
        """Only the forecasts that are open at the end, or at a checkpoint, need making again."""
        ends = range(learnt + 1, len(self.days) + 1) if self._store else ()
        in_sight = self.days_in_sight
        self._to_checkpoint = {end: spacings for end in ends if (spacings := spacings_at(end, in_sight))}
        scored = [position for position, day in enumerate(self.days) if day.log_return is not None]
        reach = max(self.settings.horizons) + 1
        self._to_forecast = set()
        for end in (*self._to_checkpoint, len(self.days)):
            count = bisect_left(scored, end)
            self._to_forecast.update(range(scored[count - reach] if count >= reach else 0, end))

    def _checkpoint(self, spacings: Sequence[int]) -> None:
        if self._store and spacings:
            self._store.checkpoint(self.name, self.snapshot(), spacings)

    def read(self, run: Run) -> None:
        if run.symbol in self.inputs.readers:
            self.inputs.readers[run.symbol].add(run)
        if self._index and run.symbol == self._index.symbol:
            self._index.add(run)

    @property
    def rows_read(self) -> dict[str, int]:
        rows = {self._index.symbol: self._index.position} if self._index else {}
        return rows | {symbol: reader.position for symbol, reader in self.inputs.readers.items()}

    @property
    def awaits_index(self) -> bool:
        return self._next is not None and self._index is not None and self._index.holds_up(self._next.date)

    def with_index(self, day: BookDay) -> BookDay:
        return structs.replace(day, index=self._index.on(day.date)) if self._index else day

    def go_without_index(self) -> None:
        """On the days that have come so far. If it comes after all, they are revised."""
        if self._index:
            self._index.released = self.inputs.latest_date

    @property
    def latest_date(self) -> dt.date:
        return self.inputs.latest_date

    @property
    def upcoming(self) -> dt.date | None:
        return self._next.date if self._next else None

    @property
    def has_hindsight(self) -> bool:
        readers = self.inputs.readers.values()
        return self._next is None and any(own.exhausted and own.revision and own.revision.hindsight for own in readers)

    def _held_on(self, date: dt.date) -> Baseline | None:
        marks = recent_marks(self.name, date, self.inputs.readers, self.settings, _DAYS_TO_A_GOOD_CLOSE)
        if not all(track.days for track in marks.tracks.values()):
            return None
        if held := self.settings.portfolio.get(self.name):
            return night_of_portfolio(marks, marks.value(configured(held), date.toordinal()), on_gross=False)
        return night_of_asset(self.name, marks.tracks[self.name], date)

    def is_whole_before(self, date: dt.date) -> bool:
        """After a start, the market table may be behind the journal for a while."""
        has_rows = not self.days or self.inputs.through >= self.days[-1].date
        return has_rows and super().is_whole_before(date)

    def obstacle(self) -> Notice | None:
        return self.inputs.obstacle()

    def starts_without_net(self) -> bool:
        """Whether it is a portfolio whose first day, which is ready, has no positive value."""
        if self.days or self.name not in self.settings.portfolio:
            return False
        self.next_date()
        return self._next is not None and self._next.value <= 0

    def next_date(self) -> dt.date | None:
        self._take_late_index()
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
        return None if self.awaits_index else self._next.date

    def _take_late_index(self) -> None:
        index = self._index
        if index is None or (changed := index.take_change()) == dt.date.max:
            return
        first = self._position(max(changed, self._indexed.after + dt.timedelta(1)))
        for day in self.days[first:]:
            if index.has_reached(day.date) and index.on(day.date) != day.index:
                self._next = None
                self.inputs.rewind()
                self._revise(day.date)
                return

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
            self._learnt = None

    def step(self) -> None:
        day = self._next
        assert day is not None, "no day is ready"
        assert not self.behind, "the models have days to relearn"
        self._next = None
        day = self.with_index(day)
        stored = structs.replace(day, notices=())
        if self._is_silent_on(day.date):  # its alerts have not gone out, and still may if it is ever published
            self._write(DayPublished(stored, self.forecaster.learn(day), silent=True))
        else:
            record, published = self._publish(day)
            summary = summary_of(record, len(self.days))
            size = record.expected_jumps.size if record.expected_jumps else 1.0
            self._write(DayPublished(stored, summary, published.restarted, published.excluded, jump_size=size))
        self._learnt = len(self.days)
        if self._store:
            self._checkpoint(spacings_at(self._learnt, self.days_in_sight))

    def _publish(self, day: BookDay) -> tuple[Record, Published]:
        record, published = self.forecaster.step(day)
        if self.days and self.name in self.settings.portfolio:
            add_breach(self._with_money(record), self._published[-1].var_money, self.settings.levels[0])
        if day.date <= self._published_through:
            record.revision = self._revision
        # A record needs a return, so the first price has none; but what went wrong on it is still told.
        if self.days:
            self.latest = record
        if day.date > max(self._adopted_through, self.inputs.unheard_through):
            self._output.records += [record] if self.days else []
            self._output.alerts += [alert for alert in record.alerts if alert.id not in self._alerted]
        return record, published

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
