"""A portfolio's day, from those of its legs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from filters.valuation.holdings import growth
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, PortfolioWorthless
from streamer.series.days import SeriesDay
from streamer.settings import Portfolio


@dataclass
class Leg:
    """A leg on a date that all the legs have, with what it went through since the last such date."""

    day: SeriesDay
    move: float
    interrupted: bool  # it has come back from a long gap


class PortfolioValuer:
    """Takes the legs' days in order, and values the portfolio's positions on each."""

    def __init__(self, portfolio: Portfolio, in_points: Sequence[bool]) -> None:
        self._portfolio = portfolio
        self._in_points = in_points
        self._exposures: tuple[float, ...] | None = None  # None until the value is positive
        self._solvent = True

    def _worth(self, legs: Sequence[SeriesDay]) -> list[float]:
        if weights := self._portfolio.weights:
            return [self._portfolio.value * weight / sum(weights.values()) for weight in weights.values()]
        held = zip(self._portfolio.holdings.values(), legs, strict=True)
        return [quantity * leg.units * leg.value for quantity, leg in held]

    def _exposed(self, worth: Sequence[float], value: float) -> tuple[float, ...]:
        """The percent of the value that a move of 1 in each leg is worth: of 1%, or of one point."""
        exposures = [part / value for part in worth]
        for leg, (quantity, in_points) in enumerate(
            zip(self._portfolio.holdings.values(), self._in_points, strict=False)
        ):
            if in_points:
                exposures[leg] = 100 * quantity / value
        return tuple(exposures)

    def in_doubt(self, legs: Sequence[SeriesDay]) -> BookDay:
        """A day on which some leg's price looks false. The legs' moves wait for the next."""
        return BookDay(legs[0].date, math.fsum(self._worth(legs)), held="suspect_price")

    def step(self, legs: Sequence[Leg]) -> BookDay:
        worth = self._worth([leg.day for leg in legs])
        day = BookDay(legs[0].day.date, math.fsum(worth))
        moves = tuple(leg.move for leg in legs)
        before = self._exposures
        self._exposures = self._exposed(worth, day.value) if day.value > 0 else None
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
        if any(leg.interrupted for leg in legs):
            return replace(day, held="long_gap")
        # One stale leg, or one of cash, must not hide the others' losses.
        if all(leg.day.held for leg in legs):
            return replace(day, held="stale_feed")
        stale_leg = any(leg.day.held for leg in legs)
        return replace(day, log_return=100 * math.log(grown), leg_returns=moves, stale_leg=stale_leg)

    def _worthless(self, day: BookDay, value: float) -> BookDay:
        text = f"The portfolio's value is down to {value:g}; it has no return or VaR until it is positive."
        notices = (Notice("", PortfolioWorthless(message=text)),) if self._solvent else ()
        self._solvent = False
        return replace(day, held="portfolio_worthless", notices=notices)
