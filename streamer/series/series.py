"""A series: one symbol's prices in, rows of the market table out."""

import datetime as dt
import time
from collections.abc import Iterable, Iterator

from msgspec import structs

from streamer.errors import StateError
from streamer.journal_event import Event
from streamer.market.messages import Checked, DailyPrice, Rejection, announces_jump
from streamer.packed import Packed
from streamer.published.alerts import Alert, Notice, StaleFeed
from streamer.series import actions
from streamer.series.cleaning.hindsight import REACH
from streamer.series.cleaning.screen import Screen
from streamer.series.date_doubts import DateDoubts
from streamer.series.days import SeriesDay
from streamer.series.events import (
    Announced,
    Close,
    Converted,
    Expected,
    Fact,
    FeedEvent,
    Finished,
    Interrupted,
    LatestTicks,
    Measured,
    Readers,
    Released,
    Revised,
    Row,
    Rule,
    Ruled,
    SessionClosed,
    SessionFields,
    Settled,
    Tick,
    Withdrawn,
)
from streamer.series.expected import JumpCalendar
from streamer.series.facts import SymbolFacts
from streamer.series.feeds import Feeds
from streamer.series.interruptions import Interruptions, passes_over_a_step
from streamer.series.ticks.coverage import all_discarded, too_little_covered
from streamer.series.ticks.tape import Tape
from streamer.series.ticks.thinning import HeldTicks
from streamer.settings.accounts import AccountSettings

_RECENT_DATES = 13


