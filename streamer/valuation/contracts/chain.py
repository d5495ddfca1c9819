"""Futures on one underlying. A contract's past is that of the contracts which stood in its place."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.scenarios import WINDOW
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.valuation.contracts.derived import history_of, places_on

_MOST_PASTS = 200


class Chain:
    """At each close, the contracts that trade have their places in order of expiry. Make a new one for new rows."""

    def __init__(self, expiries: Mapping[str, int], histories: Mapping[str, PriceHistory]) -> None:
        symbols = sorted(
            (symbol for symbol in expiries if histories[symbol].days), key=lambda own: (expiries[own], own)
        )
        self._histories = [histories[symbol] for symbol in symbols]
        self._numbers = {symbol: number for number, symbol in enumerate(symbols)}
        self._expiries = [expiries[symbol] for symbol in symbols]
        self._days = np.unique(np.concatenate([np.zeros(0, int), *(own.days for own in self._histories)]))
        self._holders = self._holders_of_places()
        self._pasts: dict[tuple[int, int], PriceHistory] = {}

    def _holders_of_places(self) -> Array:
        """(places, days): the number of the contract that has each, or -1. Two of one expiry share theirs."""
        taken = np.zeros(len(self._days), int)
        last_expiry = np.zeros(len(self._days), int)
        spans = []
        for history, expiry in zip(self._histories, self._expiries, strict=True):
            dates = np.arange(*np.searchsorted(self._days, (history.days[0], expiry)))
            quoted = np.array(history.quoted)[places_on(history, self._days[dates])]
            trades = quoted >= self._days[dates] - LONGEST_HOLIDAY
            dates = dates[trades & (last_expiry[dates] != expiry)]
            spans.append((taken[dates], dates))
            taken[dates] += 1
            last_expiry[dates] = expiry
        holders = np.full((taken.max(initial=0), len(self._days)), -1, np.int32)
        for number, span in enumerate(spans):
            holders[span] = number
        return holders

    def past_of(self, symbol: str, day: int) -> PriceHistory | None:
        """None if it has no place on this day, or the chain knows much less than its contracts do themselves."""
        date = int(np.searchsorted(self._days, day, "right")) - 1
        if date < 0 or symbol not in self._numbers:
            return None
        holders = [number for number in self._holders[:, date].tolist() if number >= 0]
        expiries = [self._expiries[number] for number in holders]
        if (expiry := self._expiries[self._numbers[symbol]]) not in expiries:
            return None
        known = np.count_nonzero(self._holders[:, max(date + 1 - WINDOW, 0) : date + 1] >= 0, axis=1)
        ages = (min(self._histories[number].index(day) + 1, WINDOW) for number in holders)
        if any(2 * days < age for days, age in zip(known.tolist(), ages, strict=False)):
            return None
        # Risk grows towards expiry, so the past is rolled half a cycle before and after today's point in it.
        half = (expiries[1] - expiries[0]) // 2 if len(expiries) > 1 else expiries[0] - day
        first = int(expiries[0] - day < half)
        key = (expiries[first] - day - half, expiries.index(expiry) - first)
        if key not in self._pasts:
            if len(self._pasts) > _MOST_PASTS:
                self._pasts.clear()
            self._pasts[key] = self._spliced(*key)
        past = copy(self._pasts[key])
        past.jumps = self._histories[self._numbers[symbol]].jumps
        return past

    @cached_property
    def _table(self) -> Array:
        """(figures, places, days): each holder's mark and its day, and its move and its gain by the next day."""
        table = np.full((4, *self._holders.shape), np.nan)
        places, dates = np.nonzero(self._holders >= 0)
        numbers = self._holders[places, dates]
        for number, history in enumerate(self._histories):
            own = numbers == number
            following = np.append(self._days, 0)[dates[own] + 1]
            now = places_on(history, self._days[dates[own]])
            later = places_on(history, following)
            totals = np.add(history.marks, history.paid)
            moves = np.where(np.array(history.days)[later] == following, np.array(history.moves)[later], np.nan)
            figures = (np.array(history.marks)[now], np.array(history.quoted)[now], moves, totals[later] - totals[now])
            table[:, places[own], dates[own]] = figures
        return table

    def _spliced(self, lead: int, place: int) -> PriceHistory:
        """Of a place among those with over `lead` days left. A roll is paid out, so it is no gain.

        One step beyond either end of the chain, the moves go on as they do from the last but one to the last.
        """
        is_held = self._holders >= 0
        last = is_held.sum(axis=0) - 1
        is_near = is_held & (np.array(self._expiries)[self._holders] <= self._days + lead)
        wanted = np.minimum(is_near.sum(axis=0), last) + place
        nearest = np.clip(wanted, 0, last)
        dates = np.flatnonzero((last >= 0) & (np.abs(wanted - nearest) <= (last > 0)))
        marks, quoted, moves, gains = self._table[:, nearest[dates], dates]
        _, _, inner_moves, inner_gains = self._table[:, (2 * nearest - wanted)[dates], dates]
        follows = np.r_[False, np.diff(dates) == 1]
        moves = np.where(follows, np.roll(2 * moves - inner_moves, 1), np.nan)
        rolls = np.where(follows, np.roll(2 * gains - inner_gains, 1) - np.diff(marks, prepend=0), 0.0)
        in_points = self._histories[0].in_points
        return history_of(self._days[dates], quoted, moves, marks, in_points, np.cumsum(rolls))
