"""The verdict on VaR, and the laws behind it."""

import math
from itertools import product

import numpy as np
import pytest
import vartests
from scipy import stats

from filters.evaluation import backtests
from filters.evaluation.right_forecasts import ONE_DAY, RightForecasts, TailSum
from filters.evaluation.verdict import FALSE_ALARMS, verdict_on
from tests.models.simulated_pits import (
    LEVELS,
    MARKETS,
    judged,
    scaled,
    share,
    shortfall_too_low,
    too_low_at_five_percent,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("days", [200, 750, 2500])
@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("market", [market for market in MARKETS if market != "t(3)"])  # wilder than it assumes
def test_a_right_var_is_condemned_at_the_stated_rate(rng, market, horizon, days):
    runs = 1500
    rate = share(MARKETS[market](rng, runs, days, horizon), horizon, "too_low", "too_high")
    # Beyond one day it allows for heavy tails, and so errs about half as often under a normal.
    least = FALSE_ALARMS if horizon == 1 else FALSE_ALARMS / 2
    assert stats.binom.ppf(0.001, runs, least) <= rate * runs <= stats.binom.ppf(0.999, runs, FALSE_ALARMS)


@pytest.mark.parametrize(("periods", "finding"), [(3, "held"), (9, "too_low")])
def test_the_start_day_does_not_matter(periods, finding):
    """Each run of breaches misses some offsets, so that one in ten days would see all of them or none."""
    pits = np.full(2010, 0.5)
    pits[25::25] = np.resize([0.04, 0.02], 80)
    for start in range(101, 101 + 200 * periods, 200):
        pits[start : start + 7] = 0.005
    verdicts = [judged(pits[shift:], 10) for shift in range(10)]
    assert {verdict.finding for verdict in verdicts} == {finding}
    assert np.ptp([verdict.p_value for verdict in verdicts]) < 0.05 * verdicts[0].p_value + 0.001
    assert {(pits[shift::10] < 0.01).sum() for shift in range(10)} == {0, periods}


def test_the_same_breaches_on_any_days_get_the_same_verdict(rng):
    for pits in scaled(MARKETS["normal"](rng, 20, 750, 10), 0.8):
        verdicts = [judged(np.roll(pits, shift), 10) for shift in range(10)]
        assert len({(verdict.finding, verdict.p_value) for verdict in verdicts}) == 1


@pytest.mark.parametrize(("fault", "measure"), [(too_low_at_five_percent, "breaches"), (shortfall_too_low, "far_tail")])
def test_a_var_that_is_right_at_its_lowest_level_can_be_condemned(rng, fault, measure):
    assert share(fault(rng.random((300, 2500))), 1, "too_low") > 0.8
    evenly = fault((np.arange(2500) + 0.5) / 2500)
    assert (evenly < 0.01).sum() == 25
    verdict = judged(evenly)
    assert (verdict.finding, verdict.evidence.measure) == ("too_low", measure)


def test_it_has_more_power_than_bonferroni_over_offsets_and_levels(rng):
    runs = scaled(MARKETS["normal"](rng, 300, 2500, 10), 0.8)
    counts = (runs.reshape(300, 250, 10, 1) < LEVELS).sum(axis=1)
    bonferroni = (stats.binom.sf(counts - 1, 250, LEVELS).min(axis=(1, 2)) < FALSE_ALARMS / 60).mean()
    assert share(runs, 10, "too_low") > bonferroni


def test_too_high_too_short_and_untested(rng):
    assert judged(scaled(rng.random(750), 2)).finding == "too_high"
    evenly = (np.arange(199) + 0.5) / 199
    assert judged(evenly).finding == "too_short"
    assert judged(np.tile(evenly, 2)).finding == "held"
    assert judged(np.tile(evenly, 2), 10).finding == "too_short"
    assert judged(np.full(5, 0.001)).finding == "too_low"
    assert verdict_on(np.ones(3), {0.01: np.full(3, np.nan)}, np.ones(3), 1) is None


def test_too_low_at_one_level_outranks_too_high_at_another():
    verdict = judged(np.where(np.arange(2500) < 50, 0.009, 0.5))
    assert (verdict.finding, verdict.evidence.level) == ("too_low", 0.01)


def test_a_var_of_no_move_is_not_too_high():
    pits = (np.arange(2000) + 0.5) / 2000
    losses = np.where(pits < 0.02, 1.0, 0.0)
    assert verdict_on(losses, {0.05: np.zeros(2000)}, pits, 1).finding == "held"


@pytest.mark.parametrize(("breaches", "side"), [(12, "greater"), (0, "less")])
def test_one_level_without_pits_is_the_binomial_test(breaches, side):
    losses = (np.arange(500) < breaches) * 2.0
    verdict = verdict_on(losses, {0.01: np.ones(500)}, np.full(500, np.nan), 1)
    own = stats.binomtest(breaches, 500, 0.01, side).pvalue
    assert verdict.evidence.p_value == pytest.approx(own)
    law = stats.binom(500, 0.01)
    counts = np.arange(501)
    overall = law.pmf(counts)[np.minimum(law.cdf(counts), law.sf(counts - 1)) <= own * (1 + 1e-9)].sum()
    assert verdict.p_value == pytest.approx(overall, abs=4 * math.sqrt(overall / 20_000))


@pytest.mark.parametrize(("days", "level"), [(20, 0.05), (200, 0.01), (750, 0.05)])
def test_the_law_of_depth_is_a_mixture_of_irwin_halls(days, level):
    tally = TailSum(level, days, of_depth=True)
    counts = np.arange(1, min(days, 100) + 1)
    for depth in (0.0, tally.expected / 2, tally.expected + 3 * tally.sd):
        given = [stats.irwinhall(count).sf(depth) for count in counts]
        beyond = stats.binom.pmf(counts, days, level) @ given
        at_most, at_least = ONE_DAY.tails(tally, depth)
        assert at_most == pytest.approx(1 - beyond, rel=1e-3)
        assert at_least == pytest.approx(beyond if depth else 1, rel=1e-3)


def test_overlapping_breaches_have_their_rate_and_come_together():
    counts = RightForecasts(10, 0.05).simulated(TailSum(0.01, 500))
    assert counts.mean() == pytest.approx(5, rel=0.01)
    assert 2 < counts.var() / stats.binom.var(500, 0.01) < 10


def test_kupiecs_p_value_is_exact():
    ratios = [vartests.kupiec_test((np.arange(200) < k).astype(int), 0.99)["statistic"] for k in range(1, 40)]
    ratios = np.array([-400 * math.log(0.99), *ratios])
    chances = stats.binom.pmf(np.arange(40), 200, 0.01)
    p_values = np.array([backtests.kupiec(count, 200, 0.01).p_value for count in range(40)])
    assert p_values == pytest.approx([chances[ratios >= ratio].sum() for ratio in ratios], abs=1e-12)
    assert chances[p_values <= 0.05].sum() <= 0.05


def test_christoffersens_p_values_count_every_sequence():
    sequences = np.array(list(product([False, True], repeat=9)))
    counts = sequences.sum(axis=1)
    tests = np.array([backtests.christoffersen(sequence, 0.2) for sequence in sequences])
    independence = np.nan_to_num(tests[:, 0, 0])
    coverage = independence + [backtests.kupiec(count, 9, 0.2).statistic for count in counts]
    chances = 0.2**counts * 0.8 ** (9 - counts)
    for k in np.flatnonzero(~np.isnan(tests[:, 0, 1])):
        assert tests[k, 0, 1] == pytest.approx(np.mean(independence[counts == counts[k]] > independence[k] - 1e-9))
        assert tests[k, 1, 1] == pytest.approx(chances[coverage > coverage[k] - 1e-9].sum())


def test_christoffersens_p_values_near_the_chi_squared_in_a_long_sample(rng):
    tests = backtests.christoffersen(rng.random(10_000) < 0.1, 0.1)
    for degrees, test in enumerate(tests, 1):
        assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, degrees), abs=0.05)


def test_clusters_are_found_at_any_offset_and_even_spacing_is_none():
    evenly = np.arange(4000) % 20 == 0
    assert backtests.christoffersen(evenly, 0.05)[0].p_value < 0.001
    assert not backtests.clustered(evenly, 0.05)
    together = np.isin(np.arange(3000), [103, 113, 123, 133])
    assert {backtests.clustered(together[shift:], 0.01, 10) for shift in range(10)} == {3}
