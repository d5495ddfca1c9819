"""A book's live side. It reads the book's published days, and changes none of them."""

import datetime as dt
import zlib
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from filters.intraday import Profile
from streamer.engine.events import LatestLive, QuotesKept
from streamer.engine.live.baseline import baseline_before
from streamer.engine.live.queue import Queue, QueueState
from streamer.engine.live.session import OpenSession, SessionState
from streamer.engine.timeline import Timeline
from streamer.journal_event import Event
from streamer.market.calendars import Hours, hours_on, session_before
from streamer.published.alerts import Alert
from streamer.published.live import LiveSession, LiveUpdate
from streamer.series.ticks.quotes import EARLIEST, LATEST, Moment, Quotes


class _State(Struct):
    queue: QueueState = field(default_factory=QueueState)
    profile: Profile = field(default_factory=Profile)
    session: SessionState = field(default_factory=SessionState)


class HeldUp(NamedTuple):
    """What the quotes through a moment wait for, which may never come."""

    cause: Literal["close", "legs"]
    through: Moment


class LiveOutput(Struct):
    """What a watch has to journal and to publish."""

    events: list[Event] = []
    updates: list[LiveUpdate] = []
    alerts: list[Alert] = []
    session: LiveSession | None = None  # if it has changed


class Watch:
    """Give it quotes with `hear`, let it `advance` whenever the book has moved, and `collect` the output."""

    def __init__(self, name: str, journal: Iterable[Event]) -> None:
        self.held_up: HeldUp | None = None
        self._name = name
        self._state = _State()
        kept = []
        for event in journal:
            if isinstance(event, LatestLive):
                self._state = msgspec.msgpack.decode(zlib.decompress(event.packed), type=_State)
            elif isinstance(event, QuotesKept):
                kept += event.quotes
        self._queue = Queue(self._state.queue, kept)
        self._released = EARLIEST
        self._open: OpenSession | None = None
        self._hours: dict[str, Hours] = {}  # of the legs whose markets are open in that session
        self._opened_for: tuple[dt.date, tuple[int, ...]] | None = None  # a session's date, and its night's place
        self._output = LiveOutput()
        self._changed = False
        self._stored_with_quotes = self._queue.first is not None
        self._shown = self._state.session.latest is None

    def hear(self, news: Sequence[Quotes]) -> None:
        for item in news:
            if item.symbol == self._name:  # its next quote says all that these did, so they are not worth storing
                self._queue.add(replace(item, quotes=[quote for quote in item.quotes if quote.for_own_book]))
            else:
                self._queue.add(item)
                self._changed = True

    def release(self, through: Moment) -> None:
        """Go on without the prices or the close that the quotes up to then wait for."""
        self._released = max(self._released, min(through, self._queue.latest))
        self._queue.release(self._released, self._hours if self.held_up else ())
        self._changed |= self.held_up is not None

    def advance(self, book: Timeline) -> None:
        self.held_up = None
        while (first := self._queue.first) and self._may_begin(book, first[0]):
            date = first[0]
            session = self._session_on(book, date)
            whole = (date, float("inf"), 0)
            known = self._queue.complete_through(self._hours, self._released) if session else LATEST
            for _, quotes in self._queue.take(min(max(known, self._released), whole)):
                update, alert = session.take(quotes) if session else (None, None)
                self._output.updates += [update] if update else []
                self._output.alerts += [alert] if alert else []
            if (first := self._queue.first) and first[0] == date:
                self.held_up = HeldUp("legs", self._queue.latest)
                return
        if not self._shown and not first and book.is_whole_before(self._state.session.date):
            self._session_on(book, self._state.session.date)

    def _may_begin(self, book: Timeline, date: dt.date) -> bool:
        """Not while the book is working on an earlier day, nor at once if the last session's close has yet to come."""
        if not book.is_whole_before(date):
            return False
        if date <= self._state.session.date:
            return True
        has_close = bool(book.days) and book.days[-1].date >= self._session_before(book, date)
        if has_close or book.has_hindsight:  # later closes are in, and wait behind that revision
            return has_close
        if date <= self._released[0] or book.upcoming is not None:
            return True
        self.held_up = HeldUp("close", self._queue.latest)
        return False

    def _session_before(self, book: Timeline, date: dt.date) -> dt.date:
        calendars = set(map(book.settings.calendar_of, self._state.queue.heard))
        return max(session_before(name, date) for name in calendars)

    def _session_on(self, book: Timeline, date: dt.date) -> OpenSession | None:
        """None if the book has no record to start from, or has gone on to a later session."""
        state = self._state
        if date < state.session.date:
            return None
        place = (date, (book.position(date), book.revision, book.news, book.newer is None))
        if place != self._opened_for:
            self._opened_for = place
            self._open = self._begin(book, date)
        return self._open

    def _begin(self, book: Timeline, date: dt.date) -> OpenSession | None:
        state = self._state
        baseline = baseline_before(book, date)
        if baseline is None:
            return None
        calendars = {symbol: book.settings.calendar_of(symbol) for symbol in baseline.overnight.closes}
        sessions = {name: hours_on(name, date) for name in set(calendars.values())}
        self._hours = {symbol: own for symbol, name in calendars.items() if (own := sessions[name])}
        if not (hours := self._hours.values()):
            return None
        if date > state.session.date:
            if state.session.lesson:
                state.profile.learn(state.session.lesson)
            # While no close comes, each session shows the same loss again.
            alerted = state.session.alerted and state.session.start == (baseline.date, baseline.value)
            state.session = SessionState(date, alerted=alerted)
            self._changed = True
        span = Hours(date, min(own.open for own in hours), max(own.close for own in hours))
        state.session.teaches = baseline.jump_today == 1 and baseline.date >= self._session_before(book, date)
        return OpenSession(self._name, baseline, span, state.profile, state.session)

    def collect(self) -> LiveOutput:
        output = self._output
        self._output = LiveOutput()
        output.events += self._queue.tidy()
        waits = self._queue.first is not None
        if self._changed or output.updates or waits or self._stored_with_quotes:
            output.events.append(LatestLive(zlib.compress(msgspec.msgpack.encode(self._state), 1)))
        self._changed = False
        self._stored_with_quotes = waits
        if self._open and (output.updates or not self._shown):
            output.session = self._open.so_far()
            self._shown = True
        return output
