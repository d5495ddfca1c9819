"""What a row is about: a security, a contract on one, cash, or a total."""

import datetime as dt
import math
import re
from typing import Any, NamedTuple

from streamer import limits
from streamer.currencies import CODES, MAJOR_CODES
from streamer.instruments import OWN_CURRENCY, InstrumentTerms
from streamer.market.files.cells.dates import as_text, read_dates
from streamer.market.files.cells.names import folded, is_ticker, key_of
from streamer.market.files.containers.formats import Cell
from streamer.market.files.holdings.columns import Columns, Row
from streamer.market.files.holdings.headings import currency_in
from streamer.market.files.holdings.terms import TYPES, is_blank, updated
from streamer.market.messages import Rejection
from streamer.text import checked_symbol

UNIDENTIFIED = "(unidentified)"
_TOTAL = r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totalt|summe|summa|gesamt\w*|razem|итого|合计)"
_ONLY_A_TOTAL = re.compile(rf"((account|portfolio|fund|positions?) )?{_TOTAL}( (of|in|for) .*| \(.*\)| value)?:?|sum:")
_A_TOTAL = re.compile(rf"\b{_TOTAL}\b|^sum\b|^net (assets|liquidation)")
_CASH_WORDS = r"cash|bargeld|liquidit\w+|liquide?s?|contanti|efectivo|gotowka|kontanter|money (?:market|fund)"
_MAY_BE_CASH = re.compile(rf"\b({_CASH_WORDS}|sweep|deposit|currency|pending|payables?|receivables?|accrued)\b")
_FILLERS = "and|balances?|equivalents?|investments|others?|account|available|free|net|sweep|us dollars?"
_ONLY_CASH = re.compile(rf"(\W*\b({_CASH_WORDS}|{_FILLERS}|{'|'.join(MAJOR_CODES).lower()})\b)+\W*")
_NAMES = """us dollar=USD, euro=EUR, british pound=GBP, pound sterling=GBP, japanese yen=JPY, swiss franc=CHF,
    canadian dollar=CAD, australian dollar=AUD, hong kong dollar=HKD, taiwan dollar=TWD, korean won=KRW"""
_CURRENCY_NAMES: dict[str, str] = dict(re.findall(r"(\w[\w ]*)=(\w+)", _NAMES))
_PLAIN_TICKER = re.compile(r"[A-Z]{1,5}([./ -][A-Z]{1,2})?")
_NAME_AND_TICKER = re.compile(r".+ \(([A-Z]{3,5})\)")
_NO_TICKERS = {*CODES, "ADR", "GDR", "ACC", "INC", "DIST", "ETF", "REIT", "NEW", "USA"}
_DAY = r"\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d ?[A-Z]{3} ?\d\d|[A-Z]{3} \d\d? '?\d\d(?:\d\d)?"
_OPTION = re.compile(
    rf"[A-Z.]+\d? *(?P<occ>\d{{6}})[CP]\d[\d.]*$"
    rf"|[A-Z.]+ (?P<day>{_DAY}) (?:\$?[\d.,]+ (?:C|P|CALL|PUT)\b|(?:C|P|CALL|PUT) ?\$?\d[\d.,]*)"
    rf"|^(?:CALL|PUT)\b.*\d.*",
)
_BOND = re.compile(r"\d ?%.*\b(20\d\d|\d\d?/\d\d)\b")


class Leg(NamedTuple):
    """A row's symbol, with what the row says that it is."""

    symbol: str
    terms: InstrumentTerms | None = None


def checked(text: str) -> str:
    """A name may be longer than a symbol may. Raises Rejection."""
    try:
        return checked_symbol(text.replace("\n", " ")[: limits.SYMBOL_LENGTH if " " in text else None])
    except ValueError as error:
        raise Rejection(str(error)) from None


def is_ticker_like(text: str) -> bool:
    return _PLAIN_TICKER.fullmatch(text) is not None and key_of(text) not in (*TYPES, "cash", "other", "total")


