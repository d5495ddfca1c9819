"""From a grid to whole books. A bad row costs its date's book, because the rest would understate the exposure."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from streamer.errors import UserError, shown
from streamer.instruments import InstrumentTerms, cash_currency
from streamer.market.files.cells.dates import as_text, clock, read_dates
from streamer.market.files.cells.midnights import dating_of
from streamer.market.files.cells.names import PRICE_ROLES, folded, key_of, role_of
from streamer.market.files.containers.formats import Cell, Grid, cell_at, width_of
from streamer.market.files.holdings.columns import Columns, role_and_rank
from streamer.market.files.holdings.grids import place_of
from streamer.market.files.holdings.quantities import names_sides, quantity, quantity_mark, refuse_trades, with_side
from streamer.market.files.holdings.snapshots import snapshots_in
from streamer.market.files.holdings.terms import TermColumns
from streamer.market.messages import Rejection
from streamer.market.positions import Positions, rejected_positions, validate_positions
from streamer.settings.reader import ReaderSettings, time_zone
from streamer.text import checked_symbol, some

Key = tuple[dt.date, str]  # a date and a portfolio
_TOTAL = re.compile(r"(grand |sub-?)?totals?\b|sum(me)?\b|gesamt|razem|итого")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LARGEST_QUANTITY = 1e15
_SNAPSHOTS = "of a day's snapshots, the last is its close"


@dataclass
class PositionsReading:
    """The books in one file or sheet, with what was understood of it and what was rejected."""

    name: str
    books: dict[Key, Positions] = field(default_factory=dict)
    understood: list[str] = field(default_factory=list)
    rejections: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def reject(self, key: Key, cause: str) -> None:
        self.books[key] = rejected_positions(key[1], key[0], cause)
        self.rejections.append(f"all of {key[1]} on {key[0]}: {cause}")


def symbol_in(cell: Cell) -> tuple[str, bool]:
    """The symbol, which may be empty, and whether it is cash. Raises Rejection."""
    text = as_text(cell)
    if _SPREADSHEET_ERROR.match(text):
        raise Rejection(f"it has no symbol, but {shown(text)}")
    try:
        return text and checked_symbol(text), cash_currency(text) is not None
    except ValueError as error:
        raise Rejection(str(error)) from None


class PositionTable:
    """A grid whose rows are a date, a portfolio, a symbol and a quantity."""

    def __init__(self, grid: Grid, settings: ReaderSettings) -> None:
        self.grid = grid
        self.settings = settings
        self.columns = Columns(grid)
        self.reading = PositionsReading(grid.name, understood=[grid.format, *self.columns.notes()])
        self._moments: dict[Cell, dt.datetime] = {}
        self.dates = self._read_dates()  # by line, as are the rows
        self.rows = {line: grid.rows[line - 1] for line in self.dates}
        self._named_width = width_of(self.columns.headings)
        self._mark = self._decimal_mark()
        self._terms = self._term_columns()
        self._symbol = cache(symbol_in)  # a long file repeats a few names, which then also share their memory

    def _column(self, place: int) -> list[Cell]:
        return [cell_at(row, place) for row in self.rows.values()]

    def _where(self, line: int) -> str:
        return place_of(self.grid, line)

    def _is_text(self, row: list[Cell], is_footer: bool) -> bool:
        """Whether a row with no date is a repeated header, a total or a remark, and so no position."""
        columns = self.columns
        texts = [as_text(cell) for cell in row]
        filled = list(filter(None, texts))
        if filled == list(filter(None, columns.headings)):
            return True
        if as_text(cell_at(row, columns.date))[:1].isdecimal():
            return False
        symbol = as_text(cell_at(row, columns.symbol))
        if _TOTAL.match(folded(filled[0])) and symbol in ("", filled[0]):
            return True
        has_quantity = any(map(str.isdecimal, as_text(cell_at(row, columns.quantity))))
        if is_footer:
            return not (symbol and has_quantity)
        return len(filled) == 1 and not symbol and not has_quantity

    def _read_dates(self) -> dict[int, dt.date]:
        first = self.columns.header_row + 1
        rows = self.grid.rows[first:]
        cells = [cell_at(row, self.columns.date) for row in rows]
        distinct = list(dict.fromkeys(cells))
        found = read_dates([as_text(cell) for cell in distinct], True, self.settings.date_order)
        self._moments = {
            cell: dt.datetime.combine(item[0], item[1] or dt.time())
            for cell, item in zip(distinct, found, strict=True)
            if item and 1700 <= item[0].year <= 2200
        }
        dates = self._local_dates(self._moments)
        by_line = {line: dates[cell] for line, cell in enumerate(cells, first + 1) if cell in dates}
        last = max(by_line, default=0)
        undated = [(line, row) for line, row in enumerate(rows, first + 1) if line not in by_line and any(row)]
        for line, row in undated:
            if not self._is_text(row, is_footer=line > last):
                text = as_text(cell_at(row, self.columns.date))
                cause = f"{shown(text)} is not a valid date" if text else "it has no date"
                raise UserError(f"{self._where(line)}: {cause}")
        if undated:
            self.reading.understood.append(f"skipped {len(undated):,} rows of text")
        return by_line

    def _local_dates(self, moments: dict[Cell, dt.datetime]) -> dict[Cell, dt.date]:
        """As written, except for times in UTC, which are dated as closes are."""
        dates = {cell: moment.date() for cell, moment in moments.items()}
        in_utc = {cell: m for cell, m in moments.items() if m.utcoffset() == dt.timedelta() and m.time() != dt.time()}
        if not in_utc:
            return dates
        stamps = sorted(in_utc.values())
        dating = dating_of(stamps, stamps)
        zone = dating.zone
        if self.settings.timezone:
            zone = time_zone(self.settings.timezone)
        elif dating.unclear:
            raise UserError(f"its positions {dating.note}; name the zone with --timezone, or give plain dates")
        elif dating.note:
            self.reading.understood.append(f"its positions {dating.note}")
        return dates | {cell: moment.astimezone(zone or dt.UTC).date() for cell, moment in in_utc.items()}

    def _neighbours(self) -> list[Cell]:
        """Only prices and values show the decimal mark: a column of dates or codes would look like grouped digits."""
        headings = self.columns.headings
        numeric = [
            place
            for place in self.columns.others
            if role_and_rank(headings[place])[0] == "money" or role_of(headings[place]) in PRICE_ROLES
        ]
        return [cell_at(row, place) for row in islice(self.rows.values(), 3000) for place in numeric]

    def _term_columns(self) -> TermColumns:
        terms = TermColumns(self.columns.terms, list(self.rows.values()))
        if "multiplier" in self.columns.terms:
            neighbours = [*self._neighbours(), *self._column(self.columns.quantity)]
            self.reading.warnings += terms.settle_mark(self.settings.decimal, neighbours, self.grid.separator)
        terms.settle_dates(self.settings.date_order, list(self._moments))
        return terms

    def _decimal_mark(self) -> str:
        if self.settings.decimal:
            return "." if self.settings.decimal == "point" else ","
        mark, warning = quantity_mark(self._column(self.columns.quantity), self._neighbours(), self.grid.separator)
        if warning:
            self.reading.warnings.append(warning)
        if mark == ",":
            self.reading.understood.append("decimal commas")
        return mark

    def _is_too_wide(self, row: list[Cell]) -> bool:
        """An unquoted comma shifts every later cell."""
        if len(row) <= self._named_width or not self.grid.separator:
            return False
        if any(cell != "" for cell in row[self._named_width :]):
            return True
        # An empty cell at the end is only a stray separator, unless the quantity seems to go on in the next.
        following = as_text(row[self.columns.quantity + 1])
        return len(row) > len(self.columns.headings) and len(following) == 3 and following.isdecimal()

    def _portfolio(self, name: str, where: str) -> str:
        if not name or _SPREADSHEET_ERROR.match(name):
            raise UserError(f"{where}: it has no portfolio")
        try:
            return checked_symbol(name)
        except ValueError as error:
            raise UserError(f"{where}: the portfolio {shown(name)} is unusable: {error}") from None

    def _rows_by_book(self) -> dict[Key, list[int]]:
        columns = self.columns
        owner_may_shift = (columns.portfolio or 0) > 1
        names: dict[Cell, str] = {}
        books = defaultdict(list)
        for line, row in self.rows.items():
            if owner_may_shift and self._is_too_wide(row):
                raise UserError(f"{self._where(line)}: {self._too_wide()}")
            cell = self.grid.stem if columns.portfolio is None else cell_at(row, columns.portfolio)
            if cell not in names:
                names[cell] = self._portfolio(as_text(cell), self._where(line))
            books[self.dates[line], names[cell]].append(line)
        return books

    def _too_wide(self) -> str:
        return f"it has more cells than the {self._named_width} columns; a number with a comma in it needs quotes"

    def _position(self, row: list[Cell]) -> tuple[str, float]:
        """The symbol is empty where the row states a flat book. Raises Rejection."""
        columns = self.columns
        if self._is_too_wide(row):
            raise Rejection(self._too_wide())
        if self.grid.cut_short and row is self.grid.rows[-1] and len(row) <= max(columns.used.values()):
            raise Rejection("it is cut short")
        symbol, is_cash = self._symbol(cell_at(row, columns.symbol))
        amount = quantity(cell_at(row, columns.quantity), self._mark, is_cash)
        if not symbol and not amount:
            return "", 0.0
        if not symbol:
            raise Rejection("it has no symbol")
        if amount is None:
            raise Rejection(f"{symbol} has no quantity")
        if abs(amount) > _LARGEST_QUANTITY:
            raise Rejection(f"the quantity {amount:g} is out of range")
        return symbol, amount if columns.side is None else with_side(amount, cell_at(row, columns.side))

    def _time(self, row: list[Cell]) -> dt.datetime | None:
        moment = self._moments[row[self.columns.date]]
        if self.columns.time is not None and (time := clock(as_text(cell_at(row, self.columns.time)))):
            moment = dt.datetime.combine(moment, time)
        return None if moment.time() == dt.time() else moment.replace(tzinfo=moment.tzinfo or dt.UTC)

    def _at_the_close(self, key: Key, lines: list[int]) -> list[int]:
        """The lines of the last snapshot. A row with no time leaves the rows as one. Raises Rejection."""
        timed = []
        for line in lines:
            if (time := self._time(self.rows[line])) is None:
                return lines
            timed.append((time, line, as_text(cell_at(self.rows[line], self.columns.symbol))))
        *earlier, last = snapshots_in(timed)
        if earlier and _SNAPSHOTS not in self.reading.understood:
            self.reading.understood.append(_SNAPSHOTS)
        if gone := sorted({symbol for own in earlier for symbol in own.symbols} - last.symbols - {""}):
            self.reading.warnings.append(
                f"{key[1]} on {key[0]} is its snapshot of {last.start:%H:%M}, which no longer has {some(gone)}"
            )
        return sorted(last.lines)

    def _book(self, key: Key, own_lines: list[int]) -> Positions:
        """Raises Rejection."""
        held: dict[str, float] = {}
        instruments: dict[str, InstrumentTerms] = {}
        lines: dict[str, int] = {}
        for line in own_lines:
            try:
                symbol, amount = self._position(self.rows[line])
                if symbol in held:
                    raise Rejection(f"{symbol} is given twice, first on {self._where(lines[symbol])}")
                if symbol and not cash_currency(symbol) and (terms := self._terms.of(self.rows[line])):
                    instruments[symbol] = terms
            except Rejection as reason:
                raise Rejection(f"{self._where(line)}: {reason}") from None
            lines[symbol] = line
            if symbol:
                held[symbol] = amount
        if held and "" in lines:
            raise Rejection(f"{self._where(lines[''])}: it has no symbol and so says flat, but other rows have one")
        try:
            book = validate_positions({"portfolio": key[1], "date": key[0], "positions": held})
        except Rejection as reason:
            raise Rejection(f"from {self._where(own_lines[0])}: {reason}") from None
        return book.model_copy(update={"instruments": instruments})  # they count towards its size only where new

    def _refuse_unread_sides(self) -> None:
        """Without them every short would pass for a long. A heading such as Term may mean something else by short."""
        for place in self.columns.others:
            heading = self.columns.headings[place]
            if key_of(heading) in ("short", "shortqty", "shortquantity", "isshort") or names_sides(self._column(place)):
                raise UserError(
                    f"no quantity is negative, but the column {shown(heading)} seems to tell shorts from longs; "
                    "make shorts negative, give long or short under the heading side, or remove the column"
                )

    def read(self) -> PositionsReading:
        columns = self.columns
        reading = self.reading
        if columns.side is not None:
            refuse_trades(columns.headings[columns.side], self._column(columns.side))
        if columns.portfolio is None:
            reading.understood.append(f"it has no portfolio column, so the book is called {self.grid.stem}")
        for key, lines in self._rows_by_book().items():
            try:
                reading.books[key] = self._book(key, self._at_the_close(key, lines))
            except Rejection as reason:
                reading.reject(key, str(reason))
        has_shorts = any(amount < 0 for book in reading.books.values() for amount in book.positions.values())
        if columns.side is None and not has_shorts:
            self._refuse_unread_sides()
        return reading
