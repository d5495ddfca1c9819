"""Exact log Bayes factors of the copulas on yesterday's return, under the default priors and a zero mean.

It is written from the models' equations, and shares no code with them. The dynamics are `h` or `s`.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special, stats

KAPPA = 1.3
H_STEP = 0.18
H = H_STEP * np.arange(-21, 22)
REACH = 6  # sds of its shock, at the typical τ²: the furthest that h moves in a day
X_STEPS = 0.15 * (np.arange(66) - 32.5)
X = 0.03 * np.sinh(X_STEPS)  # dense around the kink of Clayton's copula at zero
DRAWS = 256
FARTHEST = 25  # sds: a shock beyond has no likelihood, and its copula density would overflow
TINY = 1e-300


def simulate(copula, tau, days, seed):
    """Returns under a constant Kendall's tau; and the realized variances, from the day before the first return."""
    rng = np.random.default_rng([seed, ord(copula[0]), round(100 * (1 + tau))])
    h, shocks = np.zeros((2, days + 1))
    rho = math.sin(math.pi * tau / 2)
    theta = 2 * abs(tau) / (1 - abs(tau))
    for t in range(1, days + 1):
        h[t] = 0.95 * h[t - 1] + 0.2 * rng.standard_normal()
        if copula == "nc" or not tau:
            shocks[t] = rho * shocks[t - 1] + math.sqrt(1 - rho**2) * rng.standard_normal()
        else:
            v = special.ndtr(shocks[t - 1])
            u = (1 + v**-theta * (rng.random() ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
            shocks[t] = np.sign(tau) * special.ndtri(u)
    return (shocks * np.exp(h / 2))[1:], np.exp(h) / KAPPA


def density(copula, shock, last_shock, x):
    """The copula's, at these normal scores and a Kendall's tau of tanh x."""
    tau = np.tanh(x)
    shock = np.clip(shock, -FARTHEST, FARTHEST)
    if copula == "nc":
        rho = np.sin(np.pi * tau / 2)
        rest = 1 - rho**2
        return np.exp(shock**2 / 2 - np.log(rest) / 2 - (shock - rho * last_shock) ** 2 / (2 * rest))
    theta = 2 * np.abs(tau) / (1 - np.abs(tau))
    log_u = np.where(tau < 0, special.log_ndtr(-shock), special.log_ndtr(shock))
    log_v = special.log_ndtr(last_shock)
    with np.errstate(over="ignore"):
        inner = np.log(np.exp(-theta * log_u) + np.expm1(-theta * log_v))
    return np.exp(np.log1p(theta) - (1 + theta) * log_u - (1 + theta) * log_v - (2 + 1 / theta) * inner)


def chances_of_x(m, v):
    """(nodes of X, points): the quadrature of N(m, v)."""
    return special.softmax(np.log(np.cosh(X_STEPS))[:, None] - (X[:, None] - m) ** 2 / (2 * v), axis=0)


def log_prior_of_hierarchy(m, v):
    """As a density of m_x and ln V_x."""
    return stats.invgamma.logpdf(v, 3, scale=0.002) + np.log(v) + stats.norm.logpdf(m, 0, np.sqrt(0.1 * v))


def log_prior_of_volatility(mu, phi, tau2):
    """As a density of μ, atanh φ and ln τ². The restriction of φ scales every model alike, and is left out."""
    normals = stats.norm.logpdf(mu, 0, 0.1) + stats.norm.logpdf(phi, 0.85, np.sqrt(tau2))
    return normals + stats.invgamma.logpdf(tau2, 1.5, scale=0.18) + np.log(tau2) + np.log1p(-(phi**2))


def sources(values, reach):
    """(nodes, moves, ...) from (nodes, ...): the values at the nodes from which h can reach each, or zero."""
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1))
    return np.moveaxis(sliding_window_view(padded, 2 * reach + 1, axis=0), -1, 1)


def log_posterior(returns, copula, dynamics, points):
    """Unnormalised, for each column of `points`, by a grid filter over (h_t-1, h_t)."""
    mu, phi, tau2 = points[0], np.tanh(points[1]), np.exp(points[2])
    total = log_prior_of_volatility(mu, phi, tau2)
    if dynamics == "h":
        total += log_prior_of_hierarchy(points[3], np.exp(points[4]))
        chances = chances_of_x(points[3], np.exp(points[4]))
    elif dynamics == "s":
        total += stats.norm.logpdf(points[3], 0, math.sqrt(0.1))
    reach = math.ceil(REACH * math.sqrt(np.median(tau2)) / H_STEP)
    moves = H_STEP * stats.norm.pdf(H[:, None, None], mu + phi * sources(H, reach)[:, :, None], np.sqrt(tau2))
    mass = H_STEP * np.outer(stats.norm.pdf(H, 0, 0.6), np.ones(len(mu)))
    last_shocks = np.zeros(len(H))
    for value in returns:
        shocks = value * np.exp(-H / 2)
        pairs = shocks[:, None, None], sources(last_shocks, reach)[:, :, None]
        step = moves
        if dynamics == "h":
            step = moves * np.tensordot(density(copula, *pairs, X), chances, 1)
        elif dynamics == "s":
            step = moves * density(copula, *pairs, points[3])
        likelihood = np.exp(-(shocks**2 + H) / 2) / math.sqrt(2 * math.pi)
        mass = np.einsum("ijk,ijk->ik", step, sources(mass, reach)) * likelihood[:, None] + TINY
        total += np.log(mass.sum(axis=0))
        mass /= mass.sum(axis=0)
        last_shocks = shocks
    return total


