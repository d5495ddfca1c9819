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
from filters.numerics.lanes import every
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp_in_range, expm1, log
from filters.sbekk.market import MARKET, RESIDUAL
from filters.sbekk.matrices import factorise, fill_residuals, own_matrix
from filters.sbekk.packs import new_packs, packs, padded
from filters.sbekk.parameters import ParameterLayout, Parameters

LOG_FACTOR_REACH = 30.0
SMALLEST_FORM = 1e-20
_PIVOTS = 3  # that share a logarithm; the product of more could leave float32's range


@dataclass(frozen=True)
class Quadratics:
    """All that the factors need of a run of days, and the H that follows it."""

    forms: Array  # (days, factors, factors, lanes)
    log_norms: Array  # (days, lanes): -ln|2πH| / 2
    next_h: Array  # (n, n, lanes), lower triangle


def quadratics(layout: ParameterLayout, parameters: Parameters, returns: Array, h: Array | None = None) -> Quadratics:
    """Run over returns[1:] (days + 1, n, lanes or 1), from `h` or else from the prior's H_0.

    From H_0, the first row stands for the initial conditions and is no part of the likelihood.
    """
    p = parameters
    if h is None:
        h = first_h(layout, p)
    whole = _run(returns, p.delta, p.a, p, h, layout.groups, layout.variant.bekk)
    if layout.market is None:
        return whole
    return replace(whole, forms=_split(whole.forms[:, 0, 0], _market_forms(layout.market, p, returns, h)))


def first_h(layout: ParameterLayout, p: Parameters) -> Array:
    """H_0, (n, n, lanes)."""
    return single(np.eye(layout.n, dtype=np.float32)[:, :, None] * p.h0 if layout.variant.bekk else p.a * p.rest)


def _market_forms(weights: Array, p: Parameters, returns: Array, h: Array) -> Array:
    """(w'ε)² / w'H w, (days, lanes). A scalar BEKK stays one under any weights, so this is the recursion of one leg."""
    coefficients = weights @ p.delta  # of the market's mean, (n + 1, lanes or 1)
    means = coefficients[0] + np.einsum("tjs,js->ts", returns[:-1], coefficients[1:])
    residuals = np.zeros((len(returns), 1, means.shape[1]), np.float32)
    residuals[1:, 0] = weights @ returns[1:] - means
    no_mean = np.zeros((2, 1, 1), np.float32)
    one_group = np.zeros(1, np.int64)
    a = _variance(weights, p.a)
    return _run(residuals, no_mean, a, p, _variance(weights, h), one_group, bekk=True).forms[:, 0, 0]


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


def marginal_quadratics(
    layout: ParameterLayout, parameters: Parameters, returns: Array, h: Array, missing: Array
) -> Quadratics:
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


