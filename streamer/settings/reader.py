"""The settings that the reader of files reads."""

import datetime as dt
import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, PositiveInt

from streamer.errors import shown
from streamer.instruments import Positive, iso_text
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import CommaList
from streamer.text import Symbol

_ROLES = (
    "date",
    "trade_date",
    "portfolio",
    "symbol",
    "quantity",
    "side",
    "action",
    "price",
    "value",
    "weight",
    "currency",
)


def time_zone(name: str) -> dt.tzinfo:
    """An IANA name, or an offset such as -05:00."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", name):
            return dt.timezone(int(offset[1] + "1") * dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{shown(name)} is not a zone such as Europe/Warsaw, UTC or -05:00") from None


def _condition(text: str) -> str:
    if not text.partition("=")[0].strip() or "=" not in text:
        raise ValueError(f"{shown(text)} is not COLUMN=VALUE")
    return text


def _role_and_heading(text: str) -> str:
    role, _, heading = text.partition("=")
    if role.strip() not in _ROLES or not heading.strip():
        raise ValueError(f"{shown(text)} is not ROLE=HEADING, where the role is one of {', '.join(_ROLES)}")
    return text


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


class ReaderSettings(AccountSettings):
    """What a file may leave unclear."""

    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    column: Annotated[str, BeforeValidator(str)] | None = None
    symbol_column: CommaList[Annotated[str, BeforeValidator(str)]] = ()
    where: CommaList[Annotated[str, AfterValidator(_condition)]] = ()
    returns: Literal["simple", "percent", "log", "log-percent", "gross"] | None = None
    name: Symbol | None = None
    encoding: str | None = None
    bar_times: Literal["end", "start"] = "end"
    as_of: Annotated[dt.date, BeforeValidator(iso_text)] | None = None
    account: Symbol | None = None
    book_value: Positive | None = None
    table: CommaList[PositiveInt] = ()
    columns: CommaList[Annotated[str, AfterValidator(_role_and_heading)]] = ()
    whole_books: bool = False
    replace_trades: bool = False

    @property
    def headings(self) -> dict[str, str]:
        """By role, in a file of positions or trades."""
        return {role.strip(): heading.strip() for role, _, heading in (own.partition("=") for own in self.columns)}
