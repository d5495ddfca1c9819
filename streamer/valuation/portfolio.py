"""A portfolio's day, from those of its legs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from filters.valuation.holdings import growth
from filters.valuation.losses import in_money, loss_of
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, PortfolioWorthless
from streamer.series.days import SeriesDay
from streamer.settings import Portfolio


@dataclass
class Leg:
    """A leg on a date that all the legs have, with what it went through since the last such date."""

    day: SeriesDay
    move: float
    gap_move: float | None  # if it has come back from a long gap


class PortfolioValuer:
    """Takes the legs' days in order, and values the portfolio's positions on each."""

    def __init__(self, portfolio: Portfolio, in_points: Sequence[bool]) -> None:
        self._portfolio = portfolio
        self._in_points = in_points
        self._exposures: tuple[float, ...] | None = None  # None until the value is positive
        self._solvent = True
        self._last_worth: Sequence[float] = ()

    def _worth(self, legs: Sequence[SeriesDay]) -> list[float]:
        if weights := self._portfolio.weights:
            return [self._portfolio.value * weight / sum(weights.values()) for weight in weights.values()]
        return [quantity * leg.value for quantity, leg in zip(self._quantities(legs), legs, strict=True)]

    def _quantities(self, legs: Sequence[SeriesDay]) -> list[float]:
        """In today's shares."""
        return [holding * leg.shares for holding, leg in zip(self._portfolio.holdings.values(), legs, strict=True)]

    def _exposed(self, legs: Sequence[SeriesDay], worth: Sequence[float], value: float) -> tuple[float, ...]:
        """The percent of the value that a move of 1 in each leg is worth: of 1%, or of one point."""
        if not self._in_points:
            return tuple(part / value for part in worth)
        parts = zip(worth, self._quantities(legs), self._in_points, strict=True)
        return tuple(100 * quantity / value if in_points else part / value for part, quantity, in_points in parts)

    def _day(self, legs: Sequence[SeriesDay], worth: Sequence[float]) -> BookDay:
        holdings = zip(self._portfolio.holdings, legs, strict=False)  # weights do not depend on a level
        unsettled = {symbol: leg.unsettled.date for symbol, leg in holdings if leg.unsettled}
        gross = math.fsum(map(abs, worth))
        return BookDay(legs[0].date, math.fsum(worth), unsettled=unsettled or None, gross=gross)

    def _gain(self, legs: Sequence[Leg]) -> float | None:
        """In money, since the last step."""
        if not self._last_worth:
            return None
        moves = [leg.move + (leg.gap_move or 0.0) for leg in legs]
        gains = [-in_money(loss_of(move), worth) for move, worth in zip(moves, self._last_worth, strict=True)]
        if self._in_points:
            parts = zip(gains, moves, self._quantities([leg.day for leg in legs]), self._in_points, strict=True)
            gains = [quantity * move if in_points else gain for gain, move, quantity, in_points in parts]
        return math.fsum(gains)

    def in_doubt(self, legs: Sequence[SeriesDay]) -> BookDay:
        """A day on which some leg's price looks false. The legs' moves wait for the next."""
        return replace(self._day(legs, self._worth(legs)), held="suspect_price")

    def step(self, legs: Sequence[Leg]) -> BookDay:
        leg_days = [leg.day for leg in legs]
        worth = self._worth(leg_days)
        day = replace(self._day(leg_days, worth), pnl=self._gain(legs))
        self._last_worth = worth
        moves = tuple(leg.move for leg in legs)
        before = self._exposures
        self._exposures = self._exposed(leg_days, worth, day.value) if day.value > 0 else None
        grown = growth(before, moves, self._in_points) if before else 1.0
        if self._exposures is None or grown <= 0:
            ruined = replace(day, ruin=100 * (1 - grown)) if before else day
            return self._worthless(ruined, min(day.value, grown * day.value))
        self._solvent = True
        day = replace(day, leg_shares=tuple(part / day.value for part in worth))
        if self._in_points:
            day = replace(day, leg_exposures=self._exposures)
        if before is None:
            return day
        if any(leg.gap_move is not None for leg in legs):
            return replace(day, held="long_gap")
        # One stale leg, or one of cash, must not hide the others' losses.
        if all(leg.day.held for leg in legs):
            return replace(day, held="stale_feed")
        stale_leg = any(leg.day.held for leg in legs)
        return replace(day, log_return=100 * math.log(grown), leg_returns=moves, stale_leg=stale_leg)

    def _worthless(self, day: BookDay, value: float) -> BookDay:
        text = f"The portfolio's value is down to {value:g}; until it is positive, its risk is in money only."
        notices = (Notice("", PortfolioWorthless(message=text)),) if self._solvent else ()
        self._solvent = False
        return replace(day, held="portfolio_worthless", notices=notices)
