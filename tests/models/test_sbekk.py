import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.numerics.arrays import single
from filters.sbekk import estimates
from filters.sbekk.gradient import likelihood_slopes
from filters.sbekk.parameters import ParameterLayout, Variant
from filters.sbekk.recursion import factor_terms, quadratics
from filters.sbekk.simulation import simulate
from filters.sbekk.wide_normals import wide_normals
from filters.settings import ModelSettings, SbekkPriors, SbekkSettings
from filters.valuation.holdings import value_paths
from filters.valuation.losses import risk
from filters.valuation.mixture import OneDayMixture
from tests.support import in_process, read_records, strict_json

LEVELS = np.array([0.01, 0.05])


def test_the_likelihood_kernel_equals_a_plain_loop():
    rng, n, groups = np.random.default_rng(0), 6, np.array([0, 1, 0, 2, 2, 1])
    layout = ParameterLayout(Variant("ln", True, True), groups, SbekkPriors(), None)
    p = layout.decode(rng.normal(0, 0.2, (layout.dimension, 3)))
    returns, paths = single(rng.standard_normal((12, n, 1))), single(rng.normal(0, 0.5, (3, 11, 3)))
    data = quadratics(layout, p, returns)
    terms = factor_terms(data.forms, data.log_norms, paths, layout.group_sizes)
    for lane in range(3):
        h = p.h0[lane] * np.eye(n)
        for t in range(11):
            residual = returns[t + 1, :, 0] - p.delta[0, :, lane] - returns[t, :, 0] @ p.delta[1:, :, lane]
            scales = np.exp(paths[groups, t, lane] / 2)
            assert terms[t, lane] == pytest.approx(
                stats.multivariate_normal(cov=h * np.outer(scales, scales)).logpdf(residual), abs=1e-4
            )
            h = (
                (1 - p.beta[lane] - p.gamma[lane]) * p.a[:, :, lane]
                + p.beta[lane] * np.outer(residual, residual)
                + p.gamma[lane] * h
            )


@pytest.mark.parametrize(("bekk", "preset"), [(True, "ln-vs-ig"), (False, "portfolio-var")])
def test_the_gradient_equals_differences_of_the_log_posterior(bekk, preset):
    rng, lanes, step = np.random.default_rng(0), 40, 0.005  # a pack of lanes and part of another
    layout = ParameterLayout(Variant("ln", True, bekk), np.array([0, 1, 0, 2]), SbekkPriors(preset), None)
    point = rng.normal(0, 0.2, (layout.dimension, lanes))
    returns, paths = single(rng.standard_normal((12, 4, 1))), single(rng.normal(0, 0.5, (3, 11, lanes)))

    def log_posterior(point):
        data = quadratics(layout, layout.decode(point), returns)
        terms = factor_terms(data.forms, data.log_norms, paths, layout.group_sizes)
        return layout.log_prior(point) + terms[1:].sum(axis=0, dtype=float)

    nudges = step * np.eye(layout.dimension)[layout.moments, :, None]
    differences = [(log_posterior(point + nudge) - log_posterior(point - nudge)) / (2 * step) for nudge in nudges]
    slopes = likelihood_slopes(layout, layout.decode(point), returns, np.exp(-paths / 2))
    np.testing.assert_allclose(layout.gradient(point, slopes), differences, atol=0.01, rtol=1e-3)


@pytest.mark.parametrize("shock", [0.0, 2.0, 7.0])
def test_the_wide_normals_integrate_a_shock_far_in_the_tail(shock):
    z, log_weights = wide_normals(2, 2**16, 1)
    found = (np.exp(log_weights) * stats.norm.pdf(shock, z, 0.5)).mean(axis=1)
    np.testing.assert_allclose(found, stats.norm.pdf(shock, 0, math.sqrt(1.25)), rtol=0.01)
    assert abs(np.corrcoef(z)[0, 1]) < 0.02


def gaussian_portfolio(shares, mean, covariance):
    columns = (single(values)[:, None] for values in (mean, np.diag(covariance), covariance @ shares))
    return OneDayMixture.of(shares, *columns, np.zeros(1, np.float32))


def test_one_gaussian_leg_has_the_lognormal_var_and_shortfall():
    var, es = risk(gaussian_portfolio(np.ones(1), [0.1], np.array([[16.0]])).distribution(), LEVELS)
    z = stats.norm.ppf(LEVELS)
    np.testing.assert_allclose(var, -100 * np.expm1(0.001 + 0.04 * z), rtol=1e-4)
    np.testing.assert_allclose(es, 100 * (1 - math.exp(0.001 + 0.0008) * stats.norm.cdf(z - 0.04) / LEVELS), rtol=1e-4)


