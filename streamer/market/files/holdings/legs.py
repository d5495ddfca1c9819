"""What a row is about: a security, a contract on one, cash, or a total."""

import datetime as dt
import re
from typing import Any, NamedTuple

from streamer import limits
from streamer.currencies import CODES, MAJOR_CODES
from streamer.instruments import OWN_CURRENCY, InstrumentTerms, terms_in_name
from streamer.market.files.cells.dates import as_text, read_dates
from streamer.market.files.cells.names import folded, is_ticker, key_of
from streamer.market.files.containers.formats import Cell
from streamer.market.files.holdings.columns import Columns, Row
from streamer.market.files.holdings.contract_cells import meaning_of
from streamer.market.files.holdings.headings import BOND_TERMS, OPTION_TERMS, currency_in
from streamer.market.files.holdings.sizes import ContractSize, size_in
from streamer.market.files.holdings.spelt import BOND_BY_TICKER, DAY, NOT_FIXED, bond_in, option_in
from streamer.market.files.holdings.terms import TYPES, is_blank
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
_OPTION = re.compile(
    rf"[A-Z.]+\d? *(?P<occ>\d{{6}})[CP]\d[\d.]*$"
    rf"|[A-Z.]+ (?P<day>{DAY}) (?:\$?[\d.,]+ (?:C|P|CALL|PUT)\b|(?:C|P|CALL|PUT) ?\$?\d[\d.,]*)"
    rf"|^(?:CALL|PUT)\b.*\d.*",
)
_BOND = re.compile(r"\d ?%.*\b(20\d\d|\d\d?/\d\d)\b")
_ON_FUTURES = re.compile(r"fop|futur")
_SHARES_AN_OPTION = 100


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
        self._known: dict[tuple[tuple[Cell, ...], ContractSize], Leg] = {}  # a long file repeats a few
        self._kinds: dict[tuple[Cell, ...], str | None] = {}
        roles = ("symbol", "identifier", "name")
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
        cells = tuple(row[place] for place in self._places if place < len(row))
        if cells not in self._kinds:
            self._kinds[cells] = self._kind(row)
        kind = self._kinds[cells]
        size = size_in(self._columns, row, kind) if kind else ContractSize()
        if (cells, size) not in self._known:
            self._known[cells, size] = self._leg(row, kind, size)
        return self._known[cells, size]

    def _spellings(self, row: Row) -> list[str]:
        return [" ".join(text.upper().split()) for text in (self.identity(row), self._text(row, "name"))]

    def _option_named(self, row: Row) -> re.Match[str] | None:
        return _OPTION.search(self.identity(row)) or _OPTION.search(self._spellings(row)[1])

    def _kind(self, row: Row) -> str | None:
        """Option or bond, if anything in the row says so, whatever its type."""
        columns = self._columns
        terms, faults = columns.terms.of(row)
        kind = terms.kind if terms else None
        has_right = meaning_of("right", columns.cell(row, "right"))
        if kind == "option" or has_right or columns.figure(row, "strike") or self._option_named(row):
            return "option"
        stated = terms.type if terms else None
        if (stated or columns.settings.known_terms(self.identity(row)).kind) == "future":
            return None  # although it has a maturity, or is named for its bond
        is_named = _BOND.search(self._text(row, "name")) or any(map(BOND_BY_TICKER.fullmatch, self._spellings(row)))
        return "bond" if kind == "bond" or "coupon" in faults or is_named else None

    def _leg(self, row: Row, kind: str | None, size: ContractSize) -> Leg:
        columns = self._columns
        symbol = self.identity(row) or UNIDENTIFIED
        terms, faults = columns.terms.of(row)
        given = terms.given() if terms else {}
        if kind == "option":
            symbol, given = self._option(row, symbol, _without(given, BOND_TERMS), size)
        elif kind == "bond" and size.is_by_the_share:  # as a fund of bonds is, which a broker may list with them
            given = _without(given, (*OPTION_TERMS, *BOND_TERMS)) | {"type": "stock"}
        elif kind == "bond":
            symbol, given = self._bond(row, symbol, _without(given, OPTION_TERMS), size)
        else:
            given = _without(given, (*OPTION_TERMS, *BOND_TERMS))
        own = OPTION_TERMS if kind == "option" else BOND_TERMS if given.get("type") == "bond" else ()
        if causes := [faults[name] for name in own if name in faults]:
            given = self._doubted(symbol, given, "; ".join(causes))
        if "currency" not in columns.places and currency_in(columns.heading("price")) == "GBp":
            given["currency"] = "GBp"
        is_as_stated = given == (terms.given() if terms else {})
        if not is_as_stated:
            terms = InstrumentTerms(**given) if given else None
        return Leg(checked(symbol), terms)

    def _doubted(self, symbol: str, given: dict[str, Any], cause: str) -> dict[str, Any]:
        """It costs the contract its terms, and not the whole book its statement."""
        warning = f"the terms of {symbol} are left out: {cause}"
        self._columns.warnings += [warning] * (warning not in self._columns.warnings)
        return _without(given, (*OPTION_TERMS, *BOND_TERMS))

    def _is_american(self, given: dict[str, Any]) -> bool:
        return (given.get("currency") or self._columns.settings.currency or "USD") == "USD"

    def _option(self, row: Row, symbol: str, given: dict[str, Any], size: ContractSize) -> tuple[str, dict[str, Any]]:
        """Its symbol and its terms. What its name spells out is what it is, whatever the columns say."""
        given = given | {"type": "option"}
        option = self._option_named(row)
        if option and (expiry := _expiry_of(option)):
            given["expiry"] = expiry
        if named := terms_in_name(symbol):
            return symbol, _beyond(named, {"multiplier": size.multiplier or named.multiplier} | given)
        is_american = self._is_american(given) or bool(option and option["occ"])
        spellings = (option_in(text, "mdy" if is_american else None) for text in self._spellings(row))
        spelt = next(filter(None, spellings), {})
        root = spelt.pop("underlying", None)
        given |= spelt
        if not any(map(str.isdecimal, symbol)) and given.get("underlying", symbol) in (symbol, root):  # its issuer's
            root = root or (symbol if is_ticker_like(symbol) else None)
            right = self._text(row, "right") or given.get("right", "option")
            parts = (symbol, self._text(row, "expiry"), self._text(row, "strike"), right)
            symbol = option[0] if option else " ".join(filter(None, parts))
        is_on_shares = not _ON_FUTURES.search(key_of(self._text(row, "type")))
        is_usual = spelt and is_american and is_on_shares and not size.is_odd
        configured = self._columns.settings.instrument_of(symbol).given().get("multiplier")
        usual = _SHARES_AN_OPTION if is_usual else None
        if multiplier := given.get("multiplier") or configured or size.multiplier or usual:
            given["multiplier"] = multiplier
        elif spelt or ("strike" in given and (root or size.is_odd)):
            return symbol, self._doubted(symbol, given, "nothing shows its multiplier; give it in a column")
        if root and is_on_shares and "strike" in given:
            given.setdefault("underlying", root)
        return symbol, given

    def _bond(self, row: Row, symbol: str, given: dict[str, Any], size: ContractSize) -> tuple[str, dict[str, Any]]:
        """Its symbol and its terms. A name may round the coupon, so the columns outrank it."""
        given = given | {"type": "bond"}
        spellings = self._spellings(row)
        order = self._columns.settings.date_order or ("mdy" if self._is_american(given) else None)
        for text in [*spellings, self._text(row, "type").upper()]:
            given = bond_in(text, order) | given
        if size.multiplier:
            given.setdefault("multiplier", size.multiplier)
        if is_ticker_like(symbol):  # its issuer's
            is_known = "coupon" in given and "maturity" in given
            own = f"{given['coupon']:g}% {given['maturity']}" if is_known else "bond"
            symbol = self._text(row, "identifier") or f"{symbol} {own}"
        if given.keys() & BOND_TERMS and any(map(NOT_FIXED.search, spellings)):
            return symbol, self._doubted(symbol, given, "its name says that its payments are not fixed")
        if "maturity" in given and "coupon" not in given and "coupon" not in self._columns.places:
            return symbol, self._doubted(symbol, given, "nothing gives its coupon; for a bill, write 0")
        return symbol, given


def _beyond(named: InstrumentTerms, given: dict[str, Any]) -> dict[str, Any]:
    """What an OCC symbol does not say itself. With the rest, a large book would not fit in a message."""
    said = named.given()
    own = _without(given, ("strike", "right", "expiry"))
    news = {name: value for name, value in own.items() if value != said.get(name)}
    return news | ({"type": "option"} if "multiplier" in news else {})


def _without(terms: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in terms.items() if name not in names}


def _expiry_of(option: re.Match[str]) -> dt.date | None:
    """Options are listed in the American way."""
    found = read_dates([f"20{option['occ']}" if option["occ"] else option["day"] or ""], False, "mdy")[0]
    return found[0] if found else None
