"""A made-up market with options, a curve with bonds, and a chain of futures."""

import datetime as dt
import math

import numpy as np
from scipy import special

from tests.support import weekdays

DAYS = 330
DATES = weekdays(DAYS)
_RNG = np.random.default_rng(3)
_RETURNS = 0.012 * _RNG.standard_normal(DAYS)
SPOT = 100 * np.exp(np.cumsum(_RETURNS))
VOLATILITY = 0.2 * np.exp(np.cumsum(-1.5 * _RETURNS + 0.02 * _RNG.standard_normal(DAYS)))
_LEVEL = np.cumsum(0.05 * _RNG.standard_normal(DAYS))
YIELDS = {
    f"Y{years}": 4 + years / 20 + _LEVEL + np.cumsum(0.015 * _RNG.standard_normal(DAYS)) for years in (1, 2, 10, 30)
}
CURVE = {"USD": {f"{symbol[1:]}Y": symbol for symbol in YIELDS}}


def date(day):
    return dt.date.fromisoformat(DATES[day])


def series(symbol, closes, first=0):
    return [{"symbol": symbol, "date": DATES[day], "close": float(own)} for day, own in enumerate(closes, first)]


STOCK = series("S", SPOT)
VIX = series("VIX", 100 * VOLATILITY)
RATES = [price for symbol, own in YIELDS.items() for price in series(symbol, own)]


def black(spot, strike, days_left, volatility, sign):
    spread = volatility * math.sqrt(days_left / 365)
    d1 = np.log(spot / strike) / spread + spread / 2
    return sign * (spot * special.ndtr(sign * d1) - strike * special.ndtr(sign * (d1 - spread)))


class MadeOption:
    """On S, with a symbol in the OCC's form, and priced at the market's volatility."""

    def __init__(self, right, strike, expiry, first=300):
        self.sign = 1 if right == "C" else -1
        self.strike = round(strike)
        self.expiry = date(expiry) if isinstance(expiry, int) else expiry
        self.symbol = f"S{self.expiry:%y%m%d}{right}{1000 * self.strike:08}"
        self.days = [day for day in range(first, DAYS) if date(day) < self.expiry]

    def price(self, day, spot=None, volatility=None):
        left = (self.expiry - date(day)).days
        spot = SPOT[day] if spot is None else spot
        if left <= 0:
            return max(self.sign * (spot - self.strike), 0.0)
        return float(black(spot, self.strike, left, volatility or VOLATILITY[day], self.sign))

    @property
    def prices(self):
        return series(self.symbol, [self.price(day) for day in self.days], self.days[0])


def chain():
    """Three contracts at a time, each 30 days apart and 2% dearer than the one before. Gives prices and terms."""
    rng = np.random.default_rng(4)
    level = np.cumsum(0.02 * rng.standard_normal(DAYS))
    slope = 0.02 + np.cumsum(0.001 * rng.standard_normal(DAYS))
    prices = []
    terms = {}
    for last in range(19, DAYS + 60, 20):
        days = range(max(last - 60, 0), min(last + 1, DAYS))
        expiry = date(0) + dt.timedelta(last // 5 * 7 + last % 5)
        terms[f"F{last}"] = {"underlying": "OIL", "expiry": expiry.isoformat(), "multiplier": 1000}
        prices += series(
            f"F{last}", [50 * math.exp(level[day] + slope[day] * (last - day) / 20) for day in days], days[0]
        )
    return prices, terms
