"""Which prices that await a verdict matter to a book."""

import math
from itertools import pairwise, takewhile
from typing import NamedTuple

from streamer.published.alerts import SuspectPrice
from streamer.series.rows.history import PriceHistory, Remark
from streamer.valuation.instruments import Position
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.open_items import KEPT_DAYS
from streamer.valuation.shown_splits import BOOKING_DAYS, is_nearer

MATTERS = 0.001  # of the gross
_USUAL_DAYS = 20
_UNUSUAL = 10.0  # times their root mean square move


class PriceDoubt(NamedTuple):
    """A close that awaits a verdict."""

    symbol: str
    day: int
    stake: float
    lasts: bool  # a quantity or a unit depends on it, and not only a day's gain


def price_doubts(marks: Marks, book: ValuedBook, since: int, day: int) -> list[PriceDoubt]:
    """Those that matter to these positions: to their gain from the one close to the other, or to their size."""
    doubts: dict[tuple[str, int], PriceDoubt] = {}
    for leg in book.at_risk:
        for factor in leg.series:
            history = marks.histories[factor.symbol]
            may_split = factor == leg.instrument.price and leg.instrument.may_split
            for own, remark in history.remarks.items():
                if own > day or not (remark.notices or remark.refused is not None) or remark.ruled:
                    continue
                is_open = may_split and _is_unexplained(marks, book, leg, own)
                # No quantity of an option shows whether its underlying has split.
                is_open |= factor.symbol == leg.instrument.underlying and book.statement.stated_on < own
                if found := _weigh(history, own, leg, (since, day), is_open):
                    earlier = doubts.get((factor.symbol, own))
                    stake = found[0] + (earlier.stake if earlier else 0.0)
                    doubts[factor.symbol, own] = PriceDoubt(factor.symbol, own, stake, found[1])
    return [doubt for doubt in doubts.values() if doubt.stake >= MATTERS * book.gross]


def _is_unexplained(marks: Marks, book: ValuedBook, leg: Position, day: int) -> bool:
    """Whether the leg was held through this leap, and no statement since has a quantity that shows it to be real."""
    statement = book.statement
    if statement.day < day and not statement.in_money:
        return True
    if book.day - day > KEPT_DAYS or statement.in_money:
        return book.day - day <= KEPT_DAYS
    history = marks.histories[leg.symbol]
    through = min(statement.day, max(day + BOOKING_DAYS, marks.ledger.day_after(day - 1)))
    stated = takewhile(lambda own: own.day <= through, marks.ledger.amounts_from(leg.symbol, day - 1))
    before = next(stated, None)
    leap = history.remarks[day].leap
    if before is None or before.day >= day or not before.amount or leap in (0, 1):
        return False
    shares = before.amount / history.units_on(before.day)
    later = list(stated)
    if statement.is_carried and not any(own.is_evidence for own in later):
        return True
    return any(is_nearer(own.amount / (shares * history.units_on(own.day)), 1 / leap) for own in later)


def _weigh(
    history: PriceHistory, day: int, leg: Position, span: tuple[int, int], may_split: bool
) -> tuple[float, bool] | None:
    """The money at stake, and whether the doubt lasts."""
    remark = history.remarks[day]
    index = history.index(day)
    since, today = span
    if remark.refused is not None:
        return (abs(leg.worth), False) if index == history.index(today) else None
    if (alert := remark.doubt) is None or (not leg.instrument.may_split and _is_usual_in_points(history, index)):
        return None
    came_back = history.came_back(day, today)
    is_resized = remark.unit != 1 or (history.in_points and remark.guess != 1)
    lasts = not came_back and (is_resized or (may_split and _leaves_shares_open(history, index, remark, alert)))
    if not lasts and index + came_back <= min(history.index(since), history.index(today) - 1):
        return None
    if history.in_points:
        return abs((leg.per_point or 0.0) * alert.log_return), lasts
    split = (alert.if_split and alert.if_split.split) or 1.0
    return abs(leg.worth) * max(abs(math.expm1(min(-alert.log_return / 100, 50))), abs(split - 1)), lasts


def _is_usual_in_points(history: PriceHistory, index: int) -> bool:
    """Near zero, a future's ordinary move is a leap in percent."""
    if history.in_points or history.remarks[history.days[index]].unit != 1:
        return False
    *earlier, move = (later - mark for mark, later in pairwise(history.marks[max(index - _USUAL_DAYS, 0) : index + 1]))
    return abs(move) * math.sqrt(len(earlier)) < _UNUSUAL * math.hypot(*earlier)


def _leaves_shares_open(history: PriceHistory, index: int, remark: Remark, alert: SuspectPrice) -> bool:
    if not (alert.if_split and alert.if_real):
        return False
    if remark.guess != 1 or remark.held == "suspect_price" or alert.if_real.split:
        return True
    split = alert.if_split.split
    return bool(split and not math.isclose(split, history.units[index] / history.units[index - 1]))
