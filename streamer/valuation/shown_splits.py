"""What a book's statements show of the leaps in a symbol's price."""

import math

from streamer.series.cleaning.splits import is_small, nearest_split
from streamer.series.rows.history import NEVER, PriceHistory
from streamer.valuation.ledger import Ledger

_LEFT_OVER = 0.2  # of the split, in logarithms: how far the price may have moved besides
_LEAST_TO_ROUND = 10  # shares, from which a fraction may have been paid out in cash


def shown_splits(symbol: str, history: PriceHistory, ledger: Ledger) -> dict[int, float]:
    """By day: the split that the next statement's quantity shows, which is 1 where it shows that there was none."""
    shown: dict[int, float] = {}
    for day, remark in history.remarks.items():
        if remark.ruled or remark.held == "corporate_action" or remark.leap == remark.guess == remark.unit == 1:
            continue
        before = ledger.at(day - 1)
        following = ledger.day_after(day - 1)
        if before is None or following == NEVER or (after := ledger.at(following)) is None:
            continue
        held = before.amount_of(symbol) * history.units_on(after.day) / history.units_on(before.day)
        for other, own in history.remarks_between(before.day, after.day):
            held *= shown.get(other, 1.0) / own.guess
        earlier = ledger.at(before.day - 1) or before
        is_traded = earlier.amount_of(symbol) != before.amount_of(symbol)
        stated = after.amount_of(symbol)
        if held * stated > 0 and (split := _split(history, day, held, stated, is_traded)):
            shown[day] = split
    return shown


def _split(history: PriceHistory, day: int, before: float, after: float, is_traded: bool) -> float | None:
    remark = history.remarks[day]
    index = history.index(day)
    move = math.log(history.marks[index] / history.marks[index - 1] / (remark.guess * remark.unit))
    ratio = after / before
    # A leg that is rebalanced matches every leap roughly, and a round one exactly.
    is_rebalanced = is_traded and _is_same(before * math.exp(-move), after)
    for split in (nearest_split(-100 * math.log(ratio)), round(ratio) if ratio > 1 else 1 / round(1 / ratio)):
        fits = abs(move + math.log(split)) < _LEFT_OVER * abs(math.log(split))
        may_be_trade = is_rebalanced or (is_traded and is_small(split))
        if fits and not may_be_trade and _is_same(before * split, after):
            return float(split)
    if remark.guess != 1:
        return remark.guess if abs(math.log(ratio / remark.guess)) < abs(math.log(ratio)) else 1.0
    has_stayed = remark.held == "suspect_price" and day < history.reached and not history.came_back(day, NEVER)
    return 1.0 if has_stayed and remark.unit == 1 and _is_same(before, after) else None


def _is_same(due: float, stated: float) -> bool:
    is_rounded = stated.is_integer() and abs(stated) >= _LEAST_TO_ROUND and abs(due - stated) < 1
    return is_rounded or math.isclose(due, stated, rel_tol=1e-6)
