"""From tables of holdings to whole books. A figure that cannot be read costs its book, which would be understated."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamer.errors import shown
from streamer.instruments import InstrumentTerms
from streamer.market.files.cells.names import key_of
from streamer.market.files.holdings.dating import without_date
from streamer.market.files.holdings.lines import HoldingLines, Line
from streamer.market.files.holdings.listing import Listing
from streamer.market.files.holdings.reading import UNDATED, Key, PositionsReading
from streamer.market.files.holdings.snapshots import snapshots_in
from streamer.market.files.holdings.terms import contradiction, updated
from streamer.market.messages import Rejection
from streamer.market.positions import Positions, validate_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import some

UNLISTED = "(in the total, but in no row)"
_READ = (
    "symbol",
    "identifier",
    "name",
    "quantity",
    "short_quantity",
    "status",
    "side",
    "price",
    "value",
    "notional",
    "weight",
)
_SNAPSHOTS = "of a day's snapshots, the last is its close"


@dataclass
class _Book:
    """The lots of one symbol add up."""

    lots: dict[str, Line] = field(default_factory=dict)

    def add(self, lot: Line) -> None:
        """Raises Rejection."""
        if (first := self.lots.get(lot.symbol)) is None:
            self.lots[lot.symbol] = lot
            return
        if (first.quantity is None) != (lot.quantity is None):
            raise Rejection(f"{lot.symbol} has a quantity in one row, and only a value in another")
        if first.terms and lot.terms and first.terms is not lot.terms:
            known = (InstrumentTerms(**own.given() | {"labels": {}}) for own in (first.terms, lot.terms))
            if clash := contradiction(*known):
                raise Rejection(f"{lot.symbol} is given twice, with other terms: its {clash}")
        self.lots[lot.symbol] = first._replace(
            quantity=None if lot.quantity is None else (first.quantity or 0.0) + lot.quantity,
            value=None if first.value is None or lot.value is None else first.value + lot.value,
            terms=updated(lot.terms, first.terms) if first.terms else lot.terms,
        )

    def message(self, portfolio: str, when: dt.date) -> Positions:
        """Raises Rejection."""
        lots = [lot for lot in self.lots.values() if lot.symbol]
        if lots and "" in self.lots:
            raise Rejection("a row has no symbol and so says flat, but other rows have one")
        fields = {
            "portfolio": portfolio,
            "timestamp" if isinstance(when, dt.datetime) else "date": when,
            "positions": {lot.symbol: lot.quantity for lot in lots if lot.quantity is not None},
            "values": {lot.symbol: lot.value for lot in lots if lot.value and lot.quantity != 0},
            "prices": {lot.symbol: lot.price for lot in lots if lot.price and lot.quantity != 0},
        }
        # Terms count towards its size only where they are new.
        return validate_positions(fields).model_copy(
            update={"instruments": {a.symbol: a.terms for a in lots if a.terms}}
        )


class _Statements:
    """Gathers the lots of a sheet's chosen tables into books."""

    def __init__(self, listings: Sequence[Listing], settings: ReaderSettings) -> None:
        self._grid = grid = listings[0].table.grid
        self._settings = settings
        self._tables = list(map(HoldingLines, listings))
        self.reading = PositionsReading(grid.name, understood=[grid.format])
        self._name = settings.account or grid.stem
        self._date = UNDATED
        self._books: dict[tuple[Key, dt.date], _Book] = defaultdict(_Book)
        self._parents: dict[Key, tuple[str, ...]] = {}
        self._rejected: dict[Key, str] = {}
        if any(listing.date_role is None for listing in listings):
            self._find_date(listings)

    def _find_date(self, listings: Sequence[Listing]) -> None:
        settings = self._settings
        self._name = settings.account or without_date(self._grid.stem)
        lines = [line for listing in listings for line in (listing.table.line, *listing.rows)]
        if found := listings[0].date_elsewhere(lines):
            self._date = found[0]
            self.reading.understood.append(f"dated by {shown(found[1])}")

    def _lines_by_book(self, table: HoldingLines) -> tuple[dict[Key, list[int]], dict[Key, list[int]]]:
        """Those of its positions, and those of its totals. A total belongs to the book above it."""
        listing = table.listing
        books: dict[Key, list[int]] = defaultdict(list)
        totals: dict[Key, list[int]] = defaultdict(list)
        dates = set(filter(None, map(listing.dates.date, listing.rows.values())))
        key = None
        first_totals: list[int] = []
        for line, row in listing.rows.items():
            if listing.legs.is_total(row) or (key and table.adds_up(row, books[key])):
                (totals[key] if key else first_totals).append(line)
                continue
            if key_of(listing.columns.text(row, "status")) == "closed":
                continue
            is_undated_cash = len(dates) == 1 and not listing.dates.date(row) and listing.legs.cash_in(row)
            date = min(dates) if is_undated_cash else listing.date(line) if listing.date_role else self._date
            key = Key(date, listing.portfolio(line, self._name))
            books[key].append(line)
        for key in books if len(books) == 1 else ():
            totals[key][:0] = first_totals
        return books, totals

    def _snapshots(self, listing: Listing, key: Key, lines: list[int]) -> list[tuple[dt.date, list[int]]]:
        """Each with its time if that has a zone; otherwise the last alone. Raises Rejection."""
        timed = []
        for line in lines:
            if (time := listing.dates.time(listing.rows[line])) is None:
                return [(key.date, lines)]
            timed.append((time, line, listing.legs.identity(listing.rows[line])))
        has_zones = all(time.tzinfo for time, _, _ in timed)
        *earlier, last = snapshots_in(
            (time.replace(tzinfo=time.tzinfo or dt.UTC), line, name) for time, line, name in timed
        )
        if earlier and _SNAPSHOTS not in self.reading.understood:
            self.reading.understood.append(
                _SNAPSHOTS + "; with --timezone, each counts from its time" * (not has_zones)
            )
        if gone := sorted({symbol for own in earlier for symbol in own.symbols} - last.symbols - {""}):
            self.reading.warnings.append(
                f"{key.portfolio} on {key.date} is its snapshot of {last.start:%H:%M}, which no longer has {some(gone)}"
            )
        if not has_zones:
            return [(key.date, sorted(last.lines))]
        return [(own.start, sorted(own.lines)) for own in (*earlier, last)]

    def _take(self, table: HoldingLines) -> None:
        listing = table.listing
        books, totals = self._lines_by_book(table)
        everything = [line for lines in books.values() for line in lines]
        for key, lines in books.items():
            self._parents[key] = listing.parents(lines[0])
            base = self._settings.currency_of(key.portfolio)
            line = None
            try:
                for when, own in self._snapshots(listing, key, lines):
                    for line in own:
                        self._books[key, when].add(table.lot(line, base))
                # A last total may be that of all the books.
                if (missing := table.unlisted(lines, totals[key])) and table.unlisted(everything, totals[key]):
                    self._books[key, when].add(Line(UNLISTED, value=missing))
                    self.reading.warnings.append(f"the total of {key.portfolio} is {missing:,.2f} more than its rows")
            except Rejection as reason:
                self._rejected.setdefault(key, f"{listing.where(line)}: {reason}" if line else str(reason))

    def read(self) -> PositionsReading:
        reading = self.reading
        for table in self._tables:
            self._take(table)
            reading.understood += table.listing.notes(_READ)
            reading.warnings += table.columns.warnings
        for (key, when), book in self._books.items():
            try:
                if key not in self._rejected:
                    reading.add(book.message(key.portfolio, when).within(self._parents[key]))
            except Rejection as reason:
                self._rejected[key] = str(reason)
        for key, cause in self._rejected.items():
            reading.reject(key, cause)
        amounts = (own for book in reading.books.values() for own in (book.positions or book.values).items())
        has_shorts = any(amount < 0 and not symbol.startswith("cash:") for symbol, amount in amounts)
        for table in self._tables:
            if not has_shorts:
                table.sides.refuse_unread()
        if not (self._settings.account or any(table.listing.owner_places for table in self._tables)):
            reading.is_named_by_file = True
            reading.understood.append(f"it has no portfolio column, so the book is called {self._name}")
        return reading


def statements_in(listings: Sequence[Listing], settings: ReaderSettings) -> PositionsReading:
    """Of one sheet. Raises UserError."""
    return _Statements(listings, settings).read()
