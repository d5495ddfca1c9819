"""The splits and dividends that show as steps in the ratio of an adjusted close to the close beside it."""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.market.files.prices.rounding import rounding_of

_NEAR = 3  # rows: vendors state an action a little before or after its step
_HALF_CENT = 0.005
_FORWARD = (5 / 4, 4 / 3, 3 / 2, 5 / 3, 5 / 2, *range(2, 20), *range(20, 1001, 5))
_USUAL_SPLITS = sorted([*_FORWARD, *(1 / ratio for ratio in _FORWARD)], reverse=True)
_STOCK_DIVIDENDS = (21 / 20, 11 / 10, 6 / 5)
# The rest are in logs.
_EXACT = 1e-4  # so near a stock dividend's ratio, a cash dividend would hardly fall; and 1.3333 is 4/3
_LARGEST_WITH_SPLIT = 0.05  # of a dividend on a split's day
_LARGE = 0.2
_STATED_SLACK = 5e-4  # a split may be stated as 1.333


class Derived(NamedTuple):
    """By day, what the ratio shows and the file does not state. Dividends are in the units of that day's close."""

    splits: Array  # 1 for none
    dividends: Array  # 0 for none
    errors: Array  # of the dividends


def _split_in(step: float, slack: float) -> float:
    """The simple ratio that makes up a step, alone or with a small dividend; or else 1."""
    whole = round(math.exp(min(abs(step), 20))) ** math.copysign(1, step)
    if abs(step - math.log(whole)) <= slack:
        return float(whole)
    for ratio in _USUAL_SPLITS if abs(step) > _LARGE / 2 else ():
        if -slack - _EXACT <= step - math.log(ratio) <= slack + min(_LARGEST_WITH_SPLIT, abs(step) / 10):
            return float(ratio)
    return next((ratio for ratio in _STOCK_DIVIDENDS if abs(step - math.log(ratio)) <= min(slack, _EXACT)), 1.0)


class Steps:
    """One symbol's days. Step k leads from one day with both prices to the next such day."""

    def __init__(self, closes: Array, adjusted: Array, splits: Array, dividends: Array | None) -> None:
        self._count = len(closes)
        self._days = np.flatnonzero((closes > 0) & (adjusted > 0))
        self._closes = closes[self._days]
        self._adjusted = adjusted[self._days]
        self._sizes = np.diff(np.log(self._adjusted) - np.log(self._closes))
        self._states_dividends = dividends is not None
        self._near_split = self._near_any(splits != 1)
        self._near_dividend = self._near_any(np.zeros(0) if dividends is None else dividends > 0)
        self.shown = np.zeros(len(closes), bool)  # the days of the stated splits that the closes do not include
        self._jumps = np.zeros(len(self._sizes))  # and those splits by step
        for day in np.flatnonzero(splits != 1).tolist():
            self._find(day, math.log(splits[day]))

    def _around(self, day: int, reach: int) -> slice:
        step = int(np.searchsorted(self._days, day)) - 1
        return slice(max(step - reach, 0), step + reach + 1)

    def _near_any(self, stated: Array) -> Array:
        near = np.zeros(len(self._sizes), bool)
        for day in np.flatnonzero(stated).tolist():
            near[self._around(day, _NEAR)] = True
        return near

    def _find(self, day: int, split: float) -> None:
        around = self._around(day, _NEAR if abs(split) > _LARGE else 0)  # a dividend nearby could pass for a small one
        misses = np.abs((self._sizes - self._jumps)[around] - split)
        if len(misses) and misses.min() < abs(split) / 2:
            self.shown[day] = True
            self._jumps[around.start + misses.argmin()] += split

    def derived(self) -> Derived | None:
        """None if the ratio wanders."""
        # A close in cents beside longer numbers is as a rule exact. Only if that fails is it taken for rounded.
        fine = rounding_of(self._adjusted, _HALF_CENT)
        exact = self._within(rounding_of(self._closes, fine.min(initial=_HALF_CENT)), fine)
        return exact or self._within(rounding_of(self._closes), rounding_of(self._adjusted))

    def _within(self, close_errors: Array, adjusted_errors: Array) -> Derived | None:
        errors = close_errors / self._closes + adjusted_errors / self._adjusted
        slacks = errors[1:] + errors[:-1]
        least = slacks + _STATED_SLACK * (self._jumps != 0)
        rests = self._sizes - self._jumps
        found = Derived(np.ones(self._count), np.zeros(self._count), np.zeros(self._count))
        for k in np.flatnonzero(np.abs(rests) > least).tolist():
            day = self._days[k + 1]
            move = math.log(self._closes[k + 1] / self._closes[k]) + self._jumps[k]
            close_jumps = abs(move + rests[k]) < abs(move)
            split = _split_in(rests[k], slacks[k]) if close_jumps and not self._near_split[k] else 1.0
            if self._near_dividend[k] and abs(math.log(split)) < _LARGE:
                continue
            found.splits[day] = split
            rest = rests[k] - math.log(split)
            is_dividend = rest > 0 and (rest < _LARGE or close_jumps)
            is_stated = self._near_dividend[k] or (self._near_split[k] and (self._states_dividends or not is_dividend))
            if is_stated or abs(rest) <= least[k] + _EXACT * (not split.is_integer()):
                continue
            if rest < 0:
                return None
            if is_dividend:  # a large one that the close does not fall by is the vendor's slip
                before = self._closes[k] / split / math.exp(self._jumps[k])
                found.dividends[day] = -before * math.expm1(-rest)
                found.errors[day] = before * slacks[k]
        return found
