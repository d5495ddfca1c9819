"""Many options on one underlying, priced again in many scenarios."""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import cdf
from filters.numerics.vector_math import at_least, at_most, clamp, exp, exp_in_range, exp_or_zero, sqrt
from filters.pricing.options import (
    AMERICAN,
    BOUNDARY,
    FARTHEST_BOUNDARY,
    LEAST_VOLATILITY,
    PAYOUT,
    PRICE,
    RATE,
    SIGN,
    SPOT,
    STRIKE,
    YEARS,
    Option,
    annuity_rate,
    early_exercise,
    has_boundary,
)

_LEAST_SPREAD = 1e-7
_MOST_SPREAD = 1e3
_LEAST_SPOT = 1e-9  # of today's
# The boundary of early exercise is found at an option's volatility, and at these multiples of it.
_LOWER = 0.7
_HIGHER = 1.5
# A spread, the boundary's distance there, and the slopes of that distance at lower and at higher spreads.
_Boundaries = tuple[float, float, float, float]


class OptionBatch(NamedTuple):
    """Each array has a column for each option."""

    table: Array
    figures: Array  # as `priced` gives them
    volatilities: Array
    ratios: Array  # the move of each one's volatility for a move of their common factor, in logarithms
    shifts: Array  # what is added to each one's volatility in every scenario


def option_gains(batch: OptionBatch, spots: Array, factor: Array, years: float, amounts: Array | None = None) -> Array:
    """(options, scenarios), so many years on; or with `amounts` of them, (1, scenarios).

    `spots` are the underlying's simple returns, and `factor` the logarithms of the moves in volatility.
    """
    returns = np.maximum(spots, _LEAST_SPOT - 1)
    gains = np.zeros((len(batch.ratios) if amounts is None else 1, len(spots)))
    weights = np.ones(len(batch.ratios)) if amounts is None else amounts
    moves = single(np.array([returns, np.log1p(returns), factor]))
    _add_gains(batch.table, batch.figures, batch.volatilities, batch.ratios, batch.shifts, moves, years, weights, gains)
    return gains


@kernel
def _add_gains(
    table: Array,
    figures: Array,
    volatilities: Array,
    ratios: Array,
    shifts: Array,
    moves: Array,
    years: float,
    weights: Array,
    gains: Array,
) -> None:
    count = moves.shape[1]
    spreads = np.empty(max(count, 1), np.float32)
    values = np.empty(max(count, 1), np.float32)
    # Today is priced as a scenario in which nothing moves, so that rounding makes no gain.
    still = np.zeros((3, 1), np.float32)
    for i in range(table.shape[1]):
        spot = table[SPOT, i]
        life = table[YEARS, i]
        volatility = volatilities[i]
        option = (table[SIGN, i], 1.0, table[STRIKE, i] / spot, life, table[RATE, i], table[PAYOUT, i])
        sign, _, strike, _, rate, payout = option
        is_american = table[AMERICAN, i] > 0
        is_early = is_american and has_boundary(sign, rate, payout)

        _fill_spreads(volatility * math.sqrt(life), 0.0, 0.0, still[2], spreads)
        _fill_european(option, still[0], still[1], spreads, values)
        distance = abs(math.log(figures[BOUNDARY, i] / table[STRIKE, i]))
        if is_early:
            _add_premium(option, (volatility * math.sqrt(life), distance, 0.0, 0.0), still[1], spreads, values)
        if is_american:
            _allow_exercise(option, still[0], values)
        today = np.float64(values[0])

        left = max(life - years, 0.0)
        option = (sign, 1.0, strike, left, rate, payout)
        _fill_spreads(volatility * math.sqrt(left), ratios[i], shifts[i] * math.sqrt(left), moves[2], spreads)
        _fill_european(option, moves[0], moves[1], spreads, values)
        if is_early and left > 0:
            middle = max(volatility + shifts[i], min(volatility, LEAST_VOLATILITY))
            if left != life or middle != volatility:
                distance = _distance(option, middle)
            _add_premium(option, _boundaries(option, middle, distance), moves[1], spreads, values)
        if is_american:
            _allow_exercise(option, moves[0], values)

        row = gains[min(i, len(gains) - 1)]
        weight = weights[i]
        worst = -figures[PRICE, i]
        for k in range(count):
            gain = spot * (np.float64(values[k]) - today)
            # Not even rounding may lose more than the premium.
            row[k] += weight * (worst if gain < worst else gain)


