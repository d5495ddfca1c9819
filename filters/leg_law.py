"""A sample of the rules by which a group of legs may move from today on. It outlives the model's day, as plain arrays.

Each draw has r = δ0 + r_-1 Δ + ε, with ε normal given H and the factors, and H = pull + β ε_-1' ε_-1 + γ H_-1. Draws
are on the last axis.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, nothing, single
from filters.numerics.islands import systematic
from filters.numerics.random import derive, generator, normals
from filters.numerics.vector_math import LOG_SQRT_2PI

_LOG_FACTOR_CAP = 10.0
_BRIDGES = 256
_MORE_TRIES = 4
_BLIND_SHARE = 0.2  # of the bridges, whose factors are picked without a look at the outcome
_LEAST_PIVOT = 1e-12


def factor_scales(log_factors: Array) -> Array:
    """√g, from ln g."""
    return np.asarray(np.exp(0.5 * np.minimum(log_factors, _LOG_FACTOR_CAP)))


@dataclass
class FactorLaw:
    """ln g = drift + φ ln g_-1 + an innovation. Arrays are (factors, draws)."""

    phi: Array = field(default_factory=nothing)
    drift: Array = field(default_factory=nothing)
    dispersion: Array = field(default_factory=nothing)  # σ², or ν
    inverse_gamma: bool = False
    market_nu: Array = field(default_factory=nothing)  # (draws,); if there are any, the last factor is a market's

    def scales(self, log_factors: Array, days: int, rng: np.random.Generator, key: int) -> Array:
        """√g (days, factors, width, draws), from today's ln g. A market's row includes its Student-t tail."""
        shape = (days, *log_factors.shape)
        dispersion = self.dispersion[:, None]
        if self.inverse_gamma:
            paths = -np.log(rng.standard_gamma(dispersion / 2, shape, np.float32) / (dispersion / 2) + 1e-20)
        else:
            paths = normals(shape, key)
            paths *= np.sqrt(dispersion)
            paths += self.drift[:, None]
        for today in paths:
            today += self.phi[:, None] * log_factors
            log_factors = today
        scales = factor_scales(paths)
        if len(self.market_nu):
            nu = np.broadcast_to(self.market_nu, scales[:, -1].shape)
            scales[:, -1] *= np.sqrt((nu - 2) / rng.chisquare(nu))
        return scales


def scaled_covariances(h: Array, scales: Array, groups: Array, market: Array) -> Array:
    """Var ε (n, n, draws), from H and √g (factors, draws). `market` holds a market's weights, or is empty."""
    if not len(market):
        by_leg = scales[groups]
        return np.asarray(h * by_leg * by_leg[:, None])
    with_market = np.einsum("j,ijs->is", market, h)
    shared = with_market * with_market[:, None] / (market @ with_market)
    return np.asarray(scales[0] ** 2 * (h - shared) + scales[1] ** 2 * shared)


