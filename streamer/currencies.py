"""Currencies, their hundredths, and the symbols that name an exchange rate."""

import re
from functools import lru_cache
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from streamer.errors import shown

# The codes of ISO 4217, with the metals, the offshore yuan, and some that have been withdrawn.
_CODES = """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF
    CHF CLP CNH CNY COP CRC CUP CVE CYP CZK DEM DJF DKK DOP DZD EEK EGP ERN ESP ETB EUR FJD FKP FRF GBP GEL GHS GIP GMD
    GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK ITL JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP
    LKR LRD LSL LTL LVL LYD MAD MDL MGA MKD MMK MNT MOP MRU MTL MUR MVR MWK MXN MYR MZN NAD NGN NIO NLG NOK NPR NZD OMR
    PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SIT SKK SLE SOS SRD SSP STN SYP SZL THB
    TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XAG XAU XCD XDR XOF XPD XPF XPT YER ZAR ZMW
    ZWG"""
CODES = frozenset(_CODES.split())
# Those that are known in free text, where many another code is also a word or a ticker.
_MAJOR_CODES = "USD EUR GBP JPY CHF CAD AUD NZD HKD SGD SEK NOK DKK PLN CZK HUF CNY CNH KRW TWD INR BRL MXN ZAR ILS"
MAJOR_CODES = tuple(_MAJOR_CODES.split())
_HUNDREDTHS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}
_SPELLINGS = {"GBX": "GBp", "ZAC": "ZAc", "ZAX": "ZAc", "USd": "USX", "USc": "USX"}
_RATE = re.compile(r"([A-Z]{3})[/_.-]?([A-Z]{3})(?:=X| Curncy)?|()([A-Z]{3})=X")
_SUFFIXES = """L=GBp JO=ZAc TA=ILA T=JPY HK=HKD TO=CAD SW=CHF AX=AUD WA=PLN IS=TRY ST=SEK OL=NOK CO=DKK SS=CNY SZ=CNY
    KS=KRW NS=INR BO=INR SA=BRL MX=MXN TW=TWD SI=SGD NZ=NZD DE=EUR PA=EUR MI=EUR AS=EUR MC=EUR BR=EUR HE=EUR VI=EUR
    LS=EUR"""
_BY_EXCHANGE: dict[str, str] = dict(re.findall(r"(\w+)=(\w+)", _SUFFIXES))


class Pair(NamedTuple):
    """An exchange rate gives so much of `quote` for one of `base`."""

    base: str
    quote: str


def checked_unit(text: str) -> str:
    """A currency or its hundredth, in one spelling. Raises ValueError."""
    unit = text.strip()
    if unit not in _HUNDREDTHS and unit not in _SPELLINGS:
        unit = unit.upper()
    if not re.fullmatch(r"[A-Za-z]{3}", unit):
        raise ValueError(f"should be three letters such as USD, or GBp for pence, not {shown(text)}")
    return _SPELLINGS.get(unit, unit)


def _whole_currency(text: str) -> str:
    if (unit := checked_unit(text)) in _HUNDREDTHS:
        raise ValueError(f"a book is kept in {_HUNDREDTHS[unit]}; give {text} as the currency of an instrument")
    return unit


PriceUnit = Annotated[str, AfterValidator(checked_unit)]
Currency = Annotated[str, AfterValidator(_whole_currency)]


def currency_of(unit: str) -> str:
    return _HUNDREDTHS.get(unit, unit)


def worth_of(unit: str) -> float:
    """In its currency."""
    return 0.01 if unit in _HUNDREDTHS else 1.0


@lru_cache(maxsize=65_536)
def pair_in(symbol: str) -> Pair | None:
    """Of a symbol such as `USDJPY`, `USD/JPY`, `USDJPY=X` or `JPY=X`."""
    if (match := _RATE.fullmatch(symbol)) is None:
        return None
    pair = Pair(match[1] or "USD", match[2] or match[4])
    return pair if CODES.issuperset(pair) and pair.base != pair.quote else None


def usual_unit(symbol: str) -> str | None:
    """On the exchange that a suffix such as `.L` names. It is grounds for doubt, and never for a conversion."""
    _, point, suffix = symbol.rpartition(".")
    return _BY_EXCHANGE.get(suffix) if point else None
