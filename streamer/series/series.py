"""A series: one symbol's prices in, rows of the market table out."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable

from streamer.journal_event import Event
from streamer.market.messages import Message
from streamer.published.alerts import Notice, SuspectDate
from streamer.series.events import FeedEvent, Finished, Readers, Revised, Row, Settled
from streamer.series.feeds import Feeds
from streamer.series.screen import Screen
from streamer.settings import Settings


class Series:
    """Cleans a symbol's prices once, however many books use them.

    Call `accept` for each price, `finish` to make rows of the days that are ready, and `collect` the journal's events.
    """

    def __init__(self, symbol: str, settings: Settings, journal: Iterable[Event] = ()) -> None:
        self.symbol = symbol
        self.feeds = Feeds(settings.calendar_of(symbol))
        self.rows: list[Row] = []  # only ever appended to
        self.settled = False
        self._screen = Screen(symbol)
        self._dates: list[dt.date] = []  # of the finished days, as last revised
        self._readers: tuple[str, ...] | None = None
        self._events: list[Event] = []
        for event in journal:
            self._apply(event)

    def _apply(self, event: Event) -> None:
        match event:
            case FeedEvent(symbol=""):  # one that names a symbol is of format 1, and `upgrade` has written it again
                self.feeds.apply(event)
            case Settled():
                self.settled = True
            case Finished():
                self.rows.append(event)
                self._dates.append(event.day.date)
                self._screen_through(event.day.date)
            case Revised():
                self.rows.append(event)
                self._go_back(event)
            case Readers():
                self.rows.append(event)
                self._readers = event.books

    def write(self, event: Event) -> None:
        """Apply an event, and keep it for the journal."""
        self._apply(event)
        self._events.append(event)

    def _screen_through(self, date: dt.date) -> None:
        while self.feeds.given_through < date and (close := self.feeds.next_close()):
            self._screen.step(close)

    def _go_back(self, revision: Revised) -> None:
        self.feeds.revise(revision.after)
        self._screen = Screen(self.symbol)
        del self._dates[bisect_left(self._dates, revision.first) :]
        if self._dates:
            self._screen_through(self._dates[-1])

    def name_readers(self, books: Iterable[str]) -> None:
        """Say which books publish the days from now on."""
        if (names := tuple(sorted(books))) != self._readers:
            self.write(Readers(names))

    def accept(self, message: Message) -> list[FeedEvent]:
        """Returns the events that it caused, none for an exact repeat. Raises Rejection, having changed nothing."""
        events = []
        for event in self.feeds.decide(message):
            self.write(event)
            events.append(event)
        return events

    def settle(self) -> None:
        if not self.settled:
            self.write(Settled())

    def pause(self) -> None:
        """Both feeds have gone quiet: stop waiting for them, and redo the days that late prices have outdated."""
        self.settle()
        for event in self.feeds.stop_waiting():
            self.write(event)
        if self.feeds.outdated_from:
            self.revise(self.feeds.given_through)

    def revise(self, after: dt.date) -> None:
        urgent = self.feeds.outdated_from is not None
        self.write(Revised(after, self.feeds.first_changed(after), urgent))

    def finish(self) -> None:
        """Make a row of each day that is ready."""
        while True:
            if self.feeds.correction_due:
                self.revise(self.feeds.given_through)
            close = self.feeds.next_close() if self.feeds.ready(self.settled) else None
            if close is None:
                return
            self.write(Finished(self._screen.step(close)))

    @property
    def waiting(self) -> bool:
        """Whether a `pause` would change anything."""
        return not self.settled or self.feeds.waits_for_intraday or self.feeds.outdated_from is not None

    def obstacle(self) -> Notice | None:
        """Why the series has stopped although prices come in."""
        if self.feeds.close_ahead is None:
            return None
        date = self.feeds.close_ahead.date
        text = (
            f"The close of {self.symbol} for {date} is far ahead of its last one, and waits for the next to confirm it."
        )
        return Notice(f"{self.symbol} {date}", SuspectDate(message=text, symbol=self.symbol))

    def collect(self) -> list[Event]:
        events = self._events
        self._events = []
        return events
