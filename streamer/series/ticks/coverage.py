"""The alerts for a calendar that does not fit a symbol's intraday prices."""

import datetime as dt

from streamer.published.alerts import Notice, StaleFeed


def all_discarded(symbol: str, calendar: str, date: dt.date) -> Notice:
    return _notice(symbol, calendar, date, f"fall outside the sessions of the calendar {calendar}, and are discarded")


def too_little_covered(symbol: str, calendar: str, date: dt.date) -> Notice:
    problem = f"cover too little of the hours of the calendar {calendar}, so its days have no realized variance"
    return _notice(symbol, calendar, date, problem)


def _notice(symbol: str, calendar: str, date: dt.date, problem: str) -> Notice:
    text = f"The intraday prices of {symbol} {problem}. Name its exchange with --calendar, such as XLON, XTKS or 24/7."
    return Notice(f"{symbol} calendar", StaleFeed(date=date, message=text, symbol=symbol, calendar=calendar))
