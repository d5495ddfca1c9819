"""An option's price, greeks and implied volatility.

A European one follows Black, Scholes and Merton. An American one adds the premium of Barone-Adesi and Whaley (1987).
Rates are continuous. A table of options is (FIELDS, options), with the rows that are named below.
"""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel

# A sign is 1 for a call and -1 for a put. The payout is the dividend yield, or for a future the rate.
SIGN, SPOT, STRIKE, YEARS, RATE, PAYOUT, AMERICAN = range(FIELDS := 7)
# The rows of `priced`. Theta is for a year, and vega for a volatility of 1.
# From the BOUNDARY on, the spot makes it best to exercise at once.
PRICE, DELTA, GAMMA, VEGA, THETA, BOUNDARY = range(_FIGURES := 6)
LEAST_VOLATILITY = 1e-3
MOST_VOLATILITY = 20.0
FARTHEST_BOUNDARY = 40.0  # from the strike, in logarithms
_SQRT_2PI = math.sqrt(2 * math.pi)
Option = tuple[float, float, float, float, float, float]  # the first six fields
_Greeks = tuple[float, float, float, float, float]  # the first five figures


@inline
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@kernel
def _european(option: Option, volatility: float) -> _Greeks:
    sign, spot, strike, years, rate, payout = option
    spread = volatility * math.sqrt(years)
    d1 = (math.log(spot / strike) + (rate - payout) * years) / spread + spread / 2
    kept = math.exp(-payout * years)
    delta = sign * kept * _cdf(sign * d1)
    owed = sign * strike * math.exp(-rate * years) * _cdf(sign * (d1 - spread))
    density = kept * math.exp(-d1 * d1 / 2) / _SQRT_2PI
    vega = density * spot * math.sqrt(years)
    theta = payout * spot * delta - rate * owed - vega * volatility / (2 * years)
    return max(spot * delta - owed, 0.0), delta, density / (spot * spread), vega, theta


@inline
def has_boundary(sign: float, rate: float, payout: float) -> bool:
    """Whether an American option is exercised at every spot beyond some boundary.

    If the rate and the payout are both negative, at most a band of spots is. The method has no premium for that.
    """
    earned, forgone = (payout, rate) if sign > 0 else (rate, payout)
    return earned > 0 or (earned == 0 and forgone < 0)


@inline
def annuity_rate(rate: float, years: float) -> float:
    """The steady yearly payment that is worth 1 over so many years."""
    return 1 / years if rate * years == 0 else rate / -math.expm1(-rate * years)


@kernel
def early_exercise(option: Option, volatility: float) -> tuple[float, float, float]:
    """The boundary, the premium there, and its power, for an option that `has_boundary`."""
    sign, _, strike, years, rate, payout = option
    variance = volatility * volatility
    drift = sign * (rate - payout - variance / 2)
    annuity = annuity_rate(rate, years)
    root = math.sqrt(drift * drift + 2 * variance * annuity)
    # A quadratic's root, in whichever form does not cancel.
    power = sign * (2 * annuity / (root + drift) if drift > 0 else (root - drift) / variance)
    paid_out = -math.expm1(-payout * years)
    interest = -math.expm1(-rate * years) * strike
    # In the logarithm of boundary over strike, on the side that is in the money.
    near = 0.0
    far = FARTHEST_BOUNDARY
    distance = min(volatility * math.sqrt(years), 1.0)
    boundary = strike
    premium = 0.0
    for _ in range(100):
        boundary = strike * math.exp(sign * distance)
        # Exercise gains the carry and gives up the opposite option. Payoff less price would lose the digits.
        price, delta, gamma, _, _ = _european((-sign, boundary, strike, years, rate, payout), volatility)
        premium = sign * (paid_out * boundary - interest) - price
        rise = (sign * paid_out - delta) * boundary
        gap = premium - rise / power
        near, far = (distance, far) if gap < 0 else (near, distance)
        slope = sign * (rise * (1 - 1 / power) + gamma * boundary * boundary / power)
        if abs(gap) < 1e-11 * slope or far - near < 1e-11:
            break
        step = distance - gap / slope if slope > 0 else far
        distance = step if near < step < min(far, 2 * distance + 0.5) else min((near + far) / 2, 2 * near + 0.5)
    return boundary, max(premium, 0.0), power


