"""The columns that say what a symbol is, in a table of positions or of instruments."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from pydantic import ValidationError

from streamer.errors import describe, shown
from streamer.instruments import InstrumentTerms
from streamer.market.files.cells.dates import as_text, read_dates
from streamer.market.files.cells.names import key_of
from streamer.market.files.cells.numbers import is_missing, number
from streamer.market.files.containers.formats import Cell, cell_at
from streamer.market.files.holdings.headings import LABEL
from streamer.market.files.holdings.quantities import quantity_mark
from streamer.market.messages import Rejection
from streamer.settings.parts import merged

_TYPE_WORDS = {
    "stock": """stock stocks stk equity equities eq share shares common commonstock cs preferred preferredstock adr etf
        etfs etn etp fund funds mutualfund mutualfunds reit aktie aktien""",
    "future": "future futures fut futs indexfuture equityfuture commodityfuture bondfuture fxfuture currencyfuture",
    "fx": "fx forex fxspot spotfx currencypair",
    "option": "option options opt fop put call equityoption indexoption futureoption futuresoption fxoption "
    "equityandindexoptions optionsonfutures",
    "bond": "bond bonds bnd prn fixedincome govt corp treasury governmentbond corporatebond anleihe anleihen",
}
TYPES = {word: kind for kind, words in _TYPE_WORDS.items() for word in words.split()}
_NOT_APPLICABLE = re.compile(r"#N/A \w")  # a terminal's blank, unlike a spreadsheet's error
_BEFORE_AN_AMOUNT = re.compile(r"([A-Z]{3}) -?\d")
_NEVER = 2200  # an expiry after this year stands for none


def is_blank(cell: Cell) -> bool:
    """Of a label, where NA may be North America."""
    return is_missing(cell) and cell != "NA"


def _is_stated(cell: Cell) -> bool:
    text = as_text(cell)
    return not is_missing(cell) or (text.startswith("#") and not _NOT_APPLICABLE.match(text))


def updated(known: InstrumentTerms | None, stated: InstrumentTerms) -> InstrumentTerms:
    """`known`, with what is `stated` on top."""
    return stated if known is None else InstrumentTerms(**merged(known.given(), stated.given()))


def contradiction(first: InstrumentTerms, later: InstrumentTerms) -> str | None:
    """Such as "currency is 'EUR', and was 'USD'"."""
    before, after = (terms.given() | {LABEL + k: v for k, v in terms.labels.items()} for terms in (first, later))
    clashes = (name for name in after if name != "labels" and before.get(name, after[name]) != after[name])
    return next((f"{name} is {shown(after[name])}, and was {shown(before[name])}" for name in clashes), None)


class TermColumns:
    """Reads rows at these `places`, which go by a term's name, or by `labels.NAME`."""

    def __init__(self, places: dict[str, int], rows: Sequence[list[Cell]]) -> None:
        self._places = places
        self.places = list(places.values())
        self._rows = rows
        self._mark = "."
        self._dates: dict[Cell, dt.date] = {}
        self._terms = cache(self._read)  # a long file repeats a few

    def _distinct(self, name: str) -> list[Cell]:
        return list(dict.fromkeys(cell_at(row, self._places[name]) for row in self._rows if name in self._places))

    def settle_mark(self, decimal: str | None, neighbours: Sequence[Cell], separator: str) -> list[str]:
        """The multipliers' decimal mark, from the whole column. Gives any warning."""
        if decimal:
            self._mark = "." if decimal == "point" else ","
            return []
        self._mark, warning = quantity_mark(self._distinct("multiplier"), neighbours, separator)
        return [warning] if warning else []

    def settle_dates(self, order: str | None, others: Sequence[Cell] = ()) -> None:
        """The table's `others` help to tell the order of day and month in the expiries."""
        if cells := self._distinct("expiry"):
            found = read_dates([as_text(cell) for cell in (*cells, *others)], True, order)
            self._dates = {cell: item[0] for cell, item in zip(cells, found, strict=False) if item}

    def of(self, row: list[Cell]) -> InstrumentTerms | None:
        """None if the row states nothing. Raises Rejection."""
        return self._terms(*(cell_at(row, place) for place in self._places.values())) if self._places else None

    def _read(self, *cells: Cell) -> InstrumentTerms | None:
        terms: dict[str, Any] = {}
        for name, cell in zip(self._places, cells, strict=True):
            if name.startswith(LABEL):
                if not is_blank(cell):
                    terms.setdefault("labels", {})[name.removeprefix(LABEL)] = as_text(cell)
            elif _is_stated(cell) and (value := self._value(name, cell)):
                terms[name] = value
        try:
            return InstrumentTerms(**terms) if terms else None
        except ValidationError as error:
            raise Rejection(describe(error)) from None

    def _value(self, name: str, cell: Cell) -> Any:
        """Something false, where the cell turns out to state nothing."""
        text = as_text(cell)
        if name == "type":
            return TYPES.get(key_of(text))
        if name == "currency" and (match := _BEFORE_AN_AMOUNT.match(text)):
            return match[1]
        if name == "multiplier":
            if (value := number(cell, self._mark)) is None or math.isnan(value):
                raise Rejection(f"the multiplier {shown(text)} is not a number")
            return value
        if name == "expiry" and text != "0":
            if (date := self._dates.get(cell)) is None:
                raise Rejection(f"the expiry {shown(text)} is not a valid date")
            return date if date.year <= _NEVER else None
        return None if name == "expiry" or (name == "underlying" and is_missing(cell)) else text
