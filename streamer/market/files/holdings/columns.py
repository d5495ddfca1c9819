"""Which row of a table of positions is its header, and what each column holds."""

import re

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import key_of, role_of
from streamer.market.files.containers.formats import Grid

# A semicolon parts the ranks, best first: a name identifies the rows only for want of a ticker.
_WORDS = {
    "date": "date, asof, asofdate, positiondate, holdingdate, holdingsdate, valuationdate, reportdate, businessdate, "
    "effectivedate, snapshotdate, cob, cobdate, stichtag",
    "portfolio": """portfolio, portfolioname, portfolioid, portfoliocode, portefeuille, portfel, cartera, portafoglio,
        carteira, depot, портфель; book, bookname, bookid; account, accountname, accountid, accountnumber, acct, fund,
        fundname, fundid, desk, strategy, konto, compte, cuenta, conto, rachunek, fonds, счет""",
    "symbol": """symbol, ticker, tickersymbol, symbols, glob, symbole, simbolo, kurzel, тикер; ric, tic, secid,
        securityid, instrumentid, code, код; instrument, security, asset, stock, contract, pair, wertpapier, walor,
        titre, инструмент; isin, cusip, sedol, figi; name, securityname, nazwa""",
    "quantity": """quantity, qty, netquantity, netqty, quantityheld, quantite, cantidad, quantita, quantidade, anzahl,
        menge, stuckzahl, stuck, stucke, aantal, antal, ilosc, liczba, количество; shares, sharesheld, numberofshares,
        units, contracts; position, positions, netposition, positionsize, pos, holding, holdings, size, bestand,
        pozycja, posicion, позиция""",
    "side": "side, longshort, ls, direction, buysell, bs, positionside, sign, sens, seite, richtung, strona",
    "money": """weight, weights, weighting, allocation, percent, pct, marketvalue, mv, mktval, mktvalue, value,
        positionvalue, notional, nominal, exposure, amount, gewicht, marktwert, poids, waga, wartosc""",
    "currency": "currency, ccy, curr, crncy, wahrung, devise, divisa, moneda, valuta, waluta, валюта",
    "multiplier": "multiplier, mult, contractmultiplier, contractsize, pointvalue",
    "type": "instrumenttype; securitytype; sectype; assettype; producttype; assetclass; assetcategory; type, typ",
    "underlying": "underlying; underlyingsymbol, underlyingticker, underlier, basiswert",
    "expiry": "expiry, expirydate, expiration, expirationdate, expdate, verfall; lasttradingday, lasttradedate",
    "sector": "sector; gicssector",
}
_RANKED = {
    word.strip(): (role, rank)
    for role, ranks in _WORDS.items()
    for rank, words in enumerate(ranks.split(";"))
    for word in words.split(",")
}
_OTHER_UNIT = re.compile(r"[%$€£¥]|\b(usd|eur|gbp|jpy|chf|pln|pct|percent|1?000s?|k|mn?|mm|thousands?|millions?)\b")
_NEEDED = ("date", "symbol", "quantity")
_SEARCHED_ROWS = 300
TERMS = ("type", "currency", "multiplier", "underlying", "expiry")
LABEL = "labels."
_LABELLED = re.compile(r"labels?\.(.+)", re.IGNORECASE)


class NoPositions(UserError):
    """No row of the grid looks like the header of positions."""


class Columns:
    """A table's header, and the place of each column that is read."""

    def __init__(self, grid: Grid) -> None:
        rows = [[as_text(cell) for cell in row] for row in grid.rows[:_SEARCHED_ROWS]]
        if not any(map(any, rows)):
            raise NoPositions("it is empty")
        self.headings = headings = max(rows, key=_needed_in)
        self.header_row = rows.index(headings)
        date, symbol, quantity = (place_of_role(role, headings) for role in _NEEDED)
        if date is None or symbol is None or quantity is None:
            raise _what_is_missing(headings)
        self.date, self.symbol, self.quantity = date, symbol, quantity
        self.portfolio = place_of_role("portfolio", headings)
        self.side = place_of_role("side", headings)
        self.terms = term_places(headings)
        self.time = next((c for c, heading in enumerate(headings) if role_of(heading) == "time"), None)
        places = {"date": date, "portfolio": self.portfolio, "symbol": symbol, "quantity": quantity, "side": self.side}
        self.used = {role: place for role, place in places.items() if place is not None}
        self.others = [place for place in range(len(headings)) if place not in self.used.values()]

    def notes(self) -> list[str]:
        read = self.used | self.terms | ({} if self.time is None else {"time": self.time})
        notes = [", ".join(f"{role} from {shown(self.headings[place])}" for role, place in read.items())]
        unused = [heading for place, heading in enumerate(self.headings) if heading and place not in read.values()]
        if unused:
            notes.append(f"not used: {', '.join(map(shown, unused[:12]))}")
        return notes


def role_and_rank(heading: str) -> tuple[str | None, int]:
    role, rank = _RANKED.get(key_of(heading), (None, 0))
    if role == "quantity" and _OTHER_UNIT.search(heading.lower()):  # such as "Position (USD)"
        return "money", 0
    if role is None and role_of(heading) == "date":
        return "date", 1
    return role, rank


def place_of_role(role: str, headings: list[str]) -> int | None:
    found = sorted(
        (rank, place) for place, (its_role, rank) in enumerate(map(role_and_rank, headings)) if its_role == role
    )
    if len(found) > 1 and found[0][0] == found[1][0]:
        names = " and ".join(shown(headings[place]) for _, place in found[:2])
        raise UserError(f"both {names} could be its {role}; rename or remove one")
    return found[0][1] if found else None


def term_places(headings: list[str]) -> dict[str, int]:
    """By a term's name, or by `labels.NAME`."""
    places = {term: place_of_role(term, headings) for term in TERMS}
    places[LABEL + "sector"] = place_of_role("sector", headings)
    for place, heading in enumerate(headings):
        if match := _LABELLED.fullmatch(heading):
            places[LABEL + match[1].strip()] = place
    return {name: place for name, place in places.items() if place is not None}


def header_of(grid: Grid) -> int | None:
    """Of a table of instruments: the first of the rows with most known headings, one of them for symbols."""
    roles = [{role_and_rank(as_text(cell))[0] for cell in row} - {None} for row in grid.rows[:_SEARCHED_ROWS]]
    named = [index for index, own in enumerate(roles) if "symbol" in own]
    return max(named, key=lambda index: len(roles[index].intersection((*TERMS, "sector"))), default=None)


def _needed_in(headings: list[str]) -> int:
    return len({role_and_rank(heading)[0] for heading in headings}.intersection(_NEEDED))


def _what_is_missing(headings: list[str]) -> UserError:
    roles = {role_and_rank(heading)[0]: heading for heading in headings}
    missing = [role for role in _NEEDED if role not in roles]
    if missing == ["quantity"] and "money" in roles:
        return UserError(
            f"it has {shown(roles['money'])} but no quantity; positions are numbers of shares or contracts, "
            "and not weights, values or thousands"
        )
    expected = "positions need a header such as date,portfolio,symbol,quantity, and a row for each"
    if len(missing) == len(_NEEDED):
        return NoPositions(f"it has no header; {expected}")
    # A sheet with two of the three is meant as positions, and must not be skipped like a cover sheet.
    kind = UserError if len(missing) == 1 else NoPositions
    return kind(f"it has no {' or '.join(missing)} among its headings, {shown(','.join(headings))}; {expected}")
