"""When a bond pays its coupons, and how much of the next has accrued."""

import calendar
import datetime as dt
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from filters.numerics.arrays import Array

DayCount = Literal["actual/actual", "actual/365", "actual/360", "30/360", "30e/360"]
PAR = 100.0


class CashFlows(NamedTuple):
    """What 100 of face value has yet to pay after a day, and the interest that has accrued by then."""

    amounts: Array
    years: Array  # until each, by the day count
    days: Array  # by the calendar
    accrued: float


def _last_of_month(year: int, month: int) -> int:
    return calendar.monthrange(year, month)[1]


def _thirty_360(start: dt.date, end: dt.date, is_european: bool) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if is_european or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


@dataclass(frozen=True)
class Coupons:
    """Regular ones, counted back from the maturity. If that is a month's last day, so is each coupon's date."""

    percent: float
    maturity: dt.date
    frequency: int = 2
    day_count: DayCount = "actual/actual"

    def _date(self, before_last: int) -> dt.date:
        maturity = self.maturity
        year, month = divmod(12 * maturity.year + maturity.month - 1 - before_last * 12 // self.frequency, 12)
        last = _last_of_month(year, month + 1)
        at_month_end = maturity.day == _last_of_month(maturity.year, maturity.month)
        return dt.date(year, month + 1, last if at_month_end else min(maturity.day, last))

    def _left(self, date: dt.date) -> int:
        """How many come after this date."""
        months = 12 * (self.maturity.year - date.year) + self.maturity.month - date.month
        count = max(months * self.frequency // 12, 0)
        return count + (self._date(count) > date)

    def _years(self, start: dt.date, end: dt.date, period_end: dt.date) -> float:
        """From the start of a period to a date within it."""
        if self.day_count == "actual/actual":
            return (end - start).days / (period_end - start).days / self.frequency
        if self.day_count.startswith("actual"):
            return (end - start).days / int(self.day_count[-3:])
        return _thirty_360(start, end, is_european=self.day_count == "30e/360")

    def after(self, day: int) -> CashFlows:
        """The day is an ordinal before the maturity. A coupon of that very day has been paid."""
        date = dt.date.fromordinal(day)
        left = self._left(date)
        lengths, days = _periods(self, left)
        gone = self._years(self._date(left), date, self._date(left - 1))
        amounts = self.percent * lengths
        amounts[-1] += PAR
        return CashFlows(amounts, np.cumsum(lengths) - gone, days - day, self.percent * gone)

    def paid(self, since: int, day: int) -> float:
        """In coupons, after the one day and through the other."""
        left = self._left(dt.date.fromordinal(since))
        lengths, days = _periods(self, left)
        return self.percent * float(lengths[days <= day].sum())


@lru_cache(maxsize=4096)
def _periods(coupons: Coupons, count: int) -> tuple[Array, Array]:
    """Of the last so many: each one's length in years, and the ordinal of its end."""
    dates = [coupons._date(before_last) for before_last in range(count, -1, -1)]
    lengths = [coupons._years(start, end, end) for start, end in pairwise(dates)]
    return np.array(lengths), np.array([date.toordinal() for date in dates[1:]])
