"""Records of books that are not in percent by the day, or whose numbers deserve a warning."""

import datetime as dt
import json
from functools import cache

import numpy as np

from streamer.engine.forecaster import Forecaster
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay
from tests.support import as_published, closes, records_of, small_settings, weekdays

QUICK = {"models": "ewma,historical", "horizons": "1,3"}


def _noise(count):
    return np.random.default_rng(0).standard_normal(count)


@cache
def in_points():
    """It moves by about 0.002, and goes through zero."""
    levels = (0.002 * np.cumsum(_noise(200))).tolist()
    settings = small_settings(differences="YIELD", **QUICK)
    forecaster = Forecaster(Lineup.of("YIELD", settings), settings)
    dates = map(dt.date.fromisoformat, weekdays(200))
    changes = [None, *np.diff(levels).tolist()]
    days = map(BookDay, dates, levels, changes)
    return as_published([forecaster.step(day)[0] for day in days][1:])


@cache
def monthly():
    ends = np.arange("2005-02", "2017-01", dtype="datetime64[M]").astype("datetime64[D]") - 1
    dated = zip(closes("FUND", 4 * _noise(len(ends) - 1)), ends, strict=True)
    return records_of("FUND", [price | {"date": str(end)} for price, end in dated], **QUICK)


@cache
def becalmed():
    """The historical VaR remembers a storm for long after it."""
    returns = _noise(420) * np.where(np.arange(420) < 170, 3, 0.1)
    return records_of("CALM", closes("CALM", returns), models="historical", horizons="1,3")


@cache
def ruined():
    """Long one A and short one B, which leaps on day 140 and is back three days later."""
    of_b = 0.3 * _noise(300)[150:]
    of_b[139] = 25
    of_b[142] = -25
    prices = closes("A", 0.3 * _noise(150)) + closes("B", of_b, first=90, split=[1] * 151)
    portfolio = {"P": {"holdings": {"A": 1, "B": -1}}}
    return records_of("P", prices, portfolio=portfolio, **QUICK)


def write_records(path, *books):
    path.write_text("".join(json.dumps(record) + "\n" for records in books for record in records))
    return path
