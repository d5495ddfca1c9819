"""Many options on one underlying, priced again in many scenarios."""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import cdf
from filters.numerics.vector_math import at_least, at_most, clamp, exp, exp_or_zero
from filters.pricing.options import AMERICAN, BOUNDARY, PAYOUT, POWER, PREMIUM, RATE, SIGN, SPOT, STRIKE, YEARS

_LEAST_SPREAD = 1e-7
_LEAST_SPOT = 1e-9  # of today's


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
    # The last scenario moves nothing, and stands for today.
    moves = np.zeros((3, len(spots) + 1), np.float32)
    moves[:, :-1] = single(np.array([returns, np.log1p(returns), factor]))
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
    count = moves.shape[1] - 1
    values = np.empty(count + 1, np.float32)
    still = moves[:, count:].copy()
    for i in range(table.shape[1]):
        _values(table, figures, i, table[YEARS, i], (volatilities[i], 0.0, 0.0), still, values)
        today = np.float64(values[0])
        left = max(table[YEARS, i] - years, 0.0)
        _values(table, figures, i, left, (volatilities[i], ratios[i], shifts[i]), moves, values)
        row = gains[min(i, len(gains) - 1)]
        weight = weights[i] * table[SPOT, i]
        for k in range(count):
            row[k] += weight * (np.float64(values[k]) - today)


@inline
def _time_value(forward: float, strike: float, distance: float, spread: float) -> float:
    """The price of whichever of call and put is out of the money, which keeps its digits in single precision."""
    side = f32(-1) if distance > 0 else f32(1)
    d1 = clamp(distance / spread, -9.0 - spread, 9.0 + spread) + f32(0.5) * spread
    return at_least(side * (forward * cdf(side * d1) - strike * cdf(side * (d1 - spread))), 0.0)


@kernel
def _values(
    table: Array, figures: Array, i: int, left: float, volatility: tuple[float, float, float], moves: Array, out: Array
) -> None:
    """Of one option in each scenario, as shares of today's spot."""
    returns = moves[0]
    logs = moves[1]
    factor = moves[2]
    sign = f32(table[SIGN, i])
    now = table[STRIKE, i] / table[SPOT, i]
    kept = f32(math.exp(-table[PAYOUT, i] * left))
    strike = f32(now * math.exp(-table[RATE, i] * left))
    moneyness = f32((table[RATE, i] - table[PAYOUT, i]) * left - math.log(now))
    gap = f32(math.exp(-table[PAYOUT, i] * left) - now * math.exp(-table[RATE, i] * left))
    spread = f32(volatility[0] * math.sqrt(left))
    ratio = f32(volatility[1])
    shift = f32(volatility[2] * math.sqrt(left))
    for k in range(len(returns)):
        own = clamp(spread * exp(ratio * factor[k]) + shift, _LEAST_SPREAD, 40.0)
        moved = kept * returns[k]
        out[k] = at_least(sign * (gap + moved), 0.0) + _time_value(kept + moved, strike, moneyness + logs[k], own)
    if table[AMERICAN, i] > 0 and figures[PREMIUM, i] > 0:
        # Today's boundary stands, and the premium runs down with the time.
        premium = f32(figures[PREMIUM, i] / table[SPOT, i] * left / table[YEARS, i])
        beyond = f32(math.log(table[SPOT, i] / figures[BOUNDARY, i]))
        power = f32(figures[POWER, i])
        exercised = f32(1 - now)
        for k in range(len(returns)):
            share = exp_or_zero(at_most(power * (beyond + logs[k]), 0.0))
            payoff = sign * (exercised + returns[k])
            out[k] = max(payoff, out[k] + premium * share) if share < f32(1) else max(payoff, out[k])
