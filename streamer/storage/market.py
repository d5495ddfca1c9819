"""The market table in SQLite: a daemon's copy of the market topic."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec

from streamer.currencies import pair_in
from streamer.errors import StateError
from streamer.series.events import Row
from streamer.series.rows.table import Run, list_options, member_in
from streamer.storage.database import Database
from streamer.storage.entries import JOURNAL_FORMAT, refuse_newer

_TABLES = """
CREATE TABLE runs (symbol TEXT NOT NULL, end INTEGER NOT NULL, body BLOB NOT NULL);
CREATE INDEX runs_by_end ON runs (symbol, end);
"""
_RUNS = msgspec.json.Decoder(Run)


class _RunHead(msgspec.Struct):
    format: int
    symbol: str
    first: int
    rows: list[msgspec.Raw]


def _extent(body: bytes) -> _RunHead:
    try:
        extent = msgspec.json.decode(body, type=_RunHead)
    except ValueError:
        raise StateError(f"the market topic holds a message that volstream did not write: {body[:60]!r}") from None
    refuse_newer("market topic", extent.format, JOURNAL_FORMAT)
    return extent


class StoredTable(Database):
    """Keeps each run as it came, and decodes it only for a book that reads it."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "market.sqlite", "market table", _TABLES)
        self.as_mirror()
        self._lengths: dict[str, int] = dict(self._rows("SELECT symbol, MAX(end) FROM runs GROUP BY symbol"))
        self.rates = frozenset(filter(pair_in, self._lengths))  # replaced and never changed, since any thread may ask
        self.scores = frozenset(filter(member_in, self._lengths))
        self.options: dict[str, list[str]] = {}
        list_options(self.options, self._lengths)

    def add(self, bodies: Iterable[bytes], notes: Mapping[str, str]) -> None:
        """All or nothing. A run that would leave a gap is passed over, and its series will send it again."""
        lengths: dict[str, int] = {}
        with self._explained(), self._db:
            for body in bodies:
                run = _extent(body)
                end = run.first + len(run.rows)
                if run.first <= lengths.get(run.symbol, self.length(run.symbol)) < end:
                    self._db.execute("INSERT INTO runs VALUES (?, ?, ?)", (run.symbol, end, body))
                    lengths[run.symbol] = end
            self._write_notes(notes)
        list_options(self.options, [symbol for symbol in lengths if symbol not in self._lengths])
        self._lengths |= lengths
        self.rates = self.rates.union(filter(pair_in, lengths))
        self.scores = self.scores.union(filter(member_in, lengths))

    def clear(self) -> None:
        with self._explained(), self._db:
            self._db.execute("DELETE FROM runs")
            self._db.execute("DELETE FROM notes")
        self._lengths = {}
        self.options = {}
        self.rates = self.scores = frozenset()

    @property
    def symbols(self) -> set[str]:
        return set(self._lengths) - self.scores

    def length(self, symbol: str) -> int:
        """Any thread may ask."""
        return self._lengths.get(symbol, 0)

    def since(self, symbol: str, position: int) -> Sequence[Row]:
        query = "SELECT body FROM runs WHERE symbol = ? AND end > ? ORDER BY end"
        rows: list[Row] = []
        for (body,) in self._rows(query, symbol, position):
            rows += _RUNS.decode(body).since(position + len(rows))
        return rows
