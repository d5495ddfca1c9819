"""What a portfolio's record says beyond its models' forecasts. Most of it is a sum over the gains table."""

import datetime as dt

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from streamer.engine.portfolio.money import standing_deficiencies
from streamer.engine.portfolio.table_risk import ByHorizon, raise_to_table, table_risk
from streamer.engine.published_days import Published
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, StaleFeed, VarBreach, only_just
from streamer.published.records import HorizonForecast, Record
from streamer.settings import Settings
from streamer.text import some
from streamer.valuation.accounts import BookExposure
from streamer.valuation.breakdown import PositionList, gaps_of, sensitivities_of
from streamer.valuation.children import children_of
from streamer.valuation.ledger import UNKNOWN
from streamer.valuation.limit_checks import limit_notices, limit_uses, var_limit_of
from streamer.valuation.marks import ValuedBook
from streamer.valuation.parent import ParentAccounts
from streamer.valuation.stress.entries import stress_entries

_LEGS_AT_EVERY_HORIZON = 100  # beyond this many, contributions are given at one day only


def date_of(book: ValuedBook) -> dt.date | None:
    """Of its positions. Those in the config are always current."""
    return None if book.statement is UNKNOWN else dt.date.fromordinal(book.statement.day or book.day)


def with_figures(
    record: Record, day: BookDay, exposure: BookExposure, previous: Published | None, settings: Settings
) -> Record:
    """A copy."""
    record = replace(record, models=dict(record.models))
    pool = record.models.get("pool")
    risk = {days: replace(forecast) for days, forecast in ((pool and pool.forecast) or {}).items()}
    if pool and record.held == "portfolio_worthless":
        risk = {
            days: HorizonForecast(quantiles={}, var={}, var_money=linear.var_money, es_money=linear.es_money)
            for days, linear in table_risk(record.book, exposure, settings).items()
        }
    elif record.held == "suspect_price":  # its models repeat a forecast for positions whose worth may have leapt
        raise_to_table(record.book, risk, exposure, settings)
    positions = split_among_positions(risk, exposure, settings)
    if pool and risk:
        record.models["pool"] = replace(pool, forecast=risk)
    if record.basis:
        record.legs = positions.shares()
    record.positions = positions.entries()
    record.sensitivities = sensitivities_of(exposure.book) or UNSET
    if isinstance(exposure.accounts, ParentAccounts):
        es_money = (risk["1"].es_money or {}) if "1" in risk else {}
        record.children = children_of(exposure.accounts, exposure.book, es_money)
    record.positions_as_of = date_of(exposure.book)
    record.incomplete = list(
        standing_deficiencies(exposure, day.open_items) if day.incomplete is None else day.incomplete
    )
    table = exposure.table
    unmeasured = table.unmeasured if table else []
    if table and not table.backcast.too_short:
        record.worst_days = table.worst_days()
    record.gaps = gaps_of(exposure) or UNSET
    stresses = stress_entries(exposure)
    uses = limit_uses(settings.terms_of(record.book), risk.get("1"), exposure.book.gross, stresses)
    record.stress = stresses or UNSET
    record.limits = uses or UNSET
    record.limit = var_limit_of(uses) or UNSET
    notices = list(limit_notices(uses, previous.over_limits if previous else ()))
    last_var_money = previous.var_money if previous else None  # where it was in money only
    if unmeasured and risk:
        text = f"The risk leaves out {some(unmeasured, 10)}: a series in differences needs a first move."
        notices.append(Notice("unmeasured", StaleFeed(message=text, legs=unmeasured[:10])))
    if last_var_money is not None and record.pnl and -record.pnl > last_var_money:
        notices.append(_breach_in_money(-record.pnl, last_var_money, settings.levels[0]))
    record.alerts = [*record.alerts, *(notice.addressed(record.book, record.date) for notice in notices)]
    return record


def split_among_positions(risk: ByHorizon, exposure: BookExposure, settings: Settings) -> PositionList:
    """The bank says how large the shortfall is, and the gains table who causes it."""
    book = exposure.book
    horizons = [(days, forecast) for days, forecast in risk.items() if forecast.es]
    horizons = horizons[: 1 if len(book.positions) > _LEGS_AT_EVERY_HORIZON else None]
    table = exposure.table
    nothing = np.zeros((len(settings.levels), len(book.positions)))
    shares = [table.shortfall_shares(settings.levels, int(days)) if table else nothing for days, _ in horizons]
    positions = PositionList(book, shares[0] if shares else nothing, len(settings.levels) * len(horizons))
    for (_, forecast), own in zip(horizons, shares, strict=True):
        positions.contribute(forecast, own)
    if horizons:
        positions.label(horizons[0][1])
    return positions


def _breach_in_money(loss: float, var: float, level: float) -> Notice:
    lost = f"{loss:,.2f}"
    limit = f"{var:,.2f}"
    text = f"The loss of {lost} in money {only_just(lost, limit)}exceeded the {100 * level:g}% VaR of {limit}."
    return Notice("", VarBreach(message=text, level=level, loss=round(loss, 6), var=var))
