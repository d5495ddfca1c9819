"""One symbol's opens, highs, lows and volumes, put on the basis of its closes."""

from collections.abc import Sequence

Column = Sequence[float | None]  # one symbol's rows, oldest first
PRICES = ("open", "high", "low")
_SLACK = 0.01  # a fixing or a settlement can lie a little outside the day's trades
_FAR = 0.25  # of the close, for an open, high or low without a whole range to judge it by
_ENOUGH_ROWS = 5


def on_basis(closes: Column, columns: dict[str, Column], adjusted: bool) -> dict[str, Column]:
    """From columns by their roles. Beside `adjusted` closes, a plain column may be on either basis."""
    bar = {role: columns[role] for role in (*PRICES, "volume") if role in columns}
    if not adjusted:
        return bar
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