def _run(returns: Array, delta: Array, a: Array, p: Parameters, h: Array, groups: Array, bekk: bool) -> Quadratics:
    """With this δ and A, and the weights β and γ of `p`."""
    days, n, lanes, factors = len(returns) - 1, len(h), len(p.beta), groups.max() + 1
    next_h = padded(h).copy()
    forms = np.empty((days, factors, factors, next_h.shape[2]), np.float32)
    pivots = np.empty((-(-n // _PIVOTS), days, next_h.shape[2]), np.float32)
    shares = padded(np.array([p.beta, p.gamma]))
    _recur(padded(returns), padded(delta), padded(p.rest * a), shares, groups, bekk, next_h, forms, pivots)
    log_norms = _log_norms(pivots, -n * LOG_SQRT_2PI)
    return Quadratics(single(forms[..., :lanes]), single(log_norms[:, :lanes]), single(next_h[..., :lanes]))


@kernel
def _recur(
    returns: Array, deltas: Array, pulls: Array, shares: Array, groups: Array, bekk: bool,
    next_hs: Array, all_forms: Array, all_pivots: Array,
) -> None:  # fmt: skip
    """Moves `next_hs` on, and fills the forms and the products of the reciprocal pivots. A pull is (1 - β - γ) A."""
    data, next_h, forms, pivots = packs(returns), packs(next_hs), packs(all_forms), packs(all_pivots)
    days, factors, n = len(forms), forms.shape[1], len(groups)
    zero = every(f32(0))
    root, residuals, solved = new_packs(n, n), new_packs(1, n), new_packs(factors, n)
    for pack in range(next_h.shape[2]):
        delta, pull, h = own_matrix(packs(deltas), pack), own_matrix(packs(pulls), pack), own_matrix(next_h, pack)
        beta, gamma = packs(shares)[0, pack], packs(shares)[1, pack]
        for t in range(days):
            fill_residuals(residuals, 0, data, t, pack, delta)
            if bekk or t == 0:
                factorise(root, h, 0, zero)
            product = zero
            for i in range(n):
                product = product * root[i, i] if i % _PIVOTS else root[i, i]
                pivots[i // _PIVOTS, t, pack] = product
                for j in range(factors):
                    left = residuals[0, i] if groups[i] == j else zero
                    for k in range(i):
                        left -= root[i, k] * solved[j, k]
                    solved[j, i] = left * root[i, i]
            for j in range(factors):
                for k in range(j + 1):
                    form = zero
                    for i in range(n):
                        form += solved[j, i] * solved[k, i]
                    forms[t, j, k, pack] = forms[t, k, j, pack] = form
            for i in range(n if bekk else 0):
                weighted = beta * residuals[0, i]
                for j in range(i + 1):
                    h[i, j] = pull[i, j] + weighted * residuals[0, j] + gamma * h[i, j]
        for i in range(n):
            for j in range(i + 1):
                next_h[i, j, pack] = h[i, j]


def _log_norms(pivots: Array, constant: float) -> Array:
    log_norms, *others = np.log(pivots, out=pivots)
    for other in others:
        log_norms += other
    log_norms += f32(constant)
    return np.asarray(log_norms)


@inline
def _inverse_sd(log_factor: float) -> float:
    return exp_in_range(f32(-0.5) * clamp(log_factor, -LOG_FACTOR_REACH, LOG_FACTOR_REACH))


@kernel
def factor_terms(forms: Array, log_norms: Array, paths: Array, sizes: Array) -> Array:
    """The log density of each day's returns (days, lanes), given ln g (factors, days, lanes)."""
    factors, days, lanes = paths.shape
    terms, inverse_sd = np.empty((days, lanes), np.float32), np.empty((factors, lanes), np.float32)
    for t in range(days):
        for s in range(lanes):
            terms[t, s] = log_norms[t, s]
        for j in range(factors):
            size = sizes[j]
            for s in range(lanes):
                scale = _inverse_sd(paths[j, t, s])
                inverse_sd[j, s] = scale
                terms[t, s] -= f32(0.5) * (size * paths[j, t, s] + forms[t, j, j, s] * scale * scale)
            for k in range(j):
                for s in range(lanes):
                    terms[t, s] -= forms[t, j, k, s] * inverse_sd[j, s] * inverse_sd[k, s]
    return terms


@kernel
def cross_forms(forms: Array, j: int, paths: Array) -> Array:
    """Σ Q_jk / √g_k over the other factors k, (days, lanes): all that factor j needs to know of them."""
    factors, days, lanes = paths.shape
    cross = np.empty((days, lanes), np.float32)
    for t in range(days):
        for s in range(lanes):
            cross[t, s] = 0
        for k in range(factors):
            for s in range(lanes if k != j else 0):
                cross[t, s] += forms[t, j, k, s] * _inverse_sd(paths[k, t, s])
    return cross


@kernel
def own_terms(forms: Array, j: int, cross: Array, size: float, path: Array) -> Array:
    """The part of `factor_terms` that depends on the `path` of factor j."""
    terms = np.empty(path.shape, np.float32)
    for t in range(len(path)):
        for s in range(path.shape[1]):
            scale = _inverse_sd(path[t, s])
            terms[t, s] = f32(-0.5) * (f32(size) * path[t, s] + forms[t, j, j, s] * scale * scale) - cross[t, s] * scale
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
