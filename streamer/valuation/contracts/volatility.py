"""The factor that moves the implied volatilities of the options on one underlying."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.pricing.volatility import NODES, Following, filled, following, usual_ratios
from filters.wide.scenarios import WINDOW
from streamer.instruments import RiskFactor
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.valuation.contracts.derived import history_of, places_on
from streamer.valuation.contracts.surface import Surface, Underlying

VOLATILITY_OF = "volatility:"  # before an underlying's symbol: the name of its chained factor
_LEAST_DAYS = 20
_PRIOR_RATIO = 0.5  # much of the move in an index of volatility is the underlying sliding along the skew
_USUAL_DAYS = 120


class VolatilityFactor:
    """At one close: the underlying's own series if that is alive, or else a chain of the moves of its options."""

    def __init__(
        self,
        underlying: Underlying,
        named: str | None,
        surface: Surface,
        count: int,
        day: int,
        past_of_underlying: Callable[[], PriceHistory],
    ) -> None:
        """`count` is how many of the surface's days there are by this close."""
        self.days = surface.days[max(count - WINDOW, 0) : count]
        self._ordinals = np.array(surface.ordinals[:count], int)
        self._chained = np.array(surface.chained[:count])
        self._day = day
        self._past_of_underlying = past_of_underlying
        series = underlying.volatility
        index = series.index(day) if series else -1
        is_alive = series and index >= _LEAST_DAYS and series.days[index] >= day - LONGEST_HOLIDAY
        self._series = series if is_alive else None
        self.factor = RiskFactor(named if named and is_alive else VOLATILITY_OF + underlying.symbol)

    @property
    def is_default(self) -> bool:
        """Whether too few options have been seen to say how it moves."""
        return self._series is None and np.isfinite(self._chained[-WINDOW:]).sum() < _LEAST_DAYS

    @cached_property
    def past(self) -> PriceHistory:
        """Its marks leave out what is drawn, and only the days on which options were seen count as quoted."""
        if self._series:
            return self._series
        underlying = self._past_of_underlying()
        count = underlying.index(self._day) + 1
        days = np.array(underlying.days[:count])
        chained = np.full(count, np.nan)
        _, ours, theirs = np.intersect1d(self._ordinals, days, assume_unique=True, return_indices=True)
        chained[theirs] = self._chained[ours]
        moves = filled(self.factor.symbol, chained, np.array(underlying.moves[:count]) / 100, WINDOW)
        quoted = np.maximum.accumulate(days * np.isfinite(chained))
        marks = np.exp(np.clip(np.cumsum(moves.expected), -300, 300))
        return history_of(days, quoted, np.r_[np.nan, 100 * moves.drawn[1:]], marks, in_points=False)

    @cached_property
    def moves(self) -> Array:
        """In logarithms, on each of the `days`."""
        places = np.maximum(places_on(self.past, self._ordinals[-WINDOW:]), 0)
        levels = np.log(np.maximum(np.array(self.past.marks)[places], 1e-300))
        return np.asarray(np.diff(levels, prepend=levels[:1]))

    def prior_ratios(self, years: Array) -> Array:
        """A chained factor is the options' own, so it needs none."""
        return _PRIOR_RATIO * bool(self._series) * usual_ratios(years)

    @cached_property
    def following(self) -> Following:
        end = self.past.index(self._day) + 1
        usual = np.nan_to_num(self.past.moves[max(end - _USUAL_DAYS, 0) : end]) / 100
        sums = np.array([own.sums for own in self.days]).reshape(-1, 3, len(NODES))
        return following(sums, self.moves, float(np.mean(usual**2)), _PRIOR_RATIO if self._series else 1.0)
