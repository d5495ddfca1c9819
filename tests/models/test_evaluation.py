import math

import numpy as np
import pytest
import statsmodels.api as sm
import vartests
from scipy import optimize, stats
from statsmodels.tools import eval_measures

from filters.evaluation import backtests, comparisons
from filters.evaluation.detectors import BreachBet
from filters.evaluation.pool import Pool
from filters.evaluation.scores import energy_score


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_kupiec_matches_the_known_table_and_vartests():
    table = {
        (0.01, 4): 0.211,
        (0.01, 3): 0.508,
        (0.025, 12): 0.007,
        (0.05, 15): 0.130,
        (0.05, 9): 0.742,
        (0.1, 21): 0.815,
    }
    for (level, breaches), p_value in table.items():
        test = backtests.kupiec(breaches, 200, level)
        assert stats.chi2.sf(test.statistic, 1) == pytest.approx(p_value, abs=5e-4)
        peer = vartests.kupiec_test((np.arange(200) < breaches).astype(int), var_conf_level=1 - level)
        assert test.statistic == pytest.approx(peer["statistic"])


def test_zero_breaches_are_handled():
    assert backtests.kupiec(0, 500, 0.01).statistic == pytest.approx(-1000 * math.log(0.99))
    assert all(math.isnan(test.p_value) for test in backtests.christoffersen(np.zeros(500, bool), 0.01))
    assert math.isnan(backtests.var_losses(np.zeros(5), np.ones(5), 0.01, 0.0)["average_loss_beyond_var"])


def test_christoffersen_is_the_g_test_of_the_transition_table(rng):
    breached = np.repeat(rng.random(400) < 0.06, rng.integers(1, 3, 400))
    table = np.histogram2d(breached[:-1], breached[1:], 2)[0]
    peer = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    independence, coverage = backtests.christoffersen(breached, 0.05)
    assert independence.statistic == pytest.approx(peer.statistic)
    total = peer.statistic + backtests.kupiec(int(breached.sum()), len(breached), 0.05).statistic
    assert coverage.statistic == pytest.approx(total)


def test_the_traffic_light_has_the_basel_zones():
    assert [backtests.traffic_light(count, 250, 0.01) for count in range(12)] == ["green"] * 5 + ["yellow"] * 5 + [
        "red"
    ] * 2


def test_the_shortfall_test_has_its_size_and_sees_a_fat_tail(rng):
    rejected = np.mean([backtests.shortfall_test(rng.random(2000), 0.025).p_value < 0.05 for _ in range(2000)])
    assert rejected == pytest.approx(0.05, abs=0.015)
    assert backtests.shortfall_test(stats.norm.cdf(rng.standard_t(6, 2000)), 0.025).statistic > 4


def test_var_losses(rng):
    import scoringrules  # which takes seconds, and every worker collects this file

    loss, var = rng.standard_normal(500), rng.uniform(1, 2, 500)
    assert backtests.tick_loss(loss, var, 0.05) == pytest.approx(scoringrules.quantile_score(-loss, -var, 0.05))
    by_hand = {"tick": (0.99 * 2 + 0.01 * 3) / 2, "lopez": 5 / 2, "firm": (4 + 0.2) / 2, "average_loss_beyond_var": 4}
    assert backtests.var_losses(np.array([4.0, -1.0]), np.array([2.0, 2.0]), 0.01, 0.1) == pytest.approx(by_hand)


@pytest.mark.parametrize("horizon", [1, 10])
def test_hac_tests_agree_with_statsmodels(rng, horizon):
    differences, forecast = np.convolve(rng.normal(0.02, 1, 809), np.ones(10), "valid"), rng.uniform(1, 3, 800)
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": comparisons.hac_lags(800, horizon), "use_correction": False}}
    peer = sm.OLS(differences, np.ones(800)).fit(**options)
    assert comparisons.mean_test(differences, horizon) == pytest.approx((peer.tvalues[0], peer.pvalues[0]))
    proxy = forecast * rng.chisquare(1, 800)
    peer = sm.OLS(proxy, sm.add_constant(forecast)).fit(**options)
    expected = (
        *peer.params,
        peer.rsquared,
        float(peer.wald_test((np.eye(2), [0, 1]), use_f=False, scalar=True).pvalue),
        *peer.bse,
    )
    assert tuple(comparisons.mincer_zarnowitz(proxy, forecast, horizon).values()) == pytest.approx(expected)
    qlike = -2 * stats.norm.logpdf(np.sqrt(proxy), 0, np.sqrt(forecast)).mean() - math.log(2 * math.pi)
    losses = {"mse": eval_measures.mse(proxy, forecast), "mae": eval_measures.meanabs(proxy, forecast), "qlike": qlike}
    assert comparisons.variance_losses(proxy, forecast) == pytest.approx(losses)


def test_small_known_values():
    assert comparisons.directional_accuracy(np.array([1.0, 2, 1, 3]), np.array([0, 1.5, 2.5, 1.2])) == pytest.approx(
        2 / 3
    )
    assert comparisons.kolmogorov_smirnov(np.array([0.1, 0.2, 0.9])).statistic == pytest.approx(2 / 3 - 0.2)
    readings = [comparisons.kass_raftery(value, 0.3) for value in (0.5, 0.9, 2, -4, 6)]
    assert readings == ["within Monte Carlo error", "bare mention", "positive for", "strong against", "very strong for"]


def test_the_energy_score_agrees_with_scoringrules(rng):
    import scoringrules  # which takes seconds, and every worker collects this file

    sample, outcome = rng.standard_normal((3, 100)), rng.standard_normal(3)
    assert energy_score(sample, outcome) == pytest.approx(scoringrules.es_ensemble(outcome, sample.T, estimator="fair"))


def test_the_pool_finds_the_weights_that_a_general_optimiser_does(rng):
    outcomes = rng.standard_normal(1200) * np.where(rng.random(1200) < 0.3, 3.0, 1.0)
    log_scores, pool = stats.norm.logpdf(outcomes[:, None], 0, [1.0, 3.0]), Pool.of([0, 0], 400.0)
    for row in log_scores:
        weights = pool.weights.copy()
        assert pool.update(row) == pytest.approx(math.log(weights @ np.exp(row)))
    discounts = 0.5 ** (np.arange(1200)[::-1] / 400)
    best = optimize.minimize_scalar(lambda w: -discounts @ np.log(np.exp(log_scores) @ [w, 1 - w]), bounds=(0, 1)).x
    assert pool.weights[0] == pytest.approx(best, abs=0.005)
    assert best == pytest.approx(0.7, abs=0.1)


def days_to_alarm(breaches, level):
    bet = BreachBet(level)
    for day, breached in enumerate(breaches.tolist()):
        bet.update(breached)
        if bet.log_wealth >= math.log(20):
            return day
    return math.inf


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_the_e_process_keeps_its_level_and_catches_threefold_breaches(rng, level):
    assert np.mean([days_to_alarm(rng.random(2520) < level, level) < math.inf for _ in range(300)]) <= 0.05
    assert np.median([days_to_alarm(rng.random(2520) < 3 * level, level) for _ in range(100)]) < 5 / level