@dataclass
class LegLaw:
    """Of the legs of one posterior, whose moves are counted in their `units`."""

    legs: Array = field(default_factory=nothing)  # (n,) positions in the book
    units: Array = field(default_factory=nothing)  # (n,)
    groups: Array = field(default_factory=nothing)  # (n,) the factor of each leg
    market: Array = field(default_factory=nothing)  # (n,) weights, or empty
    last_moves: Array = field(default_factory=nothing)  # (n,)
    delta: Array = field(default_factory=nothing)  # (n + 1, n, draws)
    h: Array = field(default_factory=nothing)  # (n, n, draws), tomorrow's
    pull: Array = field(default_factory=nothing)  # (n, n, draws)
    beta: Array = field(default_factory=nothing)
    gamma: Array = field(default_factory=nothing)
    log_factors: Array = field(default_factory=nothing)  # (factors, width, draws): several of today's for each draw
    factors: FactorLaw = field(default_factory=FactorLaw)

    def log_density(self, days: int, moves: Array, key: int) -> float:
        """Of the sum of so many days' moves, which are given for all the book's legs.

        Paths are steered to end at that sum, and weighed for it. So the density is unbiased, and can be had even far
        out, where no path that was left alone would arrive.
        """
        gap = moves[self.legs] / self.units
        rng = generator(key)
        # Several factors must all be right at once, which takes more tries.
        starts = self.log_factors if len(self.log_factors) == 1 else np.tile(self.log_factors, (1, _MORE_TRIES, 1))
        scales = self.factors.scales(starts, days, rng, derive(key, "g"))
        picks, log_weights = self._likely_factors(scales, gap, rng)
        scales = scales.reshape(days, scales.shape[1], -1).take(picks, axis=2).astype(np.float64)
        log_weights += self._bridge(picks % len(self.beta), scales, gap, rng)
        peak = log_weights.max()
        return float(peak + math.log(np.exp(log_weights - peak).mean()) - np.log(self.units).sum())

    def _likely_factors(self, scales: Array, total: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Paths of the factors that roughly suit the outcome, and the log weights that make up for choosing them."""
        whole = np.sqrt(np.square(scales, dtype=np.float64).sum(axis=0)).reshape(scales.shape[1], -1)
        root = _cholesky(scaled_covariances(np.tile(self.h, scales.shape[2]), whole, self.groups, self.market))
        fit = _log_normal(root, np.repeat(total[:, None], whole.shape[1], axis=1)) / 2  # tempered, as H will move
        chances = np.exp(fit - fit.max())
        chances = (1 - _BLIND_SHARE) * chances / chances.sum() + _BLIND_SHARE / len(chances)
        picks = systematic(single(chances), _BRIDGES, rng.uniform(1e-6, 1)).astype(np.intp)
        return picks, -np.log(len(chances) * chances[picks])

    def _bridge(self, draws: Array, scales: Array, total: Array, rng: np.random.Generator) -> Array:
        """Each path's log weight. A day is drawn given the way that is left to go, as it would be if H stood still."""
        delta, h, pull, beta, gamma = (
            values.take(draws, axis=-1).astype(np.float64)
            for values in (self.delta, self.h, self.pull, self.beta, self.gamma)
        )
        later = np.sqrt((scales[:0:-1] ** 2).cumsum(axis=0)[::-1])  # the scales of the sum of the days after each
        noise = rng.standard_normal((len(later), len(total), 2 * len(draws)))
        log_weights = np.zeros(len(draws))
        gap = np.repeat(total[:, None], len(draws), axis=1)
        mean = delta[0] + np.einsum("j,jis->is", self.last_moves, delta[1:])
        first, second, third = (slice(k * len(draws), (k + 1) * len(draws)) for k in range(3))
        for day in range(len(later)):
            today, rest = (scaled_covariances(h, own[day], self.groups, self.market) for own in (scales, later))
            roots = _cholesky(np.concatenate([today, rest, today + rest], axis=2))
            to_go = gap - mean - (len(later) - day) * delta[0]
            to_go -= _lagged(mean + to_go, delta)  # what the next days will add by following this one
            free = np.einsum("ijs,js->is", roots[..., : second.stop], noise[day])
            miss = _solved(roots[..., third], to_go - free[:, first] - free[:, second])
            residual = free[:, first] + np.einsum("ijs,js->is", today, miss)
            # By Bayes' rule, their ratio is that of the day's own density to the steered one.
            densities = _log_normal(roots[..., second.start :], np.hstack([to_go - residual, to_go]))
            log_weights += densities[second] - densities[first]
            move = mean + residual
            gap -= move
            mean = delta[0] + _lagged(move, delta)
            h = pull + beta * residual * residual[:, None] + gamma * h
        root = _cholesky(scaled_covariances(h, scales[-1], self.groups, self.market))
        return np.asarray(log_weights + _log_normal(root, gap - mean))


def _lagged(moves: Array, delta: Array) -> Array:
    return np.asarray(np.einsum("js,jis->is", moves, delta[1:]))


def _cholesky(matrices: Array) -> Array:
    """Lower roots (n, n, draws). The argument is used up."""
    root = np.zeros_like(matrices)
    for j in range(len(matrices)):
        root[j, j] = np.sqrt(np.maximum(matrices[j, j], _LEAST_PIVOT))
        if j + 1 < len(matrices):
            root[j + 1 :, j] = column = matrices[j + 1 :, j] / root[j, j]
            matrices[j + 1 :, j + 1 :] -= column * column[:, None]
    return root


def _whitened(root: Array, vectors: Array) -> Array:
    """root⁻¹ vectors, (n, draws)."""
    solved = vectors.copy()
    for j in range(len(root)):
        solved[j] /= root[j, j]
        if j + 1 < len(root):
            solved[j + 1 :] -= root[j + 1 :, j] * solved[j]
    return solved


def _solved(root: Array, vectors: Array) -> Array:
    """(root root')⁻¹ vectors."""
    return _whitened(root.swapaxes(0, 1)[::-1, ::-1], _whitened(root, vectors)[::-1])[::-1]


def _log_normal(root: Array, vectors: Array) -> Array:
    terms = _whitened(root, vectors) ** 2 / 2 + np.log(np.einsum("iis->is", root))
    return np.asarray(-terms.sum(axis=0) - len(root) * LOG_SQRT_2PI)
