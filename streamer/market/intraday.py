"""One symbol's intraday prices, gathered into sessions that close by event time."""

import datetime as dt
import math
from collections.abc import Iterator
from typing import NamedTuple

from streamer.market.calendars import Hours, session_of
from streamer.market.days import Event
from streamer.market.messages import Rejection
from streamer.market.realized import Grid, Tick


class Session(NamedTuple):
    realized_variance: float | None
    last: Tick


class IntradayFeed:
    """`take` and `provisional` yield events, each of which the caller must `apply` before asking for the next."""

    def __init__(self, calendar: str) -> None:
        self.calendar = calendar
        self.sessions: dict[dt.date, Session] = {}  # in date order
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

    def take(self, tick: Tick) -> Iterator[Event]:
        if self._grid is not None and tick.time > self._grid.hours.close:
            yield from self._summary("session")
        yield {"kind": "tick", "time": tick.time, "price": tick.price}
        if self._grid is not None and tick.time == self._grid.hours.close:
            yield from self._summary("session")

    def provisional(self, through: dt.date) -> Iterator[Event]:
        """The open session as it stands, if a close is waiting for it."""
        if self._grid is not None and self._grid.hours.date <= through:
            yield from self._summary("provisional")

    def _summary(self, kind: str) -> Iterator[Event]:
        grid = self._grid
        if grid is not None and (last := grid.last) is not None:
            date, variance = grid.hours.date.isoformat(), grid.realized_variance()
            yield {"kind": kind, "date": date, "realized_variance": variance, "end": grid.hours.close, **last._asdict()}

    def apply(self, event: Event) -> None:
        tick = Tick(event["time"], event["price"])
        if event["kind"] == "tick":
            self._place(tick)
        else:
            date = dt.date.fromisoformat(event["date"])
            self.sessions[date] = Session(event["realized_variance"], tick)
            if event["kind"] == "session":
                self.closed_through, self._closed_at, self._grid = date, event["end"], None
        self.latest = max(self.latest or tick, tick)

    def _place(self, tick: Tick) -> None:
        if self._grid is None or tick.time > self._grid.hours.close:
            self._grid = Grid(self._session_of(tick))
            self.closed_through = self._grid.hours.date - dt.timedelta(1)
            if self.latest is not None:  # where trading never stops, the last session's price opens this one
                self._grid.add(self.latest)
        self._grid.add(tick)
