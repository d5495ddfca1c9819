"""Scenario × factor, from the past of a book's factors. It is made once a day, and serves any positions.

A *factor* is a series that the book is exposed to: a leg's price, or an exchange rate. Its *change* is its simple
return in percent, or its difference if it moves in points.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.gaps import MissingDates
from filters.wide.sizes import OF_A_FACTOR, standardise

WINDOW = 750  # days of the past that are scenarios
SPAN = 1100  # days by the calendar, in which a stock has that many
_LARGEST_LOG_RETURN = 2000.0  # percent; its change can still be squared


@dataclass(frozen=True)
class Past:
    """The factors' moves on the last dates on which any of them had a price, through today's close."""

    days: Array  # (dates,) of ordinals, ascending
    moves: Array  # (factors, dates): 100 ln(P / the price before it), or a difference; NaN where there is none
    in_points: Array  # (factors,) of booleans
    silent: Sequence[int] = ()  # the rows that have had no price since their last move, not even a repeated one
    slow: Sequence[int] = ()  # those whose next price is not due yet, as with a monthly one
    rates: Sequence[int] = ()  # the rows of exchange rates, which could as well be quoted the other way round
    volatilities: Sequence[int] = ()  # those of implied volatilities, which are no part of the market
    guides: Sequence[tuple[int, int]] = ()  # the rows of a young factor and of the index that it follows


class Scenarios:
    """All the work that does not depend on exposures. Tables are (factors, dates), with 0 where there is no move."""

    def __init__(self, past: Past) -> None:
        self.days = np.asarray(past.days, np.int64)
        self.in_points = np.asarray(past.in_points, bool)
        self.silent = np.isin(np.arange(len(self.in_points)), past.silent)
        self.slow = np.isin(np.arange(len(self.in_points)), past.slow)
        self.rates = np.isin(np.arange(len(self.in_points)), past.rates)
        self.in_market = ~self.in_points & ~np.isin(np.arange(len(self.in_points)), past.volatilities)
        self.guides = past.guides
        missing = ~np.isfinite(past.moves)
        self.gaps = MissingDates.find(self.days, missing)
        self.changes = _changes(past.moves, missing, self.in_points)
        self.daily_changes = _per_day(self.changes, self.gaps)
        self.standardised, self.sds = standardise(self.daily_changes, OF_A_FACTOR, 0.0)
        self.moves_seen = len(self.days) - np.count_nonzero(missing, axis=1)
        self.listed = np.argmin(np.c_[missing, np.zeros(len(missing), bool)], axis=1)  # the date of each first move
        # (factors,): nothing is known of their size, so they add no risk until they move.
        self.unscaled = self.in_points & (self.moves_seen == 0)

    def with_past(self, rows: Array, changes: Array, raised: Array) -> "Scenarios":
        """In which these young factors have these daily changes. `changes` keeps only the moves that happened."""
        filled = copy(self)
        filled.daily_changes = self.daily_changes.copy()
        filled.standardised = self.standardised.copy()
        filled.sds = self.sds.copy()
        filled.moves_seen = self.moves_seen.copy()
        filled.daily_changes[rows] = changes
        filled.standardised[rows], filled.sds[rows] = standardise(changes, OF_A_FACTOR, 0.0)
        filled.sds[rows] *= raised
        filled.moves_seen[rows] = len(self.days)
        is_filled = np.isin(self.gaps.rows, rows)[:, None] & (
            np.arange(len(self.days)) < self.listed[self.gaps.rows, None]
        )
        is_still = filled.standardised[self.gaps.rows] == 0
        filled.gaps = replace(
            self.gaps, absent=self.gaps.absent * ~is_filled, closed=self.gaps.closed + (is_filled & is_still)
        )
        return filled


def _changes(moves: Array, missing: Array, in_points: Array) -> Array:
    changes = np.array(moves, np.float64, order="C")
    changes[missing] = 0
    differences = changes[in_points]
    np.minimum(changes, _LARGEST_LOG_RETURN, out=changes)
    changes /= 100
    np.expm1(changes, out=changes)
    changes *= 100
    changes[in_points] = differences
    return changes


def _per_day(changes: Array, gaps: MissingDates) -> Array:
    """Peers stand in for the days of a halt, so the move that ends it must count as one day's."""
    rows, dates = np.nonzero(gaps.spans > 1)
    if not len(rows):
        return changes
    daily = changes.copy()
    daily[gaps.rows[rows], dates] /= np.sqrt(gaps.spans[rows, dates])
    return daily
