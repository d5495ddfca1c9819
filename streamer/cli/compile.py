"""`volstream compile`: fills the kernel cache, by running the chosen models on made-up days."""

import datetime as dt
import math

import numpy as np

from streamer.cli.terminal import progress_bar, tell
from streamer.engine.forecaster import Forecaster
from streamer.models.observer import BookDay
from streamer.settings import Portfolio, Settings

_DAYS = 130  # past every model's first fit and first refresh, and the end of the warm-up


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
    tell("the kernels are compiled")
