"""What one posterior predicts of its legs: simulated paths, and the law that they follow."""

import numpy as np

from filters.leg_law import FactorLaw, LegLaw
from filters.numerics.arrays import Array, f32, nothing, single, symmetric
from filters.numerics.jit import kernel
from filters.numerics.lanes import every
from filters.numerics.random import derive, generator, normals
from filters.sbekk.market import MARKET, RESIDUAL
from filters.sbekk.matrices import factorise, own_matrix
from filters.sbekk.packs import new_packs, packs
from filters.sbekk.parameters import ParameterLayout, Parameters
from filters.sbekk.posterior import Posterior

_SIMULATED_DRAWS = 64  # whole packs
_LAW_WIDTH = 16
_LEAST_PIVOT = 1e-12


def simulate(posterior: Posterior, last_returns: Array, horizons: Array, paths: int, key: int) -> Array:
    """Cumulative returns (horizons, legs, paths). The second half of the paths mirrors the first one's residuals."""
    state, (layout, parameters) = posterior.state, posterior.decoded()
    rng = generator(key)
    # Paths come in batches that share a draw, and so its matrix factorisations; their factors differ.
    draws, log_factors = _starts(posterior.sample(key, shuffled=False), paths // (2 * _SIMULATED_DRAWS), rng)
    p = parameters.of_draws(draws)
    scales = _factor_law(layout, p).scales(log_factors, int(horizons.max()), rng, key)
    residuals = _residual_paths(layout, p, state.next_h.take(draws, axis=2), scales, derive(key, "ε"))
    out = np.empty((len(horizons) * layout.n, 2 * scales.shape[2], _SIMULATED_DRAWS), np.float32)
    lagged = np.asarray(p.delta[1:].any(axis=2))
    _cumulate(residuals, p.delta, lagged, single(last_returns[state.legs]), horizons, out)
    return out.reshape(len(horizons), layout.n, -1)


def _starts(rows: Array, width: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """From equally weighted particles: each batch's draw, and ln g (factors, width, batches) of that draw's own."""
    draw = rows[0].astype(np.int16)  # which sorts in linear time
    order = np.argsort(draw, kind="stable")
    draw = draw.take(order)
    draws = draw[((np.arange(_SIMULATED_DRAWS) + rng.random()) * len(draw) / _SIMULATED_DRAWS).astype(np.intp)]
    first, end = np.searchsorted(draw, draws), np.searchsorted(draw, draws, "right")
    spread = (np.arange(width)[:, None] + rng.random(_SIMULATED_DRAWS)) / width
    picks = np.minimum(first + (spread * (end - first)).astype(np.intp), end - 1)
    return draws, rows[1:].take(order.take(picks), axis=1)


def _factor_law(layout: ParameterLayout, p: Parameters) -> FactorLaw:
    inverse_gamma = layout.variant.innovation == "ig"
    return FactorLaw(p.phi, layout.innovation_moments(p)[0], p.dispersion, inverse_gamma, p.market_nu)


def law_of(posterior: Posterior, last_returns: Array, live: Array, units: Array, key: int) -> LegLaw:
    """`live` has the position in the book of each of the panel's legs, and `units` are by position."""
    state, (layout, parameters) = posterior.state, posterior.decoded()
    draws, log_factors = _starts(posterior.sample(key, shuffled=False), _LAW_WIDTH, generator(key))
    p = parameters.of_draws(draws)
    return LegLaw(
        legs=live[state.legs],
        units=units[live[state.legs]],
        groups=layout.groups,
        market=nothing() if layout.market is None else layout.market,
        last_moves=last_returns[state.legs],
        delta=p.delta,
        h=single(symmetric(state.next_h.take(draws, axis=2)).transpose(1, 2, 0)),
        pull=p.rest * p.a,
        beta=p.beta,
        gamma=p.gamma,
        log_factors=log_factors,
        factors=_factor_law(layout, p),
    )


def _residual_paths(layout: ParameterLayout, p: Parameters, common: Array, scales: Array, key: int) -> Array:
    """ε (days × n, width, batches).

    H on a path is a matrix `common` to the batch plus the path's own outer products, each with a normal of its own.
    """
    days, _, width, batches = scales.shape
    n = layout.n
    residuals = np.empty((days * n, width, batches), np.float32)
    by_day = residuals.reshape(days, n, width, batches)
    pull = p.rest * p.a
    roots = np.sqrt([p.beta, p.gamma])
    for day in range(days):
        noise = normals((n + day, width, batches), derive(key, day))
        _draw_day(residuals, common, roots, noise, scales[day], layout.groups)
        if layout.market is not None:
            _stretch_market(by_day[: day + 1], common, p, layout.market, scales[day, MARKET] / scales[day, RESIDUAL])
        common = pull + p.gamma * common
    return residuals


@kernel
def _draw_day(
    all_residuals: Array, common: Array, roots: Array, all_noise: Array, scales: Array, groups: Array
) -> None:
    """Fill the next day's residuals, from a row of noise for each leg and earlier day. `roots` are √β and √γ."""
    residuals, noise = packs(all_residuals), packs(all_noise)
    n = len(groups)
    day = len(noise) - n
    root = new_packs(n, n)
    for pack in range(noise.shape[2]):
        factorise(root, own_matrix(packs(common), pack), 0, every(f32(_LEAST_PIVOT)))
        root_beta, root_gamma = packs(roots)[0, pack], packs(roots)[1, pack]
        for path in range(noise.shape[1]):
            for i in range(n):
                past = every(f32(0))
                for earlier in range(day):
                    past = root_gamma * past + noise[n + earlier, path, pack] * residuals[earlier * n + i, path, pack]
                shock = root_beta * past + noise[i, path, pack] / root[i, i]
                for j in range(i):
                    shock += root[i, j] * noise[j, path, pack]
                residuals[day * n + i, path, pack] = shock * packs(scales)[groups[i], path, pack]


def _stretch_market(residuals: Array, common: Array, p: Parameters, weights: Array, stretches: Array) -> None:
    """Multiply the market's part of the last day's residuals, H w w'ε / w'H w, by each path's stretch √(m k / g)."""
    moves = np.einsum("i,tiws->tws", weights, residuals)  # w'ε
    decays = p.beta * p.gamma ** np.arange(len(residuals) - 1, dtype=np.float32)[::-1, None]
    covariances = np.einsum("tws,tiws->iws", decays[:, None] * moves[:-1], residuals[:-1])  # H w
    covariances += (symmetric(common) @ weights).T[:, None]
    residuals[-1] += (stretches - 1) * moves[-1] / np.einsum("i,iws->ws", weights, covariances) * covariances


@kernel
def _cumulate(all_residuals: Array, deltas: Array, lagged: Array, last: Array, horizons: Array, sums: Array) -> None:
    """Fill `sums` (horizons × n, 2 width, batches) with returns summed over days. `lagged` marks where Δ is not 0."""
    residuals, out = packs(all_residuals), packs(sums)
    n, width = len(last), residuals.shape[1]
    moves = new_packs(3, n)  # two days in turn, and their running sum
    for pack in range(out.shape[2]):
        delta = own_matrix(packs(deltas), pack)
        for path in range(2 * width):
            sign = every(f32(1 if path < width else -1))
            for i in range(n):
                moves[1, i], moves[2, i] = every(last[i]), every(f32(0))
            for day in range(len(residuals) // n):
                for i in range(n):
                    move = delta[0, i] + sign * residuals[day * n + i, path % width, pack]
                    for j in range(n):
                        if lagged[j, i]:
                            move += delta[j + 1, i] * moves[1 - day % 2, j]
                    moves[day % 2, i] = move
                    moves[2, i] += move
                for k in range(len(horizons)):
                    for i in range(n if horizons[k] == day + 1 else 0):
                        out[k * n + i, path, pack] = moves[2, i]
