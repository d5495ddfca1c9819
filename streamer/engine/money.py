"""What the record of a portfolio in percent of its value says in money, beyond its percent times that value."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
from msgspec import UNSET

from filters.catalogue import DEFAULT_WIDE_MODELS
from filters.exposed import WINDOW
from streamer.engine.trading.appraisal import Appraiser
from streamer.models.scoreboard import Scoreboard
from streamer.models.wide_bank import WideBank
from streamer.published.alerts import Notice, VarBreach, only_just
from streamer.published.records import HorizonForecast, Record
from streamer.series.rows.reader import SeriesReader
from streamer.series.rows.track import Track
from streamer.settings import Settings
from streamer.valuation.breakdown import add_labels, limit_notices, limit_of
from streamer.valuation.ledger import Ledger, configured
from streamer.valuation.marks import Marks
from streamer.valuation.terms import TermSheet

# With shorts, a shortfall of this many percent has a tail that reaches ruin, where a log return stops.
_NEAR_RUIN = 50.0
_LEVERAGED = 5.0  # so has a short of this many times the value, whatever the past returns suggest


def add_money(record: Record, readers: Mapping[str, SeriesReader], settings: Settings) -> None:
    """Risk that the value does not cap, contributions by label, and the limit."""
    pool = record.models.get("pool")
    own = pool.forecast if pool and pool.forecast else {}
    if record.held == "portfolio_worthless" or _is_near_ruin(record, own):
        _uncap(record, own, _replayed_risk(record.book, record.date, readers, settings))
    tomorrow = record.pooled(1)
    if tomorrow and tomorrow.es_contributions:
        split = {level: np.array(list(legs.values()), float) for level, legs in tomorrow.es_contributions.items()}
        add_labels(tomorrow, settings.legs_of(record.book), {k: np.nan_to_num(v) for k, v in split.items()}, settings)
    record.limit = limit_of(record.book, tomorrow, settings) or UNSET
    notices = limit_notices(record.limit or None, settings.levels[0])
    record.alerts += [notice.addressed(record.book, record.date) for notice in notices]


def add_breach(record: Record, var_money: float | None, level: float) -> None:
    """Against a VaR that was in money only."""
    if var_money is not None and record.pnl and -record.pnl > var_money:
        lost, limit = f"{-record.pnl:,.2f}", f"{var_money:,.2f}"
        text = f"The loss of {lost} in money {only_just(lost, limit)}exceeded the {100 * level:g}% VaR of {limit}."
        breach = VarBreach(message=text, level=level, loss=round(-record.pnl, 6), var=var_money)
        record.alerts.append(Notice("", breach).addressed(record.book, record.date))


def _is_near_ruin(record: Record, risk: Mapping[str, HorizonForecast]) -> bool:
    shortfalls = [loss for horizon in risk.values() for loss in (horizon.es or {}).values()]
    shortest = min((record.legs or {}).values(), default=0)
    return shortest < -_LEVERAGED or (shortest < 0 and max(shortfalls, default=0) > _NEAR_RUIN)


def _uncap(record: Record, own: Mapping[str, HorizonForecast], replayed: Mapping[str, HorizonForecast]) -> None:
    if not replayed or "pool" not in record.models:
        return
    record.models["pool"].forecast = horizons = dict(own)
    for days, risk in replayed.items():
        if days not in own:
            horizons[days] = HorizonForecast(quantiles={}, var={}, var_money=risk.var_money, es_money=risk.es_money)
            continue
        for capped, uncapped in ((own[days].var_money, risk.var_money), (own[days].es_money, risk.es_money)):
            if capped and uncapped:
                capped.update({level: loss for level, loss in uncapped.items() if loss > record.value})


def recent_marks(book: str, date: dt.date, readers: Mapping[str, SeriesReader], settings: Settings, days: int) -> Marks:
    """Of so many days up to a date."""
    tracks = {symbol: Track(book, settings.in_points(symbol)) for symbol in readers}
    for symbol, reader in readers.items():
        for day in reader.first_and_last(days, date):
            tracks[symbol].append(day)
    return Marks(TermSheet(book, settings), tracks, Ledger())


def _replayed_risk(
    book: str, date: dt.date, readers: Mapping[str, SeriesReader], settings: Settings
) -> dict[str, HorizonForecast]:
    """As a new trading book with these positions would give it."""
    marks = recent_marks(book, date, readers, settings, WINDOW)
    valued = marks.value(configured(settings.portfolio[book]), date.toordinal())
    if valued.unpriced:  # the book is being restored, and has not read its rows yet
        return {}
    bank = WideBank(book, DEFAULT_WIDE_MODELS, settings)
    return Appraiser(bank, Scoreboard(bank.names, settings).weights, settings).appraise(marks, valued).risk
