"""A portfolio's days: a function of its statements and its series. Whatever changes one brings a revision."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from msgspec import structs

from streamer import limits
from streamer.currencies import pair_in
from streamer.engine.events import (
    DayPublished,
    Revision,
    RowsRead,
    SplitsShown,
    Stated,
    StatementRejected,
    StatementWithdrawn,
    TradesListed,
)
from streamer.engine.portfolio.any_date import AnyDate
from streamer.engine.portfolio.clock import Clock, NextDay
from streamer.engine.portfolio.common_dates import CommonDates
from streamer.engine.portfolio.desk_rows import row_for_parents
from streamer.engine.portfolio.entries import Entry, enter, entry_of
from streamer.engine.portfolio.figures import date_of
from streamer.engine.portfolio.on_gross import day_on_gross
from streamer.engine.portfolio.on_value import day_on_value
from streamer.engine.timeline import Awaited, Output, Timeline
from streamer.errors import StateError
from streamer.instruments import underlying_in
from streamer.journal_event import Event
from streamer.market.positions import Positions
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice
from streamer.published.numbers import finite
from streamer.series.rows.history import LONGEST_HOLIDAY, NEVER
from streamer.series.rows.table import Run
from streamer.series.rows.track import TrackState
from streamer.settings import Settings
from streamer.stresses import currency_in
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.ledger import configured
from streamer.valuation.overnight import Overnight
from streamer.valuation.shown_splits import BOOKING_DAYS, restatements, shown_splits

_MOST_DAYS_AHEAD = 4  # as from the eve of Good Friday to Easter Monday
_SYMBOLS_AN_EVENT = 1500  # keeps a journal entry below Kafka's usual limit of 1 MB, whatever their names


def _is_on_gross(name: str, settings: Settings, first: DayPublished | None) -> bool:
    """A book keeps the basis of its first day."""
    on_gross = name not in settings.portfolio or settings.portfolio[name].on_gross
    if first and on_gross and not first.record.basis:
        raise StateError(f"{name} was opened in percent of its value; give the changed portfolio a new name")
    return bool(first.record.basis) if first else on_gross


def _by_date(days: dict[int, float]) -> dict[dt.date, float]:
    return {dt.date.fromordinal(day): own for day, own in days.items()}


class PortfolioTimeline(Timeline):
    """A configured portfolio is one with a standing statement. The basis picks the clock, and the unit of a return."""

    def __init__(
        self, name: str, settings: Settings, journal: Sequence[Event], accounts: Accounts | None = None
    ) -> None:
        first = next((event for event in journal if isinstance(event, DayPublished)), None)
        on_gross = _is_on_gross(name, settings, first)
        super().__init__(Lineup.of(name, settings, on_gross), settings)
        self.accounts = accounts or Accounts(name, settings)
        self._has_parent = not settings.defines(name) and bool(settings.ancestors_of(name))
        self.readers = self._tracks = self.accounts.tracks
        self._clock: Clock = (AnyDate if on_gross else CommonDates)(self.accounts, self.days, settings)
        self._next = NextDay()
        self._is_next_known = False
        self._changed: dict[str, int] = {}  # by symbol, the first day that rows have touched
        self._unsplit: set[str] = set()  # the symbols whose leaps are to be held against the statements again
        self._has_new_statement = False  # which goes for all of them
        self._unposted = (0, NEVER)  # the days whose holdings may have to be worked out again
        self._last_told = NEVER  # the day of the statement or the trades that came last
        self._is_posted = False  # with all its rows, since it was opened
        self._may_change_basis = first is None and not on_gross
        self.accounts.legs = self.lineup.legs
        self.accounts.hold(self.lineup.legs, in_turn=True)
        if name in settings.portfolio:
            self.accounts.ledger.add(standing := configured(settings.portfolio[name]))
            self.accounts.hold(standing.symbols)
        if on_gross and settings.index:
            self.accounts.is_guided = True
            self.accounts.follow(settings.index.values())
        self._open(journal)
        self._opened_on = self._clock.last_day
        self._read_before = {symbol for symbol, track in self._tracks.items() if track.known}
        self._find_legs()
        # Up to release a72f4d4, a portfolio on the basis of value did not write which rows its days rest on.
        self._is_unchecked = bool(self.days) and not on_gross and not any(isinstance(e, RowsRead) for e in journal)

    def _apply(self, event: Event) -> None:
        if isinstance(event, Revision):
            self.accounts.forget()
        super()._apply(event)
        if self._has_parent and (row := row_for_parents(event)):
            self._output.ledger.append(row)
        if isinstance(event, Entry):
            enter(self.accounts, event)
            self._note(event)
        elif isinstance(event, RowsRead):
            self._rest_on(event.rows)

    def _note(self, event: Entry) -> None:
        self._has_new_statement |= isinstance(event, Stated | TradesListed | StatementWithdrawn)
        if isinstance(event, Stated | TradesListed):
            self._last_told = event.date.toordinal()

    def _rest_on(self, rows: Mapping[str, int]) -> None:
        self.accounts.follow(rows)
        for symbol, count in rows.items():
            self._tracks[symbol].known = count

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

    def is_far_ahead(self, date: dt.date, today: dt.date) -> bool:
        """Such positions would stand for the newest whatever came after. A simulated book may begin on any date."""
        stated = self.accounts.ledger.last_day
        if not stated or stated > today.toordinal() + _MOST_DAYS_AHEAD:
            return False
        return date.toordinal() > max(today.toordinal(), stated) + _MOST_DAYS_AHEAD and date > self.latest_date

    def accept(self, message: Positions) -> bool:
        """False for a repeat."""
        if (event := self._event_of(message)) is None:
            return False
        self.write(event)
        self.revise(event.date)
        self._find_legs()
        self._clock.hear()
        self.news += 1
        return True

    def _event_of(self, message: Positions) -> Stated | TradesListed | StatementRejected | StatementWithdrawn | None:
        if message.rejected:
            return self._rejection_of(message)
        if message.withdraw:
            day = message.date.toordinal()
            is_known = self.accounts.daybook.has(day) or day in self.accounts.ledger.rejections
            return StatementWithdrawn(message.date) if is_known else None
        return entry_of(message, self.accounts, self.settings)

    def _rejection_of(self, message: Positions) -> StatementRejected | None:
        """One whose date could not be read is taken for the newest."""
        ledger = self.accounts.ledger
        date = message.date
        if date == dt.date.min:
            date = dt.date.fromordinal(max(ledger.last_day, self._clock.last_day, 1))
        reason = f"A statement of {date} was rejected, so any earlier positions stand: {message.rejected}."
        is_repeat = ledger.rejections.get(date.toordinal()) == reason
        return None if is_repeat or date == dt.date.min else StatementRejected(date, reason)

    def follow_rates(self) -> bool:
        """Says whether it needs any. It also follows the series of its stresses."""
        accounts = self.accounts
        accounts.follow(accounts.rates | accounts.sources | accounts.stress_series)
        shocks_a_currency = accounts.marks.instruments.base and any(map(currency_in, self.settings.shocked))
        return bool(accounts.rates or shocks_a_currency)

    def read(self, run: Run) -> None:
        if pair_in(run.symbol) or underlying_in(run.symbol):  # its subscription knows these names before it does
            self.accounts.follow([run.symbol])
        if run.symbol in self._tracks:
            self._clock.hear(self._change(run.symbol, partial(self._tracks[run.symbol].add, run)))

    def track_states(self) -> dict[str, TrackState]:
        return {symbol: state for symbol, track in self._tracks.items() if (state := track.state())}

    def restore_tracks(self, states: Mapping[str, TrackState]) -> frozenset[str]:
        """Before it has read any row, from when its days had taken all of theirs. Returns the symbols that it took."""
        in_points = self.settings.in_points
        taken = [symbol for symbol, state in states.items() if state.in_points == in_points(symbol)]
        self.accounts.follow(taken)
        for symbol in taken:
            self._change(symbol, partial(self._tracks[symbol].restore, states[symbol]))
        return frozenset(taken)

    def _change(self, symbol: str, move_on: Callable[[], None]) -> int:
        """Let a track take rows, and note the first day that they touch."""
        track = self._tracks[symbol]
        facts = track.facts.count
        first = track.history.days[:1].tolist()
        move_on()
        changed = track.take_change().toordinal()
        self.accounts.take_news(symbol, facts, first, changed)
        self._is_next_known = False
        self._unsplit.add(symbol)
        days = (
            (0, NEVER) if track.facts.count > facts else (changed - BOOKING_DAYS, track.history.reached + BOOKING_DAYS)
        )
        self._unposted = (min(self._unposted[0], days[0]), max(self._unposted[1], days[1]))
        self.news += track.facts.count > facts or changed <= self._clock.last_day or not self.days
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
        first = min([first, *map(self._first_stressed, self.accounts.stress_series & self._changed.keys())])
        self._changed.clear()
        if first <= self._clock.last_day:
            self.revise(dt.date.fromordinal(first))
            self._clock.wait_again_from(first)
        self._post()
        self._settle_leaps()
        self._post()

    def _first_stressed(self, symbol: str) -> int:
        """A stress that is added to a running book revises only its last day, and not all that it has published."""
        changed = self._changed[symbol]
        return changed if symbol in self._read_before else max(changed, self._opened_on)

    def _post(self) -> None:
        """Trades are added to holdings that follow the splits, and values are converted at their days' prices."""
        changed = self.accounts.post(*self._unposted)
        self._unposted = (NEVER, 0)
        if changed < NEVER:
            self._has_new_statement = True
            self.news += 1
            self._find_legs()
            if self._is_posted:
                self.revise(dt.date.fromordinal(changed))
        self._is_posted = True

    def _settle_leaps(self) -> None:
        """Like a verdict, a statement that shows a split revises the days since that split."""
        ledger = self.accounts.ledger
        symbols = self.accounts.held if self._has_new_statement else self._unsplit
        self._has_new_statement = False
        self._unsplit = set()
        for symbol in sorted(symbols & self._tracks.keys()) if not self.settings.defines(self.name) else ():
            track = self._tracks[symbol]
            has_news = track.history.remarks or track.facts.announced
            may_split = has_news and self.accounts.marks.instruments.of(symbol, NEVER).may_split
            shown = shown_splits(symbol, track.history, ledger) if may_split else {}
            restated = restatements(symbol, track.history, track.facts, shown, ledger) if may_split else {}
            changes = shown.items() ^ ledger.splits.get(symbol, {}).items()
            if changes := changes | (restated.items() ^ ledger.restated.get(symbol, {}).items()):
                self.write(SplitsShown(symbol, _by_date(shown), _by_date(restated)))
                self.revise(dt.date.fromordinal(min(changes)[0]))
                self.news += 1
                self._unposted = (0, NEVER)

    def _check_days(self) -> None:
        """Against the rows as they stand, which from here on count as known."""
        self._is_unchecked = False
        self._changed.clear()
        days = list(self.days)
        for position, day in enumerate(days):
            ordinal = day.date.toordinal()
            if day.leg_returns and not day_on_value(self.accounts, days[:position], ordinal, self.settings).agrees_with(
                day
            ):
                self.revise(day.date)
                break
        self._write_rows_read()

    @property
    def has_its_rows(self) -> bool:
        reached = self.days[-1].date if self._is_unchecked else dt.date.min
        has_legs = all(self._tracks[leg].latest >= reached for leg in self.lineup.legs if leg in self._tracks)
        return has_legs and all(track.is_restored for track in self._tracks.values())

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
            self._next = self._clock.with_stress_series(self._clock.next_day())
            self._is_next_known = True
            self._take_corrections()
            if self._may_change_basis and self._is_next_known and self._next.is_ready:
                self._settle_basis()
        return dt.date.fromordinal(self._next.day) if self._is_next_known and self._next.is_ready else None

    def _take_corrections(self) -> None:
        """One that waits for its turn is due once the next day needs more of its series, whatever the timing.

        It does not wait for a day that is held up while all input is quiet.
        """
        awaited = [self._tracks.get(symbol) for symbol in self._next.awaited] if self._clock.is_quiet else []
        is_held_up = bool(awaited) and not any(track and track.revision for track in awaited)
        for symbol, track in list(self._tracks.items()):
            if track.revision and (is_held_up or track.has_urgent_revision or track.history.reached < self._next.day):
                self._change(symbol, track.revise)

    def _settle_basis(self) -> None:
        """Holdings that have no positive value on their first day have no return in percent of it.

        Options and bonds need the gains table, which only the gross basis has.
        """
        self._may_change_basis = False
        book = self.accounts.valued(self._next.day)
        self.accounts.forget()  # the day may yet be corrected before it goes out
        if book.value > 0 and not book.pricers:
            return
        self.lineup = Lineup.of(self.name, self.settings, on_gross=True)
        self._clock = AnyDate(self.accounts, self.days, self.settings)
        self._find_legs()
        self._is_next_known = False
        for symbol, track in list(self._tracks.items()):
            track.in_turn = False
            if track.revision:
                self._change(symbol, track.revise)

    def take_day(self) -> BookDay:
        assert self._is_next_known and self._next.is_ready, "no day is ready"
        day = (day_on_gross if self.lineup.on_gross else day_on_value)(
            self.accounts, self.days, self._next.day, self.settings
        )
        if self.lineup.on_gross and self.lineup.reading("series", "legs"):
            carried = self.accounts.exposure(self._next.day).carried_size_after(
                self.days[-1].size if self.days else None
            )
            day = structs.replace(day, carried_size=finite(carried))
        self._next = NextDay()
        self._is_next_known = False
        return day

    @property
    def upcoming(self) -> dt.date | None:
        return dt.date.fromordinal(self._next.day) if self._next.day < NEVER and self._next.is_sure else None

    @property
    def awaited(self) -> Awaited | None:
        return Awaited(dt.date.fromordinal(self._next.day), set(self._next.awaited)) if self._next.awaited else None

    @property
    def is_waiting(self) -> bool:
        """Whether a silence could bring the next day, or a correction."""
        has_correction = bool(self._next.awaited) and any(track.revision for track in self._tracks.values())
        return has_correction or self._next.is_for_stress or self._clock.is_waiting(self._next)

    @property
    def days_left(self) -> int:
        last = self._clock.last_day
        histories = (track.history for track in self._tracks.values())
        return max((len(history.days) - history.index(last) - 1 for history in histories), default=0)

    @property
    def has_hindsight(self) -> bool:
        last = self._clock.last_day
        return any(
            own.revision and own.revision.hindsight and own.history.reached <= last for own in self._tracks.values()
        )

    @property
    def unheard_through(self) -> dt.date:
        legs = (self._tracks[leg] for leg in self.settings.legs_of(self.name) if leg in self._tracks)
        return min((track.unheard_through for track in legs), default=dt.date.min)

    @property
    def latest_date(self) -> dt.date:
        return self.accounts.latest_date

    def held_on(self, date: dt.date, session: dt.date) -> Overnight | None:
        return Overnight.of(self.accounts.marks, self.accounts.valued(date.toordinal()), session.toordinal())

    def positions_date(self, date: dt.date) -> dt.date | None:
        return date_of(self.accounts.valued(date.toordinal()))

    def newer_positions(self) -> BookExposure | None:
        """At the last close, if a statement is dated after that. One far beyond a later message is in doubt."""
        accounts = self.accounts
        last_day = accounts.ledger.last_day
        if last_day > (believed := max(self._last_told, self._clock.last_day) + LONGEST_HOLIDAY):
            last_day = max((own.day for own in accounts.ledger if own.day <= believed), default=0)
        statement = accounts.ledger.at(last_day)
        if statement is None or last_day <= self._clock.last_day or not self.has_its_rows:
            return None
        close = self._clock.last_day or self.close_before(dt.date.fromordinal(last_day))
        return accounts.holding(statement).exposure(close) if close else None

    def close_before(self, date: dt.date) -> int:
        """Its last day before that date; or for a new book, that of the prices. 0 if there is none."""
        if position := self.position(date):
            return self.days[position - 1].date.toordinal()
        histories = (self.accounts.marks.histories[symbol] for symbol in self._tracks)
        indexed = ((history, history.index(date.toordinal() - 1)) for history in histories)
        return max((history.days[index] for history, index in indexed if index >= 0), default=0)

    def obstacle(self) -> Notice | None:
        return self._clock.obstacle(self._next)

    def final_days(self) -> list[BookDay]:
        self.stop_waiting(None, quiet=True)
        self._is_next_known = False
        return super().final_days()

    def _newly_used(self) -> list[tuple[str, int]]:
        return [(symbol, track.used) for symbol, track in self._tracks.items() if track.used > track.known]

    def _write_rows_read(self) -> None:
        used = self._newly_used()
        for start in range(0, len(used), _SYMBOLS_AN_EVENT):
            self.write(RowsRead(dict(used[start : start + _SYMBOLS_AN_EVENT])))

    def collect(self) -> Output:
        # Rows that come after these are news, and revise any published day that they touch.
        if any(isinstance(event, DayPublished | Revision) for event in self._output.events) and not self._changed:
            self._write_rows_read()
        return super().collect()
