"""`volstream compile`: fills the kernel cache, by running the chosen models on made-up days."""

import datetime as dt
import math

import numpy as np

from streamer.cli.terminal import progress_bar, tell
from streamer.engine.forecaster import Forecaster
from streamer.market.messages import DailyPrice
from streamer.market.positions import Positions
from streamer.models.observer import BookDay
from streamer.settings import Portfolio, Settings
from streamer.workers.replay import replay
from streamer.workers.session import InProcess, Session

_DAYS = 130  # past every model's first fit and first refresh, and the end of the warm-up


def _trade(settings: Settings) -> None:
    """A trading book with a young leg, for a few days."""
    own = Settings(models=tuple(settings.wide_bank), portfolios_only=True)
    dates = [dt.date(2000, 1, 1) + dt.timedelta(t) for t in range(_DAYS)]
    closes = 100 + np.random.default_rng(0).standard_normal((_DAYS, 2))
    prices = [
        DailyPrice(symbol=symbol, date=date, close=close)
        for date, pair in zip(dates, closes.tolist(), strict=True)
        for symbol, close in zip("AB", pair, strict=True)
        if symbol == "A" or date > dates[-30]
    ]
    held = Positions(portfolio="book", date=dates[-15], positions={"A": 1, "B": -1})
    list(replay(Session(own, InProcess(own)), prices, [held]))


def compile_kernels(settings: Settings) -> None:
    small = {"particles": 256, "paths": 256, "portfolio": {"portfolio": Portfolio(holdings={"A": 1, "B": 1})}}
    books = [Forecaster(name, settings.model_copy(update=small)) for name in ("asset", "portfolio")]
    with progress_bar("compiling kernels", _DAYS) as bar:
        for t, legs in enumerate(np.random.default_rng(0).standard_normal((_DAYS, 2)).tolist()):
            legs[0] *= 30 if t == _DAYS - 5 else 1  # a jump has kernels of its own
            date = dt.date(2000, 1, 1) + dt.timedelta(t)
            books[0].step(BookDay(date, 1.0, legs[0] if t else None, math.exp(legs[1] / 2), 2.0))
            move = sum(legs) / 2 if t else None
            books[1].step(BookDay(date, 1.0, move, leg_returns=tuple(legs), leg_shares=(0.5, 0.5)))
            bar.advance()
    _trade(settings)
    tell("the kernels are compiled")
