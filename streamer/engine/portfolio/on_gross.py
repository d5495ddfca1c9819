"""A portfolio's day on the gross basis: its gain in percent of its gross at the close before."""

import datetime as dt
from collections.abc import Sequence

from msgspec import structs

from streamer.engine.portfolio import notices
from streamer.models.observer import BookDay
from streamer.published.numbers import finite
from streamer.valuation.accounts import Accounts
from streamer.valuation.marks import Marks, ValuedBook

_MINOR_SHARE = 0.25  # of the book trading, below which a day says little about the forecast for all of it


def day_on_gross(accounts: Accounts, earlier: Sequence[BookDay], ordinal: int) -> BookDay:
    marks = accounts.marks
    last = earlier[-1] if earlier else None
    before = accounts.valued(last.date.toordinal()) if last else None
    now = accounts.valued(ordinal)
    pnl = marks.pnl(before, now) if before else None
    traded = _share_traded(marks, before, ordinal) if before and before.gross else None
    day = BookDay(
        dt.date.fromordinal(ordinal),
        now.value,
        log_return=100 * pnl / before.gross if before and pnl is not None and (traded or pnl) else None,
        held="no_prices" if traded == 0 and not pnl else None,
        notices=(
            *notices.series_notices(marks, before, now),
            *notices.unpriced_notices(marks, before, now, last),
            *notices.stale_notices(before, now),
        ),
        stale_leg=traded is not None and traded < _MINOR_SHARE,
        unsettled=notices.unsettled_legs(marks, now) or None,
        pnl=pnl,
        gross=now.gross,
        unpriced=len(now.unpriced),
        completion=accounts.exposure(before.day).completion(ordinal) if before else 1.0,
        size=finite(accounts.exposure(ordinal).size),
    )
    if before and _spans_lost_days(marks, before, ordinal):
        return structs.replace(day, log_return=None, held="long_gap", stale_leg=True)
    return day


def _spans_lost_days(marks: Marks, book: ValuedBook, day: int) -> bool:
    """Whether much of the gain is that of several days, whose prices were lost. It is then not scored as one day's."""
    lost = total = 0.0
    for position in book.at_risk:
        factor = position.instrument.factors[0]
        size = abs(position.worth) or abs(position.per_point or 0.0)
        lost += size * (day in marks.tracks[factor.symbol].interrupted)
        total += size
    return lost > _MINOR_SHARE * total


def _share_traded(marks: Marks, book: ValuedBook, day: int) -> float:
    """Of the positions that still trade at all."""
    latest = max(position.quoted for position in book.at_risk)
    traded = total = 0.0
    for position in book.at_risk:
        factor = position.instrument.factors[0]
        track = marks.tracks[factor.symbol]
        quoted = track.quoted[track.index(day)]
        size = abs(position.worth) or abs(position.per_point or 0.0)
        traded += size * (quoted == day)
        total += size * (quoted > latest - notices.LONG_STALE_DAYS)
    return traded / total
