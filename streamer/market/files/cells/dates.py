"""Dates and times as people write them. The order of day and month is settled from the whole column."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from streamer.errors import UserError, shown
from streamer.market.files.cells.names import folded
from streamer.market.files.containers.formats import Cell

_MONTHS = (
    "jan ene gen sty янв",
    "feb fev lut фев",
    "mar mrz maer mrt maa мар",
    "apr avr abr kwi апр",
    "may mai mag maj mei май мая",
    "jun juin giu cze июн",
    "jul juil lug lip июл",
    "aug aou ago sie авг",
    "sep set wrz сен",
    "oct okt ott out paz окт",
    "nov lis ноя",
    "dec dez dic gru дек",
)
_MONTH_OF = {prefix: month for month, prefixes in enumerate(_MONTHS, 1) for prefix in prefixes.split()}
_NAME = r"([^\W\d_]{3,12})\.?"
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m\b)? ?(.*)|(\d\d)(\d\d)(\d\d)? ?(z?)")
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?|z")
_SPELLINGS = (
    ("ymd", re.compile(r"(\d{4}) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?)[日.]?")),
    ("ymd", re.compile(r"((?:1[7-9]|2[01])\d\d)([01]\d)([0-3]\d)(?:\.0+$)?")),
    ("dmy.", re.compile(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)")),
    ("?", re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)")),
    ("dmy", re.compile(rf"(\d\d?)(?:st|nd|rd|th|\.| de)?[-/ ]?{_NAME}(?:,| de)?[-/ ]?(\d{{4}}|\d\d)(?: ?[гr]\.?)?")),
    ("mdy", re.compile(rf"{_NAME}[-/ ](\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{{4}}|\d\d)")),
    ("ymd", re.compile(rf"(\d{{4}})[-/ ]{_NAME}[-/ ](\d\d?)")),
)
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |[^\W\d_]+\.?, )")
_EPOCH = dt.datetime.fromtimestamp(0, dt.UTC)


class Spelling(NamedTuple):
    """A cell taken apart into the parts of a date, and their order."""

    order: str  # "?" where the cell alone cannot tell
    parts: tuple[str, ...]
    time: dt.time | None


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def clock(text: str) -> dt.time | None:
    """A time of day, with any offset or zone's name. A zone's abbreviation is too ambiguous to count."""
    if not (match := _CLOCK.fullmatch(text.lower())):
        return None
    hour, minute, second, fraction, half, zone = (
        match.groups()[:6] if match[1] else (*match.groups()[6:9], None, None, match[10])
    )
    offset = _OFFSET.fullmatch(re.sub(r"(?<=.)\[.*\]$", "", zone)) if zone else None
    named = _zones().get(zone.strip("[]()")) if zone and not offset and "/" in zone else None
    if zone and not offset and not named and not re.fullmatch(r"[a-z]{2,5}", zone):
        return None
    try:
        minutes = (-1 if offset[1] == "-" else 1) * (60 * int(offset[2] or 0) + int(offset[3] or 0)) if offset else None
        fixed = None if minutes is None else dt.timezone(dt.timedelta(minutes=minutes))
        tzinfo = ZoneInfo(named) if named else fixed
        hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        return dt.time(hours, int(minute or 0), int(second or 0), int((fraction or "0").ljust(6, "0")[:6]), tzinfo)
    except ValueError:
        return None


def padded_times(texts: Sequence[str]) -> list[str]:
    """Restore leading zeros. Only the whole column tells whether 1000 is hhmm or hhmmss."""
    width = 6 if any(text.isdecimal() and len(text) > 4 for text in texts) else 4
    return [text.zfill(width) if text.isdecimal() else text for text in texts]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.0f}" if cell.is_integer() else repr(cell)


def _spelt(order: str, moment: dt.datetime) -> Spelling:
    return Spelling(order, (f"{moment.year:04}", str(moment.month), str(moment.day)), moment.timetz())


@lru_cache(maxsize=2**16)
def spelling(text: str, serial: bool = False) -> Spelling | None:
    """`serial` allows a spreadsheet's day numbers, which only a heading can tell from prices."""
    if not 5 <= len(text) <= 80:
        return None
    if match := re.fullmatch(r"(\d{9,10}|\d{12,13}|\d{15,16}|\d{18,19})(\.\d+)?", text, re.ASCII):
        # Twelve digits from 19 or 20 on are yyyymmddhhmm; as milliseconds they would all lie in 1976.
        if len(match[1]) != 12 or not text.startswith(("19", "20")):
            return _spelt("ymd", _EPOCH + dt.timedelta(seconds=float(text) / 1000 ** ((len(match[1]) - 9) // 3)))
    elif serial and re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text, re.ASCII):
        return _spelt(
            "ymd", dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
        )
    text = _WEEKDAY.sub("", " ".join((text.lower() if text.isascii() else folded(text)).split()).lstrip("'"))
    for order, pattern in _SPELLINGS:
        if match := pattern.match(text):
            parts = tuple(
                part if part.isdecimal() else str(_MONTH_OF.get(part[:4]) or _MONTH_OF.get(part[:3], 0))
                for part in match.groups()
            )
            rest = text[match.end() :].lstrip("t_,; ")
            if not rest or (time := clock(rest)) is not None:
                return Spelling(order, parts, time if rest else None)
    return None


def is_date(cell: Cell, serial: bool = False) -> bool:
    return spelling(as_text(cell), serial) is not None


def is_written_date(cell: Cell) -> bool:
    """As opposed to a bare number, which only a heading or its whole column can show to be one."""
    return isinstance(cell, str) and not re.fullmatch(r"\d+([.,]\d+)?", cell) and spelling(cell) is not None


@lru_cache(maxsize=2**16)
def _date(parts: tuple[str, ...], order: str) -> dt.date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        return dt.date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 50 else 1900), int(month), int(day))
    except ValueError:
        return None


