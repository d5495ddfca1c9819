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
# Short of the BOUNDARY, early exercise is worth PREMIUM times (spot / BOUNDARY) to the POWER.
PRICE, DELTA, GAMMA, VEGA, THETA, BOUNDARY, PREMIUM, POWER = range(_FIGURES := 8)
LEAST_VOLATILITY = 1e-3
MOST_VOLATILITY = 20.0
_SQRT_2PI = math.sqrt(2 * math.pi)
_BUMP = 1e-4
_Option = tuple[float, float, float, float, float, float]  # the first six fields


@inline
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@inline
def _european(option: _Option, spot: float, volatility: float) -> tuple[float, float, float]:
    """Price, delta, and the density from which gamma and vega follow."""
    sign, _, strike, years, rate, payout = option
    spread = volatility * math.sqrt(years)
    d1 = (math.log(spot / strike) + (rate - payout) * years) / spread + spread / 2
    kept = math.exp(-payout * years)
    delta = sign * kept * _cdf(sign * d1)
    price = spot * delta - sign * strike * math.exp(-rate * years) * _cdf(sign * (d1 - spread))
    return max(price, 0.0), delta, kept * math.exp(-d1 * d1 / 2) / _SQRT_2PI


@kernel
def _early_exercise(option: _Option, volatility: float) -> tuple[float, float, float]:
    """The boundary, the premium there, and its power. There is no premium where waiting costs nothing."""
    sign, _, strike, years, rate, payout = option
    if (payout if sign > 0 else rate) <= 0:
        return strike, 0.0, 0.0
    variance = volatility * volatility
    drift = 2 * (rate - payout) / variance - 1
    cost = 2 / (variance * years) if rate == 0 else 2 * rate / (variance * -math.expm1(-rate * years))
    power = (sign * math.sqrt(drift * drift + 4 * cost) - drift) / 2
    # In the logarithm of boundary over strike, on the side that is in the money.
    near = 0.0
    far = 40.0
    distance = min(volatility * math.sqrt(years), 1.0)
    boundary = strike
    premium = 0.0
    for _ in range(100):
        boundary = strike * math.exp(sign * distance)
        price, delta, density = _european(option, boundary, volatility)
        premium = (sign - delta) * boundary / power
        gap = sign * (boundary - strike) - price - premium
        near, far = (distance, far) if gap < 0 else (near, distance)
        slope = sign * boundary * ((sign - delta) * (1 - 1 / power) + density / (volatility * math.sqrt(years) * power))
        step = distance - gap / slope if slope > 0 else far
        if abs(gap) < 1e-13 * max(strike, boundary) or far - near < 1e-13:
            break
        distance = step if near < step < far else min((near + far) / 2, 2 * near + 0.5)
    return boundary, max(premium, 0.0), power


@kernel
def _price(option: _Option, volatility: float, is_american: bool) -> float:
    sign, spot, strike, _, _, _ = option
    price = _european(option, spot, volatility)[0]
    if not is_american:
        return price
    boundary, premium, power = _early_exercise(option, volatility)
    if premium > 0 and sign * (spot - boundary) >= 0:
        return sign * (spot - strike)
    return max(price + premium * math.pow(spot / boundary, power), sign * (spot - strike))


@inline
def _option_at(table: Array, i: int) -> _Option:
    return table[SIGN, i], table[SPOT, i], table[STRIKE, i], table[YEARS, i], table[RATE, i], table[PAYOUT, i]


@kernel
def priced(table: Array, volatilities: Array) -> Array:
    """(figures, options). Each must have some time left."""
    out = np.zeros((_FIGURES, table.shape[1]))
    for i in range(table.shape[1]):
        option = _option_at(table, i)
        sign, spot, strike, years, rate, payout = option
        volatility = volatilities[i]
        price, delta, density = _european(option, spot, volatility)
        gamma = density / (spot * volatility * math.sqrt(years))
        vega = density * spot * math.sqrt(years)
        theta = rate * price - (rate - payout) * spot * delta - gamma * (volatility * spot) ** 2 / 2
        boundary, premium, power = _early_exercise(option, volatility) if table[AMERICAN, i] else (strike, 0.0, 0.0)
        if premium > 0 and sign * (spot - boundary) >= 0:
            price = sign * (spot - strike)
            delta = sign
            gamma = vega = theta = 0.0
        elif premium > 0:
            more = premium * math.pow(spot / boundary, power)
            price += more
            delta += more * power / spot
            gamma += more * power * (power - 1) / spot**2
            vega = (_price(option, volatility * (1 + _BUMP), True) - price) / (volatility * _BUMP)
            sooner = (sign, spot, strike, years * (1 - _BUMP), rate, payout)
            theta = (_price(sooner, volatility, True) - price) / (years * _BUMP)
        out[PRICE, i] = price
        out[DELTA, i] = delta
        out[GAMMA, i] = gamma
        out[VEGA, i] = vega
        out[THETA, i] = theta
        out[BOUNDARY, i] = boundary
        out[PREMIUM, i] = premium
        out[POWER, i] = power
    return out


def bounds(table: Array) -> tuple[Array, Array]:
    """The least and the most that each can be worth without arbitrage."""
    sign = table[SIGN]
    spot = table[SPOT] * np.exp(-table[PAYOUT] * table[YEARS])
    strike = table[STRIKE] * np.exp(-table[RATE] * table[YEARS])
    now = np.where(table[AMERICAN] > 0, sign * (table[SPOT] - table[STRIKE]), 0.0)
    least = np.maximum(np.maximum(sign * (spot - strike), now), 0.0)
    return least, np.where(sign > 0, np.maximum(spot, table[SPOT]), np.maximum(strike, table[STRIKE]))


@kernel
def implied_volatilities(table: Array, prices: Array) -> Array:
    """NaN for a price that no volatility gives, or that a whole range of them does."""
    out = np.full(len(prices), np.nan)
    for i in range(len(prices)):
        option = _option_at(table, i)
        is_american = table[AMERICAN, i] > 0
        floor = _price(option, LEAST_VOLATILITY, is_american)
        if floor + 1e-12 * table[SPOT, i] < prices[i] < _price(option, MOST_VOLATILITY, is_american):
            out[i] = _solved(option, prices[i], floor, is_american)
    return out


@kernel
def _solved(option: _Option, target: float, floor: float, is_american: bool) -> float:
    """By secants on the logarithm of the time value, which is nearly straight even far from the money."""
    _, spot, strike, years, rate, payout = option
    low = LEAST_VOLATILITY
    high = MOST_VOLATILITY
    distance = abs(math.log(spot / strike) + (rate - payout) * years)
    volatility = min(max((2.5 * (target - floor) / spot + distance / 2) / math.sqrt(years), 0.01), 5.0)
    last = last_gap = np.nan
    for _ in range(100):
        gap = math.log(max(_price(option, volatility, is_american) - floor, 1e-300) / (target - floor))
        low, high = (volatility, high) if gap < 0 else (low, volatility)
        if abs(gap) < 1e-12 or high - low < 1e-12:
            break
        step = volatility - gap * (volatility - last) / (gap - last_gap) if gap != last_gap else np.nan
        if math.isnan(last):
            step = volatility * math.exp(-gap / (1 + (distance / volatility) ** 2 / years))
        last = volatility
        last_gap = gap
        volatility = step if low < step < high else math.sqrt(low * high)
    return volatility
