"""A trading book's day, from its positions at two closes."""

import datetime as dt
import math
from collections.abc import Collection, Sequence
from itertools import islice

from msgspec import structs

from streamer.engine.trading.earlier_doubts import earlier_doubts
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, StaleFeed
from streamer.valuation.marks import Marks, ValuedBook

_MINOR_SHARE = 0.25  # of the book trading, below which a day says little about the forecast for all of it
_LONG_STALE_DAYS = 5  # by the calendar, and so more than a long weekend
_STALE_SHARE = 0.02  # of the gross, from which that is worth an alert
_MOST_NOTICES = 20
_MOST_UNSETTLED = 100
_NAMED = 10


def day_of(marks: Marks, before: ValuedBook | None, now: ValuedBook, last: BookDay | None) -> BookDay:
    pnl = None if before is None else marks.gain(before, now.day) + marks.disproved(before, now)
    traded = _share_traded(marks, before, now.day) if before and before.gross else None
    # Under a changed config, the day before may now lack prices that it had when it went out.
    told = before.unpriced.keys() if before and last and last.unpriced >= len(before.unpriced) else set()
    day = BookDay(
        dt.date.fromordinal(now.day),
        now.value,
        log_return=100 * pnl / before.gross if before and pnl is not None and (traded or pnl) else None,
        held="no_prices" if traded == 0 and not pnl else None,
        notices=(*_series_notices(marks, before, now), *_unpriced_notices(marks, told, now), *_stale(before, now)),
        stale_leg=traded is not None and traded < _MINOR_SHARE,
        unsettled=_unsettled(marks, now) or None,
        pnl=pnl,
        gross=now.gross,
        unpriced=len(now.unpriced),
    )
    if before and _spans_lost_days(marks, before, now.day):
        return structs.replace(day, log_return=None, held="long_gap", stale_leg=True)
    return day


def _spans_lost_days(marks: Marks, book: ValuedBook, day: int) -> bool:
    """Whether much of the gain is that of several days, whose prices were lost. It is then not scored as one day's."""
    lost = total = 0.0
    for position in book.at_risk:
        factor = position.terms.price or position.terms.rate
        size = abs(position.worth) or abs(position.per_point or 0.0)
        lost += size * (factor is not None and day in marks.tracks[factor.symbol].interrupted)
        total += size
    return lost > _MINOR_SHARE * total


def _unsettled(marks: Marks, book: ValuedBook) -> dict[str, dt.date]:
    series = sorted(name for name in marks.terms.series_of(book.statement.symbols) if marks.tracks[name].unsettled)
    tracks = ((name, marks.tracks[name]) for name in series)
    doubts = ((name, track.unsettled.get(track.days[max(track.index(book.day), 0)])) for name, track in tracks)
    return dict(islice(((name, doubt.date) for name, doubt in doubts if doubt), _MOST_UNSETTLED))


def _share_traded(marks: Marks, book: ValuedBook, day: int) -> float:
    """Of the positions that still trade at all."""
    latest = max(position.quoted for position in book.at_risk)
    traded = total = 0.0
    for position in book.at_risk:
        factor = position.terms.price or position.terms.rate
        assert factor is not None
        track = marks.tracks[factor.symbol]
        quoted = track.quoted[track.index(day)]
        size = abs(position.worth) or abs(position.per_point or 0.0)
        traded += size * (quoted == day)
        total += size * (quoted > latest - _LONG_STALE_DAYS)
    return traded / total


def _series_notices(marks: Marks, before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
    series = marks.terms.series_of(now.statement.symbols)
    former = marks.terms.series_of(before.statement.symbols) if before else frozenset()
    told = sorted(symbol for symbol in series | former if now.day in marks.tracks[symbol].notices)
    todays = [notice for symbol in told for notice in marks.tracks[symbol].notices[now.day]]
    return [*todays, *earlier_doubts(marks, series - former, before, now.day)][:_MOST_NOTICES]


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)


def _unpriced_notices(marks: Marks, told: Collection[str], now: ValuedBook) -> list[Notice]:
    """Nothing says how large such a position is, so each one matters."""
    new = [symbol for symbol in now.unpriced if symbol not in told]
    if not new:
        return []
    series = sorted(marks.terms.series_of(tuple(new)))
    causes = []
    if absent := [symbol for symbol in series if marks.tracks[symbol].index(now.day) < 0]:
        causes.append(f"no price has come for {some(absent)}")
    if not all(marks.terms.of(symbol).convertible for symbol in new):
        causes.append("the book has no base currency, which the setting `currency` gives")
    cause = ", and ".join(causes) or "an exchange rate cannot move in differences"
    text = f"The book's value and risk leave out {some(new)}: {cause}."
    return [Notice("unpriced", StaleFeed(message=text, legs=new[:_NAMED]))]


def _long_stale(book: ValuedBook | None) -> tuple[list[str], float]:
    """Largest first, with their share of the gross; or none, if that is small."""
    if book is None:
        return [], 0.0
    stale = [leg for leg in book.at_risk if book.day - leg.quoted >= _LONG_STALE_DAYS]
    share = math.fsum(abs(leg.worth) / book.gross for leg in stale)
    stale.sort(key=lambda leg: -abs(leg.worth))
    # A spread near zero is worth little, whatever its risk.
    matters = share >= _STALE_SHARE or any(leg.per_point is not None for leg in stale)
    return ([leg.symbol for leg in stale], share) if matters else ([], 0.0)


def _stale(before: ValuedBook | None, now: ValuedBook) -> list[Notice]:
    stale, share = _long_stale(now)
    if set(stale) <= set(_long_stale(before)[0]):
        return []
    text = (
        f"{share:.1%} of the gross has had no price for {_LONG_STALE_DAYS} days or more: {some(stale)}. "
        "It stays in the book and in its risk, at the last price."
    )
    return [Notice("stale", StaleFeed(message=text, legs=stale[:_NAMED]))]
