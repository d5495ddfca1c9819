"""What a heading in a table of holdings, trades or instruments says that its column holds."""

import re
from functools import lru_cache

from streamer.currencies import MAJOR_CODES
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import folded, key_of, role_of
from streamer.market.files.containers.formats import Grid

# A semicolon parts the ranks, best first.
_WORDS = {
    "date": """date, asof, asofdate, asat, positiondate, holdingdate, holdingsdate, valuationdate, reportdate,
        businessdate, effectivedate, snapshotdate, cob, cobdate, stichtag""",
    "trade_date": """tradedate, dateoftrade, transactiondate, transdate, executiondate, execdate, dealdate, filldate,
        handelstag, schlusstag, ausfuhrung, handelsdag, handelsdato, affarsdag, dataoperazione, datedetransaction,
        dateoperation, fechaoperacion, datatransakcji; exectime, executiontime, executedat, filledat, filledtime,
        tradetime, transactiontime; activitydate, rundate, orderdate, timeplaced, placedtime, orderexecutiontime,
        processdate, bookingdate, buchungstag, bokforingsdag""",
    "time": "time, heure, tijd, uhrzeit, zeit, hora, ora, czas, tid",
    "portfolio": """portfolio, portfolioname, portfolioid, portfoliocode, portefeuille, portfel, cartera,
        portafoglio, carteira, depot, портфель; book, bookname, bookid; account, accountid, accountnumber, accountno,
        acct, clientaccountid, accountname, fund, fundname, fundid, fundticker, desk, strategy, konto, compte,
        cuenta, conto, rachunek, fonds, счет""",
    "symbol": """symbol, ticker, tickersymbol, symbols, glob, symbole, simbolo, symbool, kurzel, тикер,
        stockticker, stocksymbol, tradingsymbol, holdingticker, securitysymbol, securityticker,
        issuerticker, emittententicker, instrumentsymbol; ric, tic, secid, securityid, instrumentid, code,
        stockcode, instrumentcode, epic, код, 代码, 证券代码, 銘柄コード; instrument, security, asset, stock, contract,
        pair, wertpapier, walor, titre, инструмент""",
    "identifier": "isin, isincode, codeisin; cusip; sedol, figi, wkn, assetid, identifier, securityidentifier",
    "name": """name, securityname, securitydescription, symboldescription, investmentname, instrumentname, stockname,
        holdingname, assetname, company, companyname, issuer, nameofissuer, product, produit, produkt, producto,
        prodotto, investment, bezeichnung, nazwa, nom, libelle, nombre, naam, namn, navn, vardepapper, verdipapir,
        titolo; description, descrizione, descripcion, beschreibung, omschrijving, beskrivning,
        vardepapperbeskrivning""",
    "quantity": """filled, filledqty, filledquantity, executedquantity; quantity, qty, netquantity, netqty,
        quantityheld, quantite, qte, cantidad, quantita, quantidade, anzahl, menge, stuckzahl, stuck, stucke, aantal,
        antal, antall, ilosc, liczba, количество, 数量, 持仓数量, 株数; shares, share, sharesheld, numberofshares,
        noofshares, numshares, sharecount, sharequantity, sharesowned, units, unitsheld, numberofunits, contracts,
        parvalue, sshprnamt, shrsorprnamt, totalquantity, totalqty, totalshares, quantityavailable, availunits;
        position, positions, netposition, currentposition, positionsize, pos, holding, holdings, size, bestand,
        pozycja, posicion, позиция""",
    "long_quantity": "longqty, longquantity, longshares, bought, buyqty, buyquantity",
    "short_quantity": "shortqty, shortquantity, shortshares, sold, sellqty, sellquantity",
    "id": "tradeid, execid, executionid, fillid, transactionid, dealid",
    "version": "version",
    "either": "amount, nominal, nominale, volume, volym, wolumen, number, balance",  # shares or money
    "price": """tprice, tradeprice, fillprice, executionprice, executedprice; marketprice, lastprice, closeprice,
        closingprice, currentprice, markprice, lasttradedprice, ltp, aktuellerkurs, schlusskurs, slotkoers; price,
        shareprice, unitprice, assetprice, priceattransaction, lastpx, pricepershare, priceperunit, last, close,
        closing, mark, kurs, koers, cours, cloture, prix, precio, prezzo, preco, preis, cena, цена, 现价, 成交价""",
    "average_price": "averageprice, avgprice, avgfillprice",  # of a trade; of a holding, it is the cost
    "value": """marketvalue, mv, mktval, mktvalue, currentvalue, curval, currentmarketvalue, endingvalue,
        positionvalue, basemarketvalue, marketvaluebase, valuebase, holdingvalue, totalvalue, presentvalue,
        marktwert, kurswert, marknadsvarde, markedsverdi, marktwaarde, valeurmarchande, valorisation, controvalore,
        市值; value, valuation, wert, waarde, valeur, valor, valore, varde, wartosc, montant, стоимость""",
    "local_value": "localvalue, localmarketvalue, marketvaluelocal, lokalewaarde, montantdeviselocale, valorlocal",
    "notional": "notional, notionalvalue, exposure, exposurevalue, nominalwert",
    "proceeds": "netamount, proceeds, netproceeds, netcash, total, totalamount, betrag, belopp, importo, importe",
    "weight": """weight, weights, weighting, weightings, allocation, percent, pct, ofnetassets, netassets, tna,
        offund, ofportfolio, portfolioweight, percentofassets, percentofportfolio, gewicht, gewichtung, poids,
        waga""",
    "side": """side, segno, ks, longshort, ls, direction, buysell, bs, positionside, positiondirection, sign, sens,
        seite, richtung, strona""",
    "action": """action, transactiontype, tradetype, transcode, transaction, activity, activitytype, operation,
        transaktion, transaktionstyp, typavtransaktion, tipooperazione, typedetransaction, operacion""",
    "status": "status, orderstatus, state",
    "fee": """commission, commissions, comm, commfee, commissionfees, feescomm, fee, fees, ibcommission, brokerage,
        courtage, kosten, gebuhren, frais, orderid, order, idordre, settledate, settlementdate""",
    # and whatever else only a trade has
    "currency": """marketcurrency, pricecurrency, localcurrency, tradingcurrency, instrumentcurrency, marktwahrung,
        instrumentvaluta; currency, currencyprimary, ccy, curr, crncy, wahrung, devise, divisa, moneda, valuta,
        waluta, валюта""",
    "multiplier": "multiplier, mult, contractmultiplier, contractsize, pointvalue",
    "type": """instrumenttype; securitytype; sectype; assettype; producttype; assetclass, anlageklasse;
        assetcategory; shprn, sshprnamttype, classofshares, investmenttype; type, typ""",
    "underlying": "underlying; underlyingsymbol, underlyingticker, underlier, basiswert",
    "expiry": "expiry, expirydate, expiration, expirationdate, expdate, exp, verfall; lasttradingday, lasttradedate",
    "right": "right, optionright; putcall, callput, callorput, putorcall, cpflag; optiontype; cp, pc",
    "strike": "strike, strikeprice, exerciseprice, basispreis",
    "exercise": "exercise, exercisestyle, exercisetype, optionstyle",
    "volatility": "volatilitysymbol, volatilityindex, volsymbol, volindex; volatility",
    "coupon": "coupon, couponrate, couponpct, cpn, kupon",
    "maturity": "maturity, maturitydate, falligkeit, endfalligkeit; redemptiondate",
    "frequency": "couponfrequency, couponfreq, cpnfreq, couponsperyear; paymentfrequency; frequency, freq",
    "day_count": "daycount, daycountconvention, daycountbasis, daycnt, zinsmethode",
    "sector": "sector, sektor; gicssector",
    "industry": "industry",
    "country": "country; location, standort",
    "region": "region",
}
_RANKED = {
    word.strip(): (role, rank)
    for role, ranks in _WORDS.items()
    for rank, words in enumerate(ranks.split(";"))
    for word in words.split(",")
}
_CODE = re.compile(rf"(?:\b(?:in|en) )?(?<![a-z])({'|'.join(MAJOR_CODES).lower()})(?![a-z])|([€£])")
_SOME_QUANTITY = re.compile(r"quantity|qty")
_ANOTHER_QUANTITY = re.compile(
    r"chang|prior|prev|begin|start|eligible|pledg|discrep|disclaim|loan|remain|cancel|order|term"
)
_SIGNS = {"€": "EUR", "£": "GBP"}
_SCALES = {1e3: re.compile(r"000|\bk\b|thousand"), 1e6: re.compile(r"\b(mn?|mm|mio)\b|million")}
_SEARCHED_ROWS = 300
OPTION_TERMS = ("strike", "right", "exercise")
BOND_TERMS = ("coupon", "maturity", "frequency", "day_count")
TERMS = ("type", "currency", "multiplier", "underlying", "expiry", "volatility", *OPTION_TERMS, *BOND_TERMS)
_LABELS = ("sector", "industry", "country", "region")
LABEL = "labels."
_LABELLED = re.compile(r"labels?\.(.+)", re.IGNORECASE)


