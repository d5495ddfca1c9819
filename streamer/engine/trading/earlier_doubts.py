"""Suspect prices from before a book took up a leg. Its risk is learnt from those days, so it must tell of them."""

import datetime as dt
from collections.abc import Collection, Iterator

from msgspec import structs

from filters.exposed import WINDOW
from streamer.published.alerts import Notice, awaiting_verdicts
from streamer.valuation.marks import Marks, ValuedBook


def earlier_doubts(marks: Marks, new_series: Collection[str], before: ValuedBook | None, today: int) -> list[Notice]:
    """The latest first."""
    doubts = [
        (day, symbol)
        for symbol in new_series
        for day in marks.tracks[symbol].notices
        if _is_learnt_from(marks, symbol, day, today)
    ]
    return [
        notice
        for day, symbol in sorted(doubts, reverse=True)
        for notice in _retold(marks.tracks[symbol].notices[day], dt.date.fromordinal(day))
        if not (before and _was_held(marks, symbol, day, before.day))
    ]


def _is_learnt_from(marks: Marks, symbol: str, day: int, today: int) -> bool:
    track = marks.tracks[symbol]
    return day < today and track.index(today) - track.index(day) < WINDOW


def _was_held(marks: Marks, symbol: str, first: int, last: int) -> bool:
    """If so, the book has told of it already."""
    return any(symbol in marks.terms.series_of(statement.symbols) for statement in marks.ledger.during(first, last))


def _retold(notices: Collection[Notice], date: dt.date) -> Iterator[Notice]:
    for notice in notices:
        for alert in awaiting_verdicts([notice.alert]):
            text = f"The book's risk rests on its legs' past, and on {date} {alert.message}"
            yield Notice(f"{notice.subject} {date}", structs.replace(alert, message=text))
