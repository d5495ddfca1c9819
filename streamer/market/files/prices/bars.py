"""One symbol's opens, highs, lows and volumes, put on the basis of its closes."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import mul

Column = Sequence[float | None]  # one symbol's rows, oldest first
PRICES = ("open", "high", "low")
_SLACK = 0.01  # a fixing or a settlement can lie a little outside the day's trades
_FAR = 0.25  # of the close, for an open, high or low without a whole range to judge it by
_ENOUGH_ROWS = 5
_SMALLEST_SPLIT = math.log(1.2)  # a smaller step in Adj Close / Close is a dividend, unless a split is stated


def on_basis(closes: Column, columns: dict[str, Column], adjusted: bool) -> dict[str, Column]:
    """From columns by their roles. If `closes` are `adjusted`, "close" is the one that the raw bar goes with."""
    bar = {role: columns[role] for role in (*PRICES, "volume") if role in columns}
    if not adjusted:
        return bar
    if traded := columns.get("close"):
        for role in bar.keys() & PRICES:
            bar[role] = [_scaled(*row) for row in zip(bar[role], traded, closes, strict=True)]
        if "volume" in bar:
            shares = _shares_now(closes, traded, columns.get("split"))
            bar["volume"] = [volume and volume * ratio for volume, ratio in zip(bar["volume"], shares, strict=True)]
    else:
        # With no factor to scale by, only a range that holds the close is known to be on its basis.
        fitting = _within(closes, bar) if bar.keys() >= {"high", "low"} else [False] * len(closes)
        for role in bar.keys() & PRICES:
            bar[role] = [value if fits else None for value, fits in zip(bar[role], fitting, strict=True)]
    given = {role: columns[f"adjusted_{role}"] for role in (*PRICES, "volume") if f"adjusted_{role}" in columns}
    return bar | given


def without_blanks(closes: Column, bar: dict[str, Column]) -> dict[str, Column]:
    """A series in points may be 0, but a bar of zeros beside another close is a vendor's blank."""
    roles = [role for role in PRICES if role in bar]
    rows = zip(closes, *(bar[role] for role in roles), strict=True)
    blank = [len(roles) > 1 and close != 0 and not any(prices) for close, *prices in rows]
    return bar | {role: [None if b else value for value, b in zip(bar[role], blank, strict=True)] for role in roles}


def strangers(closes: Column, bar: dict[str, Column], in_points: bool) -> list[str]:
    """The roles whose columns are mostly far from the closes: on another basis, or not this symbol's at all."""
    if bar.keys() >= {"high", "low"}:
        return [role for role in PRICES if role in bar] if _mostly_false(_within(closes, bar)) else []
    return [role for role in PRICES if role in bar and not in_points and _mostly_false(_near(closes, bar[role]))]


def _mostly_false(answers: Sequence[bool | None]) -> bool:
    return answers.count(False) >= max(answers.count(True), _ENOUGH_ROWS)


def _within(closes: Column, bar: dict[str, Column]) -> list[bool | None]:
    return [
        low - _SLACK * abs(close) <= close <= high + _SLACK * abs(close) if close and high and low else None
        for close, high, low in zip(closes, bar["high"], bar["low"], strict=True)
    ]


def _near(closes: Column, prices: Column) -> list[bool | None]:
    return [
        abs(price - close) < _FAR * abs(close) if close and price else None
        for close, price in zip(closes, prices, strict=True)
    ]


def _scaled(price: float | None, traded: float | None, adjusted: float | None) -> float | None:
    if price is None or traded is None or adjusted is None:
        return None
    if traded == adjusted:
        return price
    # In this order, a high that equals the close still does.
    return price / traded * adjusted if min(traded, adjusted) > 0 else None


def _shares_now(closes: Column, traded: Column, splits: Column | None) -> list[float]:
    """Shares on the last day for one share on each day. Splits change their number, and dividends do not."""
    factors = [
        (index, math.log(close) - math.log(raw))
        for index, (close, raw) in enumerate(zip(closes, traded, strict=True))
        if close and raw and min(close, raw) > 0
    ]
    ratios = [1.0] * len(closes)
    for (_, before), (index, after) in pairwise(factors):
        step = after - before
        stated = splits[index] if splits else None
        if stated and stated > 0 and abs(step - math.log(stated)) < abs(step):
            ratios[index] = stated
        elif _SMALLEST_SPLIT < abs(step) < 20:
            ratios[index] = float(f"{math.exp(step):.3g}")
    return list(accumulate(reversed(ratios[1:]), mul, initial=1.0))[::-1]
