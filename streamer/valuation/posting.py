"""From the daybook to holdings: values become quantities, and trades are added to what was held before."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from streamer.valuation.daybook import CLOSE, Daybook, Trade
from streamer.valuation.ledger import UNKNOWN, StatedFigures, Statement
from streamer.valuation.marks import Marks
from streamer.valuation.reconciliation import misfit_of_trade, misfits_of
from streamer.valuation.shown_splits import BOOKING_DAYS

_ROUNDING = 1e-9  # of a sale: what it leaves of a holding is then nothing


def posted(marks: Marks, daybook: Daybook, day: int, time: float = CLOSE) -> Statement:
    """The holdings at that time. The ledger must have those of the earlier days."""
    stated, trades = daybook.latest(day, time)
    if stated and not trades and time == CLOSE:
        return _sized(marks, stated)
    base = _sized(marks, stated) if stated else marks.ledger.at(day - 1) or UNKNOWN
    held = defaultdict(float, marks.carried(base, day))
    for symbol in held.keys() - base.figures.converted if stated else ():
        held[symbol] /= marks.pending_split(symbol, day)
    prices = dict(base.figures.prices)
    misfits = misfits_of(marks, base)
    for trade in counted(marks, trades, day):
        held[trade.symbol] += trade.quantity
        if abs(held[trade.symbol]) <= _ROUNDING * abs(trade.quantity):
            held[trade.symbol] = 0.0
        if trade.price is not None:
            prices[trade.symbol] = trade.price
        if text := misfit_of_trade(marks, trade, day):
            misfits[trade.symbol] = text
    values = {
        symbol: value * held[symbol] / amount
        for symbol, value in base.figures.values.items()
        if (amount := base.amount_of(symbol)) and held[symbol]
    }
    figures = StatedFigures(
        {symbol: price for symbol, price in prices.items() if held[symbol]},
        values,
        base.figures.unsized,
        {symbol: text for symbol, text in misfits.items() if held[symbol]},
    )
    return replace(Statement.of(day, held), figures=figures, carried_from=base.stated_on)


def _sized(marks: Marks, statement: Statement) -> Statement:
    """A leg that is given in money buys shares at its day's price."""
    figures = statement.figures
    if not figures.unsized:
        return statement
    legs = (marks.position(name, figures.values[name], statement.day, in_money=True) for name in figures.unsized)
    shares = {leg.symbol: leg.quantity for leg in legs if leg}
    held = dict(zip(statement.symbols, statement.amounts, strict=True)) | shares
    left = replace(figures, unsized=figures.unsized.difference(shares), converted=frozenset(shares))
    return replace(Statement.of(statement.day, held), figures=left)


def counted(marks: Marks, trades: Iterable[Trade], day: int) -> list[Trade]:
    """In the shares of the day's price, and without the corporate actions that the prices state too."""
    found = []
    for trade in trades:
        if not (trade.corporate_action and _has_an_action(marks, trade.symbol, day)):
            split = marks.pending_split(trade.symbol, day)
            price = None if trade.price is None else trade.price * split
            found.append(Trade(trade.symbol, trade.quantity / split, price, trade.time, trade.corporate_action))
    return found


def _has_an_action(marks: Marks, symbol: str, day: int) -> bool:
    first = day - BOOKING_DAYS
    last = day + BOOKING_DAYS
    history = marks.histories[symbol]
    if history.units_on(first) != history.units_on(last) or marks.pending_split(symbol, last) != 1:
        return True
    conversions = (
        (old, *own) for old in marks.lineage.converting for own in marks.lineage.facts(old).conversions.items()
    )
    return any(first <= date <= last and symbol in (old, *into) for old, date, into in conversions)


def trading_gain(marks: Marks, trades: Iterable[Trade], day: int) -> float:
    """From each trade's price to the close."""
    gains = []
    for trade in counted(marks, trades, day):
        if trade.price is not None and not misfit_of_trade(marks, trade, day):
            leg = marks.position(trade.symbol, trade.quantity, day)
            gains.append(
                leg.quantity * leg.instrument.multiplier * (leg.price - trade.price) * leg.rate if leg else 0.0
            )
    return math.fsum(gains)
