"""What a portfolio tells of its legs: prices that are in doubt, that have stopped, or that have never come."""

import datetime as dt
import math
from collections.abc import Collection, Iterator
from itertools import islice

from msgspec import structs

from filters.wide.scenarios import WINDOW
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, StaleFeed, awaiting_verdicts
from streamer.text import some
from streamer.valuation.marks import Marks, ValuedBook

LONG_STALE_DAYS = 5  # by the calendar, and so more than a long weekend
_STALE_SHARE = 0.02  # of the gross, from which that is worth an alert
_MOST_NOTICES = 20
_MOST_UNSETTLED = 100
_NAMED = 10


def unsettled_legs(marks: Marks, book: ValuedBook) -> dict[str, dt.date]:
    series = sorted(
        name for name in marks.instruments.series_of(book.statement.symbols) if marks.tracks[name].unsettled
    )
    tracks = ((name, marks.tracks[name]) for name in series)
    doubts = ((name, track.unsettled.get(track.days[max(track.index(book.day), 0)])) for name, track in tracks)
    return dict(islice(((name, doubt.date) for name, doubt in doubts if doubt), _MOST_UNSETTLED))


def series_notices(marks: Marks, before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
    series = marks.instruments.series_of(now.statement.symbols)
    former = marks.instruments.series_of(before.statement.symbols) if before else frozenset()
    told = sorted(symbol for symbol in series | former if now.day in marks.tracks[symbol].notices)
    todays = [notice for symbol in told for notice in marks.tracks[symbol].notices[now.day]]
    return [*todays, *_earlier_doubts(marks, series - former, before, now.day)][:_MOST_NOTICES]


def unpriced_notices(marks: Marks, before: ValuedBook | None, now: ValuedBook, last: BookDay | None) -> list[Notice]:
    """Nothing says how large such a position is, so each one matters."""
    # Under a changed config, the day before may now lack prices that it had when it went out.
    told = before.unpriced.keys() if before and last and last.unpriced >= len(before.unpriced) else set()
    new = [symbol for symbol in now.unpriced if symbol not in told]
    if not new:
        return []
    series = sorted(marks.instruments.series_of(tuple(new)))
    causes = []
    if absent := [symbol for symbol in series if marks.tracks[symbol].index(now.day) < 0]:
        causes.append(f"no price has come for {some(absent, 10)}")
    if not all(marks.instruments.of(symbol).convertible for symbol in new):
        causes.append("the book has no base currency, which the setting `currency` gives")
    cause = ", and ".join(causes) or "an exchange rate cannot move in differences"
    text = f"The book's value and risk leave out {some(new, 10)}: {cause}."
    return [Notice("unpriced", StaleFeed(message=text, legs=new[:_NAMED]))]


def _long_stale(book: ValuedBook | None) -> tuple[list[str], float]:
    """Largest first, with their share of the gross; or none, if that is small."""
    if book is None:
        return [], 0.0
    stale = [leg for leg in book.at_risk if book.day - leg.quoted >= LONG_STALE_DAYS]
    share = math.fsum(abs(leg.worth) / book.gross for leg in stale)
    stale.sort(key=lambda leg: -abs(leg.worth))
    # A spread near zero is worth little, whatever its risk.
    matters = share >= _STALE_SHARE or any(leg.per_point is not None for leg in stale)
    return ([leg.symbol for leg in stale], share) if matters else ([], 0.0)


def stale_notices(before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
    stale, share = _long_stale(now)
    if set(stale) <= set(_long_stale(before)[0]):
        return []
    text = (
        f"{share:.1%} of the gross has had no price for {LONG_STALE_DAYS} days or more: {some(stale, 10)}. "
        "It stays in the book and in its risk, at the last price."
    )
    return [Notice("stale", StaleFeed(message=text, legs=stale[:_NAMED]))]


def _earlier_doubts(marks: Marks, new_series: Collection[str], before: ValuedBook | None, today: int) -> list[Notice]:
    """Suspect prices from before it took up a leg, the latest first. Its risk is learnt from those days."""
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
    return any(
        symbol in marks.instruments.series_of(statement.symbols) for statement in marks.ledger.during(first, last)
    )


def _retold(notices: Collection[Notice], date: dt.date) -> Iterator[Notice]:
    for notice in notices:
        for alert in awaiting_verdicts([notice.alert]):
            text = f"The book's risk rests on its legs' past, and on {date} {alert.message}"
            yield Notice(f"{notice.subject} {date}", structs.replace(alert, message=text))
