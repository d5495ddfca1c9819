"""The legs' days as the posteriors are to see them: which moves are missing, and in what unit each leg is counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.model import Observation
from filters.numerics.arrays import Array, nothing
from filters.sbekk.imputation import fill_gaps
from filters.scale import Scale

_YEAR = 250
_THIN_SHARE = 0.15  # of unchanged days, beyond which their spike at zero misleads a density
_CHANCE_ZEROS = 5  # on top of that share, so that a young leg is not called thin by chance
_SHORTEST_HALT = 4  # zeros; a book whose legs are all stale shows its models no more than these
_UNUSUAL_RUN = 0.01  # the chance of so many zeros in a row, at the leg's usual share of them
_LONGEST_SPAN = 21  # days over which a catch-up move is spread; the cap errs toward a larger daily move
_RELEARN_AT = (2, 4, 8, 16, 32, 64, 128)  # moves of a leg that is mostly missing


@dataclass
class LegTrading:
    """How one leg trades: the size of its moves, and how often it makes none."""

    scale: Scale
    run: int = 0  # unchanged days up to today
    halted: bool = False
    days: float = 0.0  # before this run and outside halts, fading over a year
    zeros: float = 0.0  # among those

    @property
    def thin(self) -> bool:
        return self.zeros + self.run >= _CHANCE_ZEROS + _THIN_SHARE * (self.days + self.run)

    def stay(self, stale: bool) -> None:
        """Take a day without a move."""
        self.run += 1
        if stale and self.run >= _SHORTEST_HALT:
            self.halted |= (self.zeros / max(self.days, 1.0)) ** self.run < _UNUSUAL_RUN

    def move(self, move: float) -> None:
        """Take a day with a move."""
        span = self.run + 1
        if self.halted:
            self.scale.update(move / math.sqrt(min(span, _LONGEST_SPAN)))
        else:
            self.scale.update(move)
            kept = (1 - 1 / _YEAR) ** span
            self.days = kept * self.days + span
            self.zeros = kept * self.zeros + self.run
        self.run = 0
        self.halted = False


@dataclass
class LegHistory:
    """Every leg's moves. It depends on the data alone, so the models of a book agree on what is missing.

    A *panel* (days, live legs) is what a posterior learns from: the moves in their `units`, with the gaps filled.
    """

    legs: list[LegTrading] = field(default_factory=list)
    moves: Array = field(default_factory=nothing)  # (days, legs), NaN where missing
    units: Array = field(default_factory=nothing)  # (legs,) of the present panel; 0 for a leg that it leaves out
    outdated: bool = False  # the panel must be made anew, and the posteriors with it

    @classmethod
    def of(cls, in_points: Sequence[bool]) -> "LegHistory":
        """An empty history, for legs that do or do not move in points."""
        legs = [LegTrading(Scale(has_ordinary=not points)) for points in in_points]
        return cls(legs, np.empty((0, len(legs))), np.zeros(len(legs)))

    @property
    def live(self) -> Array:
        """The positions of the panel's legs. One that has never moved is cash, for all that anyone can tell."""
        return np.flatnonzero(self.units)

    @property
    def missing_today(self) -> Array:
        """(live legs,)."""
        return np.asarray(np.isnan(self.moves[-1, self.live]))

    def add(self, observation: Observation) -> bool:
        """Take a day, and say whether it was kept: one with every leg missing is not."""
        moves = observation.leg_returns.tolist()
        known = [self._known(index, move, observation.stale_leg) for index, move in enumerate(moves)]
        self.outdated |= self._present_units() != self.units.tolist()
        if all(map(math.isnan, known)):
            return False
        self.moves = np.vstack([self.moves, known])
        return True

    def _known(self, index: int, move: float, stale: bool) -> float:
        """The leg's move, or NaN if it is not that of one day's trading."""
        leg = self.legs[index]
        if move != 0:
            catching_up = leg.halted
            leg.move(move)
            # The gaps of a leg that is mostly missing were filled from very little.
            if leg.scale.moves in _RELEARN_AT and np.isnan(self.moves[:, index]).sum() > leg.scale.moves:
                self.outdated = True
            return math.nan if catching_up else move
        leg.stay(stale)
        if leg.halted or leg.thin:
            # Its earlier zeros, which passed for real until now.
            recent = self.moves[-_YEAR:, index]
            recent[recent == 0] = math.nan
            return math.nan
        return math.nan if stale else 0.0

    def _present_units(self) -> list[float]:
        return [leg.scale.value if leg.scale.moves else 0.0 for leg in self.legs]

    def new_panel(self) -> Array:
        """All the days, in the units that the legs have now."""
        self.units = np.array(self._present_units())
        self.outdated = False
        return self._filled(np.ascontiguousarray(self.moves[:, self.live] / self.units[self.live]))

    def extended(self, panel: Array) -> Array:
        """Yesterday's panel with today's row, and without the zeros that have since turned out to be missing."""
        live = self.live
        panel = np.vstack([panel, self.moves[-1, live] / self.units[live]])
        if not self.missing_today.any():
            return panel
        recent = panel[-_YEAR - 1 :]
        recent[(recent == 0) & np.isnan(self.moves[-_YEAR - 1 :, live])] = math.nan
        return self._filled(panel)

    def _filled(self, panel: Array) -> Array:
        live = self.live
        typical = np.array([self.legs[leg].scale.typical for leg in live]) / self.units[live]
        fill_gaps(panel, ~np.isnan(self.moves[:, live]), typical)
        return panel
