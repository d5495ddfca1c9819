"""Twelve grid filters of stochastic volatility: normal or t errors, leverage or none, and one of three speeds.

    r_t = exp(h_t / 2) ε_t,   h_t+1 = level + φ (h_t - level) + τ (ρ ε_t + sqrt(1 - ρ²) η_t)

Only the level is learnt. A *side* is a mixture of some of the filters, each weighted by its recent scores.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.lanes import WIDTH, clamp, every, exp, load, log, mean, sqrt, store
from filters.numerics.normal import cdf

MEMORY = 0.995  # of the filters' weights
_FILTERS = 12  # the first six have normal errors; of each six, the last three have leverage
_NU = 10.0  # even, which gives the t a plain CDF
_LEVERAGE = -1 / 3
_SPEEDS = (0.1, 0.17, 0.3)  # τ
_PERSISTENCE = 0.98
_MEASURE_SD = 0.7  # the scale of a t(5): how far the log of a realized variance lies from h
_REACH = 4.8  # of the nodes, in sds
_WILDEST = 30.0  # a move counts for at most so many of its usual sds
_LOG_T = math.lgamma((_NU + 1) / 2) - math.lgamma(_NU / 2) - math.log(math.pi * (_NU - 2)) / 2
_LOG_NORMAL = -math.log(2 * math.pi) / 2
_STEPS = np.linspace(-1, 1, WIDTH, dtype=np.float32)
IS_HEAVY = np.arange(_FILTERS) >= 6
HAS_LEVERAGE = np.arange(_FILTERS) % 6 >= 3
EVERY = np.ones(_FILTERS, bool)


def _standard_normals() -> Array:
    chances = np.exp(-np.square(_REACH * _STEPS) / 2)
    return np.array([[_REACH * _STEPS] * _FILTERS, [chances / chances.sum()] * _FILTERS])


@dataclass
class TraitGrid:
    """The filters after a day. `sides` is a mask (sides, filters)."""

    grid: Array = field(default_factory=_standard_normals)  # (2, filters, WIDTH): tomorrow's h, and its chances
    levels: Array = field(default_factory=lambda: np.zeros(_FILTERS))
    log_weights: Array = field(default_factory=lambda: np.zeros(_FILTERS))

    @property
    def expected(self) -> float:
        """About tomorrow's h."""
        return float(self.grid[0, 1, WIDTH // 2])

    def observe(self, sides: Array, move: float, rate: float, measured: float = math.nan) -> tuple[list[float], float]:
        """Each side's log score, and the move's PIT. The levels follow at the `rate`; h may have been `measured`."""
        scores, pit = _filtered(self.grid, self.levels, self.log_weights, sides, _STEPS, move, rate, measured)
        return scores.tolist(), pit

    def quantiles(self, sides: Array, levels: Array) -> Array:
        """Of tomorrow's move, at each side's level, which is below a half."""
        return _quantiles(self.grid, self.log_weights, sides, levels)


@inline
def _below(shock: float, is_heavy: bool) -> float:
    if not is_heavy:
        return cdf(f32(shock))
    x = shock / math.sqrt(_NU - 2 + shock * shock)
    rest = 1 - x * x
    return 0.5 + x / 2 * (1 + rest * (0.5 + rest * (3 / 8 + rest * (5 / 16 + rest * 35 / 128))))


@kernel
def _filtered(
    grid: Array, levels: Array, log_weights: Array, sides: Array, steps: Array, move: float, rate: float,
    measured: float,
) -> tuple[Array, float]:  # fmt: skip
    scores, pit, whole = np.zeros(len(sides)), 0.0, 0.0
    weights, densities = np.empty(_FILTERS), np.empty(_FILTERS)
    scratch = np.empty((2, WIDTH), np.float32)
    wildest = _WILDEST * math.exp(grid[0, 1, WIDTH // 2] / 2)
    move = min(max(move, -wildest), wildest)
    for own in range(_FILTERS):
        is_heavy = own >= 6
        nodes, chances = load(grid[0, own], 0), load(grid[1, own], 0)
        shocks = move * exp(clamp(-0.5 * nodes, -30.0, 30.0))
        store(scratch, 0, shocks)
        weights[own] = math.exp(log_weights[own])
        whole += weights[own]
        for node in range(WIDTH):
            pit += weights[own] * grid[1, own, node] * _below(scratch[0, node], is_heavy)
        if is_heavy:
            spread = 1.0 + shocks * shocks / (_NU - 2)
            log_densities = _LOG_T - (_NU + 1) / 2 * log(spread)
            shocks = shocks * sqrt((_NU + 1) / (_NU - 2) / spread)  # the t's normal part, which alone has leverage
        else:
            log_densities = _LOG_NORMAL - 0.5 * shocks * shocks
        chances = chances * exp(clamp(log_densities, -40.0, 0.0) - clamp(0.5 * nodes, -30.0, 30.0))
        densities[own] = WIDTH * mean(chances)
        chances = chances / densities[own]
        if not math.isnan(measured):
            misses = (nodes - measured) / _MEASURE_SD
            chances = chances * exp(-3.0 * log(1.0 + misses * misses / 5.0))
            chances = chances / (WIDTH * mean(chances))
        levels[own] += rate * (WIDTH * mean(chances * nodes) - levels[own])
        speed = _SPEEDS[own % 3]
        rho = _LEVERAGE if own % 6 >= 3 else 0.0
        store(scratch, 0, levels[own] + _PERSISTENCE * (nodes - levels[own]) + rho * speed * clamp(shocks, -6.0, 6.0))
        store(scratch, WIDTH, chances)
        _spread(scratch, speed * speed * (1 - rho * rho), steps, grid[0, own], grid[1, own])
    for side in range(len(sides)):
        density, weight = 0.0, 0.0
        for own in range(_FILTERS):
            density += sides[side, own] * weights[own] * densities[own]
            weight += sides[side, own] * weights[own]
        scores[side] = math.log(density / weight)
    best = -math.inf
    for own in range(_FILTERS):
        log_weights[own] = MEMORY * log_weights[own] + math.log(densities[own])
        best = max(best, log_weights[own])
    for own in range(_FILTERS):
        log_weights[own] = max(log_weights[own] - best, -50.0)
    return scores, min(max(pit / whole, 0.0), 1.0)


@kernel
def _spread(expected: Array, variance: float, steps: Array, nodes: Array, chances: Array) -> None:
    """Add normal noise to the `expected` (2, WIDTH) values of h with their chances, onto new nodes."""
    values, before = load(expected, 0), load(expected, WIDTH)
    centre = WIDTH * mean(before * values)
    reach = _REACH * math.sqrt(WIDTH * mean(before * (values - centre) * (values - centre)) + variance)
    ahead = centre + reach * load(steps, 0)
    curvature = -0.5 / max(variance, (reach / WIDTH) ** 2)  # a narrower step would fall between the nodes
    total = every(0.0)
    for node in range(WIDTH):
        gap = ahead - expected[0, node]
        moves = exp(clamp(curvature * gap * gap, -30.0, 0.0))
        total += moves * (max(expected[1, node], 1e-15) / (WIDTH * mean(moves)))
    store(nodes, 0, ahead)
    store(chances, 0, total)


@kernel
def _quantiles(grid: Array, log_weights: Array, sides: Array, levels: Array) -> Array:
    """By the secant rule, on the logs of the loss and of its chance."""
    out = np.empty(len(sides))
    for side in range(len(sides)):
        last, last_miss = 0.0, 0.0
        in_sds = 1.6 * (0.5 - levels[side]) * math.sqrt(-2 * math.log(levels[side]))
        guess = grid[0, 1, WIDTH // 2] / 2 + math.log(in_sds)
        for attempt in range(8):
            miss = math.log(_chance(grid, log_weights, sides[side], guess) / levels[side] + 1e-30)
            if abs(miss) < 1e-3:
                break
            slope = min((miss - last_miss) / (guess - last), -1e-3) if attempt else 0.8 * math.log(2 * levels[side])
            last, last_miss = guess, miss
            guess -= min(max(miss / slope, -1.0), 1.0)
        out[side] = -math.exp(guess)
    return out


@kernel
def _chance(grid: Array, log_weights: Array, side: Array, log_loss: float) -> float:
    shocks = np.empty(WIDTH, np.float32)
    chance, whole = 0.0, 0.0
    for own in range(_FILTERS):
        if side[own]:
            weight = math.exp(log_weights[own])
            whole += weight
            store(shocks, 0, -1.0 * exp(clamp(log_loss - 0.5 * load(grid[0, own], 0), -30.0, 30.0)))
            for node in range(WIDTH):
                chance += weight * grid[1, own, node] * _below(shocks[node], own >= 6)
    return chance / whole
