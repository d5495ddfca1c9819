"""The journal in SQLite. For `replay` it is the only copy; for the daemon it mirrors the journal topic."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from streamer.engine.events import DayPublished, Opened
from streamer.engine.fixed_settings import opens_by_message
from streamer.errors import UserError
from streamer.journal_event import Event
from streamer.published.summaries import DaySummary
from streamer.storage.database import Database
from streamer.storage.entries import Entry, decode

_TABLES = """
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, book TEXT NOT NULL, kind TEXT NOT NULL, symbol TEXT NOT NULL,
    body BLOB NOT NULL, checksum INTEGER NOT NULL
);
CREATE INDEX entries_by_kind ON entries (book, kind, symbol);
"""


class Journal(Database):
    """Every event of every series and book. A symbol's series and its own book share the symbol as their name."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "journal.sqlite", "journal", _TABLES)

    def append(self, entries: Iterable[Entry], notes: Mapping[str, str]) -> None:
        """All or nothing."""
        with self._explained(), self._db:
            for entry in entries:
                if entry.kind == "session":  # it sums up the symbol's intraday prices so far
                    self._db.execute("DELETE FROM entries WHERE book = ? AND kind = 'tick' AND symbol = ?", entry[:3:2])
                self._db.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", (*entry, zlib.crc32(entry.body)))
            self._write_notes(notes)

    def names(self) -> list[str]:
        """Of the series and books, oldest first."""
        with self._explained():
            return [name for (name,) in self._db.execute("SELECT book FROM entries GROUP BY book ORDER BY MIN(id)")]

    def events(self, book: str, *kinds: str) -> Iterator[Event]:
        """A book's events in order; only those of the given kinds, if any."""
        condition = f"AND kind IN ({','.join('?' * len(kinds))})" if kinds else ""
        with self._explained():
            query = f"SELECT body, checksum FROM entries WHERE book = ? {condition} ORDER BY id"
            rows = self._db.execute(query, (book, *kinds)).fetchall()
        for body, checksum in rows:
            if not isinstance(body, bytes) or zlib.crc32(body) != checksum:
                raise UserError(f"the journal {self.path} is damaged in the book {book}; restore it from a backup")
            yield decode(body)

    def history(self, book: str, before: str, limit: int) -> tuple[list[DaySummary], bool]:
        """The last days before a date, oldest first and as last revised; and whether there are earlier ones."""
        date = "json_extract(CAST(body AS TEXT), '$.day.date')"
        query = (
            f"SELECT body, MAX(id), {date} AS date FROM entries WHERE book = ? AND "
            "kind = 'day' AND date < ? GROUP BY date ORDER BY date DESC LIMIT ?"
        )
        with self._explained():
            rows = self._db.execute(query, (book, before, limit + 2)).fetchall()
        days = [event.record for body, *_ in rows if isinstance(event := decode(body), DayPublished)]
        # The oldest is the first price, which has no record unless the book trades; or else it lies beyond the page.
        if days and not days[-1].basis:
            days.pop()
        return days[:limit][::-1], len(days) > limit

    def is_portfolio(self, name: str) -> bool:
        return any(isinstance(event, Opened) and event.settings["portfolio"] for event in self.events(name, "opened"))

    def comes_by_message(self, name: str) -> bool:
        return any(map(opens_by_message, self.events(name, "opened")))

    def has_series(self, symbol: str) -> bool:
        """False for a new symbol, and for one that has only events of format 1."""
        return any(True for _ in self.events(symbol, "readers"))
