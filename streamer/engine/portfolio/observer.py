"""What the models see of a portfolio on the gross basis, whose positions may change."""

import math
from dataclasses import replace

import numpy as np

from filters.model import Observation
from filters.numerics.arrays import Array
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay, Observer, or_nan
from streamer.settings import Settings
from streamer.valuation.accounts import Accounts, BookExposure


class GrossObserver(Observer):
    """The book's series is its gain over a `size` that changes with each trade, and only then.

    So a trade is no change of volatility, and positions that are left alone give the series of their plain gains. Where
    the book had no gains, because it was new or flat, the back-cast of its next positions stands in.
    """

    def __init__(self, accounts: Accounts, lineup: Lineup, settings: Settings) -> None:
        super().__init__(settings)
        self.size = math.nan
        self._accounts = accounts
        # Rows of: the close whose back-cast stood in, the day before, the day, and its gain. A snapshot has them, or
        # opening it would cost a gains table for each time that the book has begun.
        self.stand_ins = np.empty((0, 4))
        self._has_series = bool(lineup.reading("series", "legs"))
        self._has_legs = bool(lineup.reading("legs"))
        self._today = 0
        self._counted = 0  # the last day that counted
        self._learnt = 0  # and the last with a gain in the series
        self._lacked_size = True
        self._anchor = 1.0  # `size` over that of the back-cast, which also moves with the market

    @staticmethod
    def counts(day: BookDay) -> bool:
        """A day on which little of the book trades is only checked for a breach."""
        return not day.stale_leg

    def see(self, day: BookDay) -> Observation | None:
        self._today = day.date.toordinal()
        size = self.size
        self._lacked_size = math.isnan(size)
        if self._has_series:
            self._resize(day)
        jump = self._jump_on(day)
        if not self.counts(day):
            return None
        since = self._counted
        self._counted = self._today
        if day.log_return is not None and not self._lacked_size:
            self._learnt = self._today
        observation = Observation(
            self._today,
            or_nan(day.log_return),
            jump=jump,
            bent_by=day.bent_by,
            log_slope=day.log_slope,
            size=size,
            completion=day.completion,
        )
        return self._with_legs(observation, since)

    def _resize(self, day: BookDay) -> None:
        """A day lacks its sizes if no model of that time needed them."""
        exposure = self._accounts.exposure(self._today)
        if not self._lacked_size and not math.isnan(carried := day.carried_size or exposure.carried_size):
            self._anchor = self.size / carried
        self.size = self._anchor * (day.size or exposure.size)

    def size_of(self, exposure: BookExposure) -> float:
        """Had the last close had these positions."""
        return self._anchor * exposure.size

    def missed_days(self) -> list[Observation]:
        if not self._lacked_size or math.isnan(self.size):
            return []
        if self._today not in self.stand_ins[:, 0]:
            self.stand_ins = np.vstack([self.stand_ins, self._from_backcast()])
        self._learnt = self._today
        return [
            self._with_legs(Observation(int(day), gain, size=self.size), int(since))
            for close, since, day, gain in self.stand_ins.tolist()
            if close == self._today
        ]

    def _from_backcast(self) -> Array:
        backcast = self._accounts.exposure(self._today).backcast
        assert backcast is not None
        days = backcast.dates[1:]
        rows = np.column_stack([np.full(len(days), self._today), backcast.dates[:-1], days, backcast.raw.sample[1:]])
        return np.asarray(rows[days > self._learnt])

    def _with_legs(self, observation: Observation, since: int) -> Observation:
        accounts = self._accounts
        if not (self._has_legs and since and len(shares := accounts.exposure(self._today).leg_shares)):
            return observation
        moves = np.array(accounts.leg_moves(since, observation.day))
        stale = bool(accounts.stale_series(observation.day))
        return replace(observation, leg_returns=moves, leg_shares=shares, stale_leg=stale)
