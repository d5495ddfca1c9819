"""Options' gains in scenarios, against pricing each again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

from benchmarks.option_peer import DAY
from benchmarks.pricing import batch_of, ordinary_options
from filters.pricing.options import BOUNDARY, DELTA, PRICE, SIGN, SPOT, STRIKE, YEARS, priced
from filters.pricing.revaluation import option_gains
from tests.pricing.terms import changed, column, extreme_options, size_of, some

both_exercises = pytest.mark.parametrize("is_american", [False, True], ids=["European", "American"])
ROUNDING = 1e-6  # of an option's size, in single precision
SPOTS = np.array([0, 1e-4, -0.03, 0.02, -0.2, 0.3, -0.9, 2])


def errors(batch, spots, factor, years):
    """(options, scenarios), as shares of each option's size."""
    later = changed(batch.table, YEARS, batch.table[YEARS] - years)
    prices = [
        priced(changed(later, SPOT, later[SPOT] * (1 + spot)), volatilities)[PRICE]
        for spot, volatilities in zip(
            spots, batch.volatilities * np.exp(np.outer(factor, batch.ratios)) + batch.shifts, strict=True
        )
    ]
    return abs(option_gains(batch, spots, factor, years) - (prices - batch.figures[PRICE]).T) / size_of(later)[:, None]


def with_ratios_and_shifts(batch):
    rng = np.random.default_rng(0)
    count = len(batch.ratios)
    return batch._replace(ratios=rng.uniform(0, 1.5, count), shifts=batch.volatilities * rng.uniform(0, 0.5, count))


@pytest.mark.parametrize("years", [0.0, DAY / 2])
def test_european_gains(years):
    batch = with_ratios_and_shifts(batch_of(*extreme_options(3000, is_american=False)))
    factor = np.array([0, 0.01, 0.1, -0.1, 0.7, -0.7, 1.5, -1.5])
    assert_array_less(errors(batch, SPOTS, factor, years) / np.maximum(1 + SPOTS, 1), ROUNDING)


@pytest.mark.parametrize("years", [0.0, DAY / 2])
def test_american_gains_as_the_spot_and_the_time_move_and_volatility_shifts(years):
    batch = with_ratios_and_shifts(batch_of(*extreme_options(3000, is_american=True)))
    assert_array_less(errors(batch, SPOTS, 0 * SPOTS, years) / np.maximum(1 + SPOTS, 1), ROUNDING)


@pytest.mark.parametrize(("times", "most"), [(1.1, 1e-4), (2, 2e-3)])
def test_american_gains_near_the_boundary_as_volatility_moves(times, most):
    table, volatilities = ordinary_options(1500, 30, 3 * 365)
    boundaries = priced(table, volatilities)[BOUNDARY]
    chosen = abs(np.log(boundaries / table[STRIKE])) < 1
    batch = batch_of(some(changed(table, SPOT, boundaries), chosen), volatilities[chosen])
    spots = np.repeat([-0.2, -0.03, 0, 0.03, 0.2], 2)
    assert_array_less(errors(batch, spots, np.log(times) * np.tile([1, -1], 5), 10 * DAY), most)


def test_extreme_american_gains_as_volatility_moves():
    batch = batch_of(*extreme_options(3000, is_american=True, seed=1))
    assert_array_less(errors(batch, SPOTS, np.tile([0.1, -0.1], 4), DAY / 2), 1e-4)


@both_exercises
@pytest.mark.parametrize("count", [0, 1, 37])
def test_nothing_is_gained_when_nothing_moves(is_american, count):
    batch = batch_of(*extreme_options(2000, is_american, seed=2))
    gains = option_gains(batch, np.zeros(count), np.zeros(count), 0.0)
    assert gains.shape == (2000, count)
    assert not gains.any()


@pytest.mark.parametrize("factor", [-1.5, -0.1, 0.0, 0.1, 1.5])
def test_the_gain_has_no_jump_at_the_boundary(factor):
    batch = batch_of(*extreme_options(200, is_american=True, seed=3))
    spots = np.linspace(-0.9, 1, 4001)
    gains = option_gains(batch, spots, np.full(len(spots), factor), DAY / 2)
    # No delta is steeper than that of the option deepest in the money, European or exercised.
    deepest = changed(batch.table, STRIKE, batch.table[SPOT] * np.exp(-400 * batch.table[SIGN]))
    deepest[-1] = 0
    steepest = np.maximum(abs(priced(deepest, np.full(200, 0.1))[DELTA]), 1)
    rises = np.diff(gains) * batch.table[SIGN, :, None]
    rounding = ROUNDING * size_of(batch.table)
    assert_array_less(rises.max(axis=1), steepest * batch.table[SPOT] * (spots[1] - spots[0]) + rounding)
    assert_array_less(-rounding, rises.min(axis=1))


@both_exercises
@pytest.mark.parametrize("later", [0, 3 * DAY])
def test_expiry_pays_the_intrinsic_value(is_american, later):
    table, volatilities = extreme_options(1000, is_american, seed=4)
    batch = with_ratios_and_shifts(batch_of(changed(table, YEARS, 5 * DAY), volatilities))
    paid = option_gains(batch, SPOTS, SPOTS, 5 * DAY + later).T + batch.figures[PRICE]
    payoffs = np.maximum(table[SIGN] * (np.outer(1 + SPOTS, table[SPOT]) - table[STRIKE]), 0)
    assert_array_less(abs(paid - payoffs) / size_of(table), ROUNDING)


@both_exercises
@pytest.mark.parametrize("years", [DAY, 1.0])
def test_a_long_option_loses_at_most_its_premium_in_any_scenario(is_american, years):
    batch = batch_of(*extreme_options(2000, is_american, seed=5))
    batch = batch._replace(shifts=np.resize([0, -10, 10.0], 2000))
    spots, factor = (each.ravel() for each in np.meshgrid([-3, -1, -0.5, 0, 100], [-100, -5, 0, 5, 100.0]))
    gains = option_gains(batch, spots, factor, years)
    assert np.isfinite(gains).all()
    assert (-batch.figures[PRICE] <= gains.T).all()


def test_amounts_weigh_the_gains():
    batch = batch_of(*extreme_options(50, is_american=True, seed=6))
    amounts = np.random.default_rng(0).normal(0, 100, 50)
    each = option_gains(batch, SPOTS, SPOTS, DAY)
    assert_allclose(option_gains(batch, SPOTS, SPOTS, DAY, amounts), [amounts @ each], rtol=1e-10)


@both_exercises
def test_an_unknown_move_gives_no_gain(is_american):
    batch = batch_of(column(-1, 100, 200, 1, 0.05, 0, is_american), np.array([0.2]))
    assert np.isnan(option_gains(batch, np.array([np.nan, 0]), np.array([0, np.nan]), DAY)).all()