@inline
def _distance(option: Option, volatility: float) -> float:
    """Of the boundary from the strike, in logarithms."""
    return abs(math.log(early_exercise(option, volatility)[0] / option[STRIKE]))


@inline
def _boundaries(option: Option, volatility: float, distance: float) -> _Boundaries:
    spread = volatility * math.sqrt(option[YEARS])
    below = (_distance(option, volatility * _LOWER) - distance) / (spread * (_LOWER - 1))
    above = (_distance(option, volatility * _HIGHER) - distance) / (spread * (_HIGHER - 1))
    return spread, distance, below, above


@inline
def _black(side: float, forward: float, strike: float, distance: float, spread: float) -> float:
    """A call or a put, from discounted amounts and the logarithm of their ratio."""
    d1 = clamp(distance / spread, f32(-9) - spread, f32(9) + spread) + f32(0.5) * spread
    return at_least(side * (forward * cdf(side * d1) - strike * cdf(side * (d1 - spread))), 0.0)


@kernel
def _fill_spreads(spread: float, ratio: float, shift: float, factor: Array, out: Array) -> None:
    """A spread is a volatility times the root of the time left."""
    for i in range(len(factor)):
        out[i] = clamp(f32(spread) * exp(f32(ratio) * factor[i]) + f32(shift), _LEAST_SPREAD, _MOST_SPREAD)


@kernel
def _fill_european(option: Option, returns: Array, logs: Array, spreads: Array, out: Array) -> None:
    """Here and below, the option's spot is 1."""
    sign, _, strike, years, rate, payout = option
    kept = f32(math.exp(-payout * years))
    owed = f32(strike * math.exp(-rate * years))
    gap = f32(math.exp(-payout * years) - strike * math.exp(-rate * years))
    moneyness = f32((rate - payout) * years - math.log(strike))
    for i in range(len(returns)):
        moved = kept * returns[i]
        distance = moneyness + logs[i]
        # Whichever of call and put is out of the money keeps its digits in single precision. Parity gives the other.
        side = f32(-1) if distance > 0 else f32(1)
        out[i] = at_least(f32(sign) * (gap + moved), 0.0) + _black(side, kept + moved, owed, distance, spreads[i])


@kernel
def _add_premium(option: Option, boundaries: _Boundaries, logs: Array, spreads: Array, out: Array) -> None:
    """Of early exercise, as `early_exercise` has it but at an interpolated boundary.

    The right boundary makes the price highest, so a small error in it costs only its square.
    """
    sign = f32(option[SIGN])
    _, _, strike, years, rate, payout = option
    middle = f32(boundaries[0])
    at_middle = f32(boundaries[1])
    below = f32(boundaries[2])
    above = f32(boundaries[3])
    kept = f32(strike * math.exp(-payout * years))
    owed = f32(strike * math.exp(-rate * years))
    paid_out = f32(strike * -math.expm1(-payout * years))
    interest = f32(strike * -math.expm1(-rate * years))
    carry = f32((rate - payout) * years)
    annuity = f32(2 * years * annuity_rate(rate, years))
    log_strike = f32(math.log(strike))
    for i in range(len(logs)):
        spread = spreads[i]
        slope = below if spread < middle else above
        boundary = sign * clamp(at_middle + slope * (spread - middle), 0.0, FARTHEST_BOUNDARY)
        growth = exp_in_range(boundary)
        premium = sign * (paid_out * growth - interest) - _black(-sign, kept * growth, owed, boundary + carry, spread)
        variance = spread * spread
        drift = sign * (carry - f32(0.5) * variance)
        total = sqrt(drift * drift + variance * annuity) + abs(drift)
        power = sign * (annuity if drift > 0 else total) / (total if drift > 0 else variance)
        beyond = logs[i] - log_strike - boundary
        held = out[i] + at_least(premium, 0.0) * exp_or_zero(at_most(power * beyond, 0.0))
        # At the boundary, holding is worth the payoff. Beyond, `_allow_exercise` puts that in.
        out[i] = f32(0) if (premium > 0) & (sign * beyond > 0) else held


@kernel
def _allow_exercise(option: Option, returns: Array, out: Array) -> None:
    sign = f32(option[SIGN])
    gap = f32(1 - option[STRIKE])
    for i in range(len(returns)):
        out[i] = at_least(out[i], sign * (gap + returns[i]))
