"""From tables of holdings to whole books. A figure that cannot be read costs its book, which would be understated."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, islice
from typing import NamedTuple

from streamer.currencies import currency_of
from streamer.errors import UserError, shown
from streamer.instruments import OWN_CURRENCY, InstrumentTerms
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import key_of
from streamer.market.files.cells.numbers import is_missing, number
from streamer.market.files.holdings.columns import Row
from streamer.market.files.holdings.dating import without_date
from streamer.market.files.holdings.headings import currency_in
from streamer.market.files.holdings.legs import UNIDENTIFIED, is_ticker_like
from streamer.market.files.holdings.listing import Listing
from streamer.market.files.holdings.quantities import names_sides, with_side
from streamer.market.files.holdings.reading import UNDATED, Key, PositionsReading
from streamer.market.files.holdings.snapshots import snapshots_in
from streamer.market.files.holdings.terms import contradiction, updated
from streamer.market.files.holdings.totals import Summand, shortfall
from streamer.market.messages import Rejection
from streamer.market.positions import Positions, validate_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import some

UNLISTED = "(in the total, but in no row)"
_READ = ("symbol", "identifier", "name", "quantity", "side", "right", "price", "value", "notional", "weight")
_SNAPSHOTS = "of a day's snapshots, the last is its close"


class Line(NamedTuple):
    """One row. Without a symbol, it says that the book is flat."""

    symbol: str = ""
    quantity: float | None = None
    value: float | None = None
    price: float | None = None
    terms: InstrumentTerms | None = None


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


class _Holdings:
    """Reads the lots of one table."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.columns = columns = listing.columns
        self._settings = listing.settings
        columns.settle_doubts()
        if "value" not in columns.places and (
            role := next((r for r in ("local_value", "notional") if r in columns.places), None)
        ):
            columns.places["value"] = columns.places[role]
        if not columns.places.keys().isdisjoint(("quantity", "value")):
            columns.places.pop("weight", None)
        self._value_currency = currency_in(columns.heading("value"))
        self._has_foreign_prices = len(columns.all_of("currency")) > 1  # funds give all prices in their own currency

    @cached_property
    def _money_for_weight(self) -> float:
        """Raises UserError."""
        columns = self.columns
        if self._settings.book_value is None:
            raise UserError(
                f"it has {shown(columns.heading('weight'))} but no quantity; give --book-value to convert it"
            )
        rows = [row for row in self.listing.rows.values() if not self.listing.legs.is_total(row)]
        books = {(self.listing.dates.date(row), columns.cell(row, "portfolio")) for row in rows}
        gross = sum(abs(columns.figure(row, "weight") or 0.0) for row in rows) / len(books)
        has_signs = any("%" in columns.text(row, "weight") for row in rows)
        if has_signs or gross > 15 or ("%" in columns.heading("weight") and not 0.9 < gross < 1.1):
            return self._settings.book_value / 100
        if gross > 4:
            raise UserError(f"its weights add up to {gross:g}, as fractions or in percent; write them with a % sign")
        return self._settings.book_value

    @cached_property
    def _currencies(self) -> set[str]:
        found = (currency_in(as_text(cell)) for cell in self.columns.sample(self.columns.places.get("currency", 999)))
        return {currency_of(own) for own in (*found, self._value_currency) if own}

    def value(self, row: Row) -> float | None:
        if "weight" in self.columns.places:
            weight = self.columns.figure(row, "weight")
            return weight and weight * self._money_for_weight
        return self.columns.figure(row, "value")

    def lot(self, row: Row, base: str | None) -> Line:
        """`base` is the book's currency. Raises Rejection."""
        columns = self.columns
        grid = self.listing.table.grid
        if columns.is_too_wide(row):
            raise Rejection(columns.too_wide)
        if grid.cut_short and row is grid.rows[-1] and len(row) <= columns.places.get("quantity", 0):
            raise Rejection("it is cut short")
        if currency := self.listing.legs.cash_in(row):
            return self._cash(row, currency, base)
        quantity = columns.quantity(row)
        value = self.value(row)
        symbol, terms = self.listing.legs.leg(row)
        if symbol == UNIDENTIFIED and not (quantity or value):
            return Line()
        if terms and terms.is_future:
            value = columns.figure(row, "notional") or value
        if quantity is None and value is None:
            raise Rejection(f"{symbol} has no {'quantity' if 'quantity' in columns.places else 'value'}")
        if "side" in columns.places:
            side = columns.cell(row, "side")
            quantity, value = (quantity and with_side(quantity, side), value and with_side(abs(value), side))
        if base and self._value_currency not in (None, base):
            if quantity is None:
                raise UserError(f"its values are in {self._value_currency}, and the book is in {base}; give --currency")
            value = columns.figure(row, "local_value")
        return Line(symbol, quantity, value, None if self._has_foreign_prices else columns.figure(row, "price"), terms)

    def _cash(self, row: Row, currency: str, base: str | None) -> Line:
        """In its own currency, where the row gives that amount."""
        columns = self.columns
        value = self.value(row)
        beside = [number(columns.cell(row, "currency"), "."), columns.figure(row, "local_value")]
        local = columns.quantity(row, is_cash=True) or next((own for own in beside if own and own == own), None)
        if value is not None and (not local or currency == OWN_CURRENCY or abs(value - local) < 1):
            local = value
            currency = (self._value_currency if not any(beside) else None) or currency
        if local is None:
            raise Rejection("its cash has no amount")
        is_only_one = len(self._currencies | self._cash_currencies) < 2 and value in (None, local)
        if currency == OWN_CURRENCY or (is_only_one and base is None and ":" not in columns.text(row, "symbol")):
            currency = base or OWN_CURRENCY
        side = columns.cell(row, "side")
        return Line(f"cash:{currency}", with_side(local, side) if side else local)

    @cached_property
    def _cash_currencies(self) -> set[str]:
        return set(filter(None, map(self.listing.legs.cash_in, self.listing.rows.values()))) - {OWN_CURRENCY}

    def adds_up(self, row: Row, above: Sequence[int]) -> bool:
        """Whether it is a total by its figures, whatever it is called."""
        columns = self.columns
        lacks_quantity = "quantity" in columns.places and is_missing(columns.cell(row, "quantity"))
        if not lacks_quantity or len(above) < 2 or is_ticker_like(columns.text(row, "symbol")):
            return False
        sums = accumulate(self.value(self.listing.rows[line]) or 0.0 for line in reversed(above))
        total = self.value(row)
        is_sum = total is not None and any(abs(own - total) < 0.015 * len(above) for own in islice(sums, 1, None))
        return is_sum and bool(total) and not self.listing.legs.cash_in(row)

    def unlisted(self, lines: Sequence[int], totals: Sequence[int]) -> float:
        """Totals in several currencies cannot be checked."""
        rows = [self.listing.rows[line] for line in lines]
        values = list(map(self.value, rows))
        if not totals or None in values or (len(self._currencies) > 1 and not self._value_currency):
            return 0.0
        summands = [
            Summand(own or 0.0, bool(self.listing.legs.cash_in(row))) for own, row in zip(values, rows, strict=True)
        ]
        stated = ((sum(own < line for own in lines), self.value(self.listing.rows[line])) for line in totals)
        return shortfall(summands, [(place, total) for place, total in stated if total is not None])

    def refuse_unread_sides(self) -> None:
        """Without them every short would pass for a long. A heading such as Term may mean something else by short."""
        for place, heading in enumerate(self.columns.headings):
            is_about_shorts = key_of(heading) in ("short", "shortqty", "shortquantity", "isshort")
            if is_about_shorts or (
                self.columns.table.roles[place] != "symbol" and names_sides(self.columns.sample(place))
            ):
                raise UserError(
                    f"no quantity is negative, but the column {shown(heading)} seems to tell shorts from longs; "
                    f"make shorts negative, or if it says long and short, give --columns {shown(f'side={heading}')}"
                )


