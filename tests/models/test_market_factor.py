"""`market-msf-sbekk`, against its covariance written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from filters.model import Observation
from filters.numerics.arrays import single, symmetric
from filters.numerics.random import derive
from filters.sbekk.market import market_weights
from filters.sbekk.market_mixture import MarketMixture
from filters.sbekk.market_tails import market_terms, student_constant, weighted_tail_variances
from filters.sbekk.mixture import PartMixture
from filters.sbekk.parameters import ParameterLayout, Variant
from filters.sbekk.posterior import Posterior, PosteriorState
from filters.sbekk.recursion import quadratics
from filters.sbekk.simulation import simulate
from filters.settings import SbekkPriors, SbekkSettings
from tests.models.test_sbekk_legs import build, halted, learn, market, observations, quantile

NAME = "market-msf-sbekk"


def covariance(h, weights, g, m):
    """For H (..., n, n). Regress the legs on the market; what is explained has the factor m, and the rest g."""
    slopes = h @ weights / (h @ weights @ weights)[..., None]
    explained = slopes[..., :, None] * weights
    left = np.eye(len(weights)) - explained
    g = np.asarray(g)[..., None, None]
    m = np.asarray(m)[..., None, None]
    return g * (left @ h @ left.swapaxes(-1, -2)) + m * (explained @ h @ explained.swapaxes(-1, -2))


def student(nu):
    """With variance 1."""
    return stats.t(nu, scale=np.sqrt(1 - 2 / nu))


def fitted(returns, shares, stale=(), in_points=(), **sbekk):
    """A model that is first fitted on the last day, which is quicker than streaming."""
    model = build(NAME, returns.shape[1], in_points, **{"estimation": "shrunk"} | sbekk)
    days = observations(returns, shares, stale, in_points)
    model.start(days[0])
    for day in days[1:-1]:
        model.joint.remember(day)
    model.observe(days[-1])
    return model


def test_the_likelihood_equals_a_plain_loop():
    rng = np.random.default_rng(0)
    weights = single(rng.normal(0.5, 1, 5))
    layout = ParameterLayout(Variant("ln", True, True, True), np.zeros(5, np.int64), SbekkPriors(), None, weights)
    p = layout.decode(rng.normal(0, 0.2, (layout.dimension, 3)))
    returns = single(rng.standard_normal((12, 5, 1)))
    paths = single(rng.normal(0, 0.7, (2, 11, 3)))
    data = quadratics(layout, p, returns)
    terms = market_terms(
        data.forms, data.log_norms, paths, layout.group_sizes, p.market_nu, student_constant(p.market_nu)
    )
    for lane in range(3):
        h = p.h0[lane] * np.eye(5)
        for t in range(11):
            residual = returns[t + 1, :, 0] - p.delta[0, :, lane] - returns[t, :, 0] @ p.delta[1:, :, lane]
            normal = covariance(h, weights, *np.exp(paths[:, t, lane]))
            shock = weights @ residual / np.sqrt(weights @ normal @ weights)
            tails = student(p.market_nu[lane]).logpdf(shock) - stats.norm.logpdf(shock)
            expected = stats.multivariate_normal(cov=normal).logpdf(residual) + tails
            assert terms[t, lane] == pytest.approx(expected, abs=1e-4)
            h = p.rest[lane] * p.a[:, :, lane] + p.beta[lane] * np.outer(residual, residual) + p.gamma[lane] * h


def test_the_market_is_the_same_whatever_the_legs_units_and_signs():
    returns = market(200, 4)
    changed = returns * [1, -1, 50, 0.01]
    moves = [panel @ market_weights(np.cov(panel.T)) for panel in (returns, changed)]
    np.testing.assert_allclose(np.abs(moves[0]), np.abs(moves[1]), atol=1e-5)
    assert abs(np.corrcoef(moves[0], returns.mean(axis=1))[0, 1]) > 0.99


@pytest.mark.parametrize("shock", [0.0, 3.0, 10.0])
def test_the_weighted_variances_mix_normals_into_the_student_t(shock):
    log_tails, log_weights = weighted_tail_variances(np.array([5.0, 12.0]), np.repeat([0, 1], 2**16), 1)
    densities = np.exp(log_weights) * stats.norm.pdf(shock, scale=np.exp(log_tails / 2))
    for nu, sample in zip((5, 12), densities.reshape(2, -1), strict=True):
        assert sample.mean() == pytest.approx(student(nu).pdf(shock), abs=4 * stats.sem(sample))
        assert stats.sem(sample) < 0.05 * sample.mean()


@pytest.fixture
def model():
    return fitted(market(60, 4), [0.25] * 4, estimation="exact")


@pytest.mark.parametrize("seen", [[0, 1, 2, 3], [0, 2, 3], [1]])
def test_a_days_score_is_the_marginal_density_of_the_legs_that_are_there(model, seen):
    posterior = model.joint.parts[0]
    state = posterior.state
    layout, p = posterior.decoded()
    last_two = np.array([[1.0, -0.5, 0.3, 0.8], [-2.0, -1.0, 0.5, -3.0]])
    draw = state.rows[0].astype(int)
    log_factors, log_weights = posterior.propagate(state.rows, 5)
    g, m = np.exp(log_factors)
    log_tails, tail_weights = weighted_tail_variances(p.market_nu, draw, derive(5, "tails"))
    covariances = covariance(symmetric(state.next_h)[draw], layout.market, g, m * np.exp(log_tails))
    covariances = covariances[:, seen][:, :, seen]
    means = p.delta[0] + np.einsum("j,jis->is", last_two[0], p.delta[1:])
    residuals = (last_two[1] - means.T[draw])[:, seen]
    forms = np.einsum("si,sij,sj->s", residuals, np.linalg.inv(covariances), residuals)
    log_densities = -(forms + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2
    densities = np.exp(log_densities + log_weights + tail_weights)
    # A whole day integrates k out, so it differs by the noise of these draws.
    noise = 4 * stats.sem(densities) if len(seen) == 4 else 0
    score = posterior.observe(last_two, 5, ~np.isin(range(4), seen))[0]
    assert np.exp(score) == pytest.approx(densities.mean(), rel=1e-4, abs=noise)


def test_tomorrows_mixture_has_the_models_covariances(model):
    posterior = model.joint.parts[0]
    layout, p = posterior.decoded()
    whole = PartMixture.of(posterior, np.zeros(4), 5)
    whole = replace(whole, means=np.zeros_like(whole.means))  # their spread is taken from a subsample
    mixture = MarketMixture.split(whole, layout.market, p.market_nu, 6)
    g, m = np.exp(whole.log_factors)
    log_tails, tail_weights = weighted_tail_variances(p.market_nu, whole.draw, 6)
    expected = covariance(whole.h[whole.draw], layout.market, g, np.minimum(m * np.exp(log_tails), np.exp(10)))
    shares = np.array([1.5, -1.0, 0.2, 0.3])
    np.testing.assert_allclose(mixture.variances, np.einsum("sii->is", expected), rtol=1e-4)
    np.testing.assert_allclose(mixture.covariances_with(shares), (expected @ shares).T, rtol=1e-4, atol=1e-4)
    noise = np.average(expected, axis=0, weights=np.exp(whole.log_weights + tail_weights))
    np.testing.assert_allclose(mixture.covariance_matrix(), noise, rtol=1e-4)


def test_simulated_paths_follow_the_recursion():
    posterior = fitted(market(30, 3), [0.5, 0.3, 0.2]).joint.parts[0]
    state = posterior.state
    layout, p = posterior.decoded()
    phi = np.array([[0.3], [0.9]])
    sigma2 = np.array([[0.1], [0.3]])
    start = np.array([[-0.7], [1.0]])
    h = np.array([[3.0, -1.0, 0.5], [-1.0, 2.0, 0.0], [0.5, 0.0, 1.0]])
    point = np.zeros((layout.dimension, 32))
    point[layout.bekk] = np.log([[4.0], [5.0], [1.0]])
    point[layout.phi] = np.arctanh(phi)
    point[layout.dispersion] = np.log(sigma2)
    point[layout.tail] = np.log(4 - 2)
    state.point = point
    state.rows[1:] = start
    state.next_h[:] = np.tril(h)[:, :, None]
    count = 2**15
    mine = simulate(posterior, np.zeros(3), np.array([6]), count, 5)[0]

    rng = np.random.default_rng(0)
    log_factors = start
    levels = -sigma2 / (1 - phi**2) / 2 * [[0], [1]]  # the market's factor averages 1
    r = total = np.zeros(3)
    for _ in range(6):
        log_factors = levels + phi * (log_factors - levels) + np.sqrt(sigma2) * rng.standard_normal((2, count))
        g, m = np.exp(log_factors)
        root = np.linalg.cholesky(
            covariance(h, layout.market, g, m * stats.invgamma.rvs(2, size=count, random_state=rng))
        )
        residual = np.einsum("sij,sj->si", root, rng.standard_normal((count, 3)))
        r = p.delta[0, :, 0] + r @ p.delta[1:, :, 0] + residual
        h = 0.1 * p.a[:, :, 0] + 0.4 * residual[:, :, None] * residual[:, None] + 0.5 * h
        total = total + r
    for direction in ([1, 0, 0], [0, 1, 0], [1, 1, 1], [1, -1, 0], [1, 1, -2]):
        assert stats.ks_2samp(direction @ mine, total @ direction).pvalue > 1e-3


def grid_posterior(shocks):
    """Means and sds of the market's φ, σ² and ν under the default prior, with ln m integrated out on a grid."""
    axes = np.meshgrid(np.tanh(np.linspace(0.2, 3.2, 16)), np.geomspace(0.005, 1.5, 16))
    phi, sigma2 = (axis.reshape(-1) for axis in axes)
    x = np.linspace(-5, 5, 101)
    centres = np.outer(phi, x) - (sigma2 / (2 * (1 + phi)))[:, None]
    steps = 0.1 * stats.norm.pdf(x, centres[:, :, None], np.sqrt(sigma2)[:, None, None])
    nu = 2 + np.geomspace(0.5, 50, 12)
    log_prior = stats.beta.logpdf((1 + phi) / 2, 20, 1.5) + np.log(1 - phi**2)
    log_prior += stats.invgamma.logpdf(sigma2, 2.5, scale=0.05) + np.log(sigma2)
    log_posterior = log_prior[:, None] + stats.gamma.logpdf(nu - 2, 2, scale=5) + np.log(nu - 2)
    belief = steps[:, [50]]
    for likelihood in student(nu[:, None]).pdf(shocks[:, None, None] * np.exp(-x / 2)) * np.exp(-x / 2):
        belief = belief * likelihood
        density = belief.sum(axis=2, keepdims=True)
        log_posterior += np.log(density[:, :, 0])
        belief = belief / density @ steps
    weights = special.softmax(log_posterior).reshape(-1)
    values = np.array([np.repeat(phi, len(nu)), np.repeat(sigma2, len(nu)), np.tile(nu, len(phi))])
    means = values @ weights
    return means, np.sqrt((values - means[:, None]) ** 2 @ weights)


