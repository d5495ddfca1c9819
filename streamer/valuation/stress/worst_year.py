"""Stressed ES: that of today's positions in their worst 250 days of all the history."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.wide.stress import YEAR, first_moves, simple, trading_dates, with_whole_past, worst_year
from streamer.valuation.accounts import BookExposure
from streamer.valuation.stress.factors import StressFactors


@dataclass(frozen=True)
class StressedEs:
    """The one-day ES in money over the days from `first` through `last`. The lists are as in a `Stress`."""

    money: float
    first: dt.date
    last: dt.date
    proxied: Mapping[str, Sequence[str]]
    unstressed: Sequence[str]
    doubtful: Sequence[str]


def stressed_es(exposure: BookExposure, level: float) -> StressedEs | None:
    """None if nothing is at risk, or the history is under 250 days."""
    if exposure.table is None:
        return None
    factors = StressFactors(exposure)
    past = factors.past(is_whole=True)
    weights = factors.guided_weights
    dates = trading_dates(past.moves, weights)
    if len(dates) < YEAR:
        return None
    moves, followed = with_whole_past(past.moves, weights)
    starts = np.r_[0, dates[:-1] + 1]
    changes = simple(np.add.reduceat(moves, starts, axis=1), ~past.in_points)
    gains = np.asarray(
        sum(factors.gains(exposure.book.at_risk, changes, exposure.table.next_session(exposure.book.at_risk)))
    )
    start, money = worst_year(gains, level)
    first = int(past.days[dates[start]])
    last = int(past.days[dates[start + YEAR - 1]])
    young = np.flatnonzero(first_moves(past.moves)[: len(factors.held)] > dates[start]).tolist()
    return StressedEs(
        money,
        dt.date.fromordinal(first),
        dt.date.fromordinal(last),
        proxied=factors.named({row: followed[row] for row in young if row in followed}),
        unstressed=sorted([*exposure.book.unpriced, *(factors.symbols[row] for row in young if row not in followed)]),
        doubtful=factors.doubtful(first - 1, last),
    )
