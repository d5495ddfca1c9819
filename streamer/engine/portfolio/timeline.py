"""A portfolio's days: a function of its statements and its series. Whatever changes one brings a revision."""

import datetime as dt
from collections.abc import Sequence

from msgspec import structs

from streamer import limits
from streamer.engine.events import DayPublished, Revision, RowsRead, Stated
from streamer.engine.portfolio.any_date import AnyDate
from streamer.engine.portfolio.clock import Clock, NextDay
from streamer.engine.portfolio.common_dates import CommonDates
from streamer.engine.portfolio.on_gross import day_on_gross
from streamer.engine.portfolio.on_value import day_on_value
from streamer.engine.timeline import Awaited, Output, Timeline
from streamer.errors import StateError
from streamer.journal_event import Event
from streamer.market.positions import Positions
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.numbers import finite
from streamer.published.records import Record
from streamer.published.summaries import summary_of
from streamer.series.rows.table import Run
from streamer.series.rows.track import NEVER
from streamer.settings import Settings
from streamer.valuation.accounts import Accounts
from streamer.valuation.ledger import Statement, configured
from streamer.valuation.overnight import Overnight

_SYMBOLS_AN_EVENT = 1500  # keeps a journal entry below Kafka's usual limit of 1 MB, whatever their names
_WITHDRAWN = "withdrawn"


def _is_on_gross(name: str, settings: Settings, first: DayPublished | None) -> bool:
    """A book keeps the basis of its first day."""
    on_gross = name not in settings.portfolio or settings.portfolio[name].on_gross
    if first and on_gross and not first.record.basis:
        raise StateError(f"{name} was opened in percent of its value; give the changed portfolio a new name")
    return bool(first.record.basis) if first else on_gross


