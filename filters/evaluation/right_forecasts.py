"""What chance does to the tail of forecasts that are right, one made each day.

One day ahead their PITs are independent and uniform, whatever the returns, so the laws are exact. Further ahead the
periods overlap, and how often they are breached together depends on the returns. Those laws are simulated.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from filters.numerics.arrays import Array

# One wild day breaches every period that holds it, so thin tails here would condemn a right VaR too often.
_DEGREES_OF_FREEDOM = 4
_SIMULATED_DAYS = 10_000_000
_SPANS = 20_000
_ROOM = 100_000  # days after the last span's start
_SEED = 0
_CELLS = 256  # of the grid on which one breach's depth lies


class TailSum(NamedTuple):
    """A sum over some days' forecasts: of their breaches of a level, or of those breaches' depths."""

    level: float
    days: int
    of_depth: bool = False

    @property
    def expected(self) -> float:
        return self.days * self.level / (2 if self.of_depth else 1)

    @property
    def sd(self) -> float:
        """One day ahead."""
        return math.sqrt(self.days * self.level * (1 / 3 - self.level / 4 if self.of_depth else 1 - self.level))


def depths(pits: Array, level: float) -> Array:
    """0 short of the VaR, rising to 1 at the far end of the tail."""
    return np.asarray(np.maximum(1 - pits / level, 0))


@lru_cache(maxsize=4)
def _history(horizon: int, highest: float) -> tuple[Array, Array]:
    """The days of one long history on which the PIT was under `highest`, and those PITs."""
    rng = np.random.default_rng(_SEED)
    count = int(highest * _SIMULATED_DAYS)
    if horizon == 1:
        days = np.cumsum(rng.geometric(highest, count))
        return days, highest * rng.random(count)
    path = np.cumsum(rng.standard_t(_DEGREES_OF_FREEDOM, _SIMULATED_DAYS + horizon))
    moves = path[horizon:] - path[:-horizon]
    days = np.flatnonzero(moves < np.partition(moves, count)[count])
    return days, (moves[days].argsort().argsort() + 0.5) / _SIMULATED_DAYS


@dataclass(frozen=True)
class RightForecasts:
    """The laws of tallies for right forecasts at one horizon, up to a highest level."""

    horizon: int
    highest: float

    def simulated(self, tally: TailSum) -> Array:
        """Over many spans. Each begins on the same day for every tally, so they vary together as real ones do."""
        return _simulated(self, tally)[0]

    def count_law(self, tally: TailSum) -> tuple[Array, Array]:
        """Numbers of breaches, and the chance of each."""
        if self.horizon > 1:
            counts, spans = np.unique(self.simulated(tally), return_counts=True)
            return counts, spans / _SPANS
        counts = np.arange(tally.days + 1)
        others = tally.days - counts
        ways = -math.log(tally.days + 1) - special.betaln(counts + 1, others + 1)
        return counts, np.exp(ways + counts * math.log(tally.level) + others * math.log1p(-tally.level))

    def tails(self, tally: TailSum, values: Array | float) -> tuple[Array, Array]:
        """The chances of at most, and of at least, these values."""
        if self.horizon == 1:
            return (_depth_tails if tally.of_depth else _count_tails)(tally, np.asarray(values))
        ordered = _simulated(self, tally)[1]
        at_most = np.searchsorted(ordered, values, "right")
        at_least = _SPANS - np.searchsorted(ordered, values, "left")
        return np.asarray((at_most + 1) / (_SPANS + 1)), np.asarray((at_least + 1) / (_SPANS + 1))


ONE_DAY = RightForecasts(horizon=1, highest=1.0)  # for the exact laws, which simulate nothing


@lru_cache(maxsize=32)
def _simulated(right: RightForecasts, tally: TailSum) -> tuple[Array, Array]:
    """Span by span, and in order of size. All lengths are cut from one history, so a day more changes little."""
    days, pits = _history(right.horizon, right.highest)
    breached = pits < tally.level
    starts = np.arange(_SPANS) * ((_SIMULATED_DAYS - max(tally.days, _ROOM)) // _SPANS)
    first, last = np.searchsorted(days[breached], [starts, starts + tally.days])
    totals = last - first
    if tally.of_depth:
        running = np.concatenate([[0.0], np.cumsum(depths(pits[breached], tally.level))])
        totals = running[last] - running[first]
    return totals, np.sort(totals)


def _count_tails(tally: TailSum, values: Array) -> tuple[Array, Array]:
    counts = values.astype(int)
    possible = np.arange(counts.max() + 1)
    at_most = special.bdtr(possible, tally.days, tally.level)
    at_least = special.bdtrc(possible - 1, tally.days, tally.level)
    return np.asarray(at_most[counts]), np.asarray(at_least[counts])


def _depth_tails(tally: TailSum, values: Array) -> tuple[Array, Array]:
    at_most = np.interp(values, *_depth_law(tally))
    return np.asarray(at_most), np.where(values > 0, 1 - at_most, 1.0)


@lru_cache(maxsize=16)
def _depth_law(tally: TailSum) -> tuple[Array, Array]:
    """The distribution function of a sum of uniforms whose number is binomial, by convolution."""
    from scipy import fft  # slow to import, and only reports need it

    size = fft.next_fast_len(int(_CELLS * (tally.expected + 10 * tally.sd + 10)), real=True)
    one_day = np.full(_CELLS + 1, tally.level / _CELLS)
    one_day[[0, -1]] /= 2
    one_day[0] += 1 - tally.level
    masses = fft.irfft(fft.rfft(one_day, size) ** tally.days, size)
    edges = np.concatenate([[0.0], (np.arange(size) + 0.5) / _CELLS])
    no_breach = (1 - tally.level) ** tally.days
    return edges, np.concatenate([[no_breach], np.cumsum(masses).clip(no_breach, 1)])
