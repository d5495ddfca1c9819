"""The market table: for each symbol, the rows that its series has made. Books take all their inputs from it.

A symbol's rows are numbered from 0 and never change: a correction adds a `Revised` row, and then the days again. So a
reader's whole state is how far it has read. The journal has every row too, and a series refills a short table.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from streamer.currencies import pair_in
from streamer.series.events import Descended, Row

_ROWS_A_RUN = 500  # keeps a run far below Kafka's usual limit of 1 MB


class Run(Struct, frozen=True):
    """Consecutive rows of one symbol, from the row numbered `first`."""

    symbol: str
    first: int
    rows: Sequence[Row]

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    def since(self, position: int) -> Sequence[Row]:
        return self.rows[max(position - self.first, 0) :]


def runs_of(symbol: str, rows: Sequence[Row], first: int) -> Iterator[Run]:
    """A symbol's rows from the one numbered `first`."""
    for start in range(first, len(rows), _ROWS_A_RUN):
        yield Run(symbol, start, rows[start : start + _ROWS_A_RUN])


def forerunners_in(runs: Sequence[Run]) -> set[str]:
    return {row.forerunner for run in runs for row in run.rows if isinstance(row, Descended)}


class MarketTable(Protocol):
    """Where the rows are kept."""

    @property
    def rates(self) -> Collection[str]:
        """The symbols that name an exchange rate."""

    def length(self, symbol: str) -> int: ...

    def since(self, symbol: str, position: int) -> Sequence[Row]: ...


class MemoryTable:
    """The market table of a single process."""

    def __init__(self) -> None:
        self.rates: set[str] = set()
        self._rows: dict[str, list[Row]] = defaultdict(list)

    def add(self, run: Run) -> None:
        self.rates.update(filter(pair_in, [run.symbol]))
        self._rows[run.symbol] += run.since(self.length(run.symbol))

    def length(self, symbol: str) -> int:
        return len(self._rows.get(symbol, ()))

    def since(self, symbol: str, position: int) -> Sequence[Row]:
        return self._rows[symbol][position:]


class Subscription:
    """The rows that one book has yet to read. The book itself says how far it has got."""

    def __init__(self, table: MarketTable, positions: Mapping[str, int], with_rates: bool = False) -> None:
        """`with_rates`, it takes every exchange rate, since the book cannot know by which names they come."""
        self._positions = positions
        self._table = table
        self._with_rates = with_rates

    @property
    def positions(self) -> Mapping[str, int]:
        new = [symbol for symbol in self._table.rates if symbol not in self._positions] if self._with_rates else []
        return {**self._positions, **dict.fromkeys(sorted(new), 0)} if new else self._positions

    @property
    def has_news(self) -> bool:
        return any(self._table.length(symbol) > position for symbol, position in self.positions.items())

    def news(self) -> list[Run]:
        return [
            Run(symbol, position, self._table.since(symbol, position))
            for symbol, position in self.positions.items()
            if self._table.length(symbol) > position
        ]
