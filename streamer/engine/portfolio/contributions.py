"""Where a book's risk lies: by position, by label and by currency."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from filters.wide.hedges import usual_sds
from streamer.currencies import pair_in
from streamer.engine.portfolio.gauge import RiskGauge
from streamer.engine.portfolio.what_if import NEGLIGIBLE, after_trade
from streamer.instruments import RiskFactor
from streamer.published.numbers import finite
from streamer.published.risk import CurrencyRisk, PositionRisk
from streamer.valuation.breakdown import UNLABELLED, priced_entry, unpriced_entries
from streamer.valuation.gains import GainsTable
from streamer.valuation.instruments import Position
from streamer.valuation.marks import ValuedBook

_LEAST_MEASURED = 5
_MEASURED_LEGS = 500  # in all the trials of one book, whose cost grows with its legs


class VarWithout(NamedTuple):
    """A book's VaR if one position were closed."""

    money: float | None
    is_estimate: bool = False


def position_risks(gauge: RiskGauge) -> list[PositionRisk]:
    """Every position, in the order of the book's, and then those that have no price."""
    book = gauge.held.book
    entries = [*map(priced_entry, book.positions), *unpriced_entries(book)]
    rows = [PositionRisk(**asdict(entry)) for entry in entries]
    var = gauge.var
    es = gauge.es
    if var is None or es is None:
        return rows
    table = gauge.held.table
    shares = table.shortfall_shares([gauge.level], 1)[0].tolist() if table else [0.0] * len(book.positions)
    marginals = table.marginal_shares(gauge.level) if table else {}
    without = _var_without(gauge, table, var) if table else {}
    for place, (position, share) in enumerate(zip(book.positions, shares, strict=True)):
        closed = without.get(position.symbol, VarWithout(var))
        rows[place] = replace(
            rows[place],
            es_money=es * share,
            exchange_rate_es_money=es * _share_of_rates(position, marginals),
            marginal_var=var * share / position.worth if position.worth else None,
            var_money_without=closed.money,
            without_is_estimate=closed.is_estimate,
        )
    return rows


def _share_of_rates(position: Position, marginals: Mapping[RiskFactor, float]) -> float:
    instrument = position.instrument
    rates = instrument.factors if instrument.is_rate else instrument.rates
    return sum(amount * marginals.get(own, 0.0) for own, amount in position.exposures if own in rates)


def _var_without(gauge: RiskGauge, table: GainsTable, var: float) -> dict[str, VarWithout]:
    """The models measure those that matter most. For the others, VaR is scaled by the sd of what is left."""
    book = gauge.held.book
    ratios = np.full(len(book.at_risk), np.inf)  # a perfect hedge has no sd to scale by
    if not table.backcast.too_short and table.backcast.size:
        whole = table.backcast.revalued.known * book.gross / 100
        ratios = usual_sds(whole - table.filtered_gains(book.at_risk)) / usual_sds(whole)
    # A trace of the position is left, which changes nothing and spares the making of other scenarios.
    sold = 1 - NEGLIGIBLE if len(ratios) > 1 else 1.0
    without = {}
    for rank, place in enumerate(np.argsort(-np.abs(ratios - 1), kind="stable").tolist()):
        leg = book.at_risk[place]
        if rank < max(_MEASURED_LEGS // len(ratios), _LEAST_MEASURED):
            without[leg.symbol] = VarWithout(gauge.var_of(after_trade(gauge.held, {leg.symbol: -sold * leg.quantity})))
        else:
            without[leg.symbol] = VarWithout(finite(var * ratios.item(place)), is_estimate=True)
    return without


def es_by_label(book: ValuedBook, rows: Sequence[PositionRisk]) -> dict[str, dict[str, float]]:
    """By label and its value. Each label's parts sum to the ES."""
    kinds = sorted({kind for position in book.positions for kind in position.instrument.labels})
    sums: dict[str, dict[str, float]] = {}
    for position, row in zip(book.positions, rows, strict=False):
        for kind in kinds if row.es_money is not None else ():
            parts = sums.setdefault(kind, {})
            value = position.instrument.labels.get(kind, UNLABELLED)
            parts[value] = parts.get(value, 0.0) + (row.es_money or 0.0)
    return sums


def es_by_currency(book: ValuedBook, rows: Sequence[PositionRisk], base: str | None) -> dict[str, CurrencyRisk]:
    sums: dict[str, CurrencyRisk] = defaultdict(CurrencyRisk)
    for position, row in zip(book.positions, rows, strict=False):
        if row.es_money is not None and row.exchange_rate_es_money is not None:
            total = sums[_currency_of(position, base)]
            total.prices += row.es_money - row.exchange_rate_es_money
            total.exchange_rate += row.exchange_rate_es_money
    return dict(sorted(sums.items()))


def _currency_of(position: Position, base: str | None) -> str:
    """A position in an exchange rate is one in its foreign side, and a cross goes by both."""
    instrument = position.instrument
    if instrument.is_rate and (pair := pair_in(position.symbol)):
        return "/".join(currency for currency in pair if currency != base)
    return instrument.currency or (UNLABELLED if instrument.rates else base or UNLABELLED)
