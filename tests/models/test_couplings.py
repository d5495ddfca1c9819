import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import special

from filters.particle.couplings import CLAYTON, GAUSSIAN, GUMBEL, LINEAR
from filters.particle.margins import margins

COPULAS = {"gaussian": GAUSSIAN, "clayton": CLAYTON, "gumbel": GUMBEL}


def peer(name, x):
    tau = np.tanh(x)
    theta = {
        "gaussian": np.sin(np.pi * tau / 2),
        "clayton": 2 * abs(tau) / (1 - abs(tau)),
        "gumbel": 1 / (1 - abs(tau)),
    }[name]
    rotation = 90 if tau < 0 and name != "gaussian" else 0
    return pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=rotation, parameters=np.array([[theta]]))


def arguments(shocks, scores, x):
    shock, z = (values.ravel().astype(np.float32) for values in np.meshgrid(shocks, scores))
    return shock, z, np.full_like(z, x)


@pytest.mark.parametrize("x", [-0.8, -0.1, 0.02, 0.3, 1.0])
@pytest.mark.parametrize("name", COPULAS)
def test_copulas_agree_with_pyvinecopulib(name, x):
    shock, z, strength = arguments(np.linspace(-3, 3, 25), np.linspace(-2.5, 2.5, 11), x)
    coupling, copula, uniforms = COPULAS[name], peer(name, x), special.ndtr(np.column_stack([shock, z]).astype(float))
    np.testing.assert_allclose(
        coupling.log_ratio(shock, z, strength), np.log(copula.pdf(uniforms)), atol=2e-5, rtol=2e-5
    )
    np.testing.assert_allclose(coupling.cdf(shock, z, strength), copula.hfunc2(uniforms), atol=5e-6)
    np.testing.assert_allclose(coupling.draw(shock, z, strength), special.ndtri(copula.hinv2(uniforms)), atol=2e-4)


def textbook(name, shock, z, x):
    """Log density and conditional CDF, in as many digits as the plain formulas need."""
    shock, z, tau = mp.mpf(float(shock)), mp.mpf(float(z)), mp.tanh(mp.mpf(float(x)))
    if name == "gaussian":
        rho = mp.sin(mp.pi * tau / 2)
        rest = mp.sqrt(1 - rho**2)
        return mp.log(mp.npdf(shock, rho * z, rest) / mp.npdf(shock)), mp.ncdf(shock, rho * z, rest)
    u, v = mp.ncdf(shock if tau > 0 else -shock), mp.ncdf(z)
    if name == "clayton":
        theta = 2 * abs(tau) / (1 - abs(tau))
        total = u**-theta + v**-theta - 1
        density, below = (
            (1 + theta) * (u * v) ** (-1 - theta) * total ** (-2 - 1 / theta),
            v ** (-1 - theta) * total ** (-1 - 1 / theta),
        )
    else:
        theta, a, b = 1 / (1 - abs(tau)), -mp.log(u), -mp.log(v)
        size = (a**theta + b**theta) ** (1 / theta)
        density = mp.exp(-size) / (u * v) * (a * b) ** (theta - 1) * size ** (1 - 2 * theta) * (size + theta - 1)
        below = mp.exp(-size) / v * (b / size) ** (theta - 1)
    return mp.log(density), below if tau > 0 else 1 - below


@pytest.mark.parametrize("x", [1e-9, -1e-7, 1e-4, -0.01, 0.3])
@pytest.mark.parametrize("name", COPULAS)
def test_copulas_stay_accurate_near_independence_and_far_out(name, x):
    shock, z, strength = arguments([-20, -8, -1, 0.5, 8, 20], [-15, -7, 0.2, 7, 15], x)
    with mp.workdps(250):
        exact = np.array([textbook(name, *point) for point in zip(shock, z, strength, strict=True)], float)
    # float32 resolves ε² / 2 = 200 to 1.5e-5, and the normal's density is added to this one.
    np.testing.assert_allclose(COPULAS[name].log_ratio(shock, z, strength), exact[:, 0], atol=6e-5, rtol=1e-5)
    np.testing.assert_allclose(COPULAS[name].cdf(shock, z, strength), exact[:, 1], rtol=1e-4, atol=1e-30)


@pytest.mark.parametrize("in_logs", [False, True])
@pytest.mark.parametrize("reach", [0, 5, 9])
def test_each_short_cut_to_the_margins_agrees_with_scipy(reach, in_logs):
    scores = np.linspace(-reach, reach, 2500, dtype=np.float32) + np.float32(0 if reach else 1.3)
    x = np.resize(np.float32([0.1, -0.1, 0.1]), len(scores))
    exact = -special.log_ndtr(np.array([scores * np.sign(x), scores], float))
    found = np.array(margins(scores, scores, x, in_logs), float)
    np.testing.assert_allclose(np.exp(found) if in_logs else found, exact, rtol=8e-6)


def test_the_linear_term_shifts_a_normal():
    shock, z, x = arguments(np.linspace(-4, 4, 9), [-2, 0.5], 0.3)
    np.testing.assert_allclose(LINEAR.log_ratio(shock, z, x), (shock**2 - (shock - 0.3 * z) ** 2) / 2, atol=1e-5)
    np.testing.assert_allclose(LINEAR.cdf(LINEAR.draw(shock, z, x), z, x), special.ndtr(shock), atol=1e-6)
