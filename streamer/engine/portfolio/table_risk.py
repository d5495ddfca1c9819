"""Risk from the gains table alone, for where the bank of a portfolio on the basis of value cannot give it."""

from copy import copy

from filters.catalogue import DEFAULT_WIDE_MODELS
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.models.pooling import pooled
from streamer.published.numbers import short
from streamer.published.records import ByLevel, HorizonForecast
from streamer.settings import Settings
from streamer.valuation.accounts import BookExposure
from streamer.valuation.risk import RiskMeasures

ByHorizon = dict[str, HorizonForecast]
# With shorts, a shortfall of this many percent has a tail that reaches ruin, where a log return stops.
_NEAR_RUIN = 50.0
_LEVERAGED = 5.0  # so has a short of this many times the value, whatever the past returns suggest


def table_risk(book: str, exposure: BookExposure, settings: Settings) -> ByHorizon:
    """As a new book with these positions would give it; empty if it is not known."""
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


def without_missed_moves(exposure: BookExposure) -> BookExposure:
    """As if no stale leg had moves to make up."""
    twin = copy(exposure)
    if exposure.backcast:
        twin.backcast = copy(exposure.backcast)
        twin.backcast.overdue_variance = 0.0
    return twin


def allow_for_leverage(book: str, risk: ByHorizon, exposure: BookExposure, settings: Settings) -> None:
    """Near ruin, the table's risk is a floor: a short can lose more than the value, and past returns lag leverage."""
    value = exposure.book.value
    shortest = min((position.worth for position in exposure.book.positions), default=0.0)
    shortfall = max(loss for forecast in risk.values() for loss in (forecast.es or {}).values())
    if value <= 0 or shortest >= (0 if shortfall > _NEAR_RUIN else -_LEVERAGED * value):
        return
    for days, floor in table_risk(book, exposure, settings).items():
        own = risk[days]
        assert own.es and own.var_money and own.es_money and floor.var_money and floor.es_money
        _raise_to(floor.var_money, own.var_money, own.var, value)
        _raise_to(floor.es_money, own.es_money, own.es, value)


def _raise_to(floor: ByLevel, money: ByLevel, percent: ByLevel, value: float) -> None:
    for level, share in in_percent(floor, value).items():
        if floor[level] > money[level]:
            money[level] = floor[level]
            percent[level] = min(share, 100.0)  # so that a ruin is always a breach


def in_percent(money: ByLevel, base: float) -> ByLevel:
    return dict(zip(money, short([100 * loss / base for loss in money.values()]), strict=True))