@pytest.mark.slow
def test_the_markets_persistence_variance_and_tails_are_learnt():
    rng = np.random.default_rng(0)
    log_m = np.zeros(400)
    for t in range(1, len(log_m)):
        log_m[t] = 0.7 * log_m[t - 1] + rng.normal(0, 0.5**0.5)
    tails = 8 / rng.chisquare(10, len(log_m))
    roots = np.linalg.cholesky(covariance(0.4 + 0.6 * np.eye(3), np.ones(3), 1.0, np.exp(log_m) * tails))
    returns = np.einsum("tij,tj->ti", roots, rng.standard_normal((len(log_m), 3)))
    # With H = A, the market is a plain stochastic volatility model, which a grid can solve.
    variant = Variant("ln", persistent=True, bekk=False, market=True)
    posterior = Posterior(variant, SbekkSettings(estimation="shrunk"), PosteriorState())
    sampler = posterior.cold_sampler(returns, np.arange(3), np.zeros(3, np.int64), 64, 1)
    for sweep in range(200):
        sampler.sweep(derive(sweep), adapt=True)
        if sweep % 20 == 19:
            sampler.expand_likelihood()
    delta, a = sampler.layout.plug_in
    weights = sampler.layout.market
    moves = (returns[2:] - delta[0] - returns[1:-1] @ delta[1:]) @ weights
    means, sds = grid_posterior(moves / np.sqrt(weights @ a @ weights))
    named = sampler.layout.named(sampler.parameters, [], matrices=False)
    for name, mean, sd in zip(("phi_market", "sigma2_market", "nu_market"), means, sds, strict=True):
        assert named[name].mean() == pytest.approx(mean, abs=3 * sd / np.sqrt(64)), name
    assert means[1] > stats.invgamma.ppf(0.95, 2.5, scale=0.05)  # so the prior alone would not pass


