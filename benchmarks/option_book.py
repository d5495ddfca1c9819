"""The CPU time of one more day of a book of 10,000 options on 100 underlyings, on one core."""

import datetime as dt
import time

import numpy as np

from benchmarks.common import publish, table
from benchmarks.contracts import black
from streamer.market.messages import validate
from streamer.market.positions import validate_positions
from streamer.settings import Settings
from streamer.workers.replay import open_session
from tests.support import weekdays

UNDERLYINGS = 100
HISTORY = 750
DAYS = 8
EXPIRIES = (30, 60, 90, 180, 360)
STRIKES = np.linspace(0.8, 1.25, 10)


def market(underlyings):
    """Each day's prices, and the options' symbols. They are listed on the first of the last days."""
    rng = np.random.default_rng(0)
    dates = weekdays(HISTORY + DAYS)
    spots = 100 * np.exp(
        np.cumsum(rng.normal(0, 0.01, (len(dates), 1)) + rng.normal(0, 0.01, (len(dates), underlyings)), 0)
    )
    start = dt.date.fromisoformat(dates[HISTORY])
    days = [
        [{"symbol": f"S{k}", "date": date, "close": own} for k, own in enumerate(row)]
        for date, row in zip(dates, spots.tolist(), strict=True)
    ]
    symbols = []
    for k in range(underlyings):
        volatilities = 0.25 * np.exp(np.cumsum(rng.normal(0, 0.03, DAYS)))
        for expiry in (start + dt.timedelta(own) for own in EXPIRIES):
            years = np.array([(expiry - dt.date.fromisoformat(date)).days / 365 for date in dates[HISTORY:]])
            for strike in (STRIKES * spots[HISTORY, k]).round().tolist():
                for right, sign in (("C", 1), ("P", -1)):
                    symbols.append(f"S{k}{expiry:%y%m%d}{right}{round(1000 * strike):08}")
                    closes = np.maximum(
                        black(spots[HISTORY:, k], strike, years, volatilities, sign, 0.03).round(2), 0.01
                    )
                    for day, date, close in zip(days[HISTORY:], dates[HISTORY:], closes.tolist(), strict=True):
                        day.append({"symbol": symbols[-1], "date": date, "close": close})
    for day, date in zip(days, dates, strict=True):
        day.append({"symbol": "RATE", "date": date, "close": 3 + rng.normal(0, 0.01)})
    return (
        dates,
        days,
        dict(zip(symbols, rng.integers(1, 20, len(symbols)) * rng.choice([-1.0, 1.0], len(symbols)), strict=True)),
    )


def seconds(underlyings=UNDERLYINGS, trades=False):
    """For each of the last days: to take its prices, and then to make its record. The rate makes the puts American."""
    dates, days, held = market(underlyings)

    def statement(date):
        """Trading, it takes up one more contract each day."""
        unheld = (len(dates) - dates.index(date)) * trades
        return validate_positions({"portfolio": "DESK", "date": date, "positions": dict(list(held.items())[unheld:])})

    with open_session(Settings(portfolios_only=True, curve={"USD": {"1Y": "RATE"}})) as session:
        session.accept(
            [validate(price) for day in days[: HISTORY + 1] for price in day], True, [statement(dates[HISTORY])]
        )
        list(session.advance(session.books))
        for day in days[HISTORY + 1 :]:
            began = time.process_time()
            session.accept(list(map(validate, day)), True, [statement(day[0]["date"])] if trades else [])
            taken = time.process_time()
            (record,) = (record for done in session.advance(session.books) for record in done.records)
            assert record.pooled(10) and not record.incomplete
            yield taken - began, time.process_time() - taken


if __name__ == "__main__":
    prices, book = np.median(list(seconds()), axis=0)
    rows = [
        ["check and clean the 10,100 closes, and hand them to the book", f"{prices:.2f} s"],
        ["value the book, and make its record with VaR at 1, 5 and 10 days", f"{book:.2f} s"],
    ]
    publish("option book", table(["work", "median CPU time"], rows))
