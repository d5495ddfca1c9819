"""The demo's group. Two years of real rates hold no change of model, so these stocks and their change are made up."""

import datetime as dt

import numpy as np

from streamer.market import ecb
from streamer.market.messages import DailyPrice
from streamer.settings.accounts import GroupTerms

NAME = "MADE-UP"
SYMBOLS = tuple(f"SIM{number}" for number in range(1, 7))
TERMS = GroupTerms(members=SYMBOLS)
CHANGE = dt.date(2019, 9, 2)
STORY = f"SIM1 to SIM6, the group {NAME}, are simulated stocks. From {CHANGE} on, they jump without warning."
_DEGREES = 3  # of their t errors from then on
_DAILY_SD = 0.012
_WILDEST = 7  # sds; a larger move would be taken for a suspect price


def prices() -> list[DailyPrice]:
    """On the days of the real rates, oldest first."""
    dates = sorted({price.date for price in ecb.zloty_rates()})
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((len(dates), len(SYMBOLS)))
    heavy = normal * np.sqrt((_DEGREES - 1) / rng.chisquare(_DEGREES, normal.shape))
    moves = _DAILY_SD * np.where([[date >= CHANGE] for date in dates], heavy, normal).clip(-_WILDEST, _WILDEST)
    closes = (100 * np.exp(moves.cumsum(axis=0))).round(4).tolist()
    return [
        DailyPrice.model_validate({"symbol": symbol, "date": date, "close": close})
        for date, own in zip(dates, closes, strict=True)
        for symbol, close in zip(SYMBOLS, own, strict=True)
    ]