class Series:
    """Cleans a symbol's prices once, however many books use them.

    Call `accept` for each price, `finish` to make rows of the days that are ready, and `collect` the journal's events.
    """

    def __init__(
        self, symbol: str, settings: AccountSettings, journal: Iterable[Event] = (), live: bool = False
    ) -> None:
        self.symbol = symbol
        self.feeds = Feeds(settings.calendar_of(symbol))
        self.rows = Packed[Row](Row)  # only ever appended to
        self.settled = False
        self.now = time.time()  # what it decides by this is in its events, so a restart needs no clock
        self._settings = settings
        self._doubts = DateDoubts(symbol, self.feeds)
        self.facts = SymbolFacts()
        self._screen = Screen(symbol, in_points=False)
        self._rules = [Ruled("evidence", dt.date.min)]
        self._redo_through = dt.date.min  # the last day that a revision has withdrawn, until its days follow
        self._calendar_told_on: dt.date | None = None
        self._dates = Packed[dt.date](dt.date)  # of the finished days, as last revised
        self._readers: tuple[str, ...] | None = None
        self._events: list[Event] = []
        self._held = HeldTicks(self.feeds.intraday)
        self._interruptions = Interruptions()
        # Live updates see a day further.
        self._expected = JumpCalendar(settings.calendar_of(symbol), max(*settings.horizons, 2))
        for event in journal:
            self._apply(event)
            if isinstance(event, Finished):  # the doubts before it were told along with it
                self._doubts.forget()
        self.tape = Tape(symbol, 60 * settings.live_minutes, self._held.stored_tape) if live else None
        self.follow_rule(self._last_date)
        self.follow_unit()
        self._check_holdings()

    @property
    def _last_date(self) -> dt.date:
        return self._dates[-1] if self._dates else dt.date.min

    def follow_rule(self, after: dt.date) -> None:
        """Screen later closes as the settings say. Earlier ones keep their rule, in revisions too."""
        if self._settings.is_option(self.symbol):
            self.stop_screening()
        elif self._rules[-1].rule != self._settings.splits:
            self.write(Ruled(self._settings.splits, after))

    @property
    def _is_screened(self) -> bool:
        return self._rules[-1].rule != "unscreened"

    def stop_screening(self) -> None:
        """It is an option, and so it always was: any doubt about its earlier closes is taken back."""
        if self._is_screened:
            self.write(Ruled("unscreened", dt.date.min))
            if first := self._first_doubt():
                self._redo_from(first)

    def _first_doubt(self) -> dt.date | None:
        days = (row.day for row in self.rows if isinstance(row, Finished))
        return min((day.date for day in days if day.held == "suspect_price" or day.notices), default=None)

    def _redo_from(self, first: dt.date) -> None:
        self.feeds.note_late(first)
        self.revise(self.feeds.given_through)

    def leaves_out(self, message: Checked) -> bool:
        """An option's close of zero says only that no one bid, unless a verdict says more."""
        is_zero = isinstance(message, DailyPrice) and message.close == 0 and not (message.verdict or message.withdraw)
        return is_zero and not self._is_screened

    def follow_unit(self) -> None:
        """Move in ratios or in differences, as the settings say. A change revises every day."""
        in_points = self._settings.in_points(self.symbol)
        if in_points == self.feeds.intraday.in_points:
            return
        if not in_points and (lowest := self.feeds.lowest_price()) <= 0:
            raise StateError(
                f"{self.symbol} has had the price {lowest:g}, so it cannot move in ratios; "
                "keep it in --differences, or start a new state"
            )
        self.write(Measured(in_points))
        if self._dates:
            self.write(Revised(self.feeds.given_through, dt.date.min + dt.timedelta(1), urgent=True))

    def _check_holdings(self) -> None:
        """A release may read a doubtful price in another way, and a share must not change between two rows for that."""
        last = next((row.day for row in reversed(self.rows) if isinstance(row, Finished)), None)
        screened = self._screen.latest
        if last is None or screened is None or last.date != screened.date or last.holds_like(screened):
            return
        self._redo_from(self._first_doubt() or last.date)

    def _apply(self, event: Event) -> None:
        match event:
            case Measured():
                self.feeds.apply(event)
                self._screen = Screen(self.symbol, event.in_points)
            case Ruled():
                self._rules.append(event)
                self.feeds.daily.is_sparse = not self._is_screened
            case FeedEvent(symbol=""):  # one that names a symbol is of format 1, and `upgrade` has written it again
                self._apply_to_feeds(event)
            case Interrupted():
                self._interruptions.begin(event.after)
            case Expected():
                self._expected.apply(event)
            case Settled():
                self.settled = True
            case Finished():
                self.rows.append(event)
                self._dates.append(event.day.date)
                self._redo_through = dt.date.min
                self._screen_through(event.day.date)
                if any(isinstance(notice.alert, StaleFeed) and notice.alert.calendar for notice in event.day.notices):
                    self._calendar_told_on = event.day.date
            case Revised():
                self.rows.append(event)
                self._go_back(event)
            case Readers():
                self.rows.append(event)
                self._readers = event.books
            case _ if isinstance(event, Fact):
                self.rows.append(event)
                self.facts.take(event)
                if isinstance(event, Announced | Converted):
                    self.feeds.note_late(event.date)

    def _apply_to_feeds(self, event: FeedEvent) -> None:
        self.feeds.apply(event)
        self._doubts.hear(event)
        if isinstance(event, LatestTicks):
            self._held.resume(event)
        elif isinstance(event, Close) or (isinstance(event, SessionFields) and not self.feeds.closes):
            self._interruptions.hear(event.date)

    def write(self, event: Event) -> None:
        """Apply an event, and keep it for the journal."""
        if isinstance(event, Tick):
            self._held.add(event)
        elif isinstance(event, SessionClosed):  # which sums them up
            self._held.clear()
            self._events.append(event)
        else:
            self._events += [*self._held.release(), event]
        self._apply(event)

    def _screen_through(self, date: dt.date) -> None:
        while self.feeds.given_through < date and (close := self.feeds.next_close()):
            self._step(close)

    def _rule_on(self, date: dt.date) -> Rule:
        return next(ruled.rule for ruled in reversed(self._rules) if ruled.after < date)

    def _step(self, close: Close) -> list[SeriesDay]:
        if self._interruptions.touch(close.date):
            before = self.feeds.dates_before(close.date, _RECENT_DATES)
            cut_short = bool(before) and self.feeds.stood_in_early(before[-1])
            close = structs.replace(close, interrupted=cut_short or passes_over_a_step(before, close.date))
        if self._screen.latest and (self.facts.announced or self.facts.conversions):
            close = actions.with_actions(close, self._screen.latest.date, self.facts)
        return self._screen.step(close, self._rule_on(close.date))

    def _go_back(self, revision: Revised) -> None:
        if not revision.hindsight:
            self._redo_through = max(self._redo_through, self._last_date)
        self._dates.replace_from(self._dates.count_below(revision.first, key=lambda date: date))
        if self._calendar_told_on and self._calendar_told_on >= revision.first:
            self._calendar_told_on = None
        if not revision.hindsight:  # the screen has its own hindsight, and need not start again for that
            self.feeds.revise(revision.after)
            self._screen = Screen(self.symbol, self.feeds.intraday.in_points)
            self._screen_through(self._last_date)

    def name_readers(self, books: Iterable[str]) -> None:
        """Say which books publish the days from now on."""
        if (names := tuple(sorted(books))) != self._readers:
            self.write(Readers(names))

    def accept(self, message: Checked) -> list[Event]:
        """Returns the events that it caused, none for an exact repeat. Raises Rejection, having changed nothing."""
        if isinstance(message, DailyPrice):
            return self._write_all(self._decide(message))
        return self._write_all(self.feeds.decide(message, self.now))

    def _write_all(self, events: Iterable[Event]) -> list[Event]:
        written = []
        for event in events:
            self.write(event)
            written.append(event)
            if self.tape and isinstance(event, Tick) and (hours := self.feeds.intraday.hours):
                self.tape.take(event.time, event.price, hours)
        return written

    def _decide(self, message: DailyPrice) -> Iterator[Event]:
        facts = self.facts
        daily = self.feeds.daily
        message = actions.in_own_unit(message, facts)
        if message.withdraw:
            yield from self._decide_withdrawal(message.date, message.close)
        elif self.leaves_out(message):
            yield from [Withdrawn(message.date)] * (message.correction and self.feeds.has(message.date))
        elif announces_jump(message):
            yield from self._decide_jump(message)
        elif message.is_announcement:
            yield from actions.of_announcement(self.symbol, message, facts, daily.close_on(message.date))
        elif actions.is_about_a_mark(message, facts) and not self.feeds.intraday.in_points:
            yield from actions.of_mark(message, facts, daily.close_on(message.date), self.feeds.latest_date)
        else:
            yield from self.feeds.decide(message, self.now)
            yield from actions.beside_close(message, facts)

    def _decide_withdrawal(self, date: dt.date, close: float | None) -> Iterator[Event]:
        """With a `close`, only that one: an alert may be answered after the true close has replaced the false."""
        mark = self.facts.marks.get(date.toordinal())
        known = mark or self.feeds.daily.close_on(date) or self.feeds.daily.held.get(date)
        if known and close not in (None, known.close):
            raise Rejection(f"{date} has another close now, {known.close:g}; to withdraw that, leave out the close")
        if self.feeds.has(date) or mark:
            yield Withdrawn(date)
        elif not self.feeds.daily.is_withdrawn(date):
            raise Rejection(f"there is no price of {date} to withdraw")
        if mark:
            yield structs.replace(mark, verdict="bad_tick")

    def _decide_jump(self, message: DailyPrice) -> Iterator[Event]:
        if message.expect_jump == self._expected.is_expected(message.date):
            return
        last = self.feeds.closes[-1].date if self.feeds.closes else self.feeds.intraday.last_session
        if message.date <= last:
            raise Rejection(f"a jump can be announced only for a date after the last close, {last}")
        yield Expected(message.date, bool(message.expect_jump), last)
        if self._expected.steps_to(message.date, last):
            yield from self.feeds.restate_last()

    def settle(self) -> None:
        if not self.settled:
            self.write(Settled())

    def pause(self) -> None:
        """Both feeds have gone quiet: stop waiting for them, and redo the days that late prices have outdated."""
        self.settle()
        self._write_all(self.feeds.stop_waiting(self.now))
        if self._is_outdated:
            self.revise(self.feeds.given_through)

    @property
    def _is_outdated(self) -> bool:
        return self.feeds.outdated_from is not None and not self.feeds.is_backfilling

    def catch_up(self) -> None:
        """No more closes are on their way: take the held ones that are due, and the older history that has come."""
        self._write_all(self.feeds.daily.release(self.now))
        if self.feeds.is_backfilling:
            self.revise(self.feeds.given_through)

    @property
    def has_backlog(self) -> bool:
        """Whether `catch_up` would change anything."""
        return self.feeds.is_backfilling or self.feeds.daily.is_reached(self.now)

    def interrupt(self, daily: bool) -> None:
        """Some input has been lost: intraday prices only, or `daily` ones as well."""
        if self.feeds.latest_date > dt.date.min and (daily or not self.feeds.closes):
            self.write(Interrupted(self.feeds.latest_date))

    @property
    def seconds_to_close(self) -> float | None:
        """From the last price to the end of a session whose day no close is expected to bring."""
        session = self.feeds.open_stand_in()
        return session.end - session.time if session else None

    def fall_silent(self, seconds: float) -> None:
        """No price has come for so long. If that outlasts the session, its day goes out; a late price revises it."""
        session = self.feeds.open_stand_in()
        if session and session.end - session.time <= seconds:
            self.write(session)
            self.write(Released(session.date))
            self.pause()

    def revise(self, after: dt.date) -> None:
        urgent = self.feeds.outdated_from is not None
        first = self.feeds.first_changed(after)
        # A day that was changed in the light of a later close must be judged again with that close.
        for shown_on, changed in sorted(self._screen.hindsights.items(), reverse=True):
            if shown_on >= first:
                first = min(first, changed)
        self.write(Revised(after, first, urgent))

    def finish(self) -> None:
        """Make a row of each day that is ready."""
        while True:
            if self.feeds.revision_due(self.settled):
                self.revise(self.feeds.given_through)
            days = self._next_days()
            if not days:
                return
            if days[0].date in self._dates[-REACH:]:
                self.write(Revised(self._last_date, days[0].date, hindsight=True))
            for day in days:
                jumps = self._expected.ahead_of(day.date)
                self.write(Finished(self._with_calendar_notice(structs.replace(day, jumps=jumps) if jumps else day)))

    def _next_days(self) -> list[SeriesDay]:
        """What the next close gives. Withdrawn days come all at once, so a known bad tick does not go out again."""
        days: dict[dt.date, SeriesDay] = {}
        while self.feeds.ready(self.settled) and (close := self.feeds.next_close()):
            days |= {day.date: day for day in self._step(close)}
            if close.date >= self._redo_through or self.feeds.revision_due(self.settled):
                break
        return sorted(days.values(), key=lambda day: day.date)

    def _with_calendar_notice(self, day: SeriesDay) -> SeriesDay:
        intraday = self.feeds.intraday
        needs_none = self._calendar_told_on or day.realized_variance or not self._is_screened
        if needs_none or not intraday.misfits_before(day.date):
            return day
        notice = too_little_covered if intraday.sessions else all_discarded
        return structs.replace(day, notices=(*day.notices, notice(self.symbol, intraday.calendar, day.date)))

    @property
    def waiting(self) -> bool:
        """Whether a `pause` would change anything."""
        feeds = self.feeds
        has_news = self._is_outdated or feeds.gate.may_release(self.now)
        has_doubts = self._doubts.has_untold and not feeds.is_backfilling
        return not self.settled or feeds.waits_for_intraday or has_news or has_doubts

    def obstacle(self) -> Notice | None:
        """Why the series has stopped although prices come in."""
        if not self.feeds.closes and (since := self.feeds.intraday.never_in_session_since):
            return all_discarded(self.symbol, self.feeds.intraday.calendar, since)
        return next(iter(self._doubts.held()), None)

    def doubts(self, is_quiet: bool) -> list[Alert]:
        """The alerts about dates that it has not raised yet."""
        notices = [] if self.feeds.is_backfilling else self._doubts.collect(is_quiet)
        date = self._last_date if self._dates else dt.datetime.fromtimestamp(self.now, dt.UTC).date()
        return [notice.addressed(self.symbol, date) for notice in notices]

    def collect(self) -> list[Event]:
        events = [*self._events, *self._held.collect(self.tape.state if self.tape else None)]
        self._events = []
        return events
