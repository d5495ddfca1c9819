"""What this process has published lately, for the API and the metrics to show."""

import asyncio
import datetime as dt
import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from streamer.published.alerts import Alert
from streamer.published.listings import BookListing
from streamer.published.live import LiveSession
from streamer.published.records import GroupRecord, WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.published.summaries import GroupOverview, Overview, group_overview_of, overview_of
from streamer.web.recent_alerts import RecentAlerts
from streamer.workers.jobs import Result


@dataclass(frozen=True)
class BookView:
    """A book's latest record, as JSON, and its line in the overview."""

    record: bytes
    overview: Overview
    next_session: dt.date | None  # the first that can bring another record, where calendars are named


@dataclass(frozen=True)
class GroupView:
    """A group's latest record, and its line in the overview."""

    record: GroupRecord
    overview: GroupOverview


@dataclass(eq=False)
class Listener:
    """What one client has not been told yet. It holds names and a few alerts, so a slow client costs little."""

    books: set[str] = field(default_factory=set)
    alerts: deque[Alert] = field(default_factory=lambda: deque(maxlen=100))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Latest:
    """Each book's and group's latest record and alerts, and the clients that want to hear of the next."""

    def __init__(self) -> None:
        self.books: dict[str, BookView] = {}
        self.groups: dict[str, GroupView] = {}
        self.sessions: dict[str, LiveSession] = {}  # that have no record yet
        self.listeners: set[Listener] = set()
        self.alerts = RecentAlerts()
        self.alerted: dict[str, dict[str, float]] = {}  # when each type of alert last went out, by book
        self.stopped: dict[str, BookListing] = {}  # quarantined or retired, and so not among `books` or `groups`
        self.unrecorded: set[str] = set()  # the portfolios that run, and have no record yet
        self.not_ready: str | None = "starting"
        # From a book and a trade. Whoever runs the engine sets it; it raises UserError for what cannot be valued.
        self.what_if: Callable[[str, Mapping[str, float]], Awaitable[WhatIf]] | None = None
        self.risk: Callable[[str, RiskQuestion], Awaitable[BookRisk]] | None = None  # likewise

    def show(self, result: Result) -> None:
        now = time.time()
        self._note_condition(result.display.listing)
        before = self.books.get(result.name) or self.groups.get(result.name)
        alerts = self.alerts.by_book[result.name] = self.alerts.after(result)
        group = self._new_group_record(result)
        if record := result.display.latest:
            overview = overview_of(record, result.display.previous_var, alerts)
            overview.published = now  # or when this process took the book over
            self.books[result.name] = BookView(msgspec.json.encode(record), overview, result.display.next_session)
        elif group:
            line = group_overview_of(group, alerts)
            line.published = now
            self.groups[result.name] = GroupView(group, line)
        elif before:
            before.overview.alerts = alerts
        if result.portfolio and result.name not in self.books:
            self.unrecorded.add(result.name)
        else:
            self.unrecorded.discard(result.name)
        for alert in result.outbox.alerts:
            self.alerted.setdefault(result.name, {})[alert.type] = now
        if result.display.latest or result.display.session:
            self._note_session(result.name, result.display.session or self.sessions.get(result.name))
        if result.display.latest or group or result.outbox.alerts or result.display.session:
            self.announce([result.name], result.outbox.alerts)

    def add_alert(self, alert: Alert) -> None:
        """One that comes of no job. It may be about no book."""
        self.alerts.add(alert)
        view = self.books.get(alert.book)
        if view:
            view.overview.alerts = self.alerts.by_book[alert.book]
        self.announce([alert.book] if view else [], [alert])

    def _new_group_record(self, result: Result) -> GroupRecord | None:
        """Every job of a group gives its latest record, even one that only waited for a member."""
        view = self.groups.get(result.name)
        return None if view and view.record == result.display.group else result.display.group

    def _note_session(self, name: str, session: LiveSession | None) -> None:
        view = self.books.get(name)
        if session and (view is None or view.overview.date < session.latest.date):
            self.sessions[name] = session
        else:
            self.sessions.pop(name, None)
        if view:
            view.overview.live = self.sessions[name].latest if name in self.sessions else msgspec.UNSET

    def _note_condition(self, listing: BookListing | None) -> None:
        """A stopped book's last numbers are taken down, so that no one mistakes them for today's."""
        if listing is None:
            return
        before = self.stopped.pop(listing.book, None)
        if listing.condition != "running":
            self.stopped[listing.book] = listing
            self.books.pop(listing.book, None)
            self.groups.pop(listing.book, None)
            self.sessions.pop(listing.book, None)
        if before != self.stopped.get(listing.book):
            self.announce([listing.book], [])

    def remove(self, books: Collection[str]) -> None:
        for book in books:
            self.alerts.by_book.pop(book, None)
            self.alerted.pop(book, None)
            self.sessions.pop(book, None)
            self.unrecorded.discard(book)
        places = (self.books, self.groups, self.stopped)
        self.announce([book for book in books if any(place.pop(book, None) for place in places)], [])

    def announce(self, books: Sequence[str], alerts: Sequence[Alert]) -> None:
        for listener in self.listeners:
            listener.books.update(books)
            listener.alerts.extend(alerts)
            listener.news.set()
