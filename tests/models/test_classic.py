import csv
import math
from functools import reduce

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from scipy import stats

from filters.catalogue import CATALOGUE, select
from filters.classic import garch, innovations, msm, newton
from filters.classic.refitted import derivatives, maximise
from filters.model import Context, Observation
from filters.numerics.random import derive, generator
from filters.settings import ModelSettings

RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[1500:3000]
PEER = {"garch": {}, "gjr": {"o": 1}, "tarch": {"o": 1, "power": 1.0}, "egarch": {"vol": "EGARCH", "o": 1}}


def days_of(returns, realized=None):
    realized = [math.nan] * len(returns) if realized is None else realized
    return [
        Observation(0, math.nan, 1.0),
        *(Observation(t + 1, *day) for t, day in enumerate(zip(returns, realized, strict=True))),
    ]


def fitted(name, returns, realized=None, **settings):
    model = CATALOGUE[name].build(Context(ModelSettings(**settings), 0))
    return model, model.fit(days_of(returns, realized), 0, lambda *_: None)


def streamed(name, returns, **settings):
    model, days = CATALOGUE[name].build(Context(ModelSettings(**settings), 0)), days_of(returns)
    model.start(days[0])
    return model, [model.observe(day) for day in days[1:]]


def gazprom(reference):
    with (reference / "russia_2006_2012.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["symbol"] == "GAZP" and row["date"] <= "2012-05-16"]
    return 100 * np.diff(np.log([float(row["close"]) for row in rows]))


@pytest.mark.parametrize("name", select(["garch*", "egarch*", "gjr*", "tarch*"]))
def test_the_garch_family_agrees_with_arch(name):
    kind, _, errors = name.partition("-")
    peer = arch_model(RETURNS, mean="AR", lags=1, dist=errors or "normal", **PEER[kind]).fit(
        disp="off", tol=1e-10, options={"maxiter": 1000}
    )
    model, fit = fitted(name, RETURNS, paths=2**16)
    estimates, standard_errors = np.array(list(fit.estimates.values())).T
    assert model.log_likelihood(RETURNS)(peer.params.to_numpy()).sum() == pytest.approx(peer.loglikelihood, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(peer.loglikelihood, abs=2e-3)
    assert (np.abs(estimates - peer.params) < 0.05 * peer.std_err + 1e-4).all()
    if kind != "egarch" and estimates[3] > 1e-4:  # EGARCH's likelihood has kinks, and on a bound there is no Hessian
        np.testing.assert_allclose(standard_errors, peer.std_err, rtol=0.02)
    peer.model.distribution._generator = np.random.default_rng(0)
    paths = peer.forecast(horizon=10, method="simulation", simulations=2**15).simulations.values[-1].cumsum(axis=1)
    for days, distribution in model.forecast().distributions.items():
        quantile = distribution.quantiles(np.array([0.025]))[0]
        assert (paths[:, days - 1] < quantile).mean() == pytest.approx(0.025, abs=0.004)


def test_gazprom_matches_the_reference_table(reference):
    returns = gazprom(reference)[:-500]
    table = {
        "garch": ({"alpha": 0.1021, "beta": 0.8833}, 2408.13),
        "gjr": ({"alpha": 0.0563, "gamma": 0.0920, "beta": 0.8770}, 2414.34),
    }
    for name, (estimates, log_likelihood) in table.items():
        fit = fitted(name, returns)[1]
        assert {key: fit.estimates[key][0] for key in estimates} == pytest.approx(estimates, abs=1e-3)
        assert fit.log_likelihood + fit.days * math.log(100) == pytest.approx(log_likelihood, abs=0.02)


@pytest.mark.slow
def test_msm_reaches_the_reference_likelihoods(reference):
    fit = fitted("msm", gazprom(reference))[1]
    for order, least in enumerate((3653.65, 3706.78, 3723.40, 3727.30), 1):
        assert fit.details["log_likelihood_by_order"][str(order)] + fit.days * math.log(100) >= least - 0.005


@pytest.mark.parametrize("order", [1, 3, 6])
def test_msm_equals_a_dense_matrix_filter(order):
    m0, sigma, b, first = 1.45, 1.2, 2.5, 0.01
    gammas = 1 - (1 - first) ** (b ** np.arange(order))
    transition = reduce(np.kron, [(1 - gamma) * np.eye(2) + gamma / 2 for gamma in gammas])
    sd = sigma * np.sqrt(reduce(np.kron, [np.array([m0, 2 - m0])] * order))
    probabilities, exact = np.full(2**order, 0.5**order), []
    for value in RETURNS[:300]:
        probabilities = probabilities @ transition * stats.norm.pdf(value, 0, sd)
        exact.append(math.log(probabilities.sum()))
        probabilities /= probabilities.sum()
    np.testing.assert_allclose(
        msm.run_filter(np.array([m0, sigma, b, gammas[-1]]), order, RETURNS[:300])[0], exact, rtol=1e-9
    )


def test_har_recovers_the_process_that_it_assumes():
    rng, realized, returns = np.random.default_rng(0), [1.0] * 22, []
    for _ in range(3000):
        forecast = np.array([0.35, 0.3, 0.25]) @ np.log([realized[-1], np.mean(realized[-5:]), np.mean(realized[-22:])])
        realized.append(math.exp(forecast + 0.4 * rng.standard_normal()))
        returns.append(0.05 + math.exp((0.3 + forecast) / 2) * rng.standard_t(6) * math.sqrt(4 / 6))
    model, fit = fitted("har-rv-t", returns, realized[22:], paths=2**16)
    truth = {
        "constant": 0,
        "daily": 0.35,
        "weekly": 0.3,
        "monthly": 0.25,
        "fall": 0,
        "noise": 0.4,
        "mean": 0.05,
        "scale": 0.3,
        "slope": 1,
        "nu": 6,
    }
    for name, (estimate, error) in fit.estimates.items():
        assert abs(estimate - truth[name]) < 3.5 * error < 3, name
    e, paths, variance = (
        {name: value for name, (value, _) in fit.estimates.items()},
        np.tile(realized[-22:], (20_000, 1)),
        0.0,
    )
    fall = np.clip(-returns[-1] / np.sqrt(paths.mean(axis=1)), 0, 4)
    for _ in range(10):
        logs = np.log([paths[:, -1], paths[:, -5:].mean(axis=1), paths[:, -22:].mean(axis=1)])
        forecast = e["constant"] + [e["daily"], e["weekly"], e["monthly"]] @ logs + e["fall"] * fall
        sd = np.exp((e["scale"] + e["slope"] * forecast) / 2)
        paths, variance = (
            np.column_stack([paths, np.exp(forecast + e["noise"] * rng.standard_normal(len(sd)))]),
            variance + (sd**2).mean(),
        )
        fall = np.clip(-sd * rng.standard_normal(len(sd)) / np.sqrt(paths[:, -22:].mean(axis=1)), 0, 4)
    assert model.forecast().distributions[10].sd == pytest.approx(math.sqrt(variance), rel=0.02)


def test_the_score_driven_model_recovers_its_process_and_simulates_it():
    rng, truth = np.random.default_rng(0), np.array([0.02, 0.1, 0.99, 0.02, 0.0, 0.8, 0.05, 0.04, math.log(4)])

    def walk(p, components, days, paths):
        nu, returns = 2 + math.exp(p[8]), []
        for z in rng.standard_t(nu, (days, paths)):
            returns.append(p[0] + np.exp(p[1] + components.sum(axis=0)) * z)
            size, sign = (nu + 1) * z**2 / (nu + z**2) - 1, -z * (nu + 1) / np.sqrt(nu * (nu + z**2))
            components = p[[2, 5], None] * components + p[[3, 6], None] * size + p[[4, 7], None] * sign
        return np.array(returns)

    model, fit = fitted("beta-t-egarch", walk(truth, np.zeros((2, 1)), 5000, 1)[:, 0], paths=2**16)
    estimates, errors = np.array(list(fit.estimates.values())).T
    assert (np.abs(estimates - truth) < 3.5 * errors).all()
    assert errors[7] < 0.01
    totals = walk(estimates, model.state.carried[:, None], 10, 2**16).sum(axis=0)
    assert (totals < model.forecast().distributions[10].quantiles(np.array([0.025]))[0]).mean() == pytest.approx(
        0.025, abs=0.003
    )


def test_caviar_finds_the_quantile_of_a_threshold_garch():
    rng, sd, returns = np.random.default_rng(0), [1.0], []
    for _ in range(5000):
        returns.append(sd[-1] * rng.standard_normal())
        sd.append(0.04 + 0.04 * max(returns[-1], 0) + 0.16 * max(-returns[-1], 0) + 0.88 * sd[-1])
    model, fit = fitted("caviar", returns, levels=(0.05,))
    z = stats.norm.ppf(0.05)
    for (estimate, error), truth in zip(fit.estimates.values(), (0.04 * z, 0.88, 0.04 * z, 0.16 * z), strict=True):
        assert abs(estimate - truth) < 3 * error < 0.2
    assert model.forecast().quantiles[1][0.05] == pytest.approx(z * sd[-1], rel=0.1)


def test_ewma_and_historical_simulation_are_what_a_desk_computes():
    variance = 1.0
    for value in RETURNS[:700]:
        variance = 0.94 * variance + 0.06 * value**2
    assert streamed("ewma", RETURNS[:700])[0].forecast().distributions[10].sd == pytest.approx(math.sqrt(10 * variance))
    quantiles = streamed("historical", RETURNS[:700])[0].forecast().distributions[1].quantiles(np.array([0.01, 0.05]))
    assert [(RETURNS[200:700] < quantile).sum() for quantile in quantiles] == pytest.approx([5, 25], abs=1)


def test_a_failed_refit_keeps_the_last_estimates_and_says_so(monkeypatch):
    model, _ = streamed("garch", RETURNS[:150])
    before = model.forecast().parameters["beta"][0]

    def fail(*_):
        raise FloatingPointError("the optimiser did not converge")

    monkeypatch.setattr(garch, "highest", fail)
    scores = [model.observe(Observation(200 + t, value)) for t, value in enumerate(RETURNS[150:171])]
    assert ["keeps its last estimates" in (score.warning or "") for score in scores].count(True) == 1
    assert (model.forecast().parameters["beta"][0], model.forecast().details) == (
        before,
        {"fit_failed": "the optimiser did not converge"},
    )


def ascents(monkeypatch, name, returns, first_fit):
    """The objective, region and summit of each ascent, in a fit and the refits that follow it."""
    found, ascend = [], newton._ascend

    def spy(objective, start, region, *rest):
        summit = ascend(objective, start, region, *rest)
        found.append((objective, region, summit))
        return summit

    monkeypatch.setattr(newton, "_ascend", spy)
    realized = 0.2 + returns**2 / 2
    model, _ = fitted(name, returns[:first_fit], realized[:first_fit])
    for day in days_of(returns, realized)[first_fit + 1 :]:
        yield from found
        found.clear()
        model.observe(day)
    yield from found


def value_of(objective, factor=1.0):
    return lambda point: np.array(factor * objective(point).value)


WITH_GRADIENTS = ["garch", "gjr-skewt", "tarch-t", "egarch-skewt", "har-rv-t", "beta-t-egarch", "seasonal-jumps"]


@pytest.mark.parametrize("name", WITH_GRADIENTS)
def test_gradients_equal_finite_differences(name, monkeypatch):
    returns = RETURNS.copy()
    returns[30::91] = 6  # jumps that echo
    objective, region, summit = next(ascents(monkeypatch, name, returns, len(returns)))
    point = region.clip(0.97 * summit.point) + 0.004
    numeric = derivatives(value_of(objective), point, 1e-6)
    np.testing.assert_allclose(objective(point).gradient, numeric, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", WITH_GRADIENTS)
def test_a_general_optimiser_gains_nothing_on_a_refit(name, monkeypatch):
    # On a short sample EGARCH finds α < 0, where its filter is chaotic and has no optimum to compare.
    start, first_fit = (0, 1200) if name.startswith("egarch") else (600, 100)
    gains = []
    for objective, region, summit in ascents(monkeypatch, name, RETURNS[start : start + first_fit + 220], first_fit):
        best = maximise(value_of(objective, 0.01), [summit.point], region.bounds, region.limits)
        gains.append(objective(best).value - summit.value)
    assert len(gains) > 10
    assert max(gains) < 0.005


@pytest.mark.parametrize("name", ["tarch-t", "beta-t-egarch"])
def test_the_fallback_reaches_the_same_optimum(name, monkeypatch):
    expected = fitted(name, RETURNS)[1].estimates
    monkeypatch.setattr(newton, "_MOST_STEPS", 0)
    for parameter, (estimate, error) in fitted(name, RETURNS)[1].estimates.items():
        assert abs(estimate - expected[parameter][0]) < 0.02 * error, parameter


@pytest.mark.parametrize("name", WITH_GRADIENTS)
def test_daily_steps_add_up_to_the_likelihood(name, monkeypatch):
    monkeypatch.setattr(garch.Garch, "_backcast", lambda *_: 0.5)  # it would move with the sample
    returns = RETURNS[:1230]
    realized = 0.2 + returns**2 / 2
    model, fit = fitted(name, returns[:1200], realized[:1200], refit_days=10_000)
    scores = [model.observe(day).log_score for day in days_of(returns, realized)[1201:]]
    assert sum(scores) == pytest.approx(model.describe().log_likelihood - fit.log_likelihood, abs=1e-8)


def test_a_step_stops_at_bounds_and_limits():
    region = newton.Region([(0, 1)] * 3, np.array([[1.0, 1, 0, 1]]))
    # The free optimum is (2, 1, -1). On x + y = 1 the slopes 1 (2 - x) and 4 (1 - y) are equal at x = 0.4.
    start, curvature = np.full(3, 0.25), np.diag([1.0, 4, 9])
    step = region.best_step(start, curvature @ ([2, 1, -1] - start), curvature)
    np.testing.assert_allclose(start + step, [0.4, 0.6, 0], atol=1e-9)


def test_a_garch_that_found_no_news_finds_it_once_there_is_some():
    model, fit = fitted("tarch-t", RETURNS)
    model.state.estimates = np.array([0, 0, 1e-3, 0, 0, 1, 4.0])
    estimates = model.estimate(thorough=False)
    assert model.log_likelihood(RETURNS)(estimates).sum() == pytest.approx(fit.log_likelihood, abs=0.005)


@pytest.mark.parametrize("nu", [2.05, 3.3, 8.0, 500.0])
def test_each_days_draws_are_the_quantiles_of_the_t(nu):
    exact = stats.t.ppf((np.arange(8192) + 0.5) / 8192, nu) * math.sqrt(1 - 2 / nu)
    for day in innovations.draw(np.array([nu]), 3, 8192, derive(nu.hex())):
        np.testing.assert_allclose(np.sort(day), exact, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("paths", [256, 8192, 20_480])
def test_draws_are_antithetic_and_unrelated_between_days_and_families(paths):
    for key in map(derive, range(20)):
        draws = np.vstack([innovations.draw(np.array(shape), 10, paths, key) for shape in ([], [30.0])])
        np.testing.assert_allclose(draws[:, : paths // 2], -draws[:, paths // 2 :], atol=1e-4)
        for values in (draws, np.abs(draws)):
            assert np.abs(np.corrcoef(values) - np.eye(20)).max() < 5.5 / math.sqrt(paths / 2)


@pytest.mark.parametrize("seed", range(6))
def test_egarch_stays_sane_on_a_short_sample_without_clusters(seed):
    days = days_of(generator(seed).standard_t(5, 300))
    model = CATALOGUE["egarch-t"].build(Context(ModelSettings(), seed))
    model.start(days[0])
    scores = [score.log_score for day in days[1:] if (score := model.observe(day))]
    assert np.mean(scores) > -1.9  # the true density scores -1.63
