"""Futures on one underlying. A contract's past is that of the contracts which stood in its place."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.scenarios import WINDOW
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.valuation.contracts.derived import history_of, places_on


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
        self._pasts: dict[int, PriceHistory] = {}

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
        place = expiries.index(expiry)
        if place not in self._pasts:
            self._pasts[place] = self._spliced(self._holders[place])
        past = copy(self._pasts[place])
        past.jumps = self._histories[self._numbers[symbol]].jumps
        return past

    def _spliced(self, holders: Array) -> PriceHistory:
        """A move is that of the contract which had the place the close before. A roll is paid out, so it is no gain."""
        before = np.r_[-1, holders[:-1]]
        quoted = np.zeros(len(holders))
        marks = np.full(len(holders), np.nan)
        moves = marks.copy()
        gains = marks.copy()
        for number in np.unique(holders[holders >= 0]).tolist():
            history = self._histories[number]
            dates = np.flatnonzero(holders == number)
            places = places_on(history, self._days[dates])
            marks[dates] = np.array(history.marks)[places]
            quoted[dates] = np.array(history.quoted)[places]
            dates = np.flatnonzero(before == number)
            places = places_on(history, self._days[dates])
            totals = np.add(history.marks, history.paid)
            gains[dates] = totals[places] - totals[places_on(history, self._days[dates - 1])]
            is_own = np.array(history.days)[places] == self._days[dates]
            moves[dates[is_own]] = np.array(history.moves)[places[is_own]]
        kept = holders >= 0
        rolls = np.nan_to_num(gains[kept] - np.diff(marks[kept], prepend=np.nan))
        in_points = self._histories[holders[kept][0]].in_points
        return history_of(self._days[kept], quoted[kept], moves[kept], marks[kept], in_points, np.cumsum(rolls))
