"""The journal in SQLite. For `replay` it is the only copy; for the daemon it mirrors the journal topic."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from streamer.errors import UserError
from streamer.market.days import Event
from streamer.storage.entries import JOURNAL_FORMAT, Entry, decode, refuse_newer

_SCHEMA = f"""
BEGIN;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, book TEXT NOT NULL, kind TEXT NOT NULL, symbol TEXT NOT NULL,
    body BLOB NOT NULL, checksum INTEGER NOT NULL
);
CREATE INDEX entries_by_kind ON entries (book, kind, symbol);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA user_version = {JOURNAL_FORMAT};
COMMIT;
"""


class Journal:
    """One connection, for one thread at a time. Any number may read while one writes."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "journal.sqlite"
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=60, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            refuse_newer(f"journal {self.path}", version, JOURNAL_FORMAT)
            if version == 0:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.executescript(_SCHEMA)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise UserError(
                    f"cannot write {self.path}: the disk is full or failing ({error}); nothing is lost"
                ) from None
            raise UserError(f"cannot use the journal {self.path}: {error}") from None

    def as_mirror(self) -> None:
        """Stop waiting for the disk at each write: what a power cut loses is read from the topic again."""
        self._db.execute("PRAGMA synchronous = NORMAL")

    def append(self, entries: Iterable[Entry], notes: Mapping[str, str]) -> None:
        """All or nothing."""
        with self._explained(), self._db:
            for entry in entries:
                if entry.kind == "session":  # it sums up the symbol's intraday prices so far
                    self._db.execute("DELETE FROM entries WHERE book = ? AND kind = 'tick' AND symbol = ?", entry[:3:2])
                self._db.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", (*entry, zlib.crc32(entry.body)))
            self._db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", notes.items())

    def note(self, name: str) -> str | None:
        with self._explained():
            row = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return str(row[0]) if row else None

    def books(self) -> dict[str, bool]:
        """Each book, oldest first, and whether the last that happened to it was to be retired."""
        query = (
            "SELECT book, (SELECT kind FROM entries WHERE id = last) FROM "
            "(SELECT book, MIN(id) AS first, MAX(id) AS last FROM entries GROUP BY book) ORDER BY first"
        )
        with self._explained():
            return {book: kind == "retired" for book, kind in self._db.execute(query)}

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

    def history(self, book: str, before: str, limit: int) -> tuple[list[Event], bool]:
        """The last days before a date, oldest first and as last revised; and whether there are earlier ones."""
        date = "json_extract(CAST(body AS TEXT), '$.day.date')"
        query = (
            f"SELECT body, MAX(id), {date} AS date FROM entries WHERE book = ? AND "
            "kind = 'day' AND date < ? GROUP BY date ORDER BY date DESC LIMIT ?"
        )
        with self._explained():
            rows = self._db.execute(query, (book, before, limit + 2)).fetchall()
        # The oldest row is the first price, which has no record, or else lies beyond the page.
        return [decode(body)["record"] for body, *_ in rows[:-1][:limit][::-1]], len(rows) == limit + 2

    def is_portfolio(self, book: str) -> bool:
        return any(event["settings"]["portfolio"] for event in self.events(book, "opened"))

    def close(self) -> None:
        self._db.close()