@pytest.mark.parametrize("shares", [(0.6, 0.4), (2.5, -1.5)])
def test_two_gaussian_legs_match_numerical_integration(shares):
    shares, mean, covariance = np.array(shares), np.array([0.05, -0.1]), np.array([[4.0, 3.6], [3.6, 9.0]])

    def below(value):
        """Given the second leg, the first has a normal CDF."""

        def given(second):
            rest = max(value - shares[1] * math.exp(second / 100), 1e-300)
            centre = mean[0] + 0.4 * (second - mean[1])
            return stats.norm.cdf(100 * math.log(rest / shares[0]), centre, 1.6) * stats.norm.pdf(second, mean[1], 3)

        return integrate.quad(given, -25, 25)[0]

    exact = [100 * (1 - optimize.brentq(lambda value, a=level: below(value) - a, 0.5, 1.5)) for level in LEVELS]
    mixture = gaussian_portfolio(shares, mean, covariance)
    np.testing.assert_allclose(risk(mixture.distribution(), LEVELS)[0], exact, rtol=2e-3)
    density = (below(math.exp(-0.0299)) - below(math.exp(-0.0301))) / 0.02
    assert mixture.log_densities(-3.0)[0] == pytest.approx(math.log(density), abs=5e-3)
    sample = single(np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000).T)
    returns, contributions = value_paths(shares, sample, LEVELS)
    np.testing.assert_allclose(-100 * np.expm1(np.quantile(returns, LEVELS) / 100), exact, rtol=0.01)
    euler = shares * (covariance @ shares) / (shares @ covariance @ shares)
    np.testing.assert_allclose(contributions, [euler, euler], atol=0.07)  # Euler's split is for linear, driftless legs


@pytest.mark.parametrize("name", ["gmsf-sbekk", "ig-msf-sbekk"])
def test_simulated_paths_follow_the_recursion(name):
    rng, shares = np.random.default_rng(0), np.array([0.5, 0.5])
    settings = ModelSettings(sbekk=SbekkSettings(draws=32, groups=(("A",), ("B",))))
    model = CATALOGUE[name].build(Context(settings, 1, ("A", "B")))
    model.start(Observation(0, math.nan, leg_shares=shares))
    for t in range(1, 25):
        model.observe(Observation(t, 0.0, leg_returns=rng.standard_normal(2), leg_shares=shares))
    posterior = model.joint.parts[0]
    state, layout = posterior.state, posterior.decoded()[0]
    point = np.zeros(layout.dimension)
    point[layout.delta], point[layout.lower], point[layout.bekk] = (
        [0.1, -0.1, 0.3, 0.1, -0.2, 0.2],
        0.5,
        np.log([2.0, 7.0, 1.0]),
    )
    point[layout.phi], point[layout.dispersion] = np.arctanh(0.7), np.log(12.0 if name[0] == "i" else 0.15)
    state.point, state.rows[1:] = np.repeat(point[:, None], 32, axis=1), 0.4
    state.next_h[:] = np.array([[3.0, -1.0], [-1.0, 2.0]])[:, :, None]
    mine = simulate(posterior, np.array([2.0, -1.0]), np.array([8]), 2**16, 5)[0]

    count, delta = 2**16, point[layout.delta].reshape(3, 2)
    h, r, log_g, total = np.tile([[3.0, -1.0], [-1.0, 2.0]], (count, 1, 1)), np.array([2.0, -1.0]), 0.4, 0
    for _ in range(8):
        shape = (count, layout.factors)
        log_g = 0.7 * log_g + (
            -np.log(rng.gamma(6, 1 / 6, shape)) if name[0] == "i" else rng.normal(0, 0.15**0.5, shape)
        )
        residual = np.exp(log_g / 2) * np.einsum("sij,sj->si", np.linalg.cholesky(h), rng.standard_normal((count, 2)))
        r = delta[0] + r @ delta[1:] + residual
        h, total = (
            0.1 * np.array([[1, 0.5], [0.5, 1.25]]) + 0.2 * residual[:, :, None] * residual[:, None] + 0.7 * h,
            total + r,
        )
    for direction in ([1, 0], [0, 1], [1, 1], [1, -1]):
        assert stats.ks_2samp(direction @ mine, total @ direction).pvalue > 1e-3


def test_ward_clustering_finds_blocks_of_correlated_legs():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((300, 3))[:, [0, 1, 0, 2, 1, 2]] + rng.standard_normal((300, 6))
    assert estimates.ward_groups(returns * [1, 9, 1, 0.1, 1, 1], 3).tolist() == [0, 1, 0, 2, 1, 2]