def weighted_draws(returns, copula, dynamics, mean, covariance, count, seed):
    """From a multivariate t, with their log weights."""
    uniforms = stats.qmc.Sobol(len(mean) + 1, seed=seed).random(count).T
    noise = special.ndtri(uniforms[1:]) / np.sqrt(stats.chi2.ppf(uniforms[0], 8) / 8)
    points = mean[:, None] + np.linalg.cholesky(covariance) @ noise
    proposal = stats.multivariate_t(mean, covariance, 8).logpdf(points.T)
    return points, log_posterior(returns, copula, dynamics, points) - proposal


def effective_share(log_weights):
    return 1 / np.sum(special.softmax(log_weights) ** 2) / len(log_weights)


def tempered(log_weights):
    """Weights that are flattened until a third of the draws count."""

    def spare(power):
        return effective_share(power * log_weights) - 1 / 3

    return special.softmax(log_weights * (1 if spare(1) > 0 else optimize.brentq(spare, 0, 1)))


def sv_evidence(returns, copula=None, dynamics=None, tau=0.0):
    """The log evidence and its standard error, by adaptive importance sampling that starts from `tau`.

    It finds one mode, so the history must be long enough for that to hold all the mass.
    """
    x = math.atanh(tau)
    own = {None: [], "s": [(x, 0.04)], "h": [(x, 0.01 + abs(x) / 15), (math.log(0.001 + x * x / 3), 0.5)]}
    mean, sds = np.transpose([(0.0, 0.012), (1.6, 0.25), (-2.8, 0.3), *own[dynamics]])
    covariance = np.diag(sds**2)
    for seed in range(20):
        points, log_weights = weighted_draws(returns, copula, dynamics, mean, covariance, 128, seed)
        weights = tempered(log_weights)
        mean, covariance = points @ weights, np.cov(points, aweights=weights)
        if effective_share(log_weights) > 0.5:
            break
    _, log_weights = weighted_draws(returns, copula, dynamics, mean, covariance, DRAWS, 20)
    return special.logsumexp(log_weights) - math.log(DRAWS), math.sqrt((1 / effective_share(log_weights) - 1) / DRAWS)


def realized_forecasts(h, nodes):
    """For each day, the chances of `nodes` + yesterday's h. (μ, φ) are on a grid, and τ² is integrated out."""
    mu, phi = (axis.ravel() for axis in np.meshgrid(np.linspace(-0.4, 0.4, 161), np.linspace(-0.9975, 0.9975, 400)))
    scale = 0.18 + (phi - 0.85) ** 2 / 2
    spots = (np.arange(256) + 0.5) / 256
    for t in range(1, len(h)):
        shape = 1.5 + t / 2
        posterior = special.softmax(-(mu**2) / 0.02 - shape * np.log(scale))
        picks = np.searchsorted(np.cumsum(posterior), spots)
        gaps = h[t - 1] + nodes[:, None] - mu[picks] - phi[picks] * h[t - 1]
        chances = ((1 + gaps**2 / (2 * scale[picks])) ** -(shape + 0.5) / np.sqrt(scale[picks])).sum(axis=1)
        yield chances / chances.sum()
        scale = scale + (h[t] - mu - phi * h[t - 1]) ** 2 / 2


def rv_log_bayes_factor(returns, realized, copula, dynamics):
    """Each day is scored with its realized variance integrated out, and is then learnt with it."""
    if dynamics == "h":
        m, v = np.meshgrid(0.03 * np.sinh(np.linspace(-4.5, 4.5, 241)), np.exp(np.linspace(-9.5, 0.5, 61)))
        m, v = m.ravel(), v.ravel()
        x, chances = X, chances_of_x(m, v)
        log_weights = log_prior_of_hierarchy(m, v) + np.log(np.hypot(0.03, m))
    else:
        x = np.linspace(-1.5, 1.5, 400)
        chances = np.eye(len(x))
        log_weights = stats.norm.logpdf(x, 0, math.sqrt(0.1))
    h, nodes = np.log(realized), np.linspace(-4, 4, 101)
    total, last_shock, ratios = 0.0, 0.0, 5.0
    for t, (value, ahead) in enumerate(zip(returns, realized_forecasts(h, nodes), strict=True), 1):
        kappa = ratios / (4 + t)
        sds = np.sqrt(kappa * np.exp(h[t - 1] + nodes))
        plain = ahead * stats.norm.pdf(value, 0, sds)
        coupled = plain @ density(copula, value / sds[:, None], last_shock, x)
        total += math.log(coupled @ (chances @ special.softmax(log_weights)) / plain.sum())
        shock = value / math.sqrt(kappa * realized[t])
        log_weights += np.log(density(copula, shock, last_shock, x) @ chances + TINY)
        ratios += min(value**2 / realized[t], 100)
        last_shock = shock
    return total


def log_bayes_factor(name, tau, returns, realized):
    """Over `sv` or `rv`, with its standard error."""
    copula, volatility, dynamics, _ = name.split("-")
    if volatility == "rv":
        return rv_log_bayes_factor(returns, realized, copula, dynamics), 0.0
    coupled, error = sv_evidence(returns, copula, dynamics, tau)
    plain, plain_error = sv_evidence(returns)
    return coupled - plain, math.hypot(error, plain_error)
