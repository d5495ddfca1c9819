"""Scenario × factor, from the past of a book's factors. It is made once a day, and serves any positions.

A *factor* is a series that the book is exposed to: a leg's price, or an exchange rate. Its *change* is its simple
return in percent, or its difference if it moves in points.
"""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.dispersion import log_dispersion
from filters.wide.gaps import MissingDates
from filters.wide.lags import lateness
from filters.wide.peers import CommonMove, borrowed_sds
from filters.wide.sizes import OF_A_FACTOR, standardise

WINDOW = 750  # dates of the past that are scenarios
_LARGEST_LOG_RETURN = 2000.0  # percent; its change can still be squared


@dataclass(frozen=True)
class Past:
    """The factors' moves on the last dates on which any of them had a price, through today's close."""

    days: Array  # (dates,) of ordinals, ascending
    moves: Array  # (factors, dates): 100 ln(P / the price before it), or a difference; NaN where there is none
    in_points: Array  # (factors,) of booleans


class Scenarios:
    """All the work that does not depend on exposures. Tables are (factors, dates), with 0 where there is no move."""

    def __init__(self, past: Past) -> None:
        self.days = np.asarray(past.days, np.int64)
        self.in_points = np.asarray(past.in_points, bool)
        missing = ~np.isfinite(past.moves)
        self.gaps = MissingDates.find(self.days, missing)
        self.changes = _changes(past.moves, missing, self.in_points)
        self.daily_changes = _per_day(self.changes, self.gaps)
        self.standardised, own_sds = standardise(self.daily_changes, OF_A_FACTOR, 0.0)
        self.market = CommonMove.of(self.daily_changes, self.standardised, own_sds, self.in_points)
        self.log_dispersion = log_dispersion(self.standardised, self.in_points)
        self.lateness = lateness(self.standardised)
        moves_seen = len(self.days) - np.count_nonzero(missing, axis=1)
        self.sds = borrowed_sds(own_sds, moves_seen, self.in_points)
        # (factors,): nothing is known of their size, so they add no risk until they move.
        self.unscaled = self.in_points & (moves_seen == 0)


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
