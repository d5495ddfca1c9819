"""Why a factor has no move on a date: its market was closed, or it was absent, which is to say unlisted or halted."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel

MOST_DAYS_SHUT = 3  # of the factor's own trading days
_RARE = 0.25  # a weekday with fewer moves than this share of the busiest one's is no trading day


@dataclass(frozen=True)
class MissingDates:
    """The dates without a move, for the factors that have any."""

    rows: Array  # (gappy,) which factors these are
    closed: Array  # (gappy, dates), 1 on a weekend or holiday: the factor stands still, and its next move catches up
    absent: Array  # (gappy, dates), 1 where its peers must stand in for it
    spans: Array  # (gappy, dates): the trading days that a move after an absence covers, and elsewhere 1
    missed: Array  # (gappy,) trading days since its last move

    @classmethod
    def find(cls, days: Array, missing: Array) -> "MissingDates":
        rows = np.flatnonzero(missing.any(axis=1))
        shape = (len(rows), missing.shape[1])
        gaps = cls(rows, np.zeros(shape), np.zeros(shape), np.ones(shape, np.float32), np.zeros(len(rows)))
        _classify(days.astype(np.int64) % 7, missing[rows], gaps.closed, gaps.absent, gaps.spans, gaps.missed)
        return gaps


@inline
def _trading_weekdays(weekdays: Array, missing: Array) -> Array:
    counts = np.zeros(7)
    for date in range(len(missing)):
        counts[weekdays[date]] += not missing[date]
    busiest = 0.0
    for weekday in range(7):
        busiest = max(busiest, counts[weekday])
    trades = np.empty(7, np.bool_)
    for weekday in range(7):
        # Until it has moved on some weekday twice, it has not had the chance to show them all.
        trades[weekday] = counts[weekday] > _RARE * busiest or (busiest < 2 and 1 <= weekday <= 5)
    return trades


@kernel
def _classify(weekdays: Array, missing: Array, closed: Array, absent: Array, spans: Array, missed: Array) -> None:
    factors, dates = missing.shape
    for row in range(factors):
        trades = _trading_weekdays(weekdays, missing[row])
        start = 0  # of the gap
        run = 0  # its trading days
        for date in range(dates + 1):
            if date < dates and missing[row, date]:
                run += trades[weekdays[date]]
                continue
            halted = start > 0 and run > MOST_DAYS_SHUT
            for inside in range(start, date):
                if start == 0 or (halted and trades[weekdays[inside]]):
                    absent[row, inside] = 1
                else:
                    closed[row, inside] = 1
            if date < dates and halted:
                spans[row, date] = run + 1
            if date == dates and start > 0:
                missed[row] = run
            start = date + 1
            run = 0
