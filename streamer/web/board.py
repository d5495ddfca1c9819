"""What this process has published lately, for the API and the metrics to show."""

import asyncio
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

import orjson

from streamer.engine.records import Json
from streamer.report.page import RECENT_ALERTS, overview_of
from streamer.workers.jobs import Result


@dataclass(frozen=True)
class BookView:
    record: bytes  # the latest
    overview: Json
    published: float  # seconds since 1970, or when this process took the book over


@dataclass(eq=False)
class Listener:
    """What one client has not been told yet. It holds names and a few alerts, so a slow client costs little."""

    books: set[str] = field(default_factory=set)
    alerts: deque[Json] = field(default_factory=lambda: deque(maxlen=100))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Board:
    def __init__(self) -> None:
        self.books: dict[str, BookView] = {}
        self.listeners: set[Listener] = set()
        self.alerted: dict[str, dict[str, float]] = {}  # when each type of alert last went out, by book
        self.not_ready: str | None = "starting"

    def show(self, result: Result) -> None:
        before = self.books.get(result.book)
        if result.latest is not None:
            record, now = orjson.loads(result.latest), time.time()
            alerts = (
                (before.overview["alerts"] if before else []) + result.alerts if result.records else record["alerts"]
            )
            overview = overview_of(record, result.previous_var, alerts) | {"published": now}
            self.books[result.book] = BookView(result.latest, overview, now)
        elif before is not None and result.alerts:
            before.overview["alerts"] = (before.overview["alerts"] + result.alerts)[-RECENT_ALERTS:]
        for alert in result.alerts:
            self.alerted.setdefault(result.book, {})[alert["type"]] = time.time()
        if result.latest is not None or result.alerts:
            self._announce([result.book], result.alerts)

    def remove(self, books: Collection[str]) -> None:
        for book in books:
            self.alerted.pop(book, None)
        self._announce([book for book in books if self.books.pop(book, None)], [])

    def _announce(self, books: list[str], alerts: list[Json]) -> None:
        for listener in self.listeners:
            listener.books.update(books)
            listener.alerts.extend(alerts)
            listener.news.set()