@lru_cache(maxsize=4096)
def role_and_rank(heading: str) -> tuple[str | None, int]:
    """A heading such as `Symbol/CUSIP` goes by its first part."""
    plain = _CODE.sub("", folded(heading[:200]))
    keys = (key_of(heading), key_of(plain), key_of(plain.partition("/")[0]))
    role, rank = next(filter(None, map(_RANKED.get, keys)), (None, 0))
    if "%" in heading and role in ("quantity", "value", "either"):
        return "weight", 1
    if role == "quantity" and (currency_in(heading) or "$" in heading):  # such as "Position (USD)"
        return "value", 2
    if role is None and _SOME_QUANTITY.search(plain) and not _ANOTHER_QUANTITY.search(plain):
        return "quantity", 3
    if role is None and role_of(heading) == "date":
        return "date", 1
    return role, rank


def currency_in(text: str) -> str | None:
    """A dollar sign does not say which dollar."""
    if re.search(r"(?i:\bpence\b|\bgbx\b)|\bGBp\b|\(p\)", text):
        return "GBp"
    match = _CODE.search(text.lower())
    return match and (_SIGNS.get(match[2]) or match[1].upper())


@lru_cache(maxsize=256)
def scale_of(heading: str) -> float:
    """Of figures in thousands or millions."""
    return next((scale for scale, pattern in _SCALES.items() if pattern.search(heading.lower())), 1.0)


