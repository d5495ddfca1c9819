"""Risk from the gains table alone, for where the bank of a portfolio on the basis of value cannot give it."""

from copy import copy

from filters.catalogue import DEFAULT_WIDE_MODELS
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.models.observer import sizes_of
from streamer.models.pooling import bent, pooled, widened
from streamer.published.numbers import short
from streamer.published.records import ByLevel, HorizonForecast
from streamer.settings import Settings
from streamer.valuation.accounts import BookExposure
from streamer.valuation.risk import RiskMeasures

ByHorizon = dict[str, HorizonForecast]
_HEDGED = 0.25  # of the value, in shorts, from which a portfolio's leverage changes faster than its own past shows
_NEAR_RUIN = 50.0  # with any short, a shortfall of this many percent reaches ruin, where a log return stops


def table_risk(book: str, exposure: BookExposure, settings: Settings) -> ByHorizon:
    """As a new book with these positions would give it; empty if it is not known."""
    measures = RiskMeasures(settings.levels, (), in_points=True, in_money=True)
    if exposure.is_flat:
        return measures.of_nothing(settings.horizons)
    bank = Bank(Lineup(book, DEFAULT_WIDE_MODELS, is_portfolio=True, on_gross=True), settings)
    bank.hold(exposure, exposure.size)
    forecasts = {name: own for name, own in bank.forecast(sizes_of(exposure.jumps)).items() if own.distributions}
    if not forecasts:
        return {}
    pool = pooled(forecasts, dict.fromkeys(forecasts, 1 / len(forecasts)), settings.horizons)
    return measures.of(bent(widened(pool, exposure.peg_variance), exposure.backcast), exposure.book.gross)


def without_missed_moves(exposure: BookExposure) -> BookExposure:
    """As if no stale leg had moves to make up."""
    twin = copy(exposure)
    if exposure.backcast:
        twin.backcast = copy(exposure.backcast)
        twin.backcast.overdue_variance = 0.0
    return twin


def allow_for_leverage(book: str, risk: ByHorizon, exposure: BookExposure, settings: Settings) -> None:
    """With shorts, the table's risk is a floor: they can lose more than the value, and past returns lag leverage."""
    shorts = -sum(min(position.worth, 0.0) for position in exposure.book.positions)
    shortfall = max(loss for forecast in risk.values() for loss in (forecast.es or {}).values())
    if shorts > (0 if shortfall > _NEAR_RUIN else _HEDGED * exposure.book.value):
        raise_to_table(book, risk, exposure, settings)


def raise_to_table(book: str, risk: ByHorizon, exposure: BookExposure, settings: Settings) -> None:
    value = exposure.book.value
    for days, floor in table_risk(book, exposure, settings).items() if risk and value > 0 else ():
        own = risk[days]
        assert own.es and own.var_money and own.es_money and floor.var_money and floor.es_money
        own.var_money, own.var = _raised(floor.var_money, own.var_money, own.var, value)
        own.es_money, own.es = _raised(floor.es_money, own.es_money, own.es, value)


def _raised(floor: ByLevel, money: ByLevel, percent: ByLevel, value: float) -> tuple[ByLevel, ByLevel]:
    higher = {level: loss for level, loss in floor.items() if loss > money[level]}
    # At most all of it, so that a ruin is always a breach.
    return money | higher, percent | {level: min(share, 100.0) for level, share in in_percent(higher, value).items()}


def in_percent(money: ByLevel, base: float) -> ByLevel:
    return dict(zip(money, short([100 * loss / base for loss in money.values()]), strict=True))
