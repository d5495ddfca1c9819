"""Distributions with an atom, risk in points, and the tests of a forecast's sanity, against simulation and scipy."""

import math

import numpy as np
import pytest
from scipy import stats

from filters.evaluation.backtests import far_too_high
from filters.evaluation.runaway import find_runaways
from filters.model import Forecast
from filters.numerics.arrays import single
from filters.numerics.distribution import Distribution, normal_scale_mixture
from filters.unchanged import Unchanged, with_unchanged_days
from filters.valuation.holdings import portfolio_move, value_paths
from filters.valuation.losses import risk
from filters.valuation.mixture import OneDayMixture
from volstream import from_scipy

LEVELS = np.array([0.01, 0.05, 0.3])


def tail_risk(losses, levels):
    worst = np.sort(losses)[::-1]
    counts = (levels * len(losses)).astype(int)
    return worst[counts], [worst[:count].mean() for count in counts]


@pytest.mark.parametrize("days", [1, 5, 30])
def test_a_thin_forecast_is_that_of_simulated_thin_days(days):
    rng, chance = np.random.default_rng(0), 0.6
    moves = {count: from_scipy(stats.norm(0.2 * count, 3 * math.sqrt(count))) for count in (1, days)}
    found = with_unchanged_days(Forecast(moves), chance).distributions[days]
    counts = rng.binomial(days, 1 - chance, 2_000_000)
    sample = 0.2 * counts + 3 * np.sqrt(counts) * rng.standard_normal(len(counts))
    assert (found.mean, found.sd, found.atom) == pytest.approx(
        (sample.mean(), sample.std(), (counts == 0).mean()), abs=0.015
    )
    probabilities = np.array([0.01, 0.05, 0.3, 0.5, 0.95])
    np.testing.assert_allclose(found.quantiles(probabilities), np.quantile(sample, probabilities), rtol=0.01, atol=0.02)
    np.testing.assert_allclose(
        risk(found, LEVELS), tail_risk(-100 * np.expm1(sample / 100), LEVELS), rtol=0.01, atol=0.02
    )
    for outcome in (0.0, -4.0):
        crps = np.abs(sample - outcome).mean() - np.abs(sample - rng.permutation(sample)).mean() / 2
        assert found.crps(outcome) == pytest.approx(crps, rel=0.01)
        assert found.cdf(outcome) == pytest.approx((sample <= outcome).mean(), abs=0.002)


def test_a_pool_keeps_the_atom_and_scores_it_as_a_probability():
    laws = [stats.norm(0, 1), stats.t(4, scale=2)]
    parts = [with_unchanged_days(Forecast({1: from_scipy(law)}), 0.4).distributions[1] for law in laws]
    pool = Distribution.mixture(parts, np.array([0.25, 0.75]))
    assert math.exp(pool.log_pdf(0.0)) == pytest.approx(0.4)
    assert math.exp(pool.log_pdf(-2.5)) == pytest.approx(
        0.6 * (laws[0].pdf(-2.5) + 3 * laws[1].pdf(-2.5)) / 4, rel=1e-3
    )


@pytest.mark.parametrize(("share", "thin"), [(0.02, False), (0.2, True), (0.5, True)])
def test_only_a_series_that_is_often_unchanged_gets_an_atom(share, thin):
    learner, chances = Unchanged(), []
    for unchanged in np.random.default_rng(0).random(3000) < share:
        learner.update(bool(unchanged))
        chances.append(learner.chance)
    assert np.mean(chances[200:]) == pytest.approx(share * thin, abs=0.025 * thin)


def test_the_chance_of_no_change_falls_within_days_when_a_peg_breaks():
    learner = Unchanged()
    for day in range(300):
        learner.update(day % 10 > 0)
    assert learner.chance > 0.85
    for _ in range(8):
        learner.update(False)
    assert 0 < learner.chance < 0.3


def test_risk_in_points_is_the_fall_itself():
    var, es = risk(from_scipy(stats.t(5, loc=3, scale=400)), LEVELS, in_points=True)
    t = stats.t.ppf(LEVELS, 5)
    np.testing.assert_allclose(var, -3 - 400 * t, rtol=1e-4)
    np.testing.assert_allclose(es, -3 + 400 * stats.t.pdf(t, 5) / LEVELS * (5 + t**2) / 4, rtol=1e-3)


def test_a_leg_in_points_adds_its_quantity_times_its_change():
    """10 shares at 100, and 3,000 of money for each point of a spread that stands at -0.1."""
    value, marks = 700.0, (False, True)
    exposures, covariance = np.array([1000 / value, 100 * 3000 / value]), np.array([[9.0, -0.06], [-0.06, 0.0025]])
    moves = np.random.default_rng(0).multivariate_normal([0.1, 0.01], covariance, 1_000_000).T
    after = 1000 * np.exp(moves[0] / 100) + 3000 * (-0.1 + moves[1])
    assert portfolio_move(exposures, moves[:, 0], marks) == pytest.approx(100 * math.log(after[0] / value))
    exact = tail_risk(100 * (1 - after / value), LEVELS)
    columns = (single(values)[:, None] for values in ([0.1, 0.01], np.diag(covariance), covariance @ exposures))
    mixture = OneDayMixture.of(exposures, *columns, np.zeros(1, np.float32), marks)
    np.testing.assert_allclose(risk(mixture.distribution(), LEVELS), exact, rtol=0.01)
    returns, _ = value_paths(exposures, single(moves), LEVELS, marks)
    np.testing.assert_allclose(tail_risk(-100 * np.expm1(returns / 100), LEVELS), exact, rtol=1e-3)


def runaway(distributions, largest_move):
    return find_runaways({"model": distributions}, largest_move).get("model")


def test_only_tails_that_no_market_has_count_as_run_away():
    assert runaway({1: from_scipy(stats.t(2.05)), 10: from_scipy(stats.t(4, scale=5))}, largest_move=4) is None
    assert "times the largest recent move" in runaway({1: from_scipy(stats.norm(0, 30))}, largest_move=15)
    assert "horizon 10" in runaway({1: from_scipy(stats.norm()), 10: from_scipy(stats.norm(0, 30))}, largest_move=4)
    spiked = normal_scale_mixture(0.0, np.array([-6.0, 1.0]), np.array([0.95, 0.05]))
    assert "0.1% quantile" in runaway({1: spiked}, largest_move=4)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(3)], ids=["normal", "t(3)"])
def test_var_that_is_far_too_high_is_flagged_and_a_right_one_is_not(law):
    years = law.rvs((300, 250), random_state=0) / law.ppf(0.99)
    assert not any(far_too_high(year, 0.01) for year in years)
    assert np.mean([far_too_high(year / 3, 0.01) for year in years]) > 0.95
    assert not far_too_high(years[0, :99] / 100, 0.01)