class PortfolioTimeline(Timeline):
    """A configured portfolio is one with a standing statement. The basis picks the clock, and the unit of a return."""

    def __init__(self, name: str, settings: Settings, journal: Sequence[Event]) -> None:
        first = next((event for event in journal if isinstance(event, DayPublished)), None)
        on_gross = _is_on_gross(name, settings, first)
        super().__init__(Lineup.of(name, settings, on_gross), settings)
        self.accounts = Accounts(name, settings)
        self.readers = self._tracks = self.accounts.tracks
        self._clock: Clock = (AnyDate if on_gross else CommonDates)(self.accounts, self.days, settings)
        self._next = NextDay()
        self._is_next_known = False
        self._changed: dict[str, int] = {}  # by symbol, the first day that rows have touched
        self._withdrawn: set[dt.date] = set()  # published, and not yet again
        self._may_change_basis = first is None and not on_gross
        self.accounts.legs = self.lineup.legs
        self.accounts.follow(self.lineup.legs, in_turn=True)
        if name in settings.portfolio:
            self._hold(configured(settings.portfolio[name]))
        self._open(journal)
        self._find_legs()
        # Up to release a72f4d4, a portfolio on the basis of value did not write which rows its days rest on.
        self._is_unchecked = bool(self.days) and not on_gross and not any(isinstance(e, RowsRead) for e in journal)

    def _apply(self, event: Event) -> None:
        if isinstance(event, Revision):
            self._withdrawn.update(day.date for day in self.days[self.position(event.first) :])
            self.accounts.forget()
        if isinstance(event, DayPublished):
            self._withdrawn.discard(event.day.date)
            if event.day.held == _WITHDRAWN:
                return
        super()._apply(event)
        if isinstance(event, Stated):
            self._hold(Statement.of(event.date.toordinal(), event.positions))
        elif isinstance(event, RowsRead):
            for symbol in event.rows.keys() & self._tracks.keys():
                self._tracks[symbol].known = event.rows[symbol]

    def _hold(self, statement: Statement) -> None:
        self.accounts.ledger.add(statement)
        self.accounts.follow(statement.symbols, in_turn=False)

    def _find_legs(self) -> None:
        """On the gross basis, they are those of its first positions, for as long as it holds just those."""
        accounts = self.accounts
        if not (self.lineup.on_gross and self.lineup.reading("legs")):
            return
        held = ((statement.day, legs) for statement in accounts.ledger if (legs := accounts.legs_in(statement)))
        _, first = next(held, (0, []))
        accounts.legs = first if len(first) <= limits.LEGS else []
        accounts.legs_until = next((day for day, legs in held if legs != first), NEVER)
        self.lineup = Lineup.of(self.name, self.settings, on_gross=True, legs=accounts.legs)

    def accept(self, message: Positions) -> bool:
        """False for a repeat."""
        if self.accounts.ledger.has(Statement.of(message.date.toordinal(), message.positions)):
            return False
        self.write(Stated(message.date, message.positions))
        self.revise(message.date)
        self._find_legs()
        self._clock.hear()
        return True

    def read(self, run: Run) -> None:
        if run.symbol in self._tracks:
            self._tracks[run.symbol].add(run)
            self._clock.hear(self._note_change(run.symbol))

    def _note_change(self, symbol: str) -> int:
        changed = self._tracks[symbol].take_change().toordinal()
        self._is_next_known = False
        if changed < NEVER:
            self._changed[symbol] = min(changed, self._changed.get(symbol, NEVER))
        return changed

    def revise(self, first: dt.date) -> None:
        self._is_next_known = False
        if self.days and first <= self.days[-1].date:
            self.write(Revision(first))

    def _take_changes(self) -> None:
        if self._is_unchecked:
            self._check_days()
        first = min((self._clock.first_touched(*change) for change in self._changed.items()), default=NEVER)
        self._changed.clear()
        if first <= self._clock.last_day:
            self.revise(dt.date.fromordinal(first))
            self._clock.wait_again_from(first)

    def _check_days(self) -> None:
        """Against the rows as they stand, which from here on count as known."""
        self._is_unchecked = False
        self._changed.clear()
        days = list(self.days)
        for position, day in enumerate(days):
            if day.leg_returns and not day_on_value(self.accounts, days[:position], day.date.toordinal()).agrees_with(
                day
            ):
                self.revise(day.date)
                break
        self._write_rows_read()

    @property
    def has_its_rows(self) -> bool:
        reached = self.days[-1].date if self._is_unchecked else dt.date.min
        return all(track.is_restored and track.latest >= reached for track in self._tracks.values())

    def stop_waiting(self, before: dt.date | None, quiet: bool) -> None:
        """For the prices of the days `before` a date; or, once all input is `quiet`, for any."""
        if not (before or quiet) or not self.has_its_rows:
            return
        self._take_changes()
        self._is_next_known = False
        if before:
            self._clock.release_before(before.toordinal())
        if quiet:
            self._clock.go_quiet()

    def next_date(self) -> dt.date | None:
        while not self._is_next_known and self.has_its_rows:
            self._take_changes()
            self._next = self._clock.next_day()
            self._is_next_known = True
            self._take_corrections()
            if self._may_change_basis and self._is_next_known and self._next.is_ready:
                self._settle_basis()
        return dt.date.fromordinal(self._next.day) if self._is_next_known and self._next.is_ready else None

    def _take_corrections(self) -> None:
        """One that waits for its turn is due once the next day needs more of its series, whatever the timing."""
        for symbol, track in self._tracks.items():
            if (revision := track.revision) and (revision.urgent or track.reached < self._next.day):
                track.revise()
                self._note_change(symbol)

    def _settle_basis(self) -> None:
        """Holdings that have no positive value on their first day have no return in percent of it."""
        self._may_change_basis = False
        value = self.accounts.valued(self._next.day).value
        self.accounts.forget()  # the day may yet be corrected before it goes out
        if value > 0:
            return
        self.lineup = Lineup.of(self.name, self.settings, on_gross=True)
        self._clock = AnyDate(self.accounts, self.days, self.settings)
        self._find_legs()
        for symbol, track in self._tracks.items():
            track.in_turn = False
            if track.revision:
                track.revise()
            self._note_change(symbol)

    def take_day(self) -> BookDay:
        assert self._is_next_known and self._next.is_ready, "no day is ready"
        day = (day_on_gross if self.lineup.on_gross else day_on_value)(self.accounts, self.days, self._next.day)
        if self.lineup.on_gross and self.lineup.reading("series", "legs"):
            day = structs.replace(day, carried_size=finite(self.accounts.exposure(self._next.day).carried_size))
        self._next = NextDay()
        self._is_next_known = False
        return day

    def cancel_before(self, date: dt.date, latest: Record | None) -> None:
        """The dates that it no longer has. Whoever keeps each date's last record must not count their gain."""
        if latest is None:  # its first price has been withdrawn, and that day had no gain
            return
        for gone in sorted(gone for gone in self._withdrawn if gone < date):
            entries = latest.models.items()
            models = {name: structs.replace(entry, log_score=None, pit=None, scores={}) for name, entry in entries}
            record = structs.replace(latest, date=gone, log_return=None, pnl=0.0, held=_WITHDRAWN, models=models)
            record = structs.replace(record, outcomes={}, alerts=[], revision=self.revision)
            self._output.records.append(record)
            self.write(DayPublished(BookDay(gone, record.value, held=_WITHDRAWN), summary_of(record, 1)))

    @property
    def upcoming(self) -> dt.date | None:
        return dt.date.fromordinal(self._next.day) if self._next.day < NEVER and self._next.is_sure else None

    @property
    def awaited(self) -> Awaited | None:
        return Awaited(dt.date.fromordinal(self._next.day), set(self._next.awaited)) if self._next.awaited else None

    @property
    def is_waiting(self) -> bool:
        """Whether a silence could bring the next day."""
        return self._clock.is_waiting(self._next)

    @property
    def days_left(self) -> int:
        last = self._clock.last_day
        return max((len(track.days) - track.index(last) - 1 for track in self._tracks.values()), default=0)

    @property
    def has_hindsight(self) -> bool:
        last = self._clock.last_day
        return any(own.revision and own.revision.hindsight and own.reached <= last for own in self._tracks.values())

    @property
    def unheard_through(self) -> dt.date:
        return super().unheard_through if self.name in self.settings.portfolio else dt.date.min

    def held_on(self, date: dt.date) -> Overnight | None:
        return Overnight.of(self.accounts.marks, self.accounts.valued(date.toordinal()))

    def obstacle(self) -> Notice | None:
        return self._clock.obstacle(self._next)

    def final_days(self) -> list[BookDay]:
        self.stop_waiting(None, quiet=True)
        self._is_next_known = False
        return super().final_days()

    def _write_rows_read(self) -> None:
        used = [(symbol, track.used) for symbol, track in self._tracks.items() if track.used > track.known]
        for start in range(0, len(used), _SYMBOLS_AN_EVENT):
            self.write(RowsRead(dict(used[start : start + _SYMBOLS_AN_EVENT])))

    def collect(self) -> Output:
        # Rows that come after these are news, and revise any published day that they touch.
        if any(isinstance(event, DayPublished | Revision) for event in self._output.events) and not self._changed:
            self._write_rows_read()
        return super().collect()
