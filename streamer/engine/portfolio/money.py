"""The part of a portfolio's day that is the same on either basis: its worth, its gain, and what they lack."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

from streamer.engine.portfolio import notices
from streamer.models.observer import BookDay, OpenItem
from streamer.published.records import Incomplete
from streamer.settings.accounts import AccountSettings
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.doubts import MATTERS, PriceDoubt, price_doubts
from streamer.valuation.incomplete import deficiencies_of, listed, of_unpriced_trades
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.open_items import close_items, new_items
from streamer.valuation.posting import trading_gain

_MOST_UNSETTLED = 100


class MoneyDay(NamedTuple):
    """A day with no return yet."""

    day: BookDay
    before: ValuedBook | None
    is_unfit: bool  # to learn from: its gain has a held-out move in it, or an earlier day's


def day_in_money(accounts: Accounts, last: BookDay | None, ordinal: int, settings: AccountSettings) -> MoneyDay:
    marks = accounts.marks
    before = accounts.valued(last.date.toordinal()) if last else None
    now = accounts.valued(ordinal)
    pnl = None
    late = 0.0
    items: list[OpenItem] = []
    trades = accounts.daybook.trades.get(ordinal, ())
    if before and last:
        late, items = close_items(marks, last.open_items, ordinal)
        items += new_items(marks, before, now, trades, settings)
        pnl = marks.gain(before, ordinal) + late
    trading = trading_gain(marks, trades, ordinal)
    doubts = _doubts(marks, before, now)
    deficiencies = deficiencies_of(accounts.exposure(ordinal), items, doubts)
    deficiencies += of_unpriced_trades(marks, trades, now)
    incomplete = listed(deficiencies)
    lasting = sorted(((doubt.symbol, doubt.day) for doubt in doubts if doubt.lasts), reverse=True)[-_MOST_UNSETTLED:]
    day = BookDay(
        dt.date.fromordinal(ordinal),
        now.value,
        notices=(*notices.of_legs(marks, before, now, last), *notices.of_deficiencies(deficiencies, incomplete, last)),
        unsettled={symbol: dt.date.fromordinal(day) for symbol, day in lasting} or None,
        pnl=(pnl or 0.0) + trading if trading else pnl,
        trading_pnl=trading,
        gross=now.gross,
        unpriced=len(now.unpriced),
        open_items=tuple(items),
        incomplete=incomplete,
        jumps=accounts.exposure(ordinal).jumps,
    )
    is_late = before is not None and abs(late) > MATTERS * before.gross
    return MoneyDay(day, before, is_late or any(_is_held_out(marks, doubt, before) for doubt in doubts))


def _doubts(marks: Marks, before: ValuedBook | None, now: ValuedBook) -> list[PriceDoubt]:
    """Also those of the positions that made the day's gain. A quantity that is stated again settles its own."""
    doubts = price_doubts(marks, now, before.day if before else now.day, now.day)
    if before is None or before.statement is now.statement:
        return doubts
    told = {doubt[:2] for doubt in doubts}
    for doubt in price_doubts(marks, before, before.day, now.day):
        is_confirmed = math.isclose(before.quantities.get(doubt.symbol, 0.0), now.quantities.get(doubt.symbol, 0.0))
        if doubt[:2] not in told and not (doubt.lasts and doubt.day <= before.day and is_confirmed):
            doubts.append(doubt._replace(lasts=False))
    return doubts


def _is_held_out(marks: Marks, doubt: PriceDoubt, before: ValuedBook | None) -> bool:
    history = marks.histories[doubt.symbol]
    remark = history.remarks[doubt.day]
    if before is None or remark.held != "suspect_price" or (remark.guess, remark.unit) != (1, 1):
        return False
    return doubt.day > before.day or history.came_back(doubt.day, history.day_after(before.day))


def standing_deficiencies(exposure: BookExposure, items: Sequence[OpenItem]) -> tuple[Incomplete, ...]:
    """Of positions that are no day of the book."""
    doubts = price_doubts(exposure.accounts.marks, exposure.book, exposure.day, exposure.day)
    return listed(deficiencies_of(exposure, items, doubts))
