"""A risk report as flat tables, for a workbook, a CSV file or frames. Every row says whether its book is incomplete."""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec import UNSET

from streamer.published.records import Sensitivities
from streamer.published.risk import BookRisk, RiskReport
from streamer.report.risk_wording import likely_moves, main_cause, remarks, stress_caveat, tightest

Cell = str | float | bool | dt.date | None
_Rows = Iterator[tuple[Cell, ...]]


class RiskSheet(NamedTuple):
    """One table. Its first `keys` columns tell its rows apart."""

    name: str
    columns: list[str]
    rows: list[list[Cell]]
    keys: int


def _positions(risk: BookRisk) -> _Rows:
    for leg in sorted(risk.positions, key=lambda leg: -abs(leg.es_money or 0.0)):
        held = (leg.symbol, leg.quantity, leg.price, leg.value)
        parts = (leg.es_money, leg.exchange_rate_es_money, leg.marginal_var)
        yield *held, *parts, leg.var_money_without, leg.without_is_estimate


def _contracts(risk: BookRisk) -> _Rows:
    for leg in risk.positions:
        if leg.delta is not UNSET or leg.dv01 is not UNSET:
            yield leg.symbol, *_sensitivities(leg)
    if risk.sensitivities:
        yield "(book)", *_sensitivities(risk.sensitivities)


def _sensitivities(own: Sensitivities) -> list[Cell]:
    dv01 = UNSET if own.dv01 is UNSET else sum(own.dv01.values())
    figures = (own.implied_volatility, own.delta, own.gamma, own.vega, own.theta, own.accrued, own.yield_, own.duration)
    return [None if figure is UNSET else figure for figure in (*figures, dv01)]


def _tenors(risk: BookRisk) -> _Rows:
    yield from ((risk.sensitivities and risk.sensitivities.dv01) or {}).items()


def _parts(risk: BookRisk) -> _Rows:
    yield from (("child", name, part) for name, part in risk.children.items())
    for currency, parts in risk.es_by_currency.items():
        yield "prices in", currency, parts.prices
        if parts.exchange_rate:
            yield "exchange rate of", currency, parts.exchange_rate
    for label, values in risk.es_by_label.items():
        yield from ((f"label {label}", value, part) for value, part in values.items())


def _changes(risk: BookRisk) -> _Rows:
    if detail := risk.change_detail:
        yield from (("positions", symbol, detail.since, part) for symbol, part in detail.trades.items())
        yield from (("market", symbol, detail.since, part) for symbol, part in detail.factors.items())


def _stresses(risk: BookRisk) -> _Rows:
    yield from ((name, entry.gain, stress_caveat(entry)) for name, entry in risk.stress_detail.items())


def _limits(risk: BookRisk) -> _Rows:
    yield from ((measure, use.level, use.money, use.limit, use.used) for measure, use in risk.limits.items())


def _trials(risk: BookRisk) -> _Rows:
    for kind, trial in {"trade": risk.trade, "hedge": risk.hedge}.items():
        if trial:
            used = limit.used if (limit := tightest(trial.limits)) else None
            after = (trial.var_money, trial.es_money, used)
            for symbol, quantity in trial.quantities.items():
                yield kind, symbol, quantity, risk.var_money, risk.es_money, *after, bool(trial.incomplete)


def _notes(risk: BookRisk) -> _Rows:
    yield from ((remark,) for remark in remarks(risk))


def _sheet(report: RiskReport, name: str, keys: str, figures: str, rows_of: Callable[[BookRisk], _Rows]) -> RiskSheet:
    books = report.books.items()
    rows = [[book, *row, risk.currency, bool(risk.incomplete)] for book, risk in books for row in rows_of(risk)]
    return RiskSheet(name, f"book {keys} {figures} currency incomplete".split(), rows, 1 + len(keys.split()))


def _line(report: RiskReport, book: str) -> dict[str, Cell]:
    risk = report.books[book]
    limit = tightest(risk.limits)
    return {
        "book": book,
        "parent": ", ".join(name for name, own in report.books.items() if book in own.children) or None,
        "date": risk.date,
        "positions_as_of": risk.positions_as_of,
        "incomplete": bool(risk.incomplete),
        "currency": risk.currency,
        "level": report.level,
        "var_money": risk.var_money,
        "es_money": risk.es_money,
        "stressed_es_money": risk.stressed_es_money,
        "pnl": risk.pnl,
        "value": risk.value,
        "gross": risk.gross,
        "limit_used": limit.used if limit else None,
        "limit_on": limit.subject if limit else None,
        "change_since": risk.change_detail.since if risk.change_detail else None,
        "change_positions": risk.change.positions if risk.change else None,
        "change_market": risk.change.market if risk.change else None,
        "main_cause": main_cause(risk),
        "diversification": risk.diversification,
        "beta": risk.beta.beta if risk.beta else None,
        "worst_year_from": risk.worst_year.first if risk.worst_year else None,
        "worst_year_to": risk.worst_year.last if risk.worst_year else None,
        "likeliest_moves_in_a_loss": likely_moves(risk),
    }


def books_sheet(report: RiskReport) -> RiskSheet:
    """A line for each book, with a column for each stress."""
    stresses = dict.fromkeys(name for risk in report.books.values() for name in risk.stress)
    lines = [
        _line(report, book) | {f"stress {name}": risk.stress.get(name) for name in stresses}
        for book, risk in report.books.items()
    ]
    return RiskSheet("books", list(lines[0]), [list(line.values()) for line in lines], 1)


def sheets_of(report: RiskReport) -> list[RiskSheet]:
    of_positions = (
        "quantity price value es_money exchange_rate_es_money marginal_var var_money_without without_is_estimate"
    )
    of_contracts = "implied_volatility delta gamma vega theta accrued yield duration dv01"
    of_trials = "quantity var_money es_money var_money_after es_money_after limit_used_after incomplete_after"
    return [
        books_sheet(report),
        _sheet(report, "positions", "symbol", of_positions, _positions),
        _sheet(report, "contracts", "symbol", of_contracts, _contracts),
        _sheet(report, "tenors", "tenor", "dv01", _tenors),
        _sheet(report, "parts", "by name", "es_money", _parts),
        _sheet(report, "changes", "cause symbol", "change_since change", _changes),
        _sheet(report, "stress", "stress", "gain caveat", _stresses),
        _sheet(report, "limits", "measure", "level money limit limit_used", _limits),
        _sheet(report, "trials", "trial symbol", of_trials, _trials),
        _sheet(report, "notes", "", "note", _notes),
    ]
