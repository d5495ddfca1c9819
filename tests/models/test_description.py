"""The confidence set, sampling errors and descriptive statistics, beside other libraries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from filters.evaluation import comparisons
from filters.evaluation.confidence_set import confidence_p_values
from filters.evaluation.description import correlations_of, describe, sampled_variance


def scores_of(seed, means, days=500):
    """With a common part, and noise that lasts."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(5, (days + 1, len(means)))
    return rng.standard_normal((days, 1)) + 0.3 * (noise[1:] + 0.5 * noise[:-1]) + means


@pytest.mark.parametrize("seed", range(3))
def test_the_confidence_set_is_archs_in_a_long_sample(seed):
    """In a short one it is wider, since `arch` takes each sd as known."""
    scores = scores_of(seed, [0, -0.003, -0.008, -0.013, -0.05], 22500)
    peer = MCS(-scores, 0.1, reps=4000, block_size=150, method="R", bootstrap="circular", seed=seed)
    peer.compute()
    # The sd of the difference of two bootstraps is at most 0.014.
    np.testing.assert_allclose(confidence_p_values(scores), peer.pvalues.sort_index()["Pvalue"], atol=0.045)


@pytest.mark.parametrize(("days", "horizon"), [(50, 1), (250, 1), (400, 10)])
def test_the_confidence_set_holds_all_equal_models_as_often_as_it_says(days, horizon):
    held = []
    for seed in range(300):
        sums = np.random.default_rng(seed).standard_normal((days + horizon, 6)).cumsum(axis=0)
        held.append(confidence_p_values(sums[horizon:] - sums[:-horizon], horizon).min() >= 0.1)
    assert np.mean(held) > 0.83
    assert np.mean(held) < 0.95 or days == 50  # with a handful of blocks, it errs wide


def test_twins_stay_and_a_bad_model_leaves():
    scores = scores_of(0, [0, 0, -0.5])
    scores[:, 1] = scores[:, 0]
    assert list(confidence_p_values(scores)) == [1, 1, 0]


def test_a_few_overlapping_forecasts_give_no_error():
    assert np.isnan(comparisons.mean_test(scores_of(0, [0], 60)[:, 0], horizon=10).p_value)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_sampling_error_is_that_of_statsmodels(horizon):
    (gains,) = scores_of(0, [0.1]).T
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": comparisons.hac_lags(500, horizon)}}
    mean = sm.OLS(gains, np.ones(500)).fit(**hac)
    assert comparisons.sampling_error(gains, horizon) == pytest.approx(500 * mean.bse[0])


def test_the_description_is_that_of_scipy_and_statsmodels():
    returns = np.random.default_rng(0).standard_t(12, 300) + 0.1
    box = [acorr_ljungbox(values, [10])["lb_pvalue"].item() for values in (returns, returns**2)]
    moments = [returns.mean(), returns.std(ddof=1), stats.skew(returns), stats.kurtosis(returns, fisher=False)]
    expected = [300, *moments, returns.min(), returns.max(), stats.jarque_bera(returns).pvalue, *box]
    assert describe(np.append(returns, np.nan)) == pytest.approx(expected)
    assert describe(np.ones(1)) is None
    assert np.isnan(describe(np.ones(50)).kurtosis)


def test_correlations_are_those_of_pandas():
    table = scores_of(0, [0, 0, 0, 0], 60)
    table[:20, 1], table[:, 3] = np.nan, 2
    np.testing.assert_allclose(correlations_of(list(table.T)), pd.DataFrame(table).corr())


def test_a_session_is_sampled_at_the_last_price_before_each_point():
    times, levels = np.array([0, 50, 130, 170, 250.0]), np.array([0, 1, 3, 2, 6.0])
    assert sampled_variance(times, levels, 100) == 1 + 1 + 16