def test_a_storm_in_the_market_alone_raises_correlations_and_spares_a_hedge():
    returns = market(330, 8)
    returns[300:] += 2 * returns[300:].mean(axis=1, keepdims=True)
    shares = np.full(8, 1 / 8)
    hedge = np.array([1.0, -1.0] * 4)
    model = fitted(returns[:300], shares)
    calm = model.forecast()
    calm_hedge = hedge @ model.joint.tomorrow().covariance_matrix() @ hedge
    learn(model, observations(returns, shares)[301:])
    stormy = model.forecast()
    for forecast, days in ((calm, returns[:300]), (stormy, returns[300:])):
        assert np.mean(forecast.details["correlations"]) == pytest.approx(np.corrcoef(days.T).mean(), abs=0.1)
    assert np.mean(stormy.details["correlations"]) > np.mean(calm.details["correlations"]) + 0.2
    assert hedge @ model.joint.tomorrow().covariance_matrix() @ hedge == pytest.approx(calm_hedge, rel=0.3)
    residual, common = (factor["mean"] for factor in stormy.details["factors"])
    assert common > 2 * residual
    np.testing.assert_allclose(stormy.shortfall_shares[1], 1 / 8, atol=0.04)


def test_a_storm_is_learnt_while_two_legs_are_halted():
    returns = market(100, 4, storm=80)
    shares = [0.48, 0.48, 0.02, 0.02]
    whole = fitted(returns[:80], shares)
    learn(whole, observations(returns, shares)[81:])
    gappy, stale = halted(returns, [2, 3], 50, 100)
    model = fitted(gappy[:80], shares, stale)
    learn(model, observations(gappy, shares, stale)[81:])
    assert quantile(model) == pytest.approx(quantile(whole), rel=0.2)


