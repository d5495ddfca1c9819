"""What a book's statements show of a symbol's splits: which leaps were one, and from which day the shares are new."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from streamer.series.cleaning.splits import is_small, nearest_split
from streamer.series.facts import SymbolFacts
from streamer.series.rows.history import NEVER, PriceHistory
from streamer.valuation.ledger import Ledger

BOOKING_DAYS = 7  # by which a custodian may be late with a split
_LEFT_OVER = 0.2  # of the split, in logarithms: how far the price may have moved besides
_LEAST_TO_ROUND = 10  # shares, from which a fraction may have been paid out in cash


class _Split(NamedTuple):
    """It lies between two prices. Statements in between may have either kind of shares."""

    ratio: float
    last_old: int
    first_new: int
    announced_for: int | None


def _last_quote(history: PriceHistory, day: int) -> int:
    return history.quoted[index] if (index := history.index(day)) >= 0 else 0


def shown_splits(symbol: str, history: PriceHistory, ledger: Ledger) -> dict[int, float]:
    """By day: the split that the quantities show, which is 1 where they show that there was none."""
    shown: dict[int, float] = {}
    for day, remark in history.remarks.items():
        if remark.ruled or remark.held == "corporate_action" or remark.leap == remark.guess == remark.unit == 1:
            continue
        amounts = ledger.amounts_from(symbol, _last_quote(history, day - 1))
        before = next(amounts, None)
        for after in amounts:
            assert before is not None
            held = before.amount * history.units_on(after.day) / history.units_on(before.day)
            for other, own in history.remarks_between(before.day, after.day):
                held *= shown.get(other, 1.0) / own.guess
            if held * after.amount > 0 and after.is_evidence:
                earlier = next(ledger.amounts_from(symbol, before.day - 1))
                split = _split(history, day, held, after.amount, is_traded=earlier.amount != before.amount)
                if split and (after.day >= day or split != 1):
                    shown[day] = split
            if after.day >= day or day in shown:
                break
            before = after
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
        return remark.guess if is_nearer(ratio, remark.guess) else 1.0
    has_stayed = remark.held == "suspect_price" and day < history.reached and not history.came_back(day, NEVER)
    return 1.0 if has_stayed and remark.unit == 1 and _is_same(before, after) else None


def is_nearer(ratio: float, split: float) -> bool:
    """Whether a quantity that has changed by this ratio is nearer to the split than to no change."""
    return ratio > 0 and abs(math.log(ratio / split)) < abs(math.log(ratio))


def _is_same(due: float, stated: float) -> bool:
    is_rounded = stated.is_integer() and abs(stated) >= _LEAST_TO_ROUND and abs(due - stated) < 1
    return is_rounded or math.isclose(due, stated, rel_tol=1e-6)


def restatements(
    symbol: str, history: PriceHistory, facts: SymbolFacts, shown: dict[int, float], ledger: Ledger
) -> dict[int, float]:
    """By a statement's day: what turns its quantity into the shares of that day's price, where the two differ."""
    factors: dict[int, float] = {}
    for split in _splits(history, facts, shown):
        for day, factor in _restated(symbol, split, ledger):
            factors[day] = factors.get(day, 1.0) * factor
    return factors


def _splits(history: PriceHistory, facts: SymbolFacts, shown: dict[int, float]) -> Iterator[_Split]:
    announced = {day: fact.split for day, fact in facts.announced.items() if fact.split and fact.split != 1}
    for day, remark in history.remarks.items():
        if (ratio := remark.split * shown.get(day, remark.guess)) != 1:
            last = _last_quote(history, day - 1)
            yield _Split(ratio, last, day, min((own for own in announced if last < own <= day), default=None))
    for day, ratio in announced.items():
        if day > history.reached:
            yield _Split(ratio, _last_quote(history, NEVER), NEVER, day)


def _restated(symbol: str, split: _Split, ledger: Ledger) -> Iterator[tuple[int, float]]:
    """Those that have the new shares before the price has, or that keep the old ones for a few days after."""
    before = 0.0
    is_new = False
    lagging: list[int] = []
    for day, amount, is_evidence in ledger.amounts_from(symbol, split.last_old):
        matches = amount != before and _is_same(before * split.ratio, amount)
        if split.last_old < day < split.first_new:
            is_new |= matches if split.announced_for is None else day >= split.announced_for and amount != before
            yield from [(day, 1 / split.ratio)] * (is_new and is_evidence)
        elif day >= split.first_new:
            if is_new or not is_evidence or amount != before or day > split.first_new + BOOKING_DAYS:
                yield from ((own, split.ratio) for own in lagging if matches)
                return
            lagging.append(day)
        before = amount
