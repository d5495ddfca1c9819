"""The gradient of the log likelihood given the factors, by one run forward through the days and one back."""

import numpy as np

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.lanes import every
from filters.sbekk.matrices import factorise, fill_residuals, own_matrix
from filters.sbekk.packs import clear, new_packs, packs, padded
from filters.sbekk.parameters import ParameterLayout, Parameters, Slopes
from filters.sbekk.recursion import first_h


def likelihood_slopes(layout: ParameterLayout, parameters: Parameters, returns: Array, inverse_sd: Array) -> Slopes:
    """For a model with no market. `returns` are as in `quadratics`; `inverse_sd` is 1/√g (factors, days, lanes)."""
    p = parameters
    delta = padded(p.delta)
    shares = padded(np.array([p.beta, p.gamma]))
    by_delta = np.zeros_like(delta)
    by_pull = np.zeros_like(delta[1:])
    by_bekk = np.zeros((3, delta.shape[2]), np.float32)
    inputs = (padded(returns), delta, padded(p.rest * p.a), shares, padded(first_h(layout, p)), padded(inverse_sd))
    _differentiate(*inputs, layout.groups, by_delta, by_pull, by_bekk)
    lanes = len(p.beta)
    by_pull = by_pull[..., :lanes]
    by_beta, by_gamma, by_h0 = by_bekk[:, :lanes]
    by_rest = (by_pull * p.a).sum(axis=(0, 1))
    return Slopes(by_delta[..., :lanes], p.rest * by_pull, np.array([by_beta, by_gamma, by_rest]), by_h0)


@inline
def _invert(root: Array, precision: Array) -> None:
    """H⁻¹ in full, from what `factorise` gave: each row follows from those below it."""
    n = len(root)
    for j in range(n - 1, -1, -1):
        for i in range(n - 1, j - 1, -1):
            entry = root[j, j] if i == j else every(f32(0))
            for k in range(j + 1, n):
                entry -= root[k, j] * precision[i, k]
            precision[i, j] = precision[j, i] = entry * root[j, j]


@kernel
def _differentiate(
    returns: Array, deltas: Array, pulls: Array, shares: Array, first_hs: Array, inverse_sd: Array, groups: Array,
    by_deltas: Array, by_pulls: Array, by_bekk: Array,
) -> None:  # fmt: skip
    """Fills the slopes by δ, by each entry of the pull (1 - β - γ) A, and by β, γ and h_0."""
    data, scales = packs(returns), packs(inverse_sd)
    by_delta, by_pull, by_scalars = packs(by_deltas), packs(by_pulls), packs(by_bekk)
    days, n = len(data) - 1, len(groups)
    zero, half = every(f32(0)), every(f32(0.5))
    residuals, h = new_packs(days, n), new_packs((days + 1) * n, n)
    root, precision, by_h, vectors = new_packs(n, n), new_packs(n, n), new_packs(n, n), new_packs(2, n)
    for pack in range(by_delta.shape[2]):
        delta, pull = own_matrix(packs(deltas), pack), own_matrix(packs(pulls), pack)
        beta, gamma = packs(shares)[0, pack], packs(shares)[1, pack]
        for i in range(n):
            for j in range(i + 1):
                h[i, j] = packs(first_hs)[i, j, pack]
        for t in range(days):
            fill_residuals(residuals, t, data, t, pack, delta)
            for i in range(n):
                weighted = beta * residuals[t, i]
                for j in range(i + 1):
                    h[(t + 1) * n + i, j] = pull[i, j] + weighted * residuals[t, j] + gamma * h[t * n + i, j]
        clear(by_h)  # the slope of the later days by tomorrow's H
        by_beta = by_gamma = by_h0 = zero
        for t in range(days - 1, -1, -1):
            factorise(root, h, t * n, zero)
            _invert(root, precision)
            counted = every(f32(t > 0))  # the first row is no part of the likelihood
            for i in range(n):
                vectors[0, i] = counted * residuals[t, i] * scales[groups[i], t, pack]
            for i in range(n):
                solved = through_h = zero
                for j in range(n):
                    solved += precision[i, j] * vectors[0, j]
                    through_h += by_h[i, j] * residuals[t, j]
                vectors[1, i] = solved
                by_beta += through_h * residuals[t, i]
                by_mean = solved * scales[groups[i], t, pack] - (beta + beta) * through_h
                by_delta[0, i, pack] += by_mean
                for j in range(n):
                    by_delta[j + 1, i, pack] += by_mean * data[t, j, min(pack, data.shape[2] - 1)]
            for i in range(n):
                for j in range(i + 1):
                    later = by_h[i, j]
                    by_pull[i, j, pack] += later
                    by_gamma += (later if i == j else later + later) * h[t * n + i, j]
                    today = half * (vectors[1, i] * vectors[1, j] - counted * precision[i, j])
                    by_h[i, j] = by_h[j, i] = gamma * later + today
        for i in range(n):
            by_h0 += by_h[i, i]
            for j in range(i):
                by_pull[j, i, pack] = by_pull[i, j, pack]
        by_scalars[0, pack], by_scalars[1, pack], by_scalars[2, pack] = by_beta, by_gamma, by_h0
