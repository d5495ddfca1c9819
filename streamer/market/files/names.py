"""What a column's heading says that it holds."""

import re
import unicodedata
from functools import lru_cache

_WORDS = {
    "date": """date, day, datum, data, fecha, dia, jour, giorno, dato, paiva, дата, tradedate, tradingdate,
        tradingday, asofdate, pricedate, observationdate, timeperiod, datadate, dtyyyymmdd, handelstag, seance,
        dates, dt, timestamp, datetime, dateandtime, gmttime, localtime, opentime, unix, epoch, zeitstempel, begin,
        датаивремя""",
    "time": "time, zeit, uhrzeit, heure, hora, ora, czas, godzina, tijd, tid, время",
    "symbol": """symbol, ticker, tic, ric, secid, instrument, security, asset, stock, code, isin, name, pair,
        currency, symbole, simbolo, kurzel, wertpapier, walor, nazwa, тикер, инструмент, код""",
    "adjusted": """adjclose, adjustedclose, closeadj, closeadjusted, adjusted, adjustedprice, adjprice,
        adjclosingprice, adjustedclosingprice, totreturnindexgrossdvds, bereinigterschlusskurs, adjschluss,
        clotureajustee, coursajuste, coursdeclotureajuste, cierreajustado, cierreajus, chiusuraaggiustata, chiusagg,
        fechamentoajustado, skorygowanezamkniecie, скорректированнаяценазакрытия, скоррценазакрытия""",
    "close": """close, closelast, closeprice, closingprice, closing, priceclose, pxlast, pxclose, trdprc1, prccd,
        schluss, schlusskurs, cloture, coursdecloture, fermeture, cierre, preciodecierre, chiusura, fechamento,
        fecho, slot, slotkoers, stangningskurs, slutkurs, zamkniecie, kurszamkniecia, закрытие, ценазакрытия""",
    "last": """price, last, lastprice, settle, settlement, pxsettle, nav, prc, mid, pxmid, rate, value, obsvalue,
        kurs, preis, letzter, zuletzt, cours, dernier, prix, precio, ultimo, prezzo, preco, koers, prijs, cena,
        ostatnio, kurssredni, цена, курс, последняя""",
    "open": """open, pxopen, openprice, openingprice, priceopen, opening, eroffnung, eroffn, eroffnungskurs, erster,
        ouverture, ouv, coursdouverture, apertura, abertura, openingskoers, oppningskurs, abningskurs, otwarcie,
        kursotwarcia, открытие, откр, ценаоткрытия""",
    "high": """high, pxhigh, highprice, pricehigh, hoch, tageshoch, hochstkurs, haut, plushaut, maximo, massimo, maxima,
        max, hoog, hoogste, hogsta, hogstakurs, højeste, najwyzszy, kursmax, kursmaksymalny, максимум, макс""",
    "low": """low, pxlow, lowprice, pricelow, tief, tagestief, tiefstkurs, bas, plusbas, minimo, minima, min, laag,
        laagste, lagsta, lagstakurs, laveste, najnizszy, kursmin, kursminimalny, минимум, мин""",
    "volume": """volume, vol, pxvolume, totalvolume, tickvol, tickvolume, realvolume, volumen, stucke, stuecke, volumi,
        volym, totalvolym, wolumen, объем""",
    "adjusted_open": "adjopen, adjustedopen, openadj, openadjusted",
    "adjusted_high": "adjhigh, adjustedhigh, highadj, highadjusted",
    "adjusted_low": "adjlow, adjustedlow, lowadj, lowadjusted",
    "adjusted_volume": "adjvolume, adjustedvolume, volumeadj, volumeadjusted",
    "quote": "bid, ask, vwap, prevclose, previousclose",
    "other": """turnover, trades, openint, openinterest, spread, per, capitalgains, marketcap, umsatz, obrot, nrtabeli,
        pelnynumertabeli, id, index, row, unnamed0, indexlevel0, note, notes, comment""",
    "return": """return, returns, ret, logreturn, logreturns, logret, dailyreturn, change, chg, pctchange,
        changepercent, rendite, rendement, variation, var, zmiana, stopazwrotu, доходность, изм""",
    "dividend": (
        "dividend, dividends, dividendamount, divcash, exdividend, dividende, dividendo, dywidenda, дивиденд, дивиденды"
    ),
    "split": "split, splits, splitcoefficient, splitratio, splitfactor, stocksplits, сплит",
    "dividend_yield": "dividendyield, divyield, eqydvdyld12m, dividendenrendite, stopadywidendy",
    "realized_variance": "realizedvariance, realisedvariance, realizedvar, rv",
    "correction": "correction",
    "verdict": "verdict",
}
_ROLES = {word.strip(): role for role, words in _WORDS.items() for word in words.split(",")}
PRICE_ROLES = ("adjusted", "close", "last")  # best first
EXTRA_ROLES = ("dividend_yield", "realized_variance", "dividend", "split")
RANGE_ROLES = ("open", "high", "low", "adjusted_open", "adjusted_high", "adjusted_low")
VOLUME_ROLES = ("volume", "adjusted_volume")
BAR_ROLES = (*RANGE_ROLES, *VOLUME_ROLES)


def folded(text: str) -> str:
    """Lower case, without accents."""
    plain = unicodedata.normalize("NFD", text.casefold().replace("ł", "l").replace("й", "\0"))
    return "".join(c for c in plain if not unicodedata.combining(c)).replace("\0", "й")


def key_of(heading: str) -> str:
    """Without a unit in brackets, a leading number as in `4. close`, or punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"^\d+\. |\([^()]*\)|\[[^\[\]]*\]", "", folded(heading[:200])))


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    key = key_of(heading)
    return _ROLES.get(key) or _ROLES.get(re.sub(r"(utc|gmt|usd|eur|gbp|pln)$", "", key))


def symbol_and_role(heading: str, role_first: bool) -> tuple[str, str] | None:
    """For headings such as `AAPL.Adjusted`, `Close_AAPL` or ('Close', 'AAPL'). `role_first` settles `Close_LOW`."""
    heading = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1:\2", heading[:200])
    cuts = [
        (heading[: mark.start()].strip(), heading[mark.end() :].strip()) for mark in re.finditer(r"[._: ]", heading)
    ]
    swapped = [(second, first) for first, second in reversed(cuts)]
    for first, second in swapped + cuts if role_first else cuts + swapped:
        if first and (role := role_of(second)) and role not in ("date", "time", "symbol"):
            return first, role
    return None
