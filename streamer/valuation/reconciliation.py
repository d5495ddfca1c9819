"""Our arithmetic against a statement's own prices and values. A gap between them is most often a mistake of unit."""

import datetime as dt
import math

from streamer.valuation.daybook import Trade
from streamer.valuation.instruments import Margined, Position
from streamer.valuation.ledger import Statement
from streamer.valuation.marks import Marks

_OF_A_STATEMENT = 1.1  # times the last two closes, beyond which its figure does not fit
_OF_A_TRADE = 1.3  # which may be at any price of the day
_ROUNDED = 1.0  # in money: small values are written to the cent, or to the unit
_CAUSES = {
    100: "as between pence and pounds, or for an option or a bond",
    1000: "as for figures in thousands",
}


def _closes(marks: Marks, leg: Position) -> list[float]:
    """The day's price and the one before it, since an export may be of any moment in between."""
    history = marks.histories[leg.symbol]
    index = history.index(leg.day)
    closes = [history.marks[own] / history.units[index] for own in range(max(index - 1, 0), index + 1)]
    leeway = leg.pricer.leeway(leg.place) if leg.pricer else 0.0
    return [*closes, leg.price - leeway, leg.price + leeway]


def _fits(given: float, ours: list[float], factor: float) -> bool:
    slack = (factor - 1) * min(map(abs, ours))
    return min(ours) - slack <= given <= max(ours) + slack


def _likely_cause(ratio: float) -> str:
    if ratio <= 0:
        return "so the position may be short" if ratio else "so it may be worthless"
    factor = max(ratio, 1 / ratio)
    if cause := next(
        (f"a factor of {size:,}, {text}" for size, text in _CAUSES.items() if 0.9 < factor / size < 1.1), ""
    ):
        return cause
    if factor > 1.9 and math.isclose(factor, round(factor), rel_tol=0.002):
        return f"a factor of {round(factor):,}, as for a multiplier, a split or an exchange rate"
    return f"a factor of {factor:.4g}, as for an exchange rate, an adjusted price or another date"


def misfits_of(marks: Marks, statement: Statement) -> dict[str, str]:
    """By symbol, what does not fit."""
    figures = statement.figures
    if statement.is_carried:
        return dict(figures.misfits)
    symbols = (figures.prices.keys() | figures.values.keys()) - figures.unsized - figures.converted
    legs = (marks.position(symbol, statement.amount_of(symbol), statement.day) for symbol in sorted(symbols))
    return {leg.symbol: text for leg in legs if leg and leg.quantity and (text := _misfit(marks, leg, statement))}


def _misfit(marks: Marks, leg: Position, statement: Statement) -> str | None:
    """A value may be in the book's currency or in the leg's. That of a future may be anything, so its price is used."""
    if leg.instrument.price is None or not (leg.price and leg.marked):
        return None
    date = dt.date.fromordinal(statement.day)
    closes = _closes(marks, leg)
    value = statement.figures.values.get(leg.symbol)
    if value is not None and not isinstance(leg.instrument, Margined):
        given = -abs(value) if leg.worth < 0 else value
        worths = ([leg.worth * close / leg.price / rate for close in closes] for rate in (1.0, leg.rate))
        if abs(given - leg.worth) <= _ROUNDED or any(_fits(given, own, _OF_A_STATEMENT) for own in worths):
            return None
        return (
            f"The statement of {date} values {leg.symbol} at {value:,.2f}, and its price and terms give "
            f"{leg.worth:,.2f}: {_likely_cause(given / leg.worth)}."
        )
    price = statement.figures.prices.get(leg.symbol, 0.0) * marks.pending_split(leg.symbol, leg.day)
    if not price or _fits(price, closes, _OF_A_STATEMENT):
        return None
    return (
        f"The statement of {date} prices {leg.symbol} at {price:g}, and its close is {leg.price:g}: "
        f"{_likely_cause(price / leg.price)}."
    )


def misfit_of_trade(marks: Marks, trade: Trade, day: int) -> str | None:
    """Such a price is in no gain."""
    leg = marks.position(trade.symbol, trade.quantity, day)
    if (
        trade.price is None
        or leg is None
        or not (leg.price and leg.marked)
        or leg.instrument.price is None
        or leg.per_point is not None
    ):
        return None
    if _fits(trade.price, _closes(marks, leg), _OF_A_TRADE):
        return None
    return (
        f"{trade.symbol} was traded at {trade.price:g} on {dt.date.fromordinal(day)}, and its close is {leg.price:g}: "
        f"{_likely_cause(trade.price / leg.price)}. The trade counts from the close."
    )
