import numpy as np
import pytest

from filters.numerics import lanes
from filters.numerics.jit import kernel
from filters.numerics.lanes import WIDTH
from filters.numerics.latent_path import keep_accepted


@kernel
def everything(x, positive):
    out = np.empty((6, len(x)), np.float32)
    for i in range(0, len(x), WIDTH):
        a, b = lanes.load(x, i), lanes.load(positive, i)
        lanes.store(out, i, lanes.exp(a))
        lanes.store(out, len(x) + i, lanes.log(b))
        lanes.store(out, 2 * len(x) + i, (2 - a) / lanes.sqrt(b) * 0.5 + a)
        lanes.store(out, 3 * len(x) + i, lanes.clamp(a, -3, b))
        lanes.store(out, 4 * len(x) + i, lanes.if_positive(a, b, 7.0))
        lanes.store(out, 5 * len(x) + i, lanes.every(lanes.mean(a)))
    return out


@pytest.mark.slow
def test_lanes_agree_with_numpy():
    x = np.linspace(-80, 80, 1000 * WIDTH, dtype=np.float32)
    x[0] = np.nan
    positive = np.geomspace(1e-30, 1e30, len(x)).astype(np.float32)
    exp, log, arithmetic, clamped, chosen, means = everything(x, positive)
    a, b = x.astype(np.float64), positive.astype(np.float64)
    assert np.isnan(exp[0])
    assert (np.abs(exp / np.exp(a) - 1) < 2e-7 * (1 + np.abs(a)))[1:].all()
    assert log == pytest.approx(np.log(b), rel=3e-7, abs=1e-7)
    assert arithmetic == pytest.approx((2 - a) / np.sqrt(b) / 2 + a, rel=1e-6, abs=1e-6, nan_ok=True)
    np.testing.assert_array_equal(clamped, np.clip(x, -3, positive))
    np.testing.assert_array_equal(chosen, np.where(x > 0, positive, 7))
    assert means == pytest.approx(np.repeat(a.reshape(-1, WIDTH).mean(axis=1), WIDTH), rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_only_the_accepted_lanes_are_copied(kind):
    rng = np.random.default_rng(0)
    current, proposed = rng.standard_normal((2, 3, 5, 37)).astype(kind)
    proposed[0, 0] = np.nan
    accepted = rng.random(37) < 0.5
    expected = np.where(accepted, proposed, current)
    keep_accepted(accepted, (current, proposed))
    np.testing.assert_array_equal(current, expected)
