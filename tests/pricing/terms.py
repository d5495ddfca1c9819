"""Random tables of options."""

import numpy as np

from benchmarks.option_peer import DAY
from filters.pricing.options import SPOT, STRIKE


def log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def extreme_options(count, is_american, seed=0):
    """A table and its volatilities: a day to 30 years, 1% to 500%, and rates of either sign or none."""
    rng = np.random.default_rng(seed)
    years = np.round(log_uniform(rng, 1, 30 * 365, count)) * DAY
    volatilities = log_uniform(rng, 0.01, 5, count)
    spots = log_uniform(rng, 0.01, 1e5, count)
    # Most strikes are within the volatility's reach. The others are anywhere.
    near = np.clip(rng.normal(0, 1.5, count) * volatilities * np.sqrt(years), -3, 3)
    strikes = spots * np.exp(np.where(rng.random(count) < 0.7, near, rng.uniform(-3, 3, count)))
    rates, payouts = (
        np.choose(
            rng.choice(4, count, p=[0.6, 0.15, 0.15, 0.1]),
            [rng.uniform(0, 0.2, count), 0.0, rng.uniform(-0.03, 0, count), log_uniform(rng, 1e-9, 1e-3, count)],
        )
        for _ in range(2)
    )
    payouts = np.where(rng.random(count) < 0.2, rates, payouts)  # futures
    signs = rng.choice([-1.0, 1.0], count)
    return np.array([signs, spots, strikes, years, rates, payouts, np.full(count, float(is_american))]), volatilities


def column(sign, spot, strike, years, rate, payout, is_american):
    return np.array([[sign], [spot], [strike], [years], [rate], [payout], [is_american]], float)


def some(table, chosen):
    return np.ascontiguousarray(table[:, chosen])


def changed(table, row, values):
    copy = table.copy()
    copy[row] = values
    return copy


def size_of(table):
    """What errors are measured against."""
    return np.maximum(table[SPOT], table[STRIKE])
