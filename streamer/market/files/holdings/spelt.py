"""The terms of an option or a bond that a broker has spelt out in its symbol or its name. None is a guess."""

import datetime as dt
import re
from typing import Any

from streamer.instruments import underlying_of_root
from streamer.market.files.cells.dates import read_dates
from streamer.market.files.holdings.contract_cells import COUPON, coupon_in, meaning_of

DAY = r"\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d ?[A-Z]{3} ?\d\d|[A-Z]{3} \d\d? '?\d\d(?:\d\d)?"
_ROOT = r"(?P<root>[A-Z]{1,5}(?:[./][A-Z])?)"
_STRIKE = r"\$?(?P<strike>(?:\d{1,3}(?:,\d{3})+|\d{1,5})(?:\.\d+)?)(?![\d.,/])"
_RIGHT = r"(?P<right>CALL|PUT|C|P)"
_OPTIONS = [
    re.compile(pattern)
    for pattern in (
        rf"[-+.]?{_ROOT} ?(?P<day>\d{{6}}){_RIGHT}(?:(?P<thousandths>\d{{8}})|{_STRIKE})$",
        rf"{_ROOT}(?: US)? (?P<day>{DAY}) {_STRIKE} {_RIGHT}\b",
        rf"{_ROOT}(?: US)? (?P<day>{DAY}) {_RIGHT} ?{_STRIKE}",
        rf"(?P<right>CALL|PUT) {_ROOT} (?P<day>{DAY}) {_STRIKE}",
        rf"(?P<right>CALL|PUT) \({_ROOT}\) .*\b(?P<day>{DAY}) {_STRIKE}",
    )
]
_ADJUSTED = re.compile(r"\bADJ")  # for a merger or the like, so that it delivers something else
_MATURITY = r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d\d(?:\d\d)?|\d\d?[ -]?[A-Z]{3}[ -]?\d\d(?:\d\d)?"
BOND_BY_TICKER = re.compile(rf"[A-Z]{{1,7}} (?P<coupon>{COUPON}) (?:{_MATURITY})(?: GOVT| CORP)?")
_PERCENT = re.compile(rf"(?<![\d.,/])(?P<coupon>{COUPON}) ?%")
_DATES = re.compile(rf"(?<![\d/.])(?:{_MATURITY})(?![\d/])")
_DUE = re.compile(rf"\b(?:DUE|MAT|MATURITY) ({_MATURITY})(?![\d/])")
_NOT_THE_END = re.compile(r"\b(DTD|DATED|ISSUED|CALL\w*)\b")
NOT_FIXED = re.compile(
    r"\b(FRN|FLT|FLTG|FLOAT\w*|VAR|VARIABLE|STEP|PERP\w*|CONV|CONVERTIBLE|CV|PIK|"
    r"TIPS|TII|INFL\w*|LINKED|I/L|POOL)\b|^TF "
)
NO_COUPON = re.compile(r"\b(T?BILLS?|ZERO|STRIPS?)\b")
_EARLIEST_MATURITY = 1970


def in_its_century(maturity: dt.date) -> dt.date:
    """A long bond's 52 is 2052."""
    return maturity.replace(year=maturity.year + 100) if maturity.year < _EARLIEST_MATURITY else maturity


def _date_in(text: str, order: str | None) -> dt.date | None:
    """None if it can be read in two ways, and no `order` says which."""
    orders = ["dmy"] if "." in text else [order] if order else ["mdy", "dmy"]
    found = {item[0] for own in orders if (item := read_dates([text], False, own)[0])}
    if not found and order:
        return _date_in(text, None)
    return found.pop() if len(found) == 1 else None


def option_in(text: str, order: str | None) -> dict[str, Any]:
    """All its terms but the multiplier, or none. The text is in capitals."""
    match = next(filter(None, (pattern.match(text) for pattern in _OPTIONS)), None)
    if match is None or _ADJUSTED.search(text):
        return {}
    expiry = _date_in("20" * match["day"].isdecimal() + match["day"].replace("'", ""), order)
    strike = float(match["strike"].replace(",", "")) if match["strike"] else int(match["thousandths"]) / 1000
    if not (expiry and strike):
        return {}
    return {
        "underlying": underlying_of_root(match["root"]),
        "expiry": expiry,
        "strike": strike,
        "right": meaning_of("right", match["right"]),
    }


def bond_in(text: str, order: str | None) -> dict[str, Any]:
    """Its coupon and its maturity, as far as the text has just one of each. It is in capitals."""
    terms: dict[str, Any] = {}
    by_ticker = BOND_BY_TICKER.fullmatch(text)
    coupons = [by_ticker["coupon"]] if by_ticker else _PERCENT.findall(text)
    if len(coupons) == 1:
        terms["coupon"] = coupon_in(coupons[0])
    elif not coupons and NO_COUPON.search(text):
        terms["coupon"] = 0.0
    dates = _DUE.findall(text) or ([] if _NOT_THE_END.search(text) else _DATES.findall(text))
    if len(dates) == 1 and (maturity := _date_in(dates[0], order)):
        terms["maturity"] = in_its_century(maturity)
    return terms
