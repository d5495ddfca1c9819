"""Today's positions in a window of history. Each series makes the move that it made then, from close to close."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.proxies import fits
from streamer.errors import UserError
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.stresses import Window
from streamer.valuation.accounts import BookExposure
from streamer.valuation.marks import Marks
from streamer.valuation.stress.factors import Stress, StressFactors

_LEAST_COVERED = 0.25  # of the positions' own risks


class Span(NamedTuple):
    """From the close of one day to that of another, as ordinals."""

    first: int
    last: int

    @classmethod
    def of(cls, window: Window) -> "Span":
        return cls(window.first.toordinal(), window.last.toordinal())


def _priced_part(history: PriceHistory, span: Span, in_points: bool) -> Span:
    """An empty one if it has no move there. Over a holiday, the close before stands."""

    def is_priced(day: int) -> bool:
        index = history.index(day)
        is_recent = index >= 0 and history.quoted[index] >= max(day - LONGEST_HOLIDAY, history.priced_from)
        return is_recent and (in_points or history.marks[index] > 0)

    if not history.days or history.days[0] >= span.last:  # as for most named windows
        return Span(span.last, span.last)
    first = span.first
    while first < span.last and not is_priced(first):
        first = history.day_after(first)
    if first >= span.last or (quoted := history.quoted[history.index(span.last)]) <= first:
        return Span(span.last, span.last)
    return Span(first, span.last if quoted >= span.last - LONGEST_HOLIDAY else quoted)


def _change(marks: Marks, symbol: str, history: PriceHistory, span: Span, in_points: bool, today: int) -> float:
    """In points, or the total return in percent: what is paid out or spun off buys more at that day's close."""
    if span.first == span.last:
        return 0.0
    start = history.index(span.first)
    end = history.index(span.last)
    if in_points:
        return (history.total(end) - history.total(start)) / history.units[start]
    if end == start:
        return 0.0
    conversions = marks.lineage.facts(symbol).conversions
    prices = np.frombuffer(history.marks[start : end + 1])
    paid = np.frombuffer(history.paid[start : end + 1])
    payouts = paid[1:] - paid[:-1]
    if not (conversions or np.count_nonzero(payouts)):
        return float(100 * (prices[-1] / prices[0] - 1))
    for date in conversions:
        if history.days[start] < date <= history.days[end]:
            place = history.index(date - 1) - start
            if (gain := _conversion_gain(marks, symbol, date, today)) is not None:
                payouts[place] = prices[place] + gain - prices[place + 1]
    paying = np.flatnonzero((payouts != 0) & (prices[1:] != 0))
    return float(100 * (prices[-1] / prices[0] * np.prod(1 + payouts[paying] / prices[1:][paying]) - 1))


def _conversion_gain(marks: Marks, symbol: str, date: int, today: int) -> float | None:
    """In the unit of its marks. None while some of what it became has no price."""
    before = marks.position(symbol, 1.0, date - 1)
    after = marks.position(symbol, 1.0, date)
    if before is None or after is None or (gain := marks.conversion_gain(before, today)) is None:
        return None
    return gain / (before.size * after.rate)


def _lacks_an_heir(marks: Marks, symbol: str, span: Span, today: int) -> bool:
    dates = (date for date in marks.lineage.facts(symbol).conversions if span.first < date <= span.last)
    return any(_conversion_gain(marks, symbol, date, today) is None for date in dates)


def is_covered(factors: StressFactors, window: Window) -> bool:
    """Whether a fair part of the positions, or their indexes, have prices for it. Exchange rates are not enough."""
    span = Span.of(window)
    if span.last > factors.book.day:
        return False

    @cache
    def has_prices(symbol: str) -> bool:
        own = _priced_part(factors.histories[symbol], span, symbol in factors.in_points) == span
        return own or (symbol in factors.indexes and _priced_part(index_of(symbol), span, False) == span)

    def index_of(symbol: str) -> PriceHistory:
        return factors.histories[factors.indexes[symbol]]

    weights = {symbol: factors.weights[factors.rows[symbol]] for symbol in factors.leading}
    return bool(sum(weights[symbol] for symbol in filter(has_prices, weights)) > _LEAST_COVERED * sum(weights.values()))


def in_window(exposure: BookExposure, window: Window, factors: StressFactors | None = None) -> Stress:
    """Raises UserError if it is not over by the positions' close, or none of their series has prices for it."""
    span = Span.of(window)
    if span.last > exposure.day:
        raise UserError(f"the window from {window.first} to {window.last} ends after the last close")
    factors = factors or StressFactors(exposure)
    marks = exposure.accounts.marks
    in_points = np.array([symbol in factors.in_points for symbol in factors.symbols], bool)
    parts = [_priced_part(factors.histories[symbol], span, symbol in factors.in_points) for symbol in factors.symbols]
    priced = np.flatnonzero([part == span for part in parts])
    lacking = np.flatnonzero([part != span for part in parts[: len(factors.held)]])
    leading = {*factors.leading, *factors.indexes.values()}
    if leading and leading.isdisjoint(factors.symbols[row] for row in priced):
        raise UserError(f"no leg and no index has prices from {window.first} to {window.last}")

    def change(row: int, part: Span) -> float:
        symbol = factors.symbols[row]
        return _change(marks, symbol, factors.histories[symbol], part, in_points[row], exposure.day)

    @cache
    def moves_of_priced(part: Span) -> Array:
        changes = np.array([change(row, part) for row in priced.tolist()])
        return np.where(in_points[priced], changes, 100 * np.log(np.maximum(1 + changes / 100, 0.01)))

    changes = np.array([change(row, part) for row, part in enumerate(parts)])
    followed: dict[int, list[int]] = {}
    for fit in fits(factors.past().moves, lacking, priced, factors.guided_weights) if len(lacking) else ():
        followed |= fit.followed
        for row, slopes in zip(fit.rows, fit.slopes, strict=True):
            missed = float(slopes @ (moves_of_priced(span) - moves_of_priced(parts[row])))
            changes[row] += missed if in_points[row] else (100 + changes[row]) * math.expm1(missed / 100)
    stress = factors.stress(changes, unstressed=[factors.symbols[row] for row in lacking if row not in followed])
    heirless = [symbol for symbol in factors.held if _lacks_an_heir(marks, symbol, span, exposure.day)]
    return replace(stress, proxied=factors.named(followed), doubtful=sorted({*factors.doubtful(*span), *heirless}))
