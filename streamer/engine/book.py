"""A book: one asset or one portfolio, with its bank of models. Everything it does, it reports as journal events."""

import datetime as dt
from collections.abc import Mapping, Sequence

from msgspec import structs

from streamer.engine.asset import AssetTimeline
from streamer.engine.catch_up import CatchUp, Checkpoints
from streamer.engine.events import DayPublished, Indexed
from streamer.engine.forecaster import Forecaster
from streamer.engine.market_index import MarketIndex
from streamer.engine.portfolio.book_risk import book_risk, without_figures
from streamer.engine.portfolio.change import with_cause
from streamer.engine.portfolio.figures import with_figures
from streamer.engine.portfolio.gauge import RiskGauge
from streamer.engine.portfolio.newer import first_forecaster, record_with
from streamer.engine.portfolio.parent import ParentTimeline
from streamer.engine.portfolio.stored_terms import with_stored_terms
from streamer.engine.portfolio.timeline import PortfolioTimeline
from streamer.engine.portfolio.what_if import Measure, measure_on_value, what_if
from streamer.engine.snapshot import Snapshot, Store
from streamer.engine.timeline import Newer, Timeline
from streamer.errors import UserError
from streamer.journal_event import Event
from streamer.models.observer import BookDay
from streamer.published.alerts import Alert, LimitPassed, Notice, VarLimit
from streamer.published.numbers import known
from streamer.published.records import Record, WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.published.summaries import summary_of
from streamer.series.rows.table import Run
from streamer.settings import Settings
from streamer.valuation.accounts import BookExposure
from streamer.valuation.limit_checks import limit_notices

_NEAR_DAYS = 7


