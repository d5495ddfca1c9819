"""The market table: for each symbol, the rows that its series has made. Books take all their inputs from it.

A symbol's rows are numbered from 0 and never change: a correction adds a `Revised` row, and then the days again. So a
reader's whole state is how far it has read. The journal has every row too, and a series refills a short table. A book
that is in a group adds its scores in the same way, and one that has a parent its statements, under keys that no
symbol can have.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from streamer.currencies import pair_in
from streamer.instruments import underlying_in
from streamer.series.events import Descended, Row
from streamer.settings.parts import matches

_LEDGER = "ledger\n"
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
    size = 1 if is_ledger(symbol) else _ROWS_A_RUN  # a statement may fill a message
    for start in range(first, len(rows), size):
        yield Run(symbol, start, rows[start : start + size])


def key_of_scores(book: str, is_configured: bool) -> str:
    """A configured portfolio may give up its name, and its successor's rows are numbered from 0 again."""
    return f"{'portfolio' if is_configured else 'book'}\n{book}"


def key_of_ledger(book: str) -> str:
    return f"{_LEDGER}{book}"


def is_ledger(key: str) -> bool:
    return key.startswith(_LEDGER)


def member_in(key: str) -> str:
    """The book whose scores or statements have this key; empty for a symbol."""
    return key.partition("\n")[2]


def forerunners_in(runs: Sequence[Run]) -> set[str]:
    return {row.forerunner for run in runs for row in run.rows if isinstance(row, Descended)}


def list_options(options: dict[str, list[str]], new: Iterable[str]) -> None:
    """Add those of these symbols that are in the OCC's form. Lists only grow, so another thread may read them."""
    for symbol in new:
        if underlying := underlying_in(symbol):
            options.setdefault(underlying, []).append(symbol)


class MarketTable(Protocol):
    """Where the rows are kept."""

    @property
    def rates(self) -> Collection[str]:
        """The symbols that name an exchange rate."""

    @property
    def options(self) -> Mapping[str, Sequence[str]]:
        """By underlying, the symbols in the OCC's form."""

    @property
    def scores(self) -> Collection[str]:
        """The keys of books' scores and statements."""

    def length(self, symbol: str) -> int: ...

    def since(self, symbol: str, position: int) -> Sequence[Row]: ...


class MemoryTable:
    """The market table of a single process."""

    def __init__(self) -> None:
        self.rates: set[str] = set()
        self.options: dict[str, list[str]] = {}
        self.scores: set[str] = set()
        self._rows: dict[str, list[Row]] = defaultdict(list)

    def add(self, run: Run) -> None:
        list_options(self.options, [run.symbol] * (run.symbol not in self._rows))
        self.rates.update(filter(pair_in, [run.symbol]))
        self.scores.update(filter(member_in, [run.symbol]))
        self._rows[run.symbol] += run.since(self.length(run.symbol))

    def length(self, symbol: str) -> int:
        return len(self._rows.get(symbol, ()))

    def since(self, symbol: str, position: int) -> Sequence[Row]:
        return self._rows.get(symbol, [])[position:]


class Subscription:
    """The rows that one book has yet to read. The book itself says how far it has got."""

    def __init__(
        self,
        table: MarketTable,
        positions: Mapping[str, int],
        with_rates: bool = False,
        members: Sequence[str] = (),
        desks: Sequence[str] = (),
        underlyings: Collection[str] = (),
    ) -> None:
        """It cannot know all the names: of rates, `members`, `desks`, or the options on `underlyings`."""
        self._underlyings = underlyings
        self._desks = desks
        self._members = members
        self._positions = positions
        self._table = table
        self._with_rates = with_rates

    @property
    def positions(self) -> Mapping[str, int]:
        new = [symbol for symbol in self._table.rates if symbol not in self._positions] if self._with_rates else []
        for underlying in self._underlyings:
            new += [symbol for symbol in self._table.options.get(underlying, ()) if symbol not in self._positions]
        if self._members or self._desks:
            unread = (key for key in self._table.scores if key not in self._positions)
            new += [key for key in unread if self.follows(key)]
        return {**self._positions, **dict.fromkeys(sorted(new), 0)} if new else self._positions

    def follows(self, key: str) -> bool:
        """Whether it is among the `positions` once the table has it, without listing them."""
        if key in self._positions:
            return True
        if member := member_in(key):
            return matches(member, self._desks if is_ledger(key) else self._members)
        return (self._with_rates and key in self._table.rates) or underlying_in(key) in self._underlyings

    @property
    def has_news(self) -> bool:
        return any(self._table.length(symbol) > position for symbol, position in self.positions.items())

    def news(self) -> list[Run]:
        return [
            Run(symbol, position, self._table.since(symbol, position))
            for symbol, position in self.positions.items()
            if self._table.length(symbol) > position
        ]
