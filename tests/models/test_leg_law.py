"""Joint densities beyond one day, the legs' quantiles, and posterior bands."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from filters.catalogue import CATALOGUE
from filters.leg_law import FactorLaw, LegLaw
from filters.model import LEG_PROBABILITIES, Context, Observation, Quantity
from filters.sbekk.estimates import dendrogram
from filters.settings import ModelSettings, SbekkSettings

A = np.array([[1.0, 0.6, 0.2], [0.6, 2.0, -0.3], [0.2, -0.3, 0.5]])
DELTA = np.array([[0.1, -0.05, 0.0], [0.15, 0.1, 0.0], [-0.1, 0.05, 0.02], [0.0, 0.2, -0.1]])
LAST = np.array([1.0, -2.0, 0.5])
LEGS = ["A", "B", "C"]


def lanes(values):
    return np.repeat(np.array(values, np.float32)[..., None], 64, axis=-1)


def law(delta=DELTA, phi=0.0, sigma2=0.0, units=(1.0, 1.0, 1.0)):
    factors = FactorLaw(lanes([phi]), lanes([0]), lanes([sigma2]))
    h, none, start = lanes(A), lanes(0), np.zeros((1, 16, 64), np.float32)
    head = (np.arange(3), np.array(units), np.zeros(3, int), np.empty(0), LAST)
    return LegLaw(*head, lanes(delta), h, h, none, none, start, factors)


def over_keys(law, days, moves):
    return np.array([law.log_density(days, np.array(moves, float), key) for key in range(30)])


@pytest.mark.parametrize("moves", [(0.5, -1, 2), (-15, -20, 6)])
def test_a_vector_autoregression_has_its_normal_density_even_far_out(moves):
    units, mean, total, covariance, response = np.array([1, 2, 0.1]), LAST, 0, 0, np.zeros((3, 3))
    for _ in range(10):
        mean = DELTA[0] + mean @ DELTA[1:]
        response = np.eye(3) + response @ DELTA[1:]
        total, covariance = total + mean, covariance + response.T @ A @ response
    exact = stats.multivariate_normal(total * units, covariance * np.outer(units, units)).logpdf(moves * units)
    found = over_keys(law(units=units), 10, moves * units)
    assert found.mean() == pytest.approx(exact, abs=0.03)
    assert found.std() < 0.1


@pytest.mark.parametrize("moves", [(0.5, -1, 2), (-12, -15, 5)])
def test_a_factor_is_integrated_out(moves):
    """Given its path, the sum is normal with the covariance A Σg."""
    rng, log_g, total = np.random.default_rng(0), 0, 0
    for _ in range(5):
        log_g = 0.8 * log_g + rng.normal(0, 0.2**0.5, 2_000_000)
        total = total + np.exp(log_g)
    form = moves @ np.linalg.solve(A, moves)
    terms = -(3 * np.log(2 * np.pi * total) + np.linalg.slogdet(A)[1] + form / total) / 2
    found = over_keys(law(0 * DELTA, 0.8, 0.2), 5, moves)
    assert special.logsumexp(found, b=1 / 30) == pytest.approx(special.logsumexp(terms, b=1 / len(terms)), abs=0.15)
    assert found.std() < 0.4


def days_of(returns):
    shares = np.full(returns.shape[1], 1 / returns.shape[1])
    return [Observation(t, row.mean(), leg_returns=row, leg_shares=shares) for t, row in enumerate(returns)]


def built(name, **settings):
    sbekk = SbekkSettings(draws=64, groups=(("A", "B"), ("C",)))
    return CATALOGUE[name].build(Context(ModelSettings(sbekk=sbekk, **settings), 1, LEGS))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ig-msf-sbekk", "gmsf-sbekk", "split-msf-sbekk", "market-msf-sbekk"])
def test_the_density_and_the_quantiles_are_those_of_the_models_own_paths(name):
    rng = np.random.default_rng(1)
    first, *days = days_of(rng.multivariate_normal(np.zeros(3), A, 90) * np.exp(np.linspace(0, 0.7, 90))[:, None])
    model = built(name, paths=65536, horizons=(1, 5))
    model.start(first)
    for day in days:
        model.observe(day)
        model.maintain()
    paths, forecast = model.joint.scenarios().paths[5], model.forecast()
    np.testing.assert_allclose(forecast.leg_quantiles[5], np.quantile(paths, LEG_PROBABILITIES, 1).T, atol=0.02)
    # For any density q, p's mean over q is q's mean over p.
    q = stats.multivariate_normal(paths.mean(axis=1) + 1, np.cov(paths) / 4)
    points = stats.qmc.MultivariateNormalQMC(q.mean, q.cov, seed=0).random(256)
    laws = forecast.leg_laws
    found = [sum(law.log_density(5, point, key) for law in laws) for key, point in enumerate(points)]
    assert np.exp(found).mean() == pytest.approx(q.pdf(paths.T).mean(), rel=0.06)


def fitted_beside_the_truth(seed):
    """For a volatility, a correlation and the factor: how often the band holds it, and by how many days it is out."""
    rng, h, log_g, returns, truth = np.random.default_rng(seed), A.copy(), 0.0, [np.zeros(3)], []
    for _ in range(400):
        log_g = 0.7 * log_g + rng.normal(0, 0.15**0.5)
        returns.append(rng.multivariate_normal(np.zeros(3), np.exp(log_g) * h))
        truth.append([np.sqrt(np.exp(log_g) * h[1, 1]), h[0, 1] / np.sqrt(h[0, 0] * h[1, 1]), np.exp(log_g)])
        h = 0.08 * A + 0.07 * np.outer(returns[-1], returns[-1]) + 0.85 * h
    fit = built("ln-msf-sbekk").fit(days_of(np.array(returns)), 20, lambda *_: None)
    assert list(fit.band_days) == list(range(3, 401))
    quantities = [Quantity("volatility", ("B",)), Quantity("correlation", ("A", "B")), Quantity("factor", tuple(LEGS))]
    for quantity, true in zip(quantities, np.array(truth[2:]).T, strict=True):
        low, median, high = fit.bands[quantity].T
        fits = [np.corrcoef(np.roll(median, shift), true)[0, 1] for shift in (-1, 0, 1)]
        yield np.mean((low < true) & (true < high)), np.argmax(fits) - 1


@pytest.mark.slow
def test_a_fits_bands_hold_the_true_paths():
    """A sample's days share the error of its parameters, so it takes several samples to see the coverage."""
    coverage, shifts = np.array([list(fitted_beside_the_truth(seed)) for seed in range(4)]).T
    assert (coverage.mean(axis=1) > 0.8).all()
    assert coverage.mean() < 0.97
    assert not shifts.any()