class Book:
    """Give it rows with `read`. While `next_date` names a day, `relearn` and `step`. Its timeline has the output."""

    def __init__(
        self, name: str, settings: Settings, journal: Sequence[Event], store: Store | None, is_portfolio: bool
    ) -> None:
        settings, configured = with_stored_terms(name, settings, journal) if is_portfolio else (settings, [])
        self.name = name
        self.settings = settings
        self.portfolio: PortfolioTimeline | None = None
        if is_portfolio:
            self.portfolio = (ParentTimeline if settings.is_parent(name) else PortfolioTimeline)(
                name, settings, journal
            )
        self.timeline: Timeline = self.portfolio or AssetTimeline(name, settings, journal)
        for event in configured:
            self.timeline.write(event)
        self.checkpoints = Checkpoints(self.timeline, store)
        self.latest: Record | None = None
        self._newer_as_of: tuple[int, ...] = ()
        self._catch_up: CatchUp | None = None
        stored = [event for event in journal if isinstance(event, Indexed)]
        self._indexed = stored[-1] if stored else Indexed(None, dt.date.min)
        symbol = None if self.timeline.lineup.on_gross else settings.index_of(name)
        if symbol != self._indexed.symbol:
            self._indexed = Indexed(symbol, self.timeline.last_date or dt.date.min)
            self.timeline.write(self._indexed)
        self._market = MarketIndex(name, symbol) if symbol else None

    @property
    def _index(self) -> MarketIndex | None:
        """The first day may yet put a portfolio on the gross basis, whose models read none."""
        return None if self.timeline.lineup.on_gross else self._market

    def read(self, run: Run) -> None:
        self.timeline.read(run)
        if self._index and run.symbol == self._index.symbol:
            self._index.add(run)

    @property
    def rows_read(self) -> dict[str, int]:
        """For each symbol that the book follows."""
        rows = {self._index.symbol: self._index.position} if self._index else {}
        return rows | self.timeline.rows_read

    @property
    def awaits_index(self) -> bool:
        date = self.timeline.upcoming if self._index else None
        return date is not None and self._index is not None and self._index.holds_up(date)

    def with_index(self, day: BookDay) -> BookDay:
        return structs.replace(day, index=self._index.on(day.date)) if self._index else day

    def go_without_index(self) -> None:
        """On the days that have come so far. If it comes after all, they are revised."""
        if self._index:
            self._index.released = self.timeline.latest_date

    def _take_late_index(self) -> None:
        index = self._index
        if index is None or (changed := index.take_change()) == dt.date.max:
            return
        first = self.timeline.position(max(changed, self._indexed.after + dt.timedelta(1)))
        for day in self.timeline.days[first:]:
            if index.has_reached(day.date) and index.on(day.date) != day.index:
                self.timeline.revise(day.date)
                return

    def next_date(self) -> dt.date | None:
        """Of the next day that is ready. Takes any revision that comes before it."""
        self._take_late_index()
        date = self.timeline.next_date()
        return None if self.awaits_index else date

    @property
    def forecaster(self) -> Forecaster | None:
        """None while its models have published days to learn again, after a start or a revision."""
        catch_up = self._catch_up
        if catch_up is None or catch_up.is_outdated or catch_up.learnt < len(self.timeline.days):
            return None
        return catch_up.forecaster

    @property
    def behind(self) -> bool:
        """Whether `relearn` has work to do. A portfolio needs its legs' rows for that."""
        return self.forecaster is None and (self.portfolio is None or self.portfolio.has_its_rows)

    def relearn(self, most: int) -> int:
        """Take at most so many of those days, and say how many it was."""
        if not self.behind:
            return 0
        if self._catch_up is None or self._catch_up.is_outdated:
            self._catch_up = CatchUp(self.timeline, self.checkpoints, self._new_forecaster)
        count = self._catch_up.relearn(most)
        last = len(self.timeline.days) - 1
        record = self.forecaster.latest if self.forecaster else None
        is_shown = last >= 0 and self.timeline.has_record(last) and not self.timeline.published[last].silent
        self.latest = self._with_figures(record, self.timeline.days[last], last) if record and is_shown else None
        return count

    def _new_forecaster(self) -> Forecaster:
        accounts = self.portfolio.accounts if self.portfolio else None
        return Forecaster(self.timeline.lineup, self.settings, accounts, self.timeline.published_before)

    def snapshot(self) -> Snapshot | None:
        forecaster = self.forecaster
        return self.checkpoints.snapshot(forecaster, len(self.timeline.days)) if forecaster else None

    def step(self) -> None:
        """Work through the day that `next_date` has named."""
        timeline = self.timeline
        forecaster = self.forecaster
        assert forecaster and self._catch_up, "the models have days to relearn"
        day = self.with_index(timeline.take_day())
        timeline.cancel_before(day.date, self.latest)
        silent = timeline.is_silent_on(day.date)
        # On the gross basis the `book-*` models are scored by their forecasts, so those are made on a silent day too.
        if silent and not timeline.lineup.on_gross:  # its alerts have not gone out, and may if it is ever published
            scores = forecaster.learn(day)
            sides = _stored(forecaster.sides)
            timeline.write(DayPublished(structs.replace(day, notices=()), scores, silent=True, sides=sides))
        else:
            timeline.write(self._publish(forecaster, day, silent))
        days = self._catch_up.learnt = len(timeline.days)
        self.checkpoints.keep(forecaster, days, self.checkpoints.spacings_by_days([days]).get(days))

    def _publish(self, forecaster: Forecaster, day: BookDay, silent: bool) -> DayPublished:
        position = len(self.timeline.days)
        record, restarted = forecaster.step(day)
        has_record = self.timeline.has_record(position)
        if has_record:
            record = self._with_figures(record, day, position)
        if not silent:
            self.timeline.send(record)
        self.latest = record if has_record and not silent else None
        groups = self.settings.groups_of(self.name) if self.latest else ()
        return DayPublished(
            structs.replace(day, notices=()),
            summary_of(record, position),
            restarted,
            forecaster.excluded,
            forecaster.bank.memories,
            silent,
            jump_size=record.expected_jumps.size if record.expected_jumps else 1.0,
            sides=_stored(forecaster.sides),
            groups=groups,
            var=forecaster.var_by_model if groups else {},
            var_of_sides=_stored(forecaster.var_of_sides()) if groups else (),
        )

    def _with_figures(self, record: Record, day: BookDay, position: int) -> Record:
        if self.portfolio is None:
            return record
        exposure = self.portfolio.accounts.exposure(record.date.toordinal())
        previous = self.timeline.published[position - 1] if position else None
        record = with_figures(record, day, exposure, previous, self.settings)
        if not self.timeline.is_silent_on(record.date):
            record.alerts = [self._explained(alert, record) for alert in record.alerts]
        return record

    @property
    def current(self) -> Record | None:
        """The latest record, with any positions that are newer than its close."""
        return self.timeline.newer.record if self.timeline.newer else self.latest

    @property
    def has_days_to_cancel(self) -> bool:
        """Once no day is ready."""
        return self.timeline.has_withdrawn_days and self.forecaster is not None and self.timeline.has_its_rows

    def cancel_days(self, is_quiet: bool) -> None:
        """No day is ready. The rest of a portfolio's rows may be on their way, until its input is quiet."""
        if self.has_days_to_cancel and (is_quiet or self.portfolio is None):
            self.timeline.cancel_before(dt.date.max, self.latest)

    def take_stock(self, is_idle: bool, is_quiet: bool) -> None:
        """Value the newest positions, once no day is ready, and tell if the limit has been passed or cleared since."""
        timeline = self.timeline
        forecaster = self.forecaster
        if self.portfolio is None or forecaster is None or not is_idle or timeline.is_revising:
            timeline.newer = None
            self._newer_as_of = ()
            return
        if (as_of := (timeline.news, timeline.revision, len(timeline.days))) != self._newer_as_of:
            timeline.newer = None
            exposure = self.portfolio.newer_positions()
            # While a history arrives, they are newer than each of its closes.
            if exposure and not is_quiet and self.portfolio.accounts.ledger.last_day - exposure.day > _NEAR_DAYS:
                return
            self._newer_as_of = as_of
            timeline.newer = self.valued(exposure) if exposure else None
        self.test_limit(timeline.newer)

    def valued(self, exposure: BookExposure) -> Newer | None:
        """Positions that no day has had, with the models as they stand."""
        record = record_with(self._forecaster_for(exposure), self.timeline.days, exposure)
        return Newer(exposure, record) if record else None

    def test_limit(self, newer: Newer | None, since: dt.datetime | None = None) -> None:
        """Of these positions, or else of the last record's. `since` is their time, during a session."""
        timeline = self.timeline
        if (record := newer.record if newer else self.latest) is None or record.date <= timeline.unheard_through:
            return
        when = f" That is for the positions of {since:%Y-%m-%d %H:%M:%S} UTC." if since else ""
        for notice in limit_notices(record.limits or {}, timeline.over_limits, f"now {timeline.limit_alerts}"):
            alert = structs.replace(notice.alert, message=notice.alert.message + when)
            timeline.notify(Notice(notice.subject, self._explained(alert, record, newer)))

    def _explained(self, alert: Alert, record: Record, newer: Newer | None = None) -> Alert:
        """A limit's alert says why its figure has moved since the record before."""
        if not isinstance(alert, VarLimit | LimitPassed):
            return alert
        assert self.portfolio is not None
        held = self._held(record, newer)
        gauge = RiskGauge(record, held, self._measure(record, held), self.settings.terms_of(self.name).limit_level)
        return with_cause(alert, self.portfolio, gauge, record.date if newer else record.date - dt.timedelta(1))

    def _forecaster_for(self, exposure: BookExposure) -> Forecaster:
        assert self.forecaster is not None
        return self.forecaster if self.timeline.days else first_forecaster(self.forecaster, exposure)

    def _held(self, record: Record, newer: Newer | None) -> BookExposure:
        assert self.portfolio is not None
        return newer.exposure if newer else self.portfolio.accounts.exposure(record.date.toordinal())

    def _measure(self, record: Record, held: BookExposure) -> Measure:
        if self.timeline.lineup.on_gross:
            return self._forecaster_for(held).pooled_risk_of
        return measure_on_value(record, held, self.settings)

    def final_days(self) -> list[BookDay]:
        """For a fit: as last revised."""
        if self.timeline.lineup.on_gross:
            raise UserError(f"{self.name} cannot be fitted: a fit needs a portfolio with a positive net value")
        return list(map(self.with_index, self.timeline.final_days()))

    def what_if(self, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        """Changes nothing. `runs` are all the rows of the trade's series that the book does not follow."""
        timeline = self.timeline
        if (record := self._record_to_ask()) is None:
            raise UserError(f"{self.name} has no record yet")
        held = self._held(record, timeline.newer)
        items = timeline.days[-1].open_items if timeline.days else ()
        return what_if(self.name, held, items, trade, runs, self._measure(record, held), self.settings)

    def risk(self, question: RiskQuestion, runs: Sequence[Run]) -> BookRisk:
        """Changes nothing. `runs` are as for `what_if`."""
        assert self.portfolio is not None
        if question.level not in self.settings.levels:
            levels = ", ".join(map(repr, self.settings.levels))
            raise UserError(f"{self.name} has no VaR at {question.level:g}; its levels are {levels}")
        if (record := self._record_to_ask()) is None:
            return without_figures(self.portfolio)
        held = self._held(record, self.timeline.newer)
        gauge = RiskGauge(record, held, self._measure(record, held), question.level)
        return book_risk(self.portfolio, gauge, self.latest, question, runs)

    def _record_to_ask(self) -> Record | None:
        if self.forecaster is None and self.timeline.days:
            raise UserError(f"{self.name} is being restored or revised; try again in a moment")
        return self.current if self.forecaster else None


def _stored(numbers: Sequence[float]) -> tuple[float | None, ...]:
    return tuple(map(known, numbers))
