"""The risk of a portfolio after a proposed trade."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import UNSET, UnsetType

from streamer.engine.portfolio.figures import split_among_positions
from streamer.engine.portfolio.money import standing_deficiencies
from streamer.engine.portfolio.table_risk import ByHorizon, in_percent, table_risk, without_missed_moves
from streamer.errors import UserError
from streamer.models.observer import OpenItem
from streamer.published.numbers import short
from streamer.published.records import ByLevel, HorizonForecast, Record, WhatIf
from streamer.series.rows.table import Run
from streamer.settings import Settings
from streamer.text import some
from streamer.valuation.accounts import BookExposure
from streamer.valuation.breakdown import gaps_of
from streamer.valuation.instruments import Option
from streamer.valuation.ledger import StatedFigures, Statement
from streamer.valuation.limit_checks import limit_uses, var_limit_of
from streamer.valuation.marks import ValuedBook
from streamer.valuation.parent import ParentAccounts
from streamer.valuation.stress.entries import stress_entries

NEGLIGIBLE = 1e-12  # of a position or of the gross
Measure = Callable[[BookExposure], ByHorizon]  # the pool's risk for any positions; empty if it is not known


def what_if(
    book: str,
    before: BookExposure,
    items: Sequence[OpenItem],
    trade: Mapping[str, float],
    runs: Sequence[Run],
    measure: Measure,
    settings: Settings,
) -> WhatIf:
    """`trade` gives changes in quantity. Raises UserError if it cannot be valued."""
    date = dt.date.fromordinal(before.day)
    after = after_trade(before, trade, runs)
    risk_before = measure(before)
    risk_after = measure(after)
    if not risk_after:
        raise UserError(f"the positions would have too short a history by {date}, or legs that no chosen model takes")
    split_among_positions(risk_before, before, settings)
    split_among_positions(risk_after, after, settings)
    terms = settings.terms_of(book)
    uses = limit_uses(terms, risk_after["1"], after.book.gross, stress_entries(after) if terms.stress_limit else {})
    gross = (before.book.gross, after.book.gross)
    # The trade starts from quantities that are as sure as they were.
    lacks = dict.fromkeys([*standing_deficiencies(before, items), *standing_deficiencies(after, items)])
    limit = var_limit_of(uses) or UNSET
    gaps = gaps_of(after) or UNSET
    return WhatIf(book, date, *gross, risk_before, risk_after, limit, gaps, list(lacks), uses or UNSET)


def after_trade(before: BookExposure, trade: Mapping[str, float], runs: Sequence[Run] = ()) -> BookExposure:
    """At the same close. Raises UserError if the trade cannot be valued."""
    after = before.accounts.holding(_after(before.book, trade), runs).exposure(before.day)
    if isinstance(after.accounts, ParentAccounts) and (unknown := after.accounts.of_unknown_currency(trade)):
        raise UserError(f"the desks are in several currencies; give {some(unknown, 10)} one under [instrument]")
    if unpriced := [symbol for symbol in trade if symbol in after.book.unpriced]:
        date = dt.date.fromordinal(before.day)
        raise UserError(f"there is no price or exchange rate for {some(unpriced, 10)} by {date}")
    if expired := [
        leg.symbol for leg in after.book.expired if leg.symbol in trade and isinstance(leg.instrument, Option)
    ]:
        raise UserError(f"{some(expired, 10)} has expired")
    return after


def _after(book: ValuedBook, trade: Mapping[str, float]) -> Statement:
    statement = book.statement
    held = dict(zip(statement.symbols, statement.amounts, strict=True) if statement.day > book.day else book.quantities)
    for symbol, change in trade.items():
        held[symbol] = held.get(symbol, 0.0) + change
    unsized = {symbol: statement.figures.values[symbol] for symbol in statement.figures.unsized & held.keys()}
    after = Statement.of(max(statement.day, book.day), held)
    return replace(after, figures=StatedFigures(values=unsized, unsized=frozenset(unsized)))


def measure_on_value(record: Record, now: BookExposure, settings: Settings) -> Measure:
    """There, the bank knows only the positions that are held, so others take their risk from the gains table.

    That is corrected by the bank's risk over the table's for those held, as far as the two sets are correlated.
    Most models know nothing of a stale leg's missed moves, so with those the correction would be a false discount.
    """
    plain = table_risk(record.book, without_missed_moves(now), settings)

    def measure(exposure: BookExposure) -> ByHorizon:
        risk = table_risk(record.book, without_missed_moves(exposure), settings)
        likeness = _likeness(now, exposure)
        for days, forecast in risk.items():
            if likeness and days in plain and (pool := record.pooled(int(days))):
                risk[days] = _corrected(forecast, pool, plain[days], likeness, exposure.book.gross)
        return risk

    return measure


def _likeness(one: BookExposure, other: BookExposure) -> float:
    """From 0 to 1: the size of the correlation of their back-casts."""
    if not (one.backcast and other.backcast):
        return 0.0
    _, ours, theirs = np.intersect1d(one.backcast.dates, other.backcast.dates, return_indices=True)
    first = one.backcast.filtered.known[ours]
    second = other.backcast.filtered.known[theirs]
    scale = math.sqrt((first @ first) * (second @ second))
    return abs(float(first @ second)) / scale if scale else 0.0


def _corrected(
    forecast: HorizonForecast, pool: HorizonForecast, plain: HorizonForecast, power: float, gross: float
) -> HorizonForecast:
    def corrected(own: ByLevel | UnsetType, bank: ByLevel | UnsetType, table: ByLevel | UnsetType) -> ByLevel:
        assert own and bank and table
        losses = [own[level] * max(bank[level] / table[level], 0.0) ** power for level in own]
        return dict(zip(own, short(losses), strict=True))

    var = corrected(forecast.var_money, pool.var_money, plain.var_money)
    es = corrected(forecast.es_money, pool.es_money, plain.es_money)
    return HorizonForecast(
        quantiles={}, var=in_percent(var, gross), es=in_percent(es, gross), var_money=var, es_money=es
    )
