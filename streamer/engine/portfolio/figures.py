"""What a portfolio's record says beyond its models' forecasts. Most of it is a sum over the gains table."""

from collections.abc import Mapping

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from filters.catalogue import DEFAULT_WIDE_MODELS
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.models.pooling import pooled
from streamer.published.alerts import Notice, StaleFeed, VarBreach, only_just
from streamer.published.records import HorizonForecast, Record
from streamer.settings import Settings
from streamer.text import some
from streamer.valuation.accounts import BookExposure
from streamer.valuation.breakdown import PositionList, gaps_of, limit_notices, limit_of
from streamer.valuation.risk import RiskMeasures

ByHorizon = dict[str, HorizonForecast]
_LEGS_AT_EVERY_HORIZON = 100  # beyond this many, contributions are given at one day only
# With shorts, a shortfall of this many percent has a tail that reaches ruin, where a log return stops.
_NEAR_RUIN = 50.0
_LEVERAGED = 5.0  # so has a short of this many times the value, whatever the past returns suggest


def with_figures(record: Record, exposure: BookExposure, last_var_money: float | None, settings: Settings) -> Record:
    """A copy. `last_var_money` is the day before's VaR, if that was in money only."""
    record = replace(record, models=dict(record.models))
    pool = record.models.get("pool")
    risk = {days: replace(forecast) for days, forecast in ((pool and pool.forecast) or {}).items()}
    if pool and not record.basis and (record.held == "portfolio_worthless" or _is_near_ruin(record, risk)):
        _uncap(risk, table_risk(record.book, exposure, settings), record.value)
    positions = split_among_positions(risk, exposure, settings)
    if pool and risk:
        record.models["pool"] = replace(pool, forecast=risk)
    if record.basis:
        record.legs = positions.shares()
    table = exposure.table
    unmeasured = table.unmeasured if table else []
    if table and not table.backcast.too_short:
        record.worst_days = table.worst_days()
    record.gaps = gaps_of(exposure.book, unmeasured) or UNSET
    record.limit = limit_of(record.book, risk.get("1"), settings) or UNSET
    notices = limit_notices(record.limit or None, settings.levels[0])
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
    horizons = [forecast for forecast in risk.values() if forecast.es]
    horizons = horizons[: 1 if len(book.positions) > _LEGS_AT_EVERY_HORIZON else None]
    shares = np.zeros((len(settings.levels), len(book.positions)))
    if exposure.table and horizons:
        shares = exposure.table.shortfall_shares(settings.levels)
    positions = PositionList(book, shares, len(settings.levels) * len(horizons))
    for forecast in horizons:
        positions.contribute(forecast)
    if horizons:
        positions.label(horizons[0], settings)
    return positions


def table_risk(book: str, exposure: BookExposure, settings: Settings) -> ByHorizon:
    """From the gains table alone, as a new book with these positions would give it; empty if it is not known."""
    measures = RiskMeasures(settings.levels, (), in_points=True, in_money=True)
    if exposure.is_flat:
        return measures.of_nothing(settings.horizons)
    bank = Bank(Lineup(book, DEFAULT_WIDE_MODELS, is_portfolio=True, on_gross=True), settings)
    bank.hold(exposure, exposure.size)
    forecasts = {name: forecast for name, forecast in bank.forecast().items() if forecast.distributions}
    if not forecasts:
        return {}
    pool = pooled(forecasts, dict.fromkeys(forecasts, 1 / len(forecasts)), settings.horizons)
    return measures.of(pool, exposure.book.gross)


def _is_near_ruin(record: Record, risk: Mapping[str, HorizonForecast]) -> bool:
    shortfalls = [loss for horizon in risk.values() for loss in (horizon.es or {}).values()]
    shortest = min((record.legs or {}).values(), default=0)
    return shortest < -_LEVERAGED or (shortest < 0 and max(shortfalls, default=0) > _NEAR_RUIN)


def _uncap(risk: ByHorizon, uncapped: ByHorizon, value: float) -> None:
    """A log return cannot lose more than the value, and a short can."""
    for days, linear in uncapped.items():
        own = risk.get(days)
        if own is None:
            risk[days] = HorizonForecast(quantiles={}, var={}, var_money=linear.var_money, es_money=linear.es_money)
            continue
        if own.var_money and linear.var_money:
            own.var_money = own.var_money | {level: loss for level, loss in linear.var_money.items() if loss > value}
        if own.es_money and linear.es_money:
            own.es_money = own.es_money | {level: loss for level, loss in linear.es_money.items() if loss > value}


def _breach_in_money(loss: float, var: float, level: float) -> Notice:
    lost = f"{loss:,.2f}"
    limit = f"{var:,.2f}"
    text = f"The loss of {lost} in money {only_just(lost, limit)}exceeded the {100 * level:g}% VaR of {limit}."
    return Notice("", VarBreach(message=text, level=level, loss=round(loss, 6), var=var))
