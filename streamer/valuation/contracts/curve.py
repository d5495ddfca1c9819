"""One currency's par yields."""

import datetime as dt
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.instruments import years_in
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.valuation.contracts.derived import history_of, places_on

_REACH = 1.5  # times the longest tenor, for which that can stand
_USUAL_DAYS = 60
_MOST_AS_FRACTION = 0.25
_BASIS_POINT = 0.01


class CurveDay(NamedTuple):
    """The tenors that have a yield on one day, shortest first."""

    names: list[str]  # such as 10Y
    symbols: list[str]
    years: Array
    yields: Array  # in percent

    def rates(self, years: Array) -> Array:
        """Continuous ones; zero without any tenor."""
        if not self.symbols:
            return np.zeros(len(years))
        return np.asarray(2 * np.log1p(np.maximum(np.interp(years, self.years, self.yields), -100) / 200))


class YieldCurve:
    """Make a new one when any of its series has new rows."""

    def __init__(self, symbols: Mapping[str, str], histories: Mapping[str, PriceHistory]) -> None:
        """`symbols` are by tenor, shortest first."""
        self.symbols = tuple(symbols.values())
        self._tenors = symbols
        self._priced = {tenor: symbol for tenor, symbol in symbols.items() if histories[symbol].days}
        self._histories = histories
        self._days: dict[int, CurveDay] = {}

    def on(self, day: int) -> CurveDay:
        """Without the tenors that have stopped before the others."""
        if day not in self._days:
            histories = {tenor: self._histories[symbol] for tenor, symbol in self._priced.items()}
            places = {tenor: place for tenor, own in histories.items() if (place := own.index(day)) >= 0}
            latest = max((histories[tenor].days[place] for tenor, place in places.items()), default=0)
            names = [own for own, place in places.items() if histories[own].days[place] >= latest - LONGEST_HOLIDAY]
            self._days[day] = CurveDay(
                names,
                [self._priced[tenor] for tenor in names],
                np.array([years_in(tenor) for tenor in names]),
                np.array([histories[tenor].price(places[tenor]) for tenor in names]),
            )
        return self._days[day]

    def flaw(self, day: int, years: float) -> str | None:
        """Why it does not serve a bond with so many years to run. No curve at all is no flaw."""
        tenors = self._tenors
        if not tenors:
            return None
        curve = self.on(day)
        longest = max(curve.years, default=0.0)
        absent = [
            own for name, own in tenors.items() if years_in(name) > longest and self._histories[own].index(day) < 0
        ]
        if absent and years > _REACH * longest:
            return f"no price has come for {absent[0]}, which its curve names"
        if not curve.symbols:
            return None
        last = self._histories[curve.symbols[-1]]
        index = last.index(day)
        if day > last.deadline(day):
            return f"its curve has had no price since {dt.date.fromordinal(last.days[index])}"
        moves = np.nan_to_num(last.moves[max(index - _USUAL_DAYS, 0) : index + 1])
        if np.abs(curve.yields).max() < _MOST_AS_FRACTION and 0 < np.abs(moves).max() < _BASIS_POINT / 2:
            return "its curve seems to be in fractions, and not in percent"
        return None

    @cached_property
    def pasts(self) -> dict[str, PriceHistory]:
        """By symbol. On a date that a tenor lacks, it moves as the curve does between its neighbours."""
        histories = [self._histories[symbol] for symbol in self._priced.values()]
        days = np.unique(np.concatenate([np.zeros(0, int), *(own.days for own in histories)]))
        moves = np.full((len(histories), len(days)), np.nan)
        changes = moves.copy()  # which also have the moves that the models are not shown
        for row, own in enumerate(histories):
            places = places_on(own, days)
            is_quoted = (places >= 0) & (np.array(own.days)[places] == days)
            follows = np.r_[False, is_quoted[1:] & is_quoted[:-1]]
            moves[row, follows] = np.array(own.moves)[places[follows]]
            changes[row, follows] = np.diff(np.divide(own.marks, own.units)[places], prepend=np.nan)[follows]
        years = np.array([years_in(tenor) for tenor in self._priced])
        moves = _between_neighbours(moves, years)
        levels = np.nancumsum(_between_neighbours(changes, years), axis=1)
        return {
            symbol: history_of(days, days, moves[row], levels[row], in_points=True)
            for row, symbol in enumerate(self._priced.values())
        }


def _between_neighbours(moves: Array, years: Array) -> Array:
    """(tenors, days), with each NaN filled in if any tenor has a move that day."""
    rows = np.arange(len(years))[:, None]
    is_known = np.isfinite(moves)
    below = np.maximum.accumulate(np.where(is_known, rows, -1), axis=0)
    above = np.minimum.accumulate(np.where(is_known, rows, len(years))[::-1], axis=0)[::-1]
    below = np.where(below < 0, np.minimum(above, len(years) - 1), below)
    above = np.where(above == len(years), below, above)
    way = np.clip((years[:, None] - years[below]) / np.maximum(years[above] - years[below], 1e-9), 0, 1)
    return np.asarray((1 - way) * np.take_along_axis(moves, below, 0) + way * np.take_along_axis(moves, above, 0))