def test_neither_a_legs_scale_nor_points_nor_cash_change_the_risk():
    returns = np.column_stack([market(200, 3), np.zeros(200)])
    expected = fitted(returns, [0.005, 0.005, 0.005, 0.985], draws=64)
    factors = np.array([0.01, 1, 10])
    shares = 0.005 / factors
    model = fitted(returns * [*factors, 1], [*shares, 1 - shares.sum()], (), [False, False, True, False], draws=64)
    for horizon in (1, 5):
        assert quantile(model, horizon) == pytest.approx(quantile(expected, horizon), rel=0.1)


def test_one_leg_beside_cash_has_no_market_until_a_second_moves():
    returns = market(43, 2)
    returns[:40, 1] = 0
    model = fitted(returns[:40], [0.5, 0.5])
    assert "phi_market" not in model.forecast().parameters
    assert all(learn(model, observations(returns, [0.5, 0.5])[41:]))
    assert "phi_market" in model.forecast().parameters


@pytest.mark.slow
def test_fit_names_the_markets_parameters():
    days = [Observation(t, 0.0, leg_returns=moves) for t, moves in enumerate(market(60, 3))]
    fit = build(NAME, 3, estimation="shrunk").joint.fit(days, 50, lambda done, total: None)
    assert set(fit.draws) == {"beta", "gamma", "h0", "phi", "sigma2", "phi_market", "sigma2_market", "nu_market"}
