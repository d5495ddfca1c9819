"""The terms of options and bonds, as people write them in a cell."""

import re
from collections.abc import Sequence

from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import folded
from streamer.market.files.cells.numbers import is_missing, is_number
from streamer.market.files.containers.formats import Cell

_SPELLINGS: dict[str, dict[str | int, str]] = {
    "right": {
        "call": "c call calls calloption calloptions ce",
        "put": "p put puts putoption putoptions pe",
    },
    "exercise": {
        "american": "a amer american americanstyle amerikanisch",
        "european": "e eu euro european europeanstyle europaisch",
    },
    "frequency": {
        0: "0 zero zerocoupon atmaturity",
        1: "1 a annual annually yearly pa 1y 12m jahrlich",
        2: "2 s sa semi semiannual semiannually halfyearly 6m halbjahrlich",
        3: "3 4m",
        4: "4 q quarterly 3m vierteljahrlich",
        6: "6 2m",
        12: "12 m monthly 1m monatlich",
    },
    "day_count": {
        "actual/actual": "aa actact actacticma actactisma actactbond",
        "actual/365": "a365 a365f act365 act365f act365fixed",
        "actual/360": "a360 act360",
        "30/360": "30360 30u360 30360us us30360 30360nasd 30360bondbasis bondbasis",
        "30e/360": "30e360 30360e 30360icma 30360isma isma30360 30360european eurobondbasis",
    },
}
_MEANINGS = {
    term: {word: meaning for meaning, words in spellings.items() for word in words.split()}
    for term, spellings in _SPELLINGS.items()
}
WORDED = tuple(_MEANINGS)
COUPON = r"\d\d?[ -]\d\d?/(?:2|4|8|16)(?![\d/])|\d\d?(?:[.,]\d+)?|[.,]\d+"  # 4 1/4, 4.25 or 4,25
_GRADES = ("low", "medium", "moderate", "high")
_LARGEST_FRACTION = 0.2
_EIGHTH = 0.125  # a usual coupon


def meaning_of(term: str, cell: Cell) -> str | int | None:
    """Of one of the terms that are `WORDED`. None for a word that is not known."""
    text = folded(as_text(cell)).removesuffix(".0").replace("actual", "act")
    return _MEANINGS[term].get(re.sub(r"[\W_]", "", text))


def coupon_in(cell: Cell) -> float | None:
    """No coupon has thousands, so either mark is decimal."""
    text = as_text(cell).removesuffix("%").strip()
    if not re.fullmatch(COUPON, text):
        return 0.0 if text.lower() == "zero" else None
    whole, *fraction = re.split(r"[ /-]", text.replace(",", "."))
    return float(whole) + (int(fraction[0]) / int(fraction[1]) if fraction else 0.0)


def may_be_fractions(coupons: Sequence[Cell]) -> bool:
    """A spreadsheet keeps 4.25% as 0.0425, and some bonds do pay a tenth of a percent."""
    bare = {coupon_in(cell) or 0.0 for cell in coupons if "%" not in as_text(cell)} - {0.0}
    return bool(bare - {_EIGHTH}) and max(bare) < _LARGEST_FRACTION


def holds_term(term: str, column: Sequence[Cell]) -> bool:
    """Two headings have other uses: for a figure or a grade of volatility, and for how often anything happens."""
    cells = (cell for cell in column if not is_missing(cell))
    if term == "volatility":
        return not any(is_number(cell) or as_text(cell).lower() in _GRADES for cell in cells)
    return term != "frequency" or any(meaning_of(term, cell) for cell in cells)