def test_the_shrunk_plug_in_predicts_many_assets_better_than_least_squares():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((1300, 1)) + rng.standard_normal((1300, 40))

    def score(delta, a):
        return stats.multivariate_normal(cov=a).logpdf(returns[301:] - delta[0] - returns[300:-1] @ delta[1:]).mean()

    assert score(*estimates.shrunk(returns[:300])) > score(*estimates.least_squares(returns[:300])) + 2


@pytest.mark.slow
def test_fit_agrees_with_nuts_and_saves_what_arviz_reads(reference, tmp_path):
    import arviz_stats  # noqa: F401  (registers the accessor)
    import xarray

    nuts = {
        "beta": (0.068, 0.016),
        "gamma": (0.916, 0.030),
        "phi": (0.25, 0.26),
        "sigma2": (0.198, 0.065),
        "h0": (0.134, 0.066),
    }
    flags = ("--models", "ln-msf-sbekk", "--to", "2019-10-02", "--json", "--out", tmp_path / "draws.nc")
    found = strict_json(in_process("fit", reference / "pln_stooq_2017_2020.csv", *flags).stdout)["parameters"]
    posterior = xarray.open_datatree(tmp_path / "draws.nc")["posterior"].to_dataset()
    for name, (mean, sd) in nuts.items():
        # The reference has an effective size of 426, and three decimals.
        assert found[name]["mean"] == pytest.approx(mean, abs=3 * sd / math.sqrt(426) + 5e-4)
        assert found[name]["sd"] == pytest.approx(sd, rel=0.12)
        assert found[name]["r_hat"] == pytest.approx(float(posterior[name].azstats.rhat()), abs=1e-3)
        assert found[name]["ess"] == pytest.approx(float(posterior[name].azstats.ess()), rel=0.1)


# Mean decimal joint log scores by exact integration: all 228 days, the 113 calm ones, and the 115 of the lockdown.
EXACT_ZLOTY = {
    "ln-msf-sbekk": (-0.669, -0.437, -0.896),
    "ig-msf-sbekk": (-0.673, -0.440, -0.902),
    "ln-sbekk": (-0.687, -0.442, -0.927),
    "ig-sbekk": (-0.687, -0.442, -0.928),
    "ln-msf": (-0.666, -0.448, -0.881),
    "ig-msf": (-0.668, -0.449, -0.884),
    "vector-ar": (-0.896, -0.517, -1.268),
}
EXACT_SD = 0.0008  # two runs of the exact method agree within 0.002, and its figures are rounded
# The stream's Monte Carlo sd: that over seeds 1 to 5, or what `joint_mc_error` implies if that is more.
STREAMED_SD = {
    "ln-msf-sbekk": (0.0006, 0.0009, 0.0010),
    "ig-msf": (0.0009, 0.0016, 0.0009),
    "vector-ar": (0.0016, 0.0008, 0.0028),
}
TOO_ALIKE = [{"ln-sbekk", "ig-sbekk"}, {"ln-msf", "ig-msf"}]  # their exact rows differ by 0.003 at most


@pytest.mark.slow
def test_the_streamed_zloty_scores_are_the_exact_ones(reference, tmp_path):
    flags = ("--models", ",".join(STREAMED_SD), "--portfolio", "PLN=USDPLN,EURPLN,GBPPLN", "--horizons", "1")
    in_process("replay", reference / "pln_stooq_2017_2020.csv", *flags, "--workers", 1, "--out", tmp_path / "out.jsonl")
    records = [
        r
        for r in read_records(tmp_path / "out.jsonl")
        if r["book"] == "PLN" and "2019-10-03" <= r["date"] <= "2020-08-20"
    ]
    calm = np.array([r["date"] <= "2020-03-11" for r in records])
    assert (len(records), calm.sum()) == (228, 113)
    for name, sd in STREAMED_SD.items():
        scores = np.array([r["models"][name]["joint_log_score"] for r in records]) / math.log(10)
        found = np.array([scores.mean(), scores[calm].mean(), scores[~calm].mean()])
        tolerance = 3 * np.hypot(sd, EXACT_SD)
        passes_as = {other for other, exact in EXACT_ZLOTY.items() if (np.abs(found - exact) <= tolerance).all()}
        assert name in passes_as, (name, found)
        assert passes_as == {name} or passes_as in TOO_ALIKE, (name, found)
    assert records[-1]["models"]["ln-msf-sbekk"]["parameters"]["phi"]["mean"] == pytest.approx(0.8, abs=0.1)
