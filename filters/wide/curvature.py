"""A book's gains in its scenarios, where some positions are priced again in each."""

import math
from typing import NamedTuple, Protocol

from filters.numerics.arrays import Array
from filters.wide.bend import Bend
from filters.wide.gains import Gains

_DAYS_FOR_A_SHAPE = 100
_NEARLY_ALL = 0.98  # of the scenarios' shape; the rest keeps a bend rising where many of them gain the same


class Repriced(NamedTuple):
    """By scenario, in percent of the gross."""

    further: Array  # what the book gains beyond its exposures times the changes
    of_options: Array  # all that its options gain


class Curvature(Protocol):
    """The positions of a book that are priced again in each scenario. Figures are in percent of the book's gross."""

    @property
    def sizes(self) -> Array:
        """(factors,): how large their exposures may become."""

    @property
    def noise(self) -> float:
        """The variance of a day's gain that their factors do not explain."""

    @property
    def floor(self) -> float:
        """The least that the whole book can gain."""

    def repriced(self, changes: Array, days: int) -> Repriced:
        """After these changes (factors, scenarios), so many trading days on."""


class CurvedGains:
    """The filtered gains as they are, and the bend for each horizon."""

    def __init__(self, curvature: Curvature, linear: Gains, changes: Array) -> None:
        """`linear` are the book's exposures times the filtered `changes` (factors, days)."""
        self._curvature = curvature
        self._changes = changes
        further, of_options = curvature.repriced(changes, 1)
        self.gains = Gains(linear.known + further, linear.unseen + curvature.noise)
        # The options' share of the risk, so that one which is too small to matter changes nothing.
        share = float(of_options.var()) / (_NEARLY_ALL * float(self.gains.known.var()) or math.inf)
        self.share = min(share, 1.0) * min(len(further) / _DAYS_FOR_A_SHAPE, 1.0)
        self._sd = float(self.gains.sample.std())
        self._linear = self.gains.sample - further - linear.known.mean()  # the factors' past drift is no forecast
        self._bends = {1: self._bend(1, further)}

    def _bend(self, days: int, further: Array) -> Bend | None:
        scale = math.sqrt(days)
        gains = scale * self._linear + further
        return Bend.of(gains, scale * self._sd, _NEARLY_ALL * self.share, self._curvature.floor) if self._sd else None

    def bend(self, days: int) -> Bend | None:
        """None if every scenario gains the same."""
        if days not in self._bends:
            self._bends[days] = self._bend(
                days, self._curvature.repriced(math.sqrt(days) * self._changes, days).further
            )
        return self._bends[days]

    def revalued(self, linear: Gains, changes: Array) -> Gains:
        """In other scenarios."""
        return Gains(linear.known + self._curvature.repriced(changes, 1).further, linear.unseen + self._curvature.noise)

    def straightened(self, gains: Gains) -> Gains:
        bend = self._bends[1]
        return Gains(gains.known + (bend.straightened(gains.sample) - gains.sample), gains.unseen) if bend else gains
