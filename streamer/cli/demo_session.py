"""The demo's last day, minute by minute. The ECB publishes one rate a day, so these prices are simulated."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamer.market import ecb
from streamer.market.calendars import hours_on
from streamer.market.messages import IntradayPrice

CALENDAR = "XWAR"
DATE = dt.date(2020, 4, 1)
_DAILY_SD = 0.008
_RALLY = (0.55, 0.7, -0.035)  # the zloty's: from and until which part of the session, and the rates' move
_MINUTES_A_BATCH = 5


def ticks() -> Iterator[list[IntradayPrice]]:
    """A few minutes of all three rates at a time, until just before the close."""
    hours = hours_on(CALENDAR, DATE)
    assert hours is not None
    minutes = int(hours.close - hours.open) // 60
    shocks = np.random.default_rng(0).standard_normal((minutes, len(ecb.SYMBOLS) + 1))
    steps = _DAILY_SD / minutes**0.5 * (0.8 * shocks[:, :1] + 0.6 * shocks[:, 1:])
    start, end, move = _RALLY
    rally = slice(int(start * minutes), int(end * minutes))
    steps[rally] = 2.5 * steps[rally] + move / len(steps[rally])
    closes = [price.close for price in ecb.zloty_rates(ecb.LAST)]
    prices = (np.array(closes) * np.exp(steps.cumsum(0))).round(5).tolist()
    for first in range(1, minutes, _MINUTES_A_BATCH):
        yield [
            IntradayPrice(
                symbol=symbol, timestamp=dt.datetime.fromtimestamp(hours.open + 60 * minute, dt.UTC), price=price
            )
            for minute in range(first, min(first + _MINUTES_A_BATCH, minutes))
            for symbol, price in zip(ecb.SYMBOLS, prices[minute], strict=True)
        ]