def _settle_order(spellings: Sequence[Spelling], example: str) -> str:
    unique = list(dict.fromkeys(item.parts for item in spellings))
    orders = ["dmy", *(["mdy"] if spellings[0].order == "?" else []), *(["ymd"] if len(unique[0][2]) == 2 else [])]
    readings = {order: sorted(filter(None, (_date(parts, order) for parts in unique))) for order in orders}
    most = max(map(len, readings.values()))
    readings = {order: dates for order, dates in readings.items() if len(dates) == most}
    if len(readings) > 1 and most > 12:  # more dates than a month or a year could hold by accident
        gaps = {order: median((b - a).days for a, b in pairwise(dates)) for order, dates in readings.items()}
        spans = {order: (dates[-1] - dates[0]).days for order, dates in readings.items()}
        readings = {o: dates for o, dates in readings.items() if spans[o] < 3 * gaps[o] * most} or readings
    differ = len(readings) > 1 and any(len({_date(parts, order) for order in readings}) > 1 for parts in unique)
    if differ and (spellings[0].order == "?" or "dmy" not in readings):  # with points, the day comes first
        choices = " or ".join(readings)
        raise UserError(
            f"the date {shown(example)} can be read in more than one way; say which with --date-order {choices}"
        )
    return next(iter(readings))


def read_dates(texts: Sequence[str], serial: bool, order: str | None) -> list[tuple[dt.date, dt.time | None] | None]:
    """None where a cell is no date."""
    spellings = [spelling(text, serial) for text in texts]
    open_ones = [
        (item, text) for item, text in zip(spellings, texts, strict=True) if item and item.order in ("?", "dmy.")
    ]
    if open_ones and order is None:
        order = _settle_order([item for item, _ in open_ones], open_ones[0][1])
    dates = [
        item and _date(item.parts, order if order and item.order in ("?", "dmy.") else item.order) for item in spellings
    ]
    return [(date, item.time) if date and item else None for date, item in zip(dates, spellings, strict=True)]