@kernel
def _figures(option: Option, volatility: float, is_american: bool) -> tuple[float, float, float, float, float, float]:
    sign, spot, strike, years, rate, payout = option
    price, delta, gamma, vega, theta = _european(option, volatility)
    boundary = strike
    premium = 0.0
    power = 0.0
    is_exercised = False
    if is_american and has_boundary(sign, rate, payout):
        boundary, premium, power = early_exercise(option, volatility)
        # The price's own NaN must not pass for exercise.
        is_exercised = sign * (spot - boundary) >= 0 and not math.isnan(price)
    if premium > 0 and not is_exercised:
        beyond = math.log(spot / boundary)
        share = math.exp(power * beyond)
        more = premium * share
        price += more
        delta += more * power / spot
        gamma += more * power * (power - 1) / spot**2
        # The boundary is the one that makes the price highest, so its own move adds nothing to vega or theta.
        _, _, _, vega_there, theta_there = _european((sign, boundary, strike, years, rate, payout), volatility)
        by_power = more * beyond / (volatility * volatility * (power - 0.5) + rate - payout)
        vega -= share * vega_there + by_power * volatility * power * (power - 1)
        theta -= share * theta_there - by_power * annuity_rate(rate, years) ** 2 * math.exp(-rate * years)
    payoff = sign * (spot - strike)
    if is_exercised or (is_american and price < payoff):
        return payoff, sign, 0.0, 0.0, 0.0, boundary
    return price, delta, gamma, vega, theta, boundary


@inline
def _option_at(table: Array, i: int) -> Option:
    return table[SIGN, i], table[SPOT, i], table[STRIKE, i], table[YEARS, i], table[RATE, i], table[PAYOUT, i]


@kernel
def priced(table: Array, volatilities: Array) -> Array:
    """(figures, options). Each must have some time left."""
    out = np.zeros((_FIGURES, table.shape[1]))
    for i in range(table.shape[1]):
        figures = _figures(_option_at(table, i), volatilities[i], table[AMERICAN, i] > 0)
        for row in range(_FIGURES):
            out[row, i] = figures[row]
    return out


def bounds(table: Array) -> tuple[Array, Array]:
    """The least and the most that each can be worth without arbitrage."""
    sign = table[SIGN]
    spot = table[SPOT] * np.exp(-table[PAYOUT] * table[YEARS])
    strike = table[STRIKE] * np.exp(-table[RATE] * table[YEARS])
    is_american = table[AMERICAN] > 0
    payoff = np.where(is_american, sign * (table[SPOT] - table[STRIKE]), 0.0)
    least = np.maximum(np.maximum(sign * (spot - strike), payoff), 0.0)
    received_now = np.where(is_american, np.where(sign > 0, table[SPOT], table[STRIKE]), 0.0)
    return least, np.maximum(np.where(sign > 0, spot, strike), received_now)


@kernel
def implied_volatilities(table: Array, prices: Array) -> Array:
    """NaN for a price that no volatility gives, or that a whole range of them does."""
    out = np.full(len(prices), np.nan)
    for i in range(len(prices)):
        option = _option_at(table, i)
        is_american = table[AMERICAN, i] > 0
        floor = _figures(option, LEAST_VOLATILITY, is_american)[PRICE]
        ceiling = _figures(option, MOST_VOLATILITY, is_american)[PRICE]
        rounding = 1e-12 * max(table[SPOT, i], prices[i])
        if floor + rounding < prices[i] < ceiling - rounding:
            out[i] = _solved(option, prices[i], floor, is_american)
    return out


@kernel
def _solved(option: Option, target: float, floor: float, is_american: bool) -> float:
    """By Newton's rule on the logarithms of time value and volatility. NaN if it does not settle."""
    _, spot, strike, years, rate, payout = option
    low = LEAST_VOLATILITY
    high = MOST_VOLATILITY
    distance = abs(math.log(spot / strike) + (rate - payout) * years)
    volatility = min(max((2.5 * (target - floor) / spot + distance / 2) / math.sqrt(years), 0.01), 5.0)
    last = before_last = math.inf
    for _ in range(200):
        figures = _figures(option, volatility, is_american)
        time_value = figures[PRICE] - floor
        low, high = (volatility, high) if figures[PRICE] < target else (low, volatility)
        step = math.inf
        if time_value > 0 and figures[VEGA] > 0:
            step = math.log((target - floor) / time_value) * time_value / (figures[VEGA] * volatility)
        if abs(figures[PRICE] - target) <= 1e-12 * (target - floor) + 4e-16 * target or high - low < 1e-12 * high:
            return volatility
        # Where exercise makes the price flat, or the steps stop shrinking, halve the bracket.
        if not (low < volatility * math.exp(step) < high and abs(step) < abs(before_last) / 2):
            step = math.log(math.sqrt(low * high) / volatility)
        elif abs(step) < 1e-11:
            return volatility * math.exp(step)
        before_last = last
        last = step
        volatility *= math.exp(step)
    return math.nan
