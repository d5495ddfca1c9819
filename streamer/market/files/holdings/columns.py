"""Which column of a table is read for each role, and its cells as numbers."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

from streamer.currencies import CODES
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text, is_written_date
from streamer.market.files.cells.names import folded, is_ticker
from streamer.market.files.cells.numbers import decimal_mark
from streamer.market.files.containers.formats import Cell, cell_at, width_of
from streamer.market.files.holdings.contract_cells import holds_term
from streamer.market.files.holdings.headings import TERMS, currency_in, label_places, role_and_rank, scale_of
from streamer.market.files.holdings.quantities import is_amount, quantity, quantity_mark, signed_number
from streamer.market.files.holdings.tables import FoundTable
from streamer.market.files.holdings.terms import TermColumns, is_blank
from streamer.market.messages import Rejection
from streamer.settings.reader import ReaderSettings

Row = list[Cell]
_FIGURES = (
    "price",
    "average_price",
    "value",
    "local_value",
    "notional",
    "weight",
    "proceeds",
    "either",
    "strike",
)
_UNMISTAKABLE = ("symbol", "quantity", "multiplier")
_SAMPLED = 3000
_LARGEST_QUANTITY = 1e15
# Where a table gives the same thing at several levels of detail, the first of these that it has is read.
_LEVELS = ("order", "execution", "trade", "summary", "lot", "closedlot", "symbolsummary", "assetsummary", "washsale")


class Columns:
    """A table with a place for each role that it has."""

    def __init__(self, table: FoundTable, settings: ReaderSettings) -> None:
        self.table = table
        self.headings = table.headings
        self.warnings: list[str] = []
        self.settings = settings
        self._marks: dict[str, str] = {}
        self.rows = self._at_one_level(table.rows)
        self.places = {role: place for role in set(table.roles) if role and (place := self._best(role)) is not None}
        if "currency" not in self.places and (place := self._unheaded_currency()) is not None:
            self.places["currency"] = place

    def sample(self, place: int) -> list[Cell]:
        cells = (cell_at(row, place) for row in islice(self.table.rows.values(), _SAMPLED))
        return [cell for cell in cells if not is_blank(cell)]

    def all_of(self, role: str) -> list[int]:
        """Best first."""
        places = (place for place, own in enumerate(self.table.roles) if own == role)
        return sorted(places, key=lambda place: role_and_rank(self.headings[place])[1])

    def _at_one_level(self, rows: dict[int, Row]) -> dict[int, Row]:
        for place in range(len(self.headings)):
            levels = {re.sub(r"\W|_", "", folded(as_text(cell))): cell for cell in set(self.sample(place))}
            if len(levels) > 1 and levels.keys() <= set(_LEVELS):
                kept = levels[min(levels, key=_LEVELS.index)]
                return {line: row for line, row in rows.items() if cell_at(row, place) in (kept, "")}
        return rows

    def _best(self, role: str) -> int | None:
        places = self.all_of(role)
        if role in ("volatility", "frequency"):
            places = [place for place in places if holds_term(role, self.sample(place))]
        elif role in _FIGURES or (role == "quantity" and len(places) > 1):
            places = [place for place in places if any(map(is_amount, self.sample(place)))]
        elif role in ("date", "trade_date", "symbol", "identifier"):
            places = [place for place in places if self.sample(place)] or places
        if role == "value":  # in the book's currency, where there is a choice
            places.sort(key=lambda place: currency_in(self.headings[place]) not in (None, self.settings.currency))
        if role == "currency":  # Valuta may also be a date
            places = [place for place in places if not any(map(is_written_date, self.sample(place)[:20]))]
            places.sort(key=lambda place: "price" not in self.headings[place].lower())
        ranks = [role_and_rank(self.headings[place])[1] for place in places[:2]]
        if role in _UNMISTAKABLE and len(ranks) > 1 and ranks[0] == ranks[1]:
            first, second = (self.headings[place] for place in places[:2])
            raise UserError(
                f"both {shown(first)} and {shown(second)} could be its {role}; "
                f"choose one, as with --columns {shown(f'{role}={first}')}"
            )
        return places[0] if places else None

    def _unheaded_currency(self) -> int | None:
        """One that stands beside a price or a local value."""
        for place, role in enumerate(self.table.roles):
            is_beside = not self.headings[place] and self.table.roles[place - 1] == "price"
            codes = {as_text(cell)[:3].upper() for cell in self.sample(place)}
            if (is_beside or role == "local_value") and codes and codes <= {*CODES, "GBX"}:
                return place
        return None

    @property
    def has_worth(self) -> bool:
        """As holdings have today, beside any date and fee of their purchase."""
        ranks = set(map(role_and_rank, self.headings))
        return ("price", 1) in ranks or (("value", 0) in ranks and "fee" not in self.places)

    def cell(self, row: Row, role: str) -> Cell:
        return cell_at(row, self.places[role]) if role in self.places else ""

    def text(self, row: Row, role: str) -> str:
        return as_text(self.cell(row, role))

    def has_number(self, row: Row, role: str) -> bool:
        return is_amount(self.cell(row, role))

    def heading(self, role: str) -> str:
        return self.headings[self.places[role]] if role in self.places else ""

    def _mark(self, role: str) -> str:
        if role not in self._marks:
            self._marks[role] = self._settle_mark(role)
        return self._marks[role]

    def _settle_mark(self, role: str) -> str:
        if self.settings.decimal:
            return "." if self.settings.decimal == "point" else ","
        column = [self.cell(row, role) for row in self.rows.values()]
        if role != "quantity":
            return decimal_mark(column, self._neighbours, self.table.grid.separator)
        mark, warning = quantity_mark(column, self._neighbours, self.table.grid.separator)
        self.warnings += filter(None, [warning])
        return mark

    @cached_property
    def _neighbours(self) -> list[Cell]:
        """Only amounts show the decimal mark: a column of dates or codes would look like grouped digits."""
        places = (place for place, role in enumerate(self.table.roles) if role in (*_FIGURES, "quantity"))
        return [cell for place in places for cell in self.sample(place) if not is_written_date(cell)]

    def figure(self, row: Row, role: str) -> float | None:
        """None where the cell is no number."""
        cell = self.cell(row, role)
        if cell == "":
            return None
        value = signed_number(cell, self._mark(role))
        return value * scale_of(self.heading(role)) if value is not None and math.isfinite(value) else None

    def quantity(self, row: Row, is_cash: bool = False) -> float | None:
        """None for an empty cell. Raises Rejection."""
        if "quantity" not in self.places:
            return None
        amount = quantity(self.cell(row, "quantity"), self._mark("quantity"), is_cash)
        if amount is not None and abs(amount) > _LARGEST_QUANTITY:
            raise Rejection(f"the quantity {amount:g} is out of range")
        if short := self.figure(row, "short_quantity"):
            amount = (amount or 0.0) - abs(short)
        return amount and amount * scale_of(self.heading("quantity"))

    def settle_doubts(self) -> None:
        """A column such as `Amount` has shares if the values bear that out. Raises UserError for what stays open."""
        unknown = [place for place, role in enumerate(self.table.roles) if role is None and self.sample(place)]
        for place in [*self.all_of("either"), *unknown] if "quantity" not in self.places else ():
            if self._counts_shares(place):
                self.places["quantity"] = place
                break
        if self.places.keys().isdisjoint(("quantity", "value", "weight")) and (name := self.heading("either")):
            raise UserError(
                f"{shown(name)} may be a number of shares or a sum of money; "
                f"say which with --columns {shown(f'quantity={name}')} or --columns {shown(f'value={name}')}"
            )
        for place in unknown if self.places.keys().isdisjoint(("symbol", "identifier")) else ():
            if self.headings[place] and self._may_be_symbols(place):
                names = (shown(f"symbol={own}") for own in (self.headings[place], self.heading("name")))
                raise UserError(
                    f"no heading names its symbols; say which with --columns {' or --columns '.join(names)}"
                )

    def _may_be_symbols(self, place: int) -> bool:
        """They are written as tickers, and differ as the names do. A code for an exchange repeats."""
        held = [row for row in islice(self.rows.values(), _SAMPLED) if self.text(row, "name") and cell_at(row, place)]
        cells = [cell_at(row, place) for row in held]
        tickers = [cell for cell in cells if not is_amount(cell) and is_ticker(as_text(cell))]
        return 2 * len(tickers) > len(held) and 2 * len(set(tickers)) >= len({self.text(row, "name") for row in held})

    def _counts_shares(self, place: int) -> bool:
        fits = []
        for row in islice(self.rows.values(), _SAMPLED):
            cell = cell_at(row, place)
            counts = (signed_number(cell, mark) or 0.0 for mark in ".,")
            ours = [abs(count * (self.figure(row, "price") or 0.0)) for count in counts]
            theirs = [abs(self.figure(row, role) or 0.0) for role in ("value", "local_value", "proceeds")]
            if any(ours) and any(theirs):
                fits.append(any(math.isclose(a, b, rel_tol=0.02) for a in ours for b in theirs if b))
        return 2 * sum(fits) > len(fits)

    def is_too_wide(self, row: Row) -> bool:
        """An unquoted comma shifts every later cell. Rows may all have a cell more than the header, though."""
        if len(row) <= width_of(self.headings) or not self.table.grid.separator:
            return False
        after = self.places.get("quantity", self.places.get("value", -2)) + 1
        following = as_text(cell_at(row, after)) if after >= 0 else ""
        goes_on = len(row) > len(self.headings) and re.fullmatch(r"\d{3}(\.\d+)?", following) is not None
        return width_of(row) > len(self.headings) or (goes_on and (len(row) > self._least_length or len(self.rows) < 2))

    @cached_property
    def _least_length(self) -> int:
        lengths = (len(row) for row in self.rows.values() if len(row) >= len(self.headings))
        return min(lengths, default=0)

    @property
    def too_wide(self) -> str:
        return f"it has more cells than the {width_of(self.headings)} columns; a number with a comma in it needs quotes"

    @cached_property
    def terms(self) -> TermColumns:
        places = {term: self.places[term] for term in TERMS if term in self.places} | label_places(self.headings)
        terms = TermColumns(places, list(self.rows.values()))
        if places.keys() & {"multiplier", "strike"}:
            self.warnings += terms.settle_mark(self.settings.decimal, self._neighbours, self.table.grid.separator)
        dated = (place for place, role in enumerate(self.table.roles) if role in ("date", "trade_date"))
        terms.settle_dates(self.settings.date_order, [cell for place in dated for cell in self.sample(place)])
        return terms

    def notes(self, roles: tuple[str, ...], besides: Sequence[int] = ()) -> list[str]:
        read = {role: self.places[role] for role in (*roles, *TERMS) if role in self.places}
        read |= label_places(self.headings)
        notes = [", ".join(f"{role.replace('_', ' ')} from {shown(self.headings[own])}" for role, own in read.items())]
        unused = [
            heading
            for place, heading in enumerate(self.headings)
            if heading and place not in (*read.values(), *besides)
        ]
        return notes + [f"not used: {', '.join(map(shown, unused[:12]))}"] * bool(unused)
