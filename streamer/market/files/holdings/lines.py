"""From the rows of one table of holdings to their symbols and amounts."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, islice
from typing import NamedTuple

from streamer.currencies import currency_of
from streamer.errors import UserError, shown
from streamer.instruments import OWN_CURRENCY, InstrumentTerms
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.numbers import is_missing, number
from streamer.market.files.holdings.columns import Row
from streamer.market.files.holdings.headings import currency_in, scale_of
from streamer.market.files.holdings.legs import UNIDENTIFIED, is_ticker_like
from streamer.market.files.holdings.listing import Listing
from streamer.market.files.holdings.sides import Sides
from streamer.market.files.holdings.tables import text_around
from streamer.market.files.holdings.totals import Summand, shortfall
from streamer.market.messages import Rejection

_IN_BULK = re.compile(r"(?:in|[a-z]{3}|[$€£]) ?(thousands|millions|'?000'?s?)\b(?![.,]?\d)")


class Line(NamedTuple):
    """One row. Without a symbol, it says that the book is flat."""

    symbol: str = ""
    quantity: float | None = None
    value: float | None = None
    price: float | None = None
    terms: InstrumentTerms | None = None


class HoldingLines:
    """Reads the lots of one table."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.columns = columns = listing.columns
        self.sides = Sides(listing)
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
        value = self.columns.figure(row, "value")
        return value and value * self._scale

    @cached_property
    def _scale(self) -> float:
        """That a title gives the values, unless their heading has its own."""
        table = self.listing.table
        titles = filter(None, (_IN_BULK.search(text.lower()) for text in text_around(table, [table.line])[0]))
        return next((scale_of(own[1]) for own in titles if scale_of(self.columns.heading("value")) == 1), 1.0)

    def lot(self, line: int, base: str | None) -> Line:
        """`base` is the book's currency. Raises Rejection."""
        columns = self.columns
        row = self.listing.rows[line]
        grid = self.listing.table.grid
        if columns.is_too_wide(row):
            raise Rejection(columns.too_wide)
        if grid.cut_short and row is grid.rows[-1] and len(row) <= columns.places.get("quantity", 0):
            raise Rejection("it is cut short")
        if currency := self.listing.legs.cash_in(row):
            return self._cash(line, currency, base)
        quantity = columns.quantity(row)
        value = self.value(row)
        symbol, terms = self.listing.legs.leg(row)
        if symbol == UNIDENTIFIED and not (quantity or value):
            return Line()
        if terms and terms.is_future:
            value = columns.figure(row, "notional") or value
        if quantity is None and value is None:
            raise Rejection(f"{symbol} has no {'quantity' if 'quantity' in columns.places else 'value'}")
        quantity = quantity and self.sides.signed(quantity, line)
        if value and not quantity:
            value = self.sides.signed(value, line)
        elif value and quantity and quantity < 0:
            value = -abs(value)
        if base and self._value_currency not in (None, base):
            if quantity is None:
                raise UserError(f"its values are in {self._value_currency}, and the book is in {base}; give --currency")
            value = columns.figure(row, "local_value")
        return Line(symbol, quantity, value, None if self._has_foreign_prices else columns.figure(row, "price"), terms)

    def _cash(self, line: int, currency: str, base: str | None) -> Line:
        """In its own currency, where the row gives that amount. Otherwise the engine converts its value."""
        columns = self.columns
        row = self.listing.rows[line]
        value = self.value(row)
        beside = (number(columns.cell(row, "currency"), "."), columns.figure(row, "local_value"))
        local = columns.quantity(row, is_cash=True) or next((own for own in beside if own and math.isfinite(own)), None)
        if value is not None and (currency == OWN_CURRENCY or (local and abs(value - local) < 1)):
            local = value
        if currency == OWN_CURRENCY:
            currency = self._value_currency or base or OWN_CURRENCY
        is_converted = re.search(r"\$|base", columns.heading("value").lower()) and currency != OWN_CURRENCY
        if not local and value and (self._value_currency or (base if is_converted else None)) not in (None, currency):
            return Line(f"cash:{currency}", value=value)
        if (amount := local or value) is None:
            raise Rejection("its cash has no amount")
        is_only_one = len(self._currencies | self._cash_currencies) < 2 and value in (None, amount)
        if is_only_one and base is None and ":" not in columns.text(row, "symbol"):
            currency = OWN_CURRENCY
        return Line(f"cash:{currency}", self.sides.signed(amount, line) if columns.cell(row, "side") else amount)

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
