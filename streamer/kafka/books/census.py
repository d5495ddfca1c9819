"""The names that count against `max_books`."""

import datetime as dt

from streamer.market.messages import Rejection
from streamer.settings import Settings


class Census:
    """Of all a daemon's partitions. A contract counts until the prices have passed its last day."""

    def __init__(self, settings: Settings) -> None:
        self.names: set[str] = set()
        self.reached = dt.date.min
        self._settings = settings
        self._counted_on = dt.date.min

    def reach(self, date: dt.date) -> None:
        self.reached = max(self.reached, date)

    def add(self, name: str) -> None:
        # A series that no config names counts as a book, so that `max_books` bounds those too.
        counts = self._settings.has_book(name) or not self._settings.books_of(name)
        if counts and not self._settings.has_expired(name, self.reached):
            self.names.add(name)

    def check_room(self, name: str) -> None:
        """Raises Rejection."""
        settings = self._settings
        if len(self.names) >= settings.max_books and self._counted_on < self.reached:
            self._counted_on = self.reached
            self.names -= {own for own in self.names if settings.has_expired(own, self.reached)}
        if len(self.names) >= settings.max_books and not settings.has_expired(name, self.reached):
            raise Rejection(f"this daemon has reached its max_books limit of {settings.max_books}")
