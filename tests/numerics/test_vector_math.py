import math
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from filters.numerics import normal, random, sums, vector_math
from filters.numerics.islands import Islands, systematic


def applied(function, values):
    @numba.njit
    def loop(x):
        return np.array([function(value) for value in x])

    return loop(values)


@pytest.mark.parametrize(
    ("function", "exact", "values", "tolerance"),
    [
        (vector_math.exp, np.exp, np.linspace(-79, 79, 9000), 2e-7),
        (vector_math.expm1, np.expm1, np.append(np.geomspace(1e-20, 20, 999), -np.geomspace(1e-20, 20, 999)), 3e-7),
        (vector_math.log, np.log, np.geomspace(1e-30, 1e30, 9000), 3e-7),
        (vector_math.log1p, np.log1p, np.geomspace(1e-20, 1e9, 9000), 3e-7),
        (normal.cdf, special.ndtr, np.linspace(-10, 10, 9000), 5e-6),
        (normal.log_cdf, special.log_ndtr, np.linspace(-100, 10, 9000), 5e-6),
        (normal.log_minus_log_cdf, lambda z: np.log(-special.log_ndtr(z)), np.linspace(0, 30, 9000), 5e-6),
        (
            normal.quantile_of_log,
            special.ndtri_exp,
            -np.append(np.geomspace(1e-15, 0.5, 999), np.linspace(1, 35, 999)),
            5e-6,
        ),
    ],
)
def test_functions_keep_their_relative_accuracy(function, exact, values, tolerance):
    values = values.astype(np.float32)
    np.testing.assert_allclose(applied(function, values), exact(values.astype(float)), rtol=tolerance)
    assert np.isnan(applied(function, np.array([np.nan], np.float32))).all()


@pytest.mark.slow
def test_normals_are_normal_to_the_tails_and_independent():
    draws = np.array([random.normals(500_000, random.derive("test", k)) for k in range(8)], float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), draws.size, 2 * special.ndtr(-4)).pvalue > 1e-3
    # Other keys, the neighbouring position, and the other half of a Box-Muller pair.
    first = draws[0, :250_000]
    for other in (draws[1, :250_000], draws[0, 1:250_001], draws[0, 250_000:]):
        table = np.histogram2d(special.ndtr(first), special.ndtr(other), 20, [(0, 1)] * 2)[0]
        assert stats.chisquare(table.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("evenly", [False, True])
def test_dealt_normals_are_normal_for_each_particle_and_independent_between_keys(evenly):
    draws = np.array([random.dealt_normals(3, random.derive("deal", k), evenly) for k in range(40_000)], float)
    assert stats.kstest(draws[:, 2], "norm").pvalue > 1e-3
    table = np.histogram2d(special.ndtr(draws[::2, 0]), special.ndtr(draws[1::2, 0]), 10, [(0, 1)] * 2)[0]
    assert stats.chisquare(table.ravel()).pvalue > 1e-3
    many = random.dealt_normals(150_000, 5, evenly).astype(float)
    assert (many.mean(), many.var(), stats.kurtosis(many)) == pytest.approx((0, 1, 0), abs=0.03)


def test_normals_dealt_evenly_integrate_far_better():
    def error(evenly):
        return np.std([special.ndtr(random.dealt_normals(768, random.derive(k), evenly)).mean() for k in range(200)])

    assert error(False) == pytest.approx(math.sqrt(1 / 12 / 768), rel=0.25)
    assert error(True) < error(False) / 8


@pytest.mark.parametrize("shape", [0.4, 1.5, 3, 63, 64, 2000])
def test_gammas_are_exact_at_few_degrees_of_freedom_too(shape):
    assert stats.kstest(random.gammas(400_000, shape, random.derive(shape)), "gamma", (shape,)).pvalue > 1e-3


@given(st.lists(st.floats(-60, 0, width=32), min_size=2, max_size=100), st.integers(0, 2**62))
def test_islands_resample_in_place_and_give_each_particle_its_share(log_weights, key):
    n, shares = len(log_weights), special.softmax(log_weights)
    islands, rows = Islands.even(8 * n), np.tile(np.arange(n, dtype=np.float32), (2, 8))
    islands.weigh(np.tile(np.float32(log_weights), 8))
    if not islands.resample(rows, key):
        assert 1 / (shares @ shares) > n / 2 - 1e-3
        return
    np.testing.assert_array_equal(rows[0], rows[1])
    for island in rows[0].reshape(8, n).astype(int):
        assert np.abs(np.bincount(island, minlength=n) - n * shares).max() < 1.001


@given(
    st.lists(st.floats(0, 1, width=32), min_size=1, max_size=200).filter(lambda w: sum(w) > 1e-6),
    st.integers(1, 300),
    st.floats(1e-6, 1),
)
def test_systematic_resampling_gives_each_particle_its_share(weights, count, offset):
    weights = np.array(weights, np.float32)
    copies = np.bincount(systematic(weights, count, offset), minlength=len(weights))
    assert copies.sum() == count
    assert np.abs(copies - count * weights.astype(float) / weights.sum(dtype=float)).max() < 1.001


@pytest.mark.slow
@given(st.lists(st.floats(-1000, 1000), min_size=1, max_size=300))
def test_sums_agree_with_numpy(values):
    values = np.array(values)
    assert sums.total(values) == pytest.approx(values.sum(), abs=1e-8)
    assert sums.dot(values, values) == pytest.approx(values @ values)
    assert sums.moments(values) == pytest.approx((values.mean(), values.std()), abs=1e-5)


def test_islands_multiply_weights_in_logs():
    increments = np.random.default_rng(0).normal(-300, 3, (3, 800)).astype(np.float32)
    islands = Islands.even(800)
    total = sum(islands.weigh(row)[0] for row in increments)
    summed = increments.sum(axis=0, dtype=float)
    assert total == pytest.approx(special.logsumexp(summed) - np.log(800), abs=1e-3)
    np.testing.assert_allclose(islands.overall(), special.softmax(summed), atol=1e-4)


@pytest.mark.parametrize("poison", [np.nan, -np.nan, np.inf])
def test_a_weight_that_is_not_a_number_is_an_error(poison):
    increments = np.zeros(800, np.float32)
    increments[333] = poison
    with pytest.raises(FloatingPointError):
        Islands.even(800).weigh(increments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("helper", "use"),
    [
        ("from filters.numerics.jit import inline\n@inline\ndef constant():\n    return {}\n", "constant()"),
        ("import numpy\nconstant = numpy.array([{}])\n", "constant[0]"),
    ],
)
def test_the_cache_notices_an_edit_to_a_helper_or_a_constant_in_another_file(tmp_path, helper, use):
    (tmp_path / "user.py").write_text(
        "from filters.numerics.jit import kernel\nfrom helper import constant\n"
        f"@kernel\ndef answer():\n    return {use}\nprint(answer(), len(answer.stats.cache_hits))"
    )
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "helper.py").write_text(helper.format(value))
        done = subprocess.run(
            [sys.executable, "-B", "user.py"], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        printed.append(re.findall(r"\d+", done.stdout))
    assert printed == [["1", "0"], ["1", "1"], ["22", "0"]]