class Legs:
    """Reads the rows of one table."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._known: dict[tuple[Cell | bool, ...], Leg] = {}  # a long file repeats a few
        roles = ("symbol", "identifier", "name", "right", "strike", "coupon")
        self._places = sorted({*(columns.places[r] for r in roles if r in columns.places), *columns.terms.places})

    def _text(self, row: Row, role: str) -> str:
        if role not in self._columns.places:
            return ""
        cell = self._columns.cell(row, role)
        return "" if is_blank(cell) and cell not in ("NAN", "ND", "NIL", "NULL") else as_text(cell)

    def identity(self, row: Row) -> str:
        name = self._text(row, "name")
        ticker = match[1] if (match := _NAME_AND_TICKER.fullmatch(name)) and match[1] not in _NO_TICKERS else name
        return self._text(row, "symbol") or self._text(row, "identifier") or ticker

    def is_total(self, row: Row) -> bool:
        """A company may be called Total, but it then has a quantity and a ticker or a price."""
        columns = self._columns
        has_quantity = columns.has_number(row, "quantity")
        symbol = folded(self._text(row, "symbol"))
        if has_quantity and symbol and not columns.table.section and not _ONLY_A_TOTAL.fullmatch(symbol):
            return False
        texts = [folded(cell) for cell in row[:8] if isinstance(cell, str)]
        if has_quantity:
            is_priced = columns.has_number(row, "price") and self.identity(row) and not columns.table.section
            return not is_priced and any(map(_ONLY_A_TOTAL.fullmatch, texts))
        is_listed = is_ticker(self._text(row, "symbol")) or self._text(row, "identifier")[-1:].isdecimal()
        return any(map(_ONLY_A_TOTAL.fullmatch, texts)) or (not is_listed and any(map(_A_TOTAL.search, texts)))

    def cash_in(self, row: Row) -> str | None:
        """The currency, if the row is cash. A fund that is named for cash is so only if it stands at par."""
        columns = self._columns
        symbol, name, kind = (self._text(row, role) for role in ("symbol", "name", "type"))
        if symbol.lower().startswith("cash:"):
            return symbol[5:]
        words = folded(f"{symbol} | {name} | {kind * (key_of(kind) != 'cash' or not is_ticker_like(symbol))}")
        named = _CURRENCY_NAMES.get(folded(symbol or name))
        if not (_MAY_BE_CASH.search(words) or named or (symbol in MAJOR_CODES and key_of(kind) == "cash")):
            return None
        amount, price, value = (columns.figure(row, role) for role in ("quantity", "price", "value"))
        is_at_par = price == 1 or (amount is not None and value is not None and abs(value - amount) < 1)
        lacks_shares = "quantity" in columns.places and not amount
        says_so = _ONLY_CASH.fullmatch(folded(symbol or name)) and (symbol != "CASH" or amount is None)
        if symbol in MAJOR_CODES:  # which may also be a fund's ticker
            says_so = bool(_MAY_BE_CASH.search(words)) or price is None
        if not (is_at_par or lacks_shares or says_so or named):
            return None
        stated = (currency_in(own) for own in (symbol, name, columns.text(row, "currency")))
        return named or next(filter(None, stated), OWN_CURRENCY)

    def leg(self, row: Row) -> Leg:
        """Raises Rejection."""
        key = (*(row[place] for place in self._places if place < len(row)), self._is_priced_by_the_share(row))
        if key not in self._known:
            self._known[key] = self._leg(row)
        return self._known[key]

    def _is_priced_by_the_share(self, row: Row) -> bool:
        """As a fund of bonds is, which a broker may list under their heading."""
        if TYPES.get(key_of(self._columns.text(row, "type"))) != "bond":
            return False
        amount, price, value = (self._columns.figure(row, role) or 0.0 for role in ("quantity", "price", "value"))
        return bool(value) and math.isclose(abs(amount * price), abs(value), rel_tol=0.2)

    def _leg(self, row: Row) -> Leg:
        columns = self._columns
        symbol = self.identity(row) or UNIDENTIFIED
        terms = columns.terms.of(row)
        stated = terms.type if terms else None
        name = self._text(row, "name")
        option = _OPTION.search(symbol) or _OPTION.search(" ".join(name.upper().split()))
        right = self._text(row, "right")
        added: dict[str, Any] = {}
        if option or stated == "option" or right[:1].upper() in ("C", "P") or columns.figure(row, "strike"):
            added = {"type": "option"} | ({"expiry": expiry} if option and (expiry := _expiry_of(option)) else {})
            parts = (symbol, self._text(row, "expiry"), self._text(row, "strike"), right or "option")
            contract = option[0] if option else " ".join(filter(None, parts))
            symbol = contract if not any(map(str.isdecimal, symbol)) else symbol
        elif self._is_priced_by_the_share(row):
            added = {"type": "stock"}
        elif stated == "bond" or columns.figure(row, "coupon") or _BOND.search(name):
            added = {"type": "bond"}
            if is_ticker_like(symbol):  # its issuer's
                symbol = self._text(row, "identifier") or f"{symbol} bond"
        if "currency" not in columns.places and currency_in(columns.heading("price")) == "GBp":
            added["currency"] = "GBp"
        return Leg(checked(symbol), updated(terms, InstrumentTerms(**added)) if added else terms)


def _expiry_of(option: re.Match[str]) -> dt.date | None:
    """Options are listed in the American way."""
    found = read_dates([f"20{option['occ']}" if option["occ"] else option["day"] or ""], False, "mdy")[0]
    return found[0] if found else None