def places_of_role(role: str, headings: list[str]) -> list[tuple[int, int]]:
    """Each rank and place, best first."""
    return sorted((rank, place) for place, (own, rank) in enumerate(map(role_and_rank, headings)) if own == role)


def place_of_role(role: str, headings: list[str], remedy: str = "rename or remove one") -> int | None:
    found = places_of_role(role, headings)
    if len(found) > 1 and found[0][0] == found[1][0]:
        names = " and ".join(shown(headings[place]) for _, place in found[:2])
        raise UserError(f"both {names} could be its {role}; {remedy}")
    return found[0][1] if found else None


def label_places(headings: list[str]) -> dict[str, int]:
    places = {LABEL + label: found[0][1] for label in _LABELS if (found := places_of_role(label, headings))}
    for place, heading in enumerate(headings):
        if match := _LABELLED.fullmatch(heading):
            places[LABEL + match[1].strip()] = place
    return places


def term_places(headings: list[str]) -> dict[str, int]:
    """By a term's name, or by `labels.NAME`."""
    places = {term: place for term in TERMS if (place := place_of_role(term, headings)) is not None}
    return places | label_places(headings)


def symbol_place(headings: list[str]) -> int | None:
    """A name identifies the rows only for want of a ticker."""
    places = (place_of_role(role, headings) for role in ("symbol", "identifier", "name"))
    return next((place for place in places if place is not None), None)


def header_of(grid: Grid) -> int | None:
    """Of a table of instruments: the first of the rows with most known headings, one of them for symbols."""
    roles = [{role_and_rank(as_text(cell))[0] for cell in row} - {None} for row in grid.rows[:_SEARCHED_ROWS]]
    named = [index for index, own in enumerate(roles) if own & {"symbol", "identifier", "name"}]
    return max(named, key=lambda index: len(roles[index].intersection((*TERMS, "sector"))), default=None)
