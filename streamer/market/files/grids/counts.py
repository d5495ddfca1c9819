"""Telling counts, codes and averages from prices by their numbers, where no heading that is known says so."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from filters.numerics.arrays import Array

_LEAST_ROWS = 5
_CALENDAR_STEPS = (range(1, 2), range(7, 8), range(28, 34))  # in days; a month may end on a weekend
_LONG_CODE = 5  # digits
_HEAVIEST = 0.7  # of the weights that an average gives the last price
_ROUNDING = 0.1  # of the scatter of an average's steps
_ROWS_TO_COME_BACK = 30
_LEAST_VOLUME = 1000
_WILD = 0.1  # a volume's usual step, in logarithms, is about 0.25
_CALMER = 4  # a price's is many times smaller


def counts_rows(values: Array, before_dates: bool) -> bool:
    """After the dates, only a count from the start is sure not to be a made-up price."""
    values = values[values > 0]
    return len(values) >= _LEAST_ROWS and set(np.diff(values)) in ({1}, {-1}) and (before_dates or min(values) == 1)


def counts_days(texts: Sequence[str]) -> bool:
    """As a spreadsheet's dates from 1954 to 2064 do once they have lost their format: one way, by a calendar's step."""
    if len(texts) < _LEAST_ROWS or not all(re.fullmatch(r"[2-5]\d{4}", text, re.ASCII) for text in texts):
        return False
    steps = [int(later) - int(earlier) for earlier, later in pairwise(texts)]
    if min(steps) <= 0 <= max(steps):
        return False
    return any(2 * sum(abs(step) in usual for step in steps) > len(steps) for usual in _CALENDAR_STEPS)


def is_one_code(texts: Sequence[str], may_be_a_price: bool) -> bool:
    """The same whole number in every row. Cash is a short 1 or 100, and a halted share may stand at a short number."""
    distinct = set(texts)
    if len(distinct) != 1 or not (code := distinct.pop().removesuffix(".0")).isdecimal():
        return False
    is_long, is_cash = len(code) >= _LONG_CODE, code.rstrip("0") == "1"
    if len(texts) < _LEAST_ROWS:
        return len(texts) > 1 and is_long and not may_be_a_price
    return is_long or not (is_cash or may_be_a_price)


def _usual_step(values: Array, rows: int = 1) -> float:
    return float(np.median(np.abs(np.log(values[rows:] / values[:-rows]))))


def _leaps(values: Array, is_ticker: bool) -> bool:
    """As a volume does. A coin's price may leap too, but it wanders off, while a volume comes back."""
    step = _usual_step(values)
    if np.median(values) >= _LEAST_VOLUME and (values % 1 == 0).all():
        return step > _WILD
    if len(values) < _ROWS_TO_COME_BACK:
        return step > _WILD and not is_ticker
    return step > _WILD * (1 + is_ticker) and _usual_step(values, 9) < 2 * step


def has_volume_beside_price(columns: Sequence[tuple[Array, bool]]) -> bool:
    """Whether one column's positive numbers leap, while another's creep. Each comes with whether it is a ticker's."""
    unsigned = [(values[values > 0], is_ticker) for values, is_ticker in columns if values.min() >= 0]
    positive = [column for column in unsigned if len(column[0]) >= _LEAST_ROWS]
    calmest = min((_usual_step(values) for values, _ in positive), default=0.0)
    return any(_leaps(*column) and _usual_step(column[0]) > _CALMER * calmest for column in positive)


def is_average_of(values: Array, prices: Array) -> bool:
    """Whether its steps are those of a simple or an exponential moving average."""
    is_priced = prices > 0
    values, prices = values[is_priced], prices[is_priced]
    rows = np.flatnonzero((values[1:] > 0) & (values[:-1] > 0)) + 1
    if len(rows) < _LEAST_ROWS or not prices.min() < values[rows[-1]] < prices.max():
        return False
    steps, gaps = values[rows] - values[rows - 1], prices[rows] - values[rows - 1]
    weight = steps @ gaps / (gaps @ gaps or 1)
    means = np.cumsum(prices[rows[-1] : 0 : -1]) / np.arange(1, rows[-1] + 1)
    windows = np.argsort(np.abs(means - values[rows[-1]]))[:3] + 1
    fits = [weight * gaps] if 0 < weight < _HEAVIEST else []
    fits += [((prices[rows] - prices[rows - n]) / n)[rows >= n] for n in windows if n > 1]
    owns = ((fit, steps[-len(fit) :]) for fit in fits if len(fit) >= _LEAST_ROWS)
    return any(np.abs(own - fit).mean() < _ROUNDING * own.std() and own.std() > 1e-9 for fit, own in owns)
