"""The valuation layer, against prices, closed forms, and models that knew the holdings all along."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from filters.catalogue import CATALOGUE
from filters.model import Context, Forecast, Observation
from filters.numerics.arrays import single
from filters.numerics.distribution import Distribution, grid
from filters.numerics.islands import ISLANDS
from filters.sbekk.joint import JointSbekk, JointScenarios, JointScore
from filters.sbekk.mixture import PartMixture
from filters.sbekk.model import PortfolioModel
from filters.sbekk.parameters import Variant
from filters.settings import ModelSettings, SbekkSettings
from filters.state import load_arrays, to_arrays
from filters.valuation.holdings import portfolio_move
from filters.valuation.losses import in_money, loss_of, move_of, risk

SETTINGS = ModelSettings(paths=512, sbekk=SbekkSettings(draws=32, groups=(("A", "C"), ("B",))))
CONTEXT = Context(SETTINGS, 7, ("A", "B", "C"))
LONG = np.array([0.5, 0.3, 0.2])
HEDGED = np.array([1.2, -0.7, 0.5])


def test_a_fall_from_80_to_60_loses_a_quarter():
    move = 100 * math.log(60 / 80)
    assert loss_of(move) == pytest.approx(25)
    assert move_of(25) == pytest.approx(move)
    assert in_money(loss_of(move), 80) == pytest.approx(20)
    np.testing.assert_allclose([loss_of(move), loss_of(0), loss_of(-move)], [25, 0, -100 / 3])


def test_a_portfolio_moves_as_the_sum_of_its_positions():
    quantities = np.array([300, -100, 50])
    before = np.array([20.0, 35.0, 80.0])
    after = np.array([18.0, 36.5, 81.0])
    shares = quantities * before / (quantities @ before)
    moves = 100 * np.log(after / before)
    ratio = (quantities @ after) / (quantities @ before)
    assert portfolio_move(shares, moves) == pytest.approx(100 * math.log(ratio))


def test_ruin_and_absurd_gains_stay_finite():
    shares = np.array([2.0, -1.0])
    moves = np.array([0.0, 100 * math.log(3)])
    assert portfolio_move(shares, moves) == move_of(200) == 100 * math.log(1e-6)
    assert math.isfinite(loss_of(1e9))
    assert math.isfinite(portfolio_move([1.0], [1e9]))


def test_risk_of_the_t4_case_has_its_known_values():
    law = stats.t(4, scale=10)
    levels = np.array([0.005, 0.01, 0.0125, 0.025, 0.05])
    x = grid(0, 10)
    var, es = risk(Distribution.from_values(x, law.cdf(x), law.pdf(x)), levels)
    np.testing.assert_allclose(var / 100, [0.3690, 0.3125, 0.2950, 0.2424, 0.1920], atol=5e-5)
    exact = [law.expect(lambda move: 100 - 100 * math.exp(move / 100), ub=law.ppf(a)) / a for a in levels]
    np.testing.assert_allclose(es, exact, rtol=5e-4)


def days_of(shares):
    """With a stale leg on day 30 and a shock on day 35."""
    rng = np.random.default_rng(0)
    legs = rng.standard_normal((45, 3)) + rng.standard_normal((45, 1))
    legs[30, 1] = 0
    legs[35] = [-20, -3, -12]
    return [
        Observation(t, portfolio_move(shares, moves), leg_returns=moves, leg_shares=shares, stale_leg=t == 30)
        for t, moves in enumerate(legs)
    ]


def run(model, days):
    scores = []
    for day in days:
        scores.append(model.observe(day))
        model.maintain()
    return scores


def trained(name, days):
    model = CATALOGUE[name].build(CONTEXT)
    model.start(days[0])
    run(model, days[1:])
    return model


def tables(forecast):
    return {days: distribution.table for days, distribution in forecast.distributions.items()}


@pytest.mark.parametrize("name", ["ln-msf-sbekk", "gmsf-sbekk", "split-msf-sbekk"])
def test_scenarios_valued_for_other_shares_equal_a_model_that_always_held_them(name):
    days = days_of(LONG)
    model = trained(name, days[:40])
    scenarios = model.joint.scenarios()
    run(model, days[40:])  # scenarios must not move on with their model
    distributions, shortfall_shares = model.value(scenarios, HEDGED)
    expected = trained(name, days_of(HEDGED)[:40]).forecast()
    np.testing.assert_equal(tables(Forecast(distributions)), tables(expected))
    np.testing.assert_equal(shortfall_shares, expected.shortfall_shares)
    assert model.value(scenarios, LONG)[0][1].sd != distributions[1].sd


def test_one_posteriors_moments_agree_with_its_covariance_matrix():
    model = trained("gmsf-sbekk", days_of(LONG)[:30])
    next_day = PartMixture.of(model.joint.parts[0], model.joint.state.returns[-1], 1)
    weights = np.exp(next_day.log_weights)
    within = np.average(next_day.covariances_with(HEDGED), axis=1, weights=weights)
    between = np.cov(next_day.means[:, ::16], bias=True) @ HEDGED  # the matrix takes this term from a subsample
    np.testing.assert_allclose(within + between, next_day.covariance_matrix() @ HEDGED, atol=1e-4)


@pytest.mark.slow
def test_the_adapter_over_a_joint_model_is_the_catalogues_model_and_can_be_saved():
    def adapted():
        return PortfolioModel(JointSbekk(Variant("ln", True, True), "split", CONTEXT), CONTEXT)

    days = days_of(HEDGED)
    model = adapted()
    model.start(days[0])
    run(model, days[1:33])
    restored = adapted()
    load_arrays(restored.state, to_arrays(model.state))
    catalogued = trained("split-msf-sbekk", days[:33])
    twins = [restored, copy.deepcopy(model), copy.deepcopy(catalogued), catalogued]
    scores = run(model, days[33:])
    for twin in twins:
        assert run(twin, days[33:]) == scores
        np.testing.assert_equal(tables(twin.forecast()), tables(model.forecast()))


def test_sv_garch_is_the_joint_model_of_the_books_own_return():
    days = days_of(HEDGED)
    as_leg = [
        replace(day, leg_returns=np.array([day.log_return]), leg_shares=np.ones(1), stale_leg=False) for day in days
    ]
    own = CATALOGUE["sv-garch"].build(CONTEXT)
    joint = CATALOGUE["ln-msf-sbekk"].build(replace(CONTEXT, legs=("A",)))
    own.start(days[0])
    joint.start(as_leg[0])
    scores = [(score.log_score, score.mc_error) for score in run(own, days[1:]) if score]
    assert scores
    assert scores == [(score.joint_log_score, score.joint_mc_error) for score in run(joint, as_leg[1:]) if score]
    np.testing.assert_equal(tables(own.forecast()), tables(joint.forecast()))


@dataclass
class IndependentLegs:
    """A joint model that is its own mixture: two legs of mean 0, and a variance for each island."""

    island_variances: np.ndarray
    refreshes: bool = False
    legs = ("A", "B")
    state = None
    means = np.zeros((2, ISLANDS), np.float32)
    log_weights = np.zeros(ISLANDS, np.float32)

    @property
    def variances(self):
        return single([self.island_variances] * 2)

    def covariances_with(self, weights):
        return single(self.variances * weights[:, None])

    def covariance_matrix(self):
        return np.diag(self.variances.mean(axis=1))

    def start(self, observation):
        pass

    def observe(self, observation):
        return JointScore(-1.0)

    def tomorrow(self):
        return self

    def scenarios(self):
        return JointScenarios(self, {})

    def forecast(self, paths):
        return Forecast({})

    def maintain(self):
        return self.refreshes


def test_the_adapter_scores_a_return_for_yesterdays_shares():
    model = PortfolioModel(IndependentLegs(np.full(ISLANDS, 4.0)), CONTEXT)
    model.start(Observation(0, math.nan, leg_shares=np.array([1.0, 0.0])))
    score = model.observe(Observation(1, -3.0, leg_shares=np.array([0.5, 0.5])))
    assert score.log_score == pytest.approx(stats.norm.logpdf(-3, scale=2), abs=1e-4)
    assert score.joint_log_score == -1
    assert model.forecast().distributions[1].sd == pytest.approx(math.sqrt(2), rel=1e-3)


def test_a_refresh_closes_a_stretch_of_the_portfolios_error():
    variances = np.linspace(3, 3.1, ISLANDS)  # islands that agree, for which the error has a closed form
    densities = stats.norm.pdf(-3, scale=np.sqrt(variances))
    day = Observation(1, -3.0, leg_shares=np.array([1.0, 0.0]))

    def error_after_two_days(joint):
        model = PortfolioModel(joint, CONTEXT)
        model.start(day)
        return run(model, [day, day])[-1].mc_error

    one_stretch = stats.sem(densities**2) / np.mean(densities**2)
    two_stretches = math.sqrt(2) * stats.sem(densities) / np.mean(densities)
    assert error_after_two_days(IndependentLegs(variances)) == pytest.approx(one_stretch, rel=1e-3)
    assert error_after_two_days(IndependentLegs(variances, refreshes=True)) == pytest.approx(two_stretches, rel=1e-3)
