"""A portfolio's day on the gross basis: its gain in percent of its gross at the close before."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from filters.wide.bend import Bend
from streamer.engine.portfolio import notices
from streamer.engine.portfolio.money import day_in_money
from streamer.models.observer import BookDay
from streamer.published.numbers import finite, short
from streamer.settings.accounts import AccountSettings
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.marks import Marks, ValuedBook

_MINOR_SHARE = 0.25  # of the book trading, below which a day says little about the forecast for all of it


def day_on_gross(accounts: Accounts, earlier: Sequence[BookDay], ordinal: int, settings: AccountSettings) -> BookDay:
    marks = accounts.marks
    bend = accounts.exposure(earlier[-1].date.toordinal()).bend if earlier else None
    day, before, is_unfit = day_in_money(accounts, earlier[-1] if earlier else None, ordinal, settings)
    pnl = day.pnl and day.pnl - day.trading_pnl  # the forecast was for positions left alone
    traded = _share_traded(marks, before, ordinal) if before and before.gross else None
    has_return = traded is not None and (traded or pnl)
    day = structs.replace(
        day,
        log_return=100 * pnl / before.gross if before and pnl is not None and has_return else None,
        held="no_prices" if traded == 0 and not pnl else None,
        notices=(*day.notices, *notices.of_stale_legs(before, accounts.valued(ordinal))),
        stale_leg=traded is not None and (traded < _MINOR_SHARE or is_unfit),
        size=finite(accounts.exposure(ordinal).size),
        completion=BookExposure(accounts, before.day).completion(ordinal) if before else 1.0,
    )
    if before and _spans_lost_days(marks, before, ordinal):
        return structs.replace(day, log_return=None, held="long_gap", stale_leg=True)
    return _straightened(day, bend) if bend else day


def _straightened(day: BookDay, bend: Bend) -> BookDay:
    if day.log_return is None:
        return day
    if math.isclose(day.log_return, bend.floor, rel_tol=1e-9):  # losing all that it could is no breach, by rounding
        day = structs.replace(day, log_return=short([bend.floor])[0])
    assert day.log_return is not None
    straight = bend.straightened(np.array([day.log_return]))
    log_slope = math.log(bend.slopes(straight).item())
    return structs.replace(day, bent_by=day.log_return - straight.item(), log_slope=log_slope)


def _spans_lost_days(marks: Marks, book: ValuedBook, day: int) -> bool:
    """Whether much of the gain is that of several days, whose prices were lost. It is then not scored as one day's."""
    lost = total = 0.0
    for position in book.at_risk:
        factor = position.series[0]
        size = abs(position.worth) or abs(position.per_point or 0.0)
        remark = marks.histories[factor.symbol].remarks.get(day)
        lost += size * bool(remark and remark.interrupted)
        total += size
    return lost > _MINOR_SHARE * total


def _share_traded(marks: Marks, book: ValuedBook, day: int) -> float:
    """Of the positions that still trade at all."""
    latest = max(position.quoted for position in book.at_risk)
    traded = total = 0.0
    for position in book.at_risk:
        history = marks.histories[position.series[0].symbol]
        quoted = day if marks.conversion_of(position, day) else history.quoted[history.index(day)]
        size = abs(position.worth) or abs(position.per_point or 0.0)
        traded += size * (quoted == day)
        total += size * (quoted > latest - notices.LONG_STALE_DAYS)
    return traded / total