class _Statements:
    """Gathers the lots of a sheet's chosen tables into books."""

    def __init__(self, listings: Sequence[Listing], settings: ReaderSettings) -> None:
        self._grid = grid = listings[0].table.grid
        self._settings = settings
        self._tables = list(map(_Holdings, listings))
        self.reading = PositionsReading(grid.name, understood=[grid.format])
        self._name = settings.account or grid.stem
        self._date = UNDATED
        self._books: dict[tuple[Key, dt.date], _Book] = defaultdict(_Book)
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

    def _lines_by_book(self, table: _Holdings) -> tuple[dict[Key, list[int]], dict[Key, list[int]]]:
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

    def _take(self, table: _Holdings) -> None:
        listing = table.listing
        books, totals = self._lines_by_book(table)
        everything = [line for lines in books.values() for line in lines]
        for key, lines in books.items():
            base = self._settings.currency_of(key.portfolio)
            line = None
            try:
                for when, own in self._snapshots(listing, key, lines):
                    for line in own:
                        self._books[key, when].add(table.lot(listing.rows[line], base))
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
                    reading.add(book.message(key.portfolio, when))
            except Rejection as reason:
                self._rejected[key] = str(reason)
        for key, cause in self._rejected.items():
            reading.reject(key, cause)
        amounts = (own for book in reading.books.values() for own in (book.positions or book.values).items())
        has_shorts = any(amount < 0 and not symbol.startswith("cash:") for symbol, amount in amounts)
        for table in self._tables:
            if "side" not in table.columns.places and not has_shorts:
                table.refuse_unread_sides()
        if not (self._settings.account or any(table.listing.owner_places for table in self._tables)):
            reading.is_named_by_file = True
            reading.understood.append(f"it has no portfolio column, so the book is called {self._name}")
        return reading


def statements_in(listings: Sequence[Listing], settings: ReaderSettings) -> PositionsReading:
    """Of one sheet. Raises UserError."""
    return _Statements(listings, settings).read()
