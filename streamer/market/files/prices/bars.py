"""One symbol's opens, highs, lows and volumes, put on the basis of its closes. NaN is for an empty cell."""

import numpy as np

from filters.numerics.arrays import Array

Bar = dict[str, Array]  # by role
PRICES = ("open", "high", "low")
BAR = (*PRICES, "volume")
_SLACK = 0.01  # a fixing or a settlement can lie a little outside the day's trades
_FAR = 0.25  # of the close, for an open, high or low without a whole range to judge it by
_ENOUGH_ROWS = 5


def on_basis(closes: Array, columns: Bar, adjusted: bool) -> Bar:
    """Beside `adjusted` closes, a plain column may be on either basis."""
    bar = {role: columns[role] for role in BAR if role in columns}
    if not adjusted:
        return bar
    fitting = _within(closes, bar)[0] if bar.keys() >= {"high", "low"} else False
    given = {role: columns[f"adjusted_{role}"] for role in BAR if f"adjusted_{role}" in columns}
    return _kept(bar, fitting) | given


def without_blanks(closes: Array, bar: Bar) -> Bar:
    """A series in points may be 0, but a bar of zeros beside another close is a vendor's blank."""
    prices = [bar[role] for role in PRICES if role in bar]
    return _kept(bar, (closes == 0) | (np.abs(prices) > 0).any(axis=0)) if len(prices) > 1 else bar


def strangers(closes: Array, bar: Bar, in_points: bool) -> list[str]:
    """The roles whose columns are mostly far from the closes: on another basis, or not this symbol's at all."""
    if bar.keys() >= {"high", "low"}:
        return [role for role in PRICES if role in bar] if _mostly_not(*_within(closes, bar)) else []
    return [role for role in PRICES if role in bar and not in_points and _mostly_not(*_near(closes, bar[role]))]


def _kept(bar: Bar, rows: Array | bool) -> Bar:
    return bar | {role: np.where(rows, bar[role], np.nan) for role in PRICES if role in bar}


def _are_given(prices: Array) -> Array:
    return np.asarray(np.abs(prices) > 0)


def _mostly_not(fits: Array, judged: Array) -> bool:
    return bool((judged & ~fits).sum() >= max(fits.sum(), _ENOUGH_ROWS))


def _within(closes: Array, bar: Bar) -> tuple[Array, Array]:
    """The rows that fit, and those that can be judged."""
    judged = _are_given(closes) & _are_given(bar["high"]) & _are_given(bar["low"])
    slack = _SLACK * np.abs(closes)
    return judged & (bar["low"] - slack <= closes) & (closes <= bar["high"] + slack), judged


def _near(closes: Array, prices: Array) -> tuple[Array, Array]:
    judged = _are_given(closes) & _are_given(prices)
    return judged & (np.abs(prices - closes) < _FAR * np.abs(closes)), judged