def test_the_dendrogram_is_wards_on_the_correlations():
    returns = np.random.default_rng(3).standard_normal((200, 6)) @ np.triu(np.ones((6, 6)))
    distances = np.sqrt(np.maximum(2 - 2 * np.corrcoef(returns.T), 0))
    expected = hierarchy.linkage(squareform(distances, checks=False), "ward")[:, :3]
    merges = dendrogram(returns, list("ABCDEF"))["merges"]
    np.testing.assert_allclose([list(merge.values()) for merge in merges], expected, atol=1e-5)


def test_a_crash_that_only_one_factor_explains():
    """Each group's factor is independent from day to day, so given their sums the density is normal."""
    two = FactorLaw(lanes([0, 0]), lanes([0, 0]), lanes([0.1, 1.0]))
    grouped = replace(
        law(0 * DELTA), groups=np.array([0, 0, 1]), factors=two, log_factors=np.zeros((2, 16, 64), np.float32)
    )
    moves = np.array([1, -1, -14.0])
    scales = np.exp(np.random.default_rng(0).normal(0, np.sqrt([[0.1], [1.0]]), (5, 2, 400_000)) / 2)[:, [0, 0, 1]]
    covariances = np.einsum("tis,tjs->sij", scales, scales) * A
    terms = -(np.linalg.slogdet(2 * np.pi * covariances)[1] + np.linalg.solve(covariances, moves) @ moves) / 2
    assert over_keys(grouped, 5, moves).mean() == pytest.approx(special.logsumexp(terms, b=1 / len(terms)), abs=0.3)


def test_each_large_group_of_a_split_model_names_its_bands():
    legs = list("ABCDEFGHIJKLMN")
    sbekk = SbekkSettings(draws=32, groups=(tuple(legs[:7]), tuple(legs[7:])))
    model = CATALOGUE["split-msf-sbekk"].build(Context(ModelSettings(paths=256, sbekk=sbekk), 1, legs))
    first, *days = days_of(np.random.default_rng(0).standard_normal((40, 14)))
    model.start(first)
    for day in days:
        model.observe(day)
    named = [(band["of"], "".join(band["legs"])) for band in model.forecast().details["bands"]]
    assert named == [(of, own) for own in ("ABCDEFG", "HIJKLMN") for of in ("volatility", "correlation", "factor")]
