"""The likelihood, for many parameter draws side by side in vector lanes.

H does not depend on the factors, so they see the data only through ln|H| and the quadratic forms
Q_jk = ε_j' H⁻¹ ε_k, where ε_j keeps the residuals of group j and zeroes the rest. A market factor takes its own
part of the one form, (w'ε)² / w'H w, and leaves no cross term.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp, expm1, log, sqrt
from filters.sbekk.market import MARKET, RESIDUAL
from filters.sbekk.parameters import Layout, Parameters

LOG_FACTOR_REACH = 30.0
SMALLEST_FORM = 1e-20


@dataclass(frozen=True)
class Quadratics:
    """All that the factors need of a run of days, and the H that follows it."""

    forms: Array  # (days, factors, factors, lanes)
    log_norms: Array  # (days, lanes): -ln|2πH| / 2
    next_h: Array  # (n, n, lanes), lower triangle


def quadratics(layout: Layout, parameters: Parameters, returns: Array, h: Array | None = None) -> Quadratics:
    """Run over returns[1:] (days + 1, n, lanes or 1), from `h` or else from the prior's H_0.

    From H_0, the first row stands for the initial conditions and is no part of the likelihood.
    """
    p = parameters
    if h is None:
        h = single(np.eye(layout.n)[:, :, None] * p.h0 if layout.variant.bekk else p.a * p.rest)
    next_h = h.copy()
    forms, log_norms = _run(returns, p.delta, p.a, p.beta, p.gamma, p.rest, next_h, layout.groups, layout.variant.bekk)
    if layout.market is not None:
        forms = _split(forms[:, 0, 0], _market_forms(layout.market, p, returns, h))
    return Quadratics(forms, log_norms, next_h)


def _market_forms(weights: Array, p: Parameters, returns: Array, h: Array) -> Array:
    """(w'ε)² / w'H w, (days, lanes). A scalar BEKK stays one under any weights, so this is the recursion of one leg."""
    coefficients = weights @ p.delta  # of the market's mean, (n + 1, lanes or 1)
    means = coefficients[0] + np.einsum("tjs,js->ts", returns[:-1], coefficients[1:])
    residuals = np.zeros((len(returns), 1, means.shape[1]), np.float32)
    residuals[1:, 0] = weights @ returns[1:] - means
    no_mean = np.zeros((2, 1, 1), np.float32)
    one_group = np.zeros(1, np.int64)
    a = _variance(weights, p.a)
    forms, _ = _run(residuals, no_mean, a, p.beta, p.gamma, p.rest, _variance(weights, h), one_group, True)
    return forms[:, 0, 0]


def _variance(weights: Array, lower: Array) -> Array:
    """w'M w as (1, 1, lanes), from the lower triangles of M (n, n, lanes)."""
    products = np.outer(weights, weights)
    return single(np.tensordot(np.tril(products) + np.tril(products, -1), lower)[None, None])


def _split(whole: Array, market: Array) -> Array:
    """Forms (days, 2, 2, lanes), from ε'H⁻¹ε and the market's part of it."""
    forms = np.zeros((len(whole), 2, 2, whole.shape[1]), np.float32)
    forms[:, RESIDUAL, RESIDUAL] = np.maximum(whole - market, 0)  # rounding can take it below
    forms[:, MARKET, MARKET] = market
    return forms


def marginal_quadratics(layout: Layout, parameters: Parameters, returns: Array, h: Array, missing: Array) -> Quadratics:
    """For one day (2, n, 1), with the `missing` (n,) legs integrated out. Its `next_h` means nothing.

    Such a leg is cut loose from the others, and given a residual of 0 and a variance at which that has density 1.
    """
    legs = np.flatnonzero(missing)
    returns = returns.copy()
    returns[1, legs] = 0
    delta = parameters.delta.copy()
    delta[:, legs] = 0
    h = h.copy()
    h[legs] = 0
    h[:, legs] = 0
    h[legs, legs] = 1 / (2 * np.pi)
    return quadratics(layout, replace(parameters, delta=delta), returns, h)


@inline
def _factorise(h: Array, root: Array, log_norm: Array, total: Array) -> None:
    """Cholesky factors of (n, n, lanes), with the reciprocals on the diagonal."""
    n, _, lanes = h.shape
    for s in range(lanes):
        log_norm[s] = f32(-n * LOG_SQRT_2PI)
    for i in range(n):
        for j in range(i + 1):
            for s in range(lanes):
                total[s] = h[i, j, s]
            # Four terms a pass: the loop is bound by loads and stores of `total`, not by arithmetic.
            for k in range(0, j - 3, 4):
                for s in range(lanes):
                    total[s] -= (root[i, k, s] * root[j, k, s] + root[i, k + 1, s] * root[j, k + 1, s]) + (
                        root[i, k + 2, s] * root[j, k + 2, s] + root[i, k + 3, s] * root[j, k + 3, s]
                    )
            for k in range(j - j % 4, j):
                for s in range(lanes):
                    total[s] -= root[i, k, s] * root[j, k, s]
            if j < i:
                for s in range(lanes):
                    root[i, j, s] = total[s] * root[j, j, s]
            else:
                for s in range(lanes):
                    root[i, i, s] = f32(1) / sqrt(total[s])
    for i in range(0, n, 3):  # three pivots share a logarithm
        for s in range(lanes):
            total[s] = root[i, i, s]
        for j in range(i + 1, min(i + 3, n)):
            for s in range(lanes):
                total[s] *= root[j, j, s]
        for s in range(lanes):
            log_norm[s] += log(total[s])


@inline
def _residuals(returns: Array, t: int, delta: Array, out: Array) -> None:
    """Of day t + 1. Returns and δ each have one lane or all."""
    n, lanes = out.shape
    for i in range(n):
        if delta.shape[2] == 1 and returns.shape[2] == 1:
            value = returns[t + 1, i, 0] - delta[0, i, 0]
            for j in range(n):
                value -= returns[t, j, 0] * delta[j + 1, i, 0]
            for s in range(lanes):
                out[i, s] = value
        elif returns.shape[2] == 1:
            today = returns[t + 1, i, 0]
            for s in range(lanes):
                out[i, s] = today - delta[0, i, s]
            for j in range(n):
                lagged = returns[t, j, 0]
                for s in range(lanes):
                    out[i, s] -= lagged * delta[j + 1, i, s]
        else:
            for s in range(lanes):
                out[i, s] = returns[t + 1, i, s] - delta[0, i, s % delta.shape[2]]
            for j in range(n):
                for s in range(lanes):
                    out[i, s] -= returns[t, j, s] * delta[j + 1, i, s % delta.shape[2]]


@inline
def _add_forms(root: Array, residual: Array, groups: Array, solved: Array, forms: Array, total: Array) -> None:
    factors, n, lanes = solved.shape
    for j in range(factors):
        for i in range(n):
            member = f32(groups[i] == j)
            for s in range(lanes):
                total[s] = member * residual[i, s]
            for k in range(i):
                for s in range(lanes):
                    total[s] -= root[i, k, s] * solved[j, k, s]
            for s in range(lanes):
                solved[j, i, s] = total[s] * root[i, i, s]
            for k in range(j + 1):
                for s in range(lanes):
                    forms[j, k, s] += solved[j, i, s] * solved[k, i, s]
        for k in range(j):
            for s in range(lanes):
                forms[k, j, s] = forms[j, k, s]


@kernel
def _run(
    returns: Array, delta: Array, a: Array, beta: Array, gamma: Array, rest: Array, h: Array, groups: Array, bekk: bool
) -> tuple[Array, Array]:
    days, n, lanes, factors = len(returns) - 1, len(h), len(beta), groups.max() + 1
    forms = np.zeros((days, factors, factors, lanes), np.float32)
    log_norms = np.empty((days, lanes), np.float32)
    root, residual, solved = (
        np.empty_like(h),
        np.empty((n, lanes), np.float32),
        np.empty((factors, n, lanes), np.float32),
    )
    spare = np.empty(lanes, np.float32)
    for t in range(days):
        _residuals(returns, t, delta, residual)
        if bekk or t == 0:
            _factorise(h, root, log_norms[t], spare)
        else:
            for s in range(lanes):
                log_norms[t, s] = log_norms[0, s]
        _add_forms(root, residual, groups, solved, forms[t], spare)
        for i in range(n if bekk else 0):
            for j in range(i + 1):
                if a.shape[2] == 1:
                    shared = a[i, j, 0]
                    for s in range(lanes):
                        h[i, j, s] = (
                            rest[s] * shared + beta[s] * residual[i, s] * residual[j, s] + gamma[s] * h[i, j, s]
                        )
                else:
                    for s in range(lanes):
                        h[i, j, s] = (
                            rest[s] * a[i, j, s] + beta[s] * residual[i, s] * residual[j, s] + gamma[s] * h[i, j, s]
                        )
    return forms, log_norms


@kernel
def factor_terms(forms: Array, log_norms: Array, paths: Array, sizes: Array) -> Array:
    """The log density of each day's returns (days, lanes), given ln g (factors, days, lanes)."""
    factors, days, lanes = paths.shape
    terms, inverse_sd = log_norms.copy(), np.empty((factors, lanes), np.float32)
    for t in range(days):
        for j in range(factors):
            size = sizes[j]
            for s in range(lanes):
                scale = exp(f32(-0.5) * clamp(paths[j, t, s], -LOG_FACTOR_REACH, LOG_FACTOR_REACH))
                inverse_sd[j, s] = scale
                terms[t, s] -= f32(0.5) * (size * paths[j, t, s] + forms[t, j, j, s] * scale * scale)
            for k in range(j):
                for s in range(lanes):
                    terms[t, s] -= forms[t, j, k, s] * inverse_sd[j, s] * inverse_sd[k, s]
    return terms


def inverse_gamma_constant(nu: Array) -> Array:
    half = nu.astype(np.float64) / 2
    return single(half * np.log(half) - half - special.gammaln(half))


@kernel
def inverse_gamma_terms(path: Array, phi: Array, nu: Array, constant: Array) -> Array:
    """By row, the log density of ln g_t - φ ln g_t-1 as the logarithm of an IG(ν/2, ν/2) draw."""
    terms = np.zeros_like(path)
    for t in range(1, len(path)):
        for s in range(len(phi)):
            shock = path[t, s] - phi[s] * path[t - 1, s]
            terms[t, s] = constant[s] - f32(0.5) * nu[s] * (shock + expm1(-shock))
    return terms


@kernel
def site_shifts(forms: Array, j: int, curvature: Array, shift: Array) -> Array:
    """shift + curvature ln Q_jj, (days, lanes)."""
    out = np.empty((len(forms), forms.shape[3]), np.float32)
    for t in range(len(out)):
        base, weight = shift[t, 0], curvature[t, 0]
        for s in range(out.shape[1]):
            out[t, s] = base + weight * log(forms[t, j, j, s] + f32(SMALLEST_FORM))
    return out
