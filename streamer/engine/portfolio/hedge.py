"""The quantities of some symbols that lower a book's ES most, and the book's beta to its index."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.hedges import independent_steps, least_risk, usual_sds
from streamer.engine.portfolio.gauge import RiskGauge
from streamer.engine.portfolio.what_if import NEGLIGIBLE, after_trade
from streamer.errors import UserError
from streamer.published.numbers import short
from streamer.published.risk import Beta
from streamer.text import some
from streamer.valuation.accounts import LEAST_DAYS_TO_SIZE, BookExposure
from streamer.valuation.instruments import Position

_STEP = 0.25  # of the sd of the hedged book
_WORTH_A_STEP = 0.01  # of its ES
_BEYOND_CHANCE = 0.1  # of its ES. On normal gains, a search finds a few percent in the last days' trend alone
_MOST_STEPS = 8


class HedgeGains(NamedTuple):
    """By day, in money at today's volatility: the gains of a book, and of one unit of each hedge."""

    book: Array
    hedges: Array
    units: Sequence[Position]


def _hedge_gains(held: BookExposure, symbols: Sequence[str]) -> HedgeGains:
    """Raises UserError for a symbol that cannot be a hedge."""
    date = dt.date.fromordinal(held.day)
    book = held.book
    marks = held.accounts.marks
    found = {symbol: marks.position(symbol, 1.0, held.day, max(held.day, book.statement.day)) for symbol in symbols}
    if unpriced := [symbol for symbol, unit in found.items() if unit is None]:
        raise UserError(f"there is no price or exchange rate for {some(unpriced, 10)} by {date}")
    units = list(filter(None, found.values()))
    for unit in units:
        if not replace(book, positions=[unit]).at_risk or unit.instrument.expiry <= held.day:
            raise UserError(f"{unit.symbol} has no risk on {date}, so it hedges nothing")
    traces = [marks.position(unit.symbol, _trace(unit, book.gross), held.day, book.statement.day) for unit in units]
    wider = replace(book, positions=[*book.positions, *filter(None, traces)])
    table = held.accounts.table(wider)
    wider_pasts = marks.pasts_of(wider)
    for unit in units:
        if unit.instrument.price and wider_pasts[unit.risk_factors[0].symbol].index(held.day) < LEAST_DAYS_TO_SIZE:
            raise UserError(f"{unit.symbol} has under {LEAST_DAYS_TO_SIZE} days of returns by {date}")
    if table.backcast.days < LEAST_DAYS_TO_SIZE:
        raise UserError(f"the positions have under {LEAST_DAYS_TO_SIZE} days of returns by {date}")
    return HedgeGains(table.backcast.revalued.known * wider.gross / 100, table.filtered_gains(units), units)


def _trace(unit: Position, gross: float) -> float:
    """A quantity that brings its factors into the table, and changes nothing."""
    return NEGLIGIBLE * gross / abs(unit.worth or unit.per_point or 1.0)


def best_hedge(gauge: RiskGauge, symbols: Sequence[str]) -> dict[str, float]:
    """That of least sd, which for normal gains is that of least ES; unless a search finds a clearly lower ES."""
    if gauge.held.table is None:
        return dict.fromkeys(symbols, 0.0)
    gains = _hedge_gains(gauge.held, symbols)

    def es_with(quantities: Array) -> float:
        es = gauge.es_of(after_trade(gauge.held, dict(zip(symbols, quantities.tolist(), strict=True))))
        return np.inf if es is None else es

    least_sd = least_risk(gains.book, gains.hedges)
    start = min(least_sd, np.zeros(len(symbols)), key=es_with)
    steps = _STEP * usual_sds(gains.book + start @ gains.hedges) * independent_steps(gains.hedges)
    found = _descend(es_with, start, steps)
    best = found if es_with(found) < (1 - _BEYOND_CHANCE) * es_with(least_sd) else start
    return dict(zip(symbols, short(best), strict=True))


def _descend(cost: Callable[[Array], float], start: Array, steps: Array) -> Array:
    best = start
    least = cost(start)
    for _ in range(_MOST_STEPS if len(steps) else 0):
        neighbours = [*(best + steps), *(best - steps)]
        costs = list(map(cost, neighbours))
        if min(costs) >= (1 - _WORTH_A_STEP) * least:
            break
        least = min(costs)
        best = neighbours[costs.index(least)]
    return best


def beta_to(index: str, held: BookExposure, base: float) -> Beta:
    """`base` is what the book's return is a share of. Raises UserError if the index has too few prices."""
    gains = _hedge_gains(held, [index])
    money = -least_risk(gains.book, gains.hedges).item() * gains.units[0].worth
    return Beta(index, *short([money / base, money]))
