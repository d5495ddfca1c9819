"""The columns that say what a symbol is, in a table of positions or of instruments."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic import ValidationError

from streamer.errors import describe, shown
from streamer.instruments import InstrumentTerms
from streamer.market.files.cells.dates import as_text, read_dates
from streamer.market.files.cells.names import key_of
from streamer.market.files.cells.numbers import decimal_mark, is_missing, number
from streamer.market.files.containers.formats import Cell, cell_at
from streamer.market.files.holdings.contract_cells import WORDED, coupon_in, may_be_fractions, meaning_of
from streamer.market.files.holdings.headings import BOND_TERMS, LABEL, OPTION_TERMS
from streamer.market.files.holdings.quantities import quantity_mark
from streamer.market.files.holdings.spelt import in_its_century
from streamer.market.messages import Rejection
from streamer.settings.parts import merged

_TYPE_WORDS = {
    "stock": """stock stocks stk equity equities eq share shares common commonstock cs preferred preferredstock adr etf
        etfs etn etp fund funds mutualfund mutualfunds reit aktie aktien""",
    "future": "future futures fut futs indexfuture equityfuture commodityfuture bondfuture fxfuture currencyfuture",
    "fx": "fx forex fxspot spotfx currencypair",
    "option": "option options opt fop put call equityoption indexoption futureoption futuresoption fxoption "
    "equityandindexoptions optionsonfutures puts calls putoption calloption stockoption",
    "bond": "bond bonds bnd prn fixedincome govt corp treasury governmentbond corporatebond anleihe anleihen "
    "bill bills tbill treasurybill treasurynote treasurybond",
}
TYPES = {word: kind for kind, words in _TYPE_WORDS.items() for word in words.split()}
_NOT_APPLICABLE = re.compile(r"#N/A \w")  # a terminal's blank, unlike a spreadsheet's error
_BEFORE_AN_AMOUNT = re.compile(r"([A-Z]{3}) -?\d")
_NEVER = 2200  # an expiry after this year stands for none
_OF_A_HUNDRED = 0.01
_EXAMPLES = {
    "right": "call or put",
    "exercise": "american or european",
    "frequency": "2 or semi-annual",
    "day_count": "ACT/ACT, ACT/365, ACT/360, 30/360 or 30E/360",
}


class RowTerms(NamedTuple):
    """What a row states, if anything; and by term, why a cell of an option or a bond could not be read."""

    terms: InstrumentTerms | None
    faults: dict[str, str]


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
        self._marks = {"multiplier": ".", "strike": "."}
        self._dates: dict[Cell, dt.date] = {}
        self._may_be_fractions = may_be_fractions(self._distinct("coupon"))
        self._terms = cache(self._read)  # a long file repeats a few

    def _distinct(self, name: str) -> list[Cell]:
        if name not in self._places:
            return []
        return list(dict.fromkeys(cell_at(row, self._places[name]) for row in self._rows))

    def settle_mark(self, decimal: str | None, neighbours: Sequence[Cell], separator: str) -> list[str]:
        """The decimal marks of multipliers and strikes, from their whole columns. Gives any warning."""
        if decimal:
            self._marks = dict.fromkeys(self._marks, "." if decimal == "point" else ",")
            return []
        strikes = self._distinct("strike")
        multipliers = self._distinct("multiplier")
        others = [*neighbours, *self._distinct("coupon")]
        self._marks["strike"] = decimal_mark(strikes, [*others, *multipliers], separator)
        self._marks["multiplier"], warning = quantity_mark(multipliers, [*others, *strikes], separator)
        return [warning] if warning else []

    def settle_dates(self, order: str | None, others: Sequence[Cell] = ()) -> None:
        """The table's `others` help to tell the order of day and month in the expiries and maturities."""
        if cells := self._distinct("expiry") + self._distinct("maturity"):
            found = read_dates([as_text(cell) for cell in (*cells, *others)], True, order)
            self._dates = {cell: item[0] for cell, item in zip(cells, found, strict=False) if item}

    def of(self, row: list[Cell]) -> RowTerms:
        """Raises Rejection."""
        return self._terms(*(cell_at(row, place) for place in self.places))

    def _read(self, *cells: Cell) -> RowTerms:
        terms: dict[str, Any] = {}
        faults: dict[str, str] = {}
        named = dict(zip(self._places, cells, strict=True))
        for name, cell in named.items():
            if name.startswith(LABEL):
                if not is_blank(cell):
                    terms.setdefault("labels", {})[name.removeprefix(LABEL)] = as_text(cell)
                continue
            try:
                if _is_stated(cell) and (value := self._value(name, cell)) is not None:
                    terms[name] = value
            except Rejection as reason:
                if name not in (*OPTION_TERMS, *BOND_TERMS):
                    raise
                faults[name] = str(reason)
        is_option = terms.get("type") == "option" or "strike" in terms
        right = meaning_of("right", named.get("type", "")) if is_option else None
        if right and terms.setdefault("right", right) != right:
            faults["right"] = f"its type says {right}, and its right {terms['right']}"
        _leave_out_what_does_not_apply(terms, faults)
        try:
            return RowTerms(InstrumentTerms(**terms) if terms else None, faults)
        except ValidationError as error:
            raise Rejection(describe(error)) from None

    def _value(self, name: str, cell: Cell) -> Any:
        """None where the cell turns out to state nothing. Raises Rejection."""
        text = as_text(cell)
        if name == "type":
            return TYPES.get(key_of(text))
        if name == "currency" and (match := _BEFORE_AN_AMOUNT.match(text)):
            return match[1]
        if name in self._marks:
            if (value := number(cell, self._marks[name])) is None or math.isnan(value):
                raise Rejection(f"the {name} {shown(text)} is not a number")
            return value or None
        if name in ("expiry", "maturity"):
            return self._date(name, cell)
        if name == "coupon":
            return self._coupon(cell)
        if name in WORDED:
            if (meaning := meaning_of(name, cell)) is None and text != "0":
                raise Rejection(f"the {name} {shown(text)} is not known; write it as in {_EXAMPLES[name]}")
            return meaning or None
        return None if name in ("underlying", "volatility") and is_missing(cell) else text or None

    def _date(self, name: str, cell: Cell) -> dt.date | None:
        if as_text(cell) == "0":
            return None
        if (date := self._dates.get(cell)) is None:
            raise Rejection(f"the {name} {shown(as_text(cell))} is not a valid date")
        if date.year > _NEVER:
            return None
        return in_its_century(date) if name == "maturity" else date

    def _coupon(self, cell: Cell) -> float:
        text = as_text(cell)
        if (coupon := coupon_in(cell)) is None:
            raise Rejection(f"the coupon {shown(text)} is not a number of percent")
        if coupon and self._may_be_fractions and "%" not in text:
            raise Rejection(f"the coupon {text} may be a fraction or in percent; write it with a % sign")
        return coupon


def _leave_out_what_does_not_apply(terms: dict[str, Any], faults: dict[str, str]) -> None:
    """A table of several kinds fills the other kinds' cells with zeros, and may head an expiry as a maturity."""
    kind = terms.get("type")
    if kind is None and terms.keys() & {"strike", "right"}:
        kind = "option"
    elif kind is None and not terms.get("coupon") and terms.get("multiplier", 1) > 1:
        kind = "future"
    if kind in ("option", "future") and "maturity" in terms:
        terms.setdefault("expiry", terms["maturity"])
    if kind is None and terms.get("coupon") == 0 and "maturity" not in terms.keys() | faults.keys():
        del terms["coupon"]
    for own, names in (("option", OPTION_TERMS), ("bond", BOND_TERMS)):
        for name in names if kind not in (None, own) else ():
            terms.pop(name, None)
            faults.pop(name, None)
    if (kind == "bond" or terms.keys() & {"coupon", "maturity"}) and terms.get("multiplier") == _OF_A_HUNDRED:
        del terms["multiplier"]  # it only says that the price is for 100, as every bond's is
