"""How well a symbol's calendar fits its intraday prices."""

import datetime as dt

from msgspec import Struct

from streamer.published.alerts import Notice, StaleFeed


class Coverage(Struct, frozen=True):
    """Why a series has no days, or no realized variance. The counts run from its first price."""

    calendar: str
    prices: int = 0  # intraday prices taken
    discarded: int = 0  # of those, outside the calendar's sessions
    sessions: int = 0  # closed, with a price inside
    short_sessions: int = 0  # of those, without a realized variance because the prices cover too little of the hours


def all_discarded(symbol: str, calendar: str, date: dt.date) -> Notice:
    return _notice(symbol, calendar, date, f"fall outside the sessions of the calendar {calendar}, and are discarded")


def too_little_covered(symbol: str, calendar: str, date: dt.date) -> Notice:
    problem = f"cover too little of the hours of the calendar {calendar}, so its days have no realized variance"
    return _notice(symbol, calendar, date, problem)


def _notice(symbol: str, calendar: str, date: dt.date, problem: str) -> Notice:
    text = f"The intraday prices of {symbol} {problem}. Name its exchange with --calendar, such as XLON, XTKS or 24/7."
    return Notice(f"{symbol} calendar", StaleFeed(date=date, message=text, symbol=symbol, calendar=calendar))
