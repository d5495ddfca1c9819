import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from filters.numerics.distribution import Distribution, grid
from filters.valuation.losses import risk

LEVELS = np.array([0.005, 0.01, 0.0125, 0.025, 0.05])


def tabulated(law):
    x = grid(law.median(), (law.ppf(0.75) - law.ppf(0.25)) / 1.35)
    return Distribution.from_values(x, law.cdf(x), law.pdf(x))


def test_var_of_the_t4_case_has_its_known_values():
    var = risk(tabulated(stats.t(4, scale=10)), LEVELS)[0]
    np.testing.assert_allclose(var / 100, [0.3690, 0.3125, 0.2950, 0.2424, 0.1920], atol=5e-5)


@pytest.mark.parametrize(
    "law", [stats.norm(0.1, 0.3), stats.t(4, scale=10), stats.t(3, -0.2, 1), stats.skewnorm(-3, 0, 2)]
)
def test_quantiles_density_and_shortfall_match_the_law(law):
    table = tabulated(law)
    np.testing.assert_allclose(table.quantiles(LEVELS), law.ppf(LEVELS), rtol=1e-4)
    exact = [
        integrate.quad(lambda x: -100 * np.expm1(x / 100) * law.pdf(x), -np.inf, law.ppf(a))[0] / a for a in LEVELS
    ]
    np.testing.assert_allclose(risk(table, LEVELS)[1], exact, rtol=5e-4)
    for x in law.ppf([0.001, 0.2, 0.6, 0.99]):
        assert (table.cdf(x), table.log_pdf(x)) == (
            pytest.approx(law.cdf(x), abs=1e-5),
            pytest.approx(law.logpdf(x), abs=3e-3),
        )


@pytest.mark.parametrize("outcome", [-300.0, -4.0, 0.3, 1.7])
def test_crps_agrees_with_scoringrules(outcome):
    import scoringrules  # which takes seconds, and every worker collects this file

    assert tabulated(stats.t(5, 0.2, 1.5)).crps(outcome) == pytest.approx(
        scoringrules.crps_t(outcome, 5.0, 0.2, 1.5), rel=1e-4
    )


@given(st.floats(0.01, 0.99), st.floats(-1, 1), st.floats(0.3, 4))
def test_a_pool_inverts_the_mixture(weight, mean, sd):
    laws = (stats.t(5), stats.norm(mean, sd))
    pool = Distribution.mixture([tabulated(law) for law in laws], np.array([weight, 1 - weight]))
    exact = optimize.brentq(lambda x: weight * laws[0].cdf(x) + (1 - weight) * laws[1].cdf(x) - 0.01, -50, 50)
    assert pool.quantiles(np.array([0.01]))[0] == pytest.approx(exact, abs=5e-3)


def test_a_sample_gives_its_own_quantiles_and_shortfall():
    sample = (2 * np.random.default_rng(0).standard_t(5, 200_000) + 0.5).astype(np.float32)
    table, losses = Distribution.from_sample(sample), np.sort(-100 * np.expm1(sample.astype(float) / 100))
    np.testing.assert_allclose(table.quantiles(LEVELS), np.quantile(sample, LEVELS), rtol=5e-3)
    np.testing.assert_allclose(
        risk(table, LEVELS)[1], [losses[-int(a * len(sample)) :].mean() for a in LEVELS], rtol=3e-3
    )
    assert (table.mean, table.sd) == pytest.approx((sample.mean(), sample.std()), rel=1e-3)
    assert table.log_pdf(-3.0) == pytest.approx(stats.t(5, 0.5, 2).logpdf(-3), abs=0.03)
    assert np.isfinite(table.log_pdf(-900.0))
