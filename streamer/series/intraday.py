"""One symbol's intraday prices, gathered into sessions that close by event time."""

import datetime as dt
import math
from collections.abc import Iterator

from streamer.market.calendars import Hours, session_of
from streamer.market.messages import Rejection
from streamer.series.events import FeedEvent, SessionClosed, SessionFields, SessionSoFar, Tick
from streamer.series.realized import Grid


class IntradayFeed:
    """A symbol's sessions. `take` and `provisional` yield events; apply each before asking for the next."""

    def __init__(self, calendar: str) -> None:
        self.calendar = calendar
        self.sessions: dict[dt.date, SessionFields] = {}  # in date order
        self.closed_through = dt.date.min
        self.latest: Tick | None = None
        self._closed_at = -math.inf
        self._grid: Grid | None = None

    def has_seen(self, tick: Tick) -> bool:
        return tick == self.latest or (self._grid is not None and self._grid.holds(tick))

    def check(self, tick: Tick) -> None:
        if tick.time < self._closed_at or (self._grid and self._session_of(tick).date < self._grid.hours.date):
            raise Rejection(f"the price is late: the sessions through {self.closed_through} have closed")

    def _session_of(self, tick: Tick) -> Hours:
        # A price stamped at the close, once that has happened, can only lead into the next session.
        return session_of(self.calendar, tick.time + (tick.time == self._closed_at))

    def take(self, tick: Tick) -> Iterator[FeedEvent]:
        if self._grid is not None and tick.time > self._grid.hours.close:
            yield from self._summary(SessionClosed)
        yield tick
        if self._grid is not None and tick.time == self._grid.hours.close:
            yield from self._summary(SessionClosed)

    def provisional(self, through: dt.date) -> Iterator[FeedEvent]:
        """The open session as it stands, if a close is waiting for it."""
        if self._grid is not None and self._grid.hours.date <= through:
            yield from self._summary(SessionSoFar)

    def _summary(self, kind: type[SessionFields]) -> Iterator[FeedEvent]:
        grid = self._grid
        if grid is not None and (last := grid.last) is not None:
            yield kind(last.time, last.price, grid.hours.date, grid.realized_variance(), grid.hours.close)

    def sum_up(self, session: SessionFields) -> None:
        self.sessions[session.date] = session
        if isinstance(session, SessionClosed):
            self.closed_through = session.date
            self._closed_at = session.end
            self._grid = None
        self._note_latest(Tick(session.time, session.price))

    def place(self, tick: Tick) -> None:
        if self._grid is None or tick.time > self._grid.hours.close:
            self._grid = Grid(self._session_of(tick))
            self.closed_through = self._grid.hours.date - dt.timedelta(1)
            if self.latest is not None:  # where trading never stops, the last session's price opens this one
                self._grid.add(self.latest)
        self._grid.add(tick)
        self._note_latest(tick)

    def _note_latest(self, tick: Tick) -> None:
        self.latest = max(self.latest or tick, tick)
