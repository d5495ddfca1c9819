"""A book whose positions may change, be short, or lack prices. Its legs are valued as they are on each day."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from msgspec import structs

from streamer.engine.chronicle import Chronicle, Output
from streamer.engine.events import DayPublished, Opened, Revision, RowsRead, Stated
from streamer.engine.fixed_settings import fixed_terms, require_same
from streamer.engine.live.baseline import Baseline, night_of_portfolio
from streamer.engine.trading.clock import Clock
from streamer.engine.trading.days import day_of, some
from streamer.engine.trading.forecaster import TradingForecaster, is_full
from streamer.engine.trading.what_if import what_if, with_further_series
from streamer.errors import UserError
from streamer.journal_event import Event
from streamer.market.positions import Positions
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, StaleFeed
from streamer.published.records import WhatIf
from streamer.published.summaries import summary_of
from streamer.series.rows.table import Run
from streamer.series.rows.track import NEVER, Track
from streamer.settings import Settings
from streamer.valuation.ledger import Ledger, Statement, configured
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.terms import TermSheet

_SYMBOLS_AN_EVENT = 1500  # keeps a journal entry below Kafka's usual limit of 1 MB, whatever their names
_LAGGING_DAYS = 5
_WITHDRAWN = "withdrawn"


class TradingBook(Chronicle):
    """Its days are a function of its statements and its series as last revised. What changes one brings a revision."""

    def __init__(self, name: str, settings: Settings, journal: Iterable[Event] = ()) -> None:
        super().__init__(name, settings, settings.wide_bank)
        self._ledger = Ledger()
        self._tracks: dict[str, Track] = {}  # of all that it has ever held
        self._marks = Marks(TermSheet(name, settings), self._tracks, self._ledger)
        self._clock = Clock(self._ledger, self._marks, settings)
        self._forecaster: TradingForecaster | None = None  # made again after each revision
        self._rows_used: dict[str, int] = {}  # by the days in the journal
        self._changed: dict[str, int] = {}  # by symbol, the first published day that later rows touch
        self._next: int | None = None
        self.awaited: list[str] = []  # the series that hold up the next day
        self.awaited_date = dt.date.max
        self._withdrawn: set[dt.date] = set()  # published, and not yet again
        self._opened = False
        if name in settings.portfolio:
            self._hold(configured(settings.portfolio[name]))
        for event in journal:
            self._apply(event)
        if not self._opened:
            self._write(Opened(fixed_terms(name, settings)))

    def _apply(self, event: Event) -> None:
        if isinstance(event, Revision):
            self._withdrawn.update(day.date for day in self.days[self._position(event.first) :])
        if isinstance(event, DayPublished):
            self._withdrawn.discard(event.day.date)
            if event.day.held == _WITHDRAWN:
                return
        super()._apply(event)
        match event:
            case Stated():
                self._hold(Statement.of(event.date.toordinal(), event.positions))
            case RowsRead():
                self._rows_used |= event.rows
            case Opened():
                require_same(self.name, event.settings, fixed_terms(self.name, self.settings))
                self._opened = True

    def _hold(self, statement: Statement) -> None:
        self._ledger.add(statement)
        for symbol in sorted(self._marks.terms.series_of(statement.symbols).difference(self._tracks)):
            self._tracks[symbol] = Track(self.name, self.settings.in_points(symbol))

    @property
    def _last_day(self) -> int:
        return self.days[-1].date.toordinal() if self.days else 0

    def accept(self, message: Positions) -> bool:
        """False for a repeat."""
        day = message.date.toordinal()
        if self._ledger.has(Statement.of(day, message.positions)):
            return False
        self._write(Stated(message.date, message.positions))
        self._revise(day)
        self._clock.hear()
        self._next = None
        return True

    def read(self, run: Run) -> None:
        if (track := self._tracks.get(run.symbol)) is None:
            return
        changed = track.add(run, self._rows_used.get(run.symbol, 0))
        self._clock.hear()
        self._next = None
        if changed <= self._last_day:
            self._changed[run.symbol] = min(changed, self._changed.get(run.symbol, NEVER))

    @property
    def rows_read(self) -> dict[str, int]:
        return {symbol: track.position for symbol, track in self._tracks.items()}

    @property
    def latest_date(self) -> dt.date:
        return dt.date.fromordinal(max(self._clock.reached, 1))

    @property
    def upcoming(self) -> dt.date | None:
        return self.awaited_date if self.awaited_date < dt.date.max else None

    def is_whole_before(self, date: dt.date) -> bool:
        return self._has_its_rows and super().is_whole_before(date)

    def _held_on(self, date: dt.date) -> Baseline | None:
        return night_of_portfolio(self._marks, self._valued(date.toordinal()), on_gross=True)

    def _revise(self, first: int) -> None:
        if first <= self._last_day:
            self._write(Revision(dt.date.fromordinal(first)))
            self._forecaster = None

    def _open_since(self, position: int) -> int:
        """The position of the oldest day whose forecasts can still be open before the day at this one."""
        full = (index for index in range(position - 1, -1, -1) if is_full(self.days[index]))
        return next(islice(full, self.settings.horizons[-1], None), 0)

    def _first_touched(self, symbol: str, changed: int) -> int:
        """The first published day that rests on a symbol's days from `changed` on."""
        since = self.days[self._open_since(self._position(dt.date.fromordinal(changed)))].date.toordinal()
        holding = (
            statement.day
            for statement in self._ledger.during(since, self._last_day)
            if symbol in self._marks.terms.series_of(self._ledger.last_symbols(statement.day))
        )
        return max(next(holding, NEVER), changed)

    def _take_late_rows(self) -> None:
        late = {symbol: day for symbol, day in self._changed.items() if day <= self._last_day}
        first = min((self._first_touched(symbol, day) for symbol, day in late.items()), default=NEVER)
        if first <= self._last_day:
            self._revise(first)
            self._clock.wait_again_from(first)
        self._changed.clear()

    def _valued(self, day: int) -> ValuedBook:
        statement = self._ledger.at(day)
        assert statement is not None, "a book has no day before its first statement"
        return self._marks.value(statement, day)

    def _restored(self) -> TradingForecaster:
        forecaster = TradingForecaster(self.name, self._marks, self.settings)
        open_since = self._open_since(len(self.days))
        self.latest = None
        for position, (day, published) in enumerate(zip(self.days, self._published, strict=True)):
            if position < open_since:
                forecaster.skim(day, published)
            else:
                record = forecaster.redo(day, self._valued(day.date.toordinal()), published)
                self.latest = None if published.silent else record
        return forecaster

    @property
    def _has_its_rows(self) -> bool:
        """After a start, the market table may be behind the journal for a while."""
        return all(track.position >= self._rows_used.get(symbol, 0) for symbol, track in self._tracks.items())

    def stop_waiting(self, before: dt.date | None, quiet: bool) -> None:
        """For the prices of the days `before` a date; or, once all input is `quiet`, for any."""
        if not self._has_its_rows:
            return
        self._take_late_rows()
        if before:
            self._clock.release_before(before.toordinal())
        if quiet:
            self._clock.go_quiet()

    def next_date(self) -> dt.date | None:
        if self._next is None and self._has_its_rows:
            self._take_late_rows()
            self._forecaster = self._forecaster or self._restored()
            day = self._clock.day_after(self._last_day)
            since = self.days[self._open_since(len(self.days))].date.toordinal() if self.days else day
            self.awaited = self._clock.awaited(day, since, self._forecaster.valued) if day < NEVER else []
            self.awaited_date = dt.date.fromordinal(day)
            self._next = day if day < NEVER and not self.awaited else None
        return dt.date.fromordinal(self._next) if self._next else None

    @property
    def waiting(self) -> bool:
        """Whether a silence could bring the next day."""
        return bool(self.awaited) and not self._clock.quiet

    def step(self) -> None:
        assert self._next is not None, "no day is ready"
        assert self._forecaster is not None
        valued = self._valued(self._next)
        for date in sorted(date for date in self._withdrawn if date.toordinal() < self._next):
            self._cancel(date)
        self._next = None
        day = day_of(self._marks, self._forecaster.valued, valued, self.days[-1] if self.days else None)
        record, published = self._forecaster.step(day, valued)
        if day.date <= self._published_through:
            record.revision = self._revision
        # Its models are scored by their forecasts, so they make them even on a day that has no record.
        silent = self._is_silent_on(day.date)
        self.latest = None if silent else record
        if self._is_news(valued.day) and not silent:
            self._output.records.append(record)
            self._output.alerts += [alert for alert in record.alerts if alert.id not in self._alerted]
        summary = summary_of(record, len(self.days))
        stored = structs.replace(day, notices=())
        self._write(
            DayPublished(stored, summary, published.restarted, memories=dict(published.memories), silent=silent)
        )

    def _cancel(self, date: dt.date) -> None:
        """The book no longer has this date, and a reader who keeps each date's last record must not count its gain."""
        if self.latest is None:  # a configured book's first price has been withdrawn, and its day had no gain
            return
        entries = self.latest.models.items()
        models = {name: structs.replace(entry, log_score=None, pit=None, scores={}) for name, entry in entries}
        record = structs.replace(self.latest, date=date, log_return=None, pnl=0.0, held=_WITHDRAWN, models=models)
        record = structs.replace(record, outcomes={}, alerts=[], revision=self._revision)
        self._output.records.append(record)
        self._write(DayPublished(BookDay(date, record.value, held=_WITHDRAWN), summary_of(record, 1)))

    def _is_news(self, day: int) -> bool:
        """A portfolio that is added to the config learns from the earlier days, but does not publish them."""
        tracks = self._tracks.values()
        return self.name not in self.settings.portfolio or any(track.unheard_through < day for track in tracks)

    def obstacle(self) -> Notice | None:
        if not self.awaited or not self._clock.quiet:
            return None
        date = self.awaited_date
        # A running book waits for the rest of each day, and that is no fault.
        if self.days and date.toordinal() <= max(self._last_day + _LAGGING_DAYS, self._clock.reached):
            return None
        text = f"The book waits for the prices of {date}, for {some(self.awaited)}."
        return Notice("awaited", StaleFeed(message=text, legs=self.awaited[:10], date=date))

    def what_if(self, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        """`runs` are all the rows of the trade's series that the book does not follow."""
        if self._forecaster is None or self._forecaster.valued is None:
            raise UserError(f"{self.name} has no record yet")
        marks = with_further_series(self.name, self._marks, runs, self.settings)
        return what_if(self.name, self._forecaster.valued, trade, marks, self._forecaster.appraiser, self.settings)

    def collect(self) -> Output:
        # Rows that come after these are news, and revise any published day that they touch.
        if any(isinstance(event, DayPublished | Revision) for event in self._output.events) and not self._changed:
            read = [item for item in self.rows_read.items() if item[1] > self._rows_used.get(item[0], 0)]
            for start in range(0, len(read), _SYMBOLS_AN_EVENT):
                self._write(RowsRead(dict(read[start : start + _SYMBOLS_AN_EVENT])))
        return super().collect()
