"""Made-up days that take the models through all their kernels, so that those are compiled."""

import datetime as dt
import math
from collections.abc import Container, Iterator

import numpy as np

from streamer import catalogue
from streamer.engine.forecaster import Forecaster
from streamer.market.messages import DailyPrice
from streamer.market.positions import Positions
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay
from streamer.settings import Settings
from streamer.settings.accounts import Portfolio
from streamer.workers.replay import replay
from streamer.workers.session import InProcess, Session

DAYS = 130  # past every model's first fit and first refresh, and the end of the warm-up
_JUMP_DAY = DAYS - 5  # a jump has kernels of its own
_FORECAST_DAYS = 15  # at each end: enough for forecasts to fall due, before the fits and after
_DATES = [dt.date(2000, 1, 1) + dt.timedelta(t) for t in range(DAYS)]
_ASSET = "asset"
_PORTFOLIO = "portfolio"
BOOKS = (_ASSET, _PORTFOLIO)


def small_books(settings: Settings) -> Settings:
    """The settings of `BOOKS`."""
    pair = Portfolio(holdings={"A": 1, "B": 1})
    return settings.model_copy(update={"particles": 256, "paths": 256, "portfolio": {_PORTFOLIO: pair}})


def _days_of(book: str) -> Iterator[BookDay]:
    for t, legs in enumerate(np.random.default_rng(0).standard_normal((DAYS, 2)).tolist()):
        legs[0] *= 30 if t == _JUMP_DAY else 1
        if book == _ASSET:
            yield BookDay(_DATES[t], 1.0, legs[0] if t else None, math.exp(legs[1] / 2), 2.0)
        else:
            yield BookDay(_DATES[t], 1.0, sum(legs) / 2 if t else None, leg_returns=tuple(legs), leg_shares=(0.5, 0.5))


def _rehearse(book: str, settings: Settings, forecasting: Container[int]) -> Iterator[None]:
    forecaster = Forecaster(Lineup.of(book, settings), settings)
    for t, day in enumerate(_days_of(book)):
        if t in forecasting:
            forecaster.step(day)
        else:
            forecaster.learn(day)
        yield


def rehearse_banks(settings: Settings) -> Iterator[object]:
    """An asset and a portfolio with all their models. Yields after each day."""
    forecasting = {*range(_FORECAST_DAYS), *range(DAYS - _FORECAST_DAYS, DAYS)}
    return zip(*(_rehearse(book, small_books(settings), forecasting) for book in BOOKS), strict=True)


def rehearse_model(name: str, settings: Settings) -> None:
    """One model alone."""
    book = _ASSET if catalogue.entry(name).reads == "series" else _PORTFOLIO
    alone = small_books(settings).model_copy(update={"models": (name,), "reference": None})
    list(_rehearse(book, alone, forecasting=range(_JUMP_DAY, DAYS)))


def rehearse_accounts(settings: Settings) -> None:
    """A portfolio with a young leg, for a few days."""
    own = Settings(
        models=tuple(Lineup.of("book", settings, on_gross=True).reading("gains")) or ("default",), portfolios_only=True
    )
    closes = 100 + np.random.default_rng(0).standard_normal((DAYS, 2))
    prices = [
        DailyPrice(symbol=symbol, date=date, close=close)
        for date, pair in zip(_DATES, closes.tolist(), strict=True)
        for symbol, close in zip("AB", pair, strict=True)
        if symbol == "A" or date > _DATES[-30]
    ]
    held = Positions(portfolio="book", date=_DATES[-15], positions={"A": 1, "B": -1})
    list(replay(Session(own, InProcess(own)), prices, [held]))
