"""What a portfolio tells of its legs: prices that are in doubt, that have stopped, or that have never come."""

import datetime as dt
import math
from collections.abc import Collection, Iterator, Sequence

from msgspec import UNSET, structs

from filters.wide.scenarios import WINDOW
from streamer.models.observer import BookDay
from streamer.published.alerts import BookIncomplete, Notice, StaleFeed, TermsInDoubt, awaiting_verdicts
from streamer.published.records import Incomplete
from streamer.text import some
from streamer.valuation.incomplete import Deficiency, of_unknown_currency, why_unpriced
from streamer.valuation.marks import Marks, ValuedBook

LONG_STALE_DAYS = 5  # by the calendar, and so more than a long weekend
_STALE_SHARE = 0.02  # of the gross, from which that is worth an alert
_MOST_NOTICES = 20
_NAMED = 10


def of_legs(marks: Marks, before: ValuedBook | None, now: ValuedBook, last: BookDay | None) -> list[Notice]:
    return [*_of_series(marks, before, now), *_of_unpriced(marks, before, now, last), *_of_terms(marks, before, now)]


def of_deficiencies(found: Sequence[Deficiency], shown: Sequence[Incomplete], last: BookDay | None) -> list[Notice]:
    """Of those that are new, and have no alert of another type."""
    new = set(shown).difference(last.incomplete or () if last else ())
    told = {(entry.cause, entry.symbol) for entry in (last.incomplete or () if last else ()) if entry.symbol}
    notices = []
    for own in found:
        symbol = own.symbol or UNSET
        has_own_alert = own.cause == "unpriced" or (own.cause == "suspect_price" and not own.remedy)
        if Incomplete(own.cause, own.message, symbol) in new and (own.cause, symbol) not in told and not has_own_alert:
            alert = BookIncomplete(message=own.message, cause=own.cause, symbol=symbol, send=own.remedy or UNSET)
            notices.append(Notice(f"{own.cause} {own.symbol}", alert))
    return notices


def _of_series(marks: Marks, before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
    """Also those of the dates that a leg had alone."""
    series = marks.series_of(now.statement, now.day)
    former = marks.series_of(before.statement, before.day) if before else frozenset()
    since = before.day if before else now.day - 1
    dated = sorted(
        (day, symbol, remark.notices)
        for symbol in series | former
        if marks.histories[symbol].remarks
        for day, remark in marks.histories[symbol].remarks_between(since, now.day)
    )
    news = [notice for _, _, notices in dated for notice in notices]
    return [*news, *_earlier_doubts(marks, series - former, before, since + 1)][:_MOST_NOTICES]


def _of_unpriced(marks: Marks, before: ValuedBook | None, now: ValuedBook, last: BookDay | None) -> list[Notice]:
    """Nothing says how large such a position is, so each one matters."""
    # Under a changed config, the day before may now lack prices that it had when it went out.
    told = before.unpriced.keys() if before and last and last.unpriced >= len(before.unpriced) else set()
    new = [symbol for symbol in now.unpriced if symbol not in told]
    if not new:
        return []
    causes = list(dict.fromkeys(why_unpriced(marks, symbol, now) for symbol in new))
    what = "risk leaves" if now.stated_worth.keys() >= set(new) else "value and risk leave"
    text = f"The book's {what} out {some(new, _NAMED)}: {some(causes, 3)}."
    return [Notice("unpriced", StaleFeed(message=text, legs=new[:_NAMED]))]


def _of_terms(marks: Marks, before: ValuedBook | None, now: ValuedBook) -> Iterator[Notice]:
    if before and before.statement is now.statement and before.quantities.keys() == now.quantities.keys():
        return
    told = {leg.instrument.dispute for leg in before.positions} if before else set()
    disputes = {leg.symbol: text for leg in now.positions if (text := leg.instrument.dispute) and text not in told}
    if disputes:
        text = f"Two sources disagree, and the first is used: {some(list(disputes.values()), 3)}."
        yield Notice("dispute", TermsInDoubt(message=text, symbols=list(disputes)[:_NAMED]))
    assumed = [leg.symbol for leg in of_unknown_currency(marks, now)]
    if assumed and marks.instruments.base and not (before and of_unknown_currency(marks, before)):
        default = marks.instruments.default_currency or marks.instruments.base
        names = some(assumed, _NAMED)
        text = f"The book has several currencies. Nothing gives that of {names}, so it is taken to be {default}."
        yield Notice("currency", TermsInDoubt(message=text, symbols=assumed[:_NAMED]))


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


def of_stale_legs(before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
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
        for day, remark in marks.histories[symbol].remarks.items()
        if remark.notices and _is_learnt_from(marks, symbol, day, today)
    ]
    return [
        notice
        for day, symbol in sorted(doubts, reverse=True)
        for notice in _retold(marks.histories[symbol].remarks[day].notices, dt.date.fromordinal(day))
        if not (before and _was_held(marks, symbol, day, before.day))
    ]


def _is_learnt_from(marks: Marks, symbol: str, day: int, today: int) -> bool:
    history = marks.histories[symbol]
    return day < today and history.index(today) - history.index(day) < WINDOW


def _was_held(marks: Marks, symbol: str, first: int, last: int) -> bool:
    """If so, the book has told of it already."""
    return any(symbol in marks.series_of(statement, last) for statement in marks.ledger.during(first, last))


def _retold(notices: Collection[Notice], date: dt.date) -> Iterator[Notice]:
    for notice in notices:
        for alert in awaiting_verdicts([notice.alert]):
            text = f"The book's risk rests on its legs' past, and on {date} {alert.message}"
            yield Notice(f"{notice.subject} {date}", structs.replace(alert, message=text))
