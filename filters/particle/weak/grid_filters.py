"""Grid filters of h on the same moving nodes: one without the copula, and one for each (m_x, V_x) of `strength`.

They take the volatility's parameters as known, so none is exact. But they err alike, and the ratio of their
predictive densities is very nearly that of the two models.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array, f32, nothing
from filters.numerics.jit import inline, kernel
from filters.numerics.lanes import WIDTH, Lanes, clamp, every, exp, load, mean, store
from filters.particle.couplings import Coupling
from filters.particle.volatility import LOG_VARIANCE_CAP
from filters.particle.weak.strength import CHANCES, MEAN_SQUARES, STRENGTHS, prior

# The rows of a grid (4, WIDTH): h; its distribution without and with the copula; and the copula's z, given h.
NODE, PLAIN, COUPLED, SIGNAL = range(4)
_REACH = 4.5  # sds
_LEAST_LOG = -35.0  # of a weight or a density ratio, so that no product is subnormal
_LEAST = math.exp(_LEAST_LOG)


class Law(NamedTuple):
    """h_t = mu + phi h_t-1 + N(0, tau2), and ln σ² = h + log_scale, but no less than `floor`."""

    mu: float
    phi: float
    tau2: float
    log_scale: float
    floor: float


@dataclass
class GridFilters:
    """Their state after a day."""

    grid: Array = field(default_factory=nothing)
    joint: Array = field(default_factory=nothing)  # (WIDTH, points): the posterior of h and (m_x, V_x)
    posterior: Array = field(default_factory=nothing)  # its sum over h

    @property
    def spread(self) -> float:
        """The root mean square of tomorrow's x, which is about Kendall's τ."""
        return math.sqrt(self.posterior @ MEAN_SQUARES)

    def start(self, centre: float, variance: float) -> None:
        self.posterior = prior()
        self._know(centre, 0.0)
        if variance:
            self.grid, _ = _predicted(self.grid, Law(0.0, 1.0, float(variance), 0.0, 0.0), 0.0)
            self.joint = np.outer(self.grid[PLAIN], self.posterior)

    def _know(self, h: float, signal: float) -> None:
        self.grid = np.full((4, WIDTH), 1 / WIDTH, np.float32)
        self.grid[NODE] = h
        self.grid[SIGNAL] = signal
        self.joint = np.outer(self.grid[PLAIN], self.posterior)

    def observe(self, law: Law, coupling: Coupling, residual: float, h: float = math.nan) -> float:
        """Gives the log of the coupled density over the plain one. An observed `h` counts only after that."""
        ahead, transitions = _predicted(self.grid, law, residual)
        log_ratios = coupling.log_ratio(*_arguments(ahead, law, np.array([residual]), STRENGTHS))
        joint, posterior, ratio = _absorbed(ahead, law, residual, self.joint, transitions, log_ratios, CHANCES)
        if math.isnan(h):
            self.grid, self.joint, self.posterior = ahead, joint, posterior
        else:
            self._see(law, coupling, residual, h)
        return math.log(ratio)

    def _see(self, law: Law, coupling: Coupling, residual: float, h: float) -> None:
        shock = residual * math.exp(-min(max(h + law.log_scale, law.floor), LOG_VARIANCE_CAP) / 2)
        signal = self.grid[COUPLED] @ self.grid[SIGNAL]
        log_ratios = coupling.log_ratio(np.full_like(STRENGTHS, shock), np.full_like(STRENGTHS, signal), STRENGTHS)
        weights = self.posterior * (np.exp(np.clip(log_ratios, _LEAST_LOG, -_LEAST_LOG)) @ CHANCES)
        self.posterior = np.maximum(weights / weights.sum(), _LEAST)
        self._know(max(h, law.floor), shock)

    def log_ratios(self, law: Law, coupling: Coupling, returns: Array, strengths: Array, chances: Array) -> Array:
        """What `observe` would give for each of these returns, with x as these `strengths`, whatever h is."""
        ahead, _ = _predicted(self.grid, law, 0.0)
        return _ratios(ahead, law, returns, coupling.log_ratio(*_arguments(ahead, law, returns, strengths)), chances)


@inline
def _sum(weights: Lanes) -> float:
    return f32(WIDTH) * mean(weights)


@kernel
def _predicted(grid: Array, law: Law, largest_return: float) -> tuple[Array, Array]:
    """Tomorrow's grid, with nodes high enough to explain that return; and the chances (from, to) of the moves."""
    expected, plain = law.mu + law.phi * load(grid, NODE * WIDTH), load(grid, PLAIN * WIDTH)
    centre = _sum(plain * expected)
    sd = math.sqrt(_sum(plain * (expected - centre) * (expected - centre)) + law.tau2)
    low = centre - _REACH * sd
    high = max(centre + _REACH * sd, math.log(largest_return * largest_return + 1e-30) - law.log_scale - 1.5)
    spacing = (high - low) / (WIDTH - 1)
    ahead, transitions = np.empty((4, WIDTH), np.float32), np.empty((WIDTH, WIDTH), np.float32)
    for i in range(WIDTH):
        ahead[NODE, i] = low + spacing * i
    nodes, plain, coupled, signal = load(ahead, NODE * WIDTH), every(0.0), every(0.0), every(0.0)
    curvature = -0.5 / max(law.tau2, 0.25 * spacing * spacing)  # a narrower step would fall between the nodes
    for i in range(WIDTH):
        gap = nodes - (law.mu + law.phi * grid[NODE, i])
        transition = exp(clamp(curvature * gap * gap, _LEAST_LOG, 0.0))
        transition = transition / _sum(transition)
        store(transitions, i * WIDTH, transition)
        plain += transition * grid[PLAIN, i]
        coupled += transition * grid[COUPLED, i]
        signal += transition * grid[COUPLED, i] * grid[SIGNAL, i]
    store(ahead, PLAIN * WIDTH, clamp(plain, _LEAST, 1.0))
    store(ahead, COUPLED * WIDTH, clamp(coupled, _LEAST, 1.0))
    store(ahead, SIGNAL * WIDTH, signal / coupled)
    return ahead, transitions


@inline
def _shocks(ahead: Array, law: Law, residual: float) -> tuple[Lanes, Lanes]:
    """ε, and the log likelihood."""
    log_variances = clamp(load(ahead, NODE * WIDTH) + law.log_scale, law.floor, LOG_VARIANCE_CAP)
    shocks = residual * exp(-0.5 * log_variances)
    return shocks, -0.5 * (log_variances + shocks * shocks)


@kernel
def _arguments(ahead: Array, law: Law, returns: Array, strengths: Array) -> tuple[Array, Array, Array]:
    """The copula's ε, z and x, each flat over (returns, strengths, nodes)."""
    out = np.empty((3, len(returns) * len(strengths) * WIDTH), np.float32)
    for outcome in range(len(returns)):
        shocks, _ = _shocks(ahead, law, returns[outcome])
        for strength in range(len(strengths)):
            at = (outcome * len(strengths) + strength) * WIDTH
            store(out[0], at, shocks)
            store(out[1], at, load(ahead, SIGNAL * WIDTH))
            store(out[2], at, every(strengths[strength]))
    return out[0], out[1], out[2]


@kernel
def _likelihoods(ahead: Array, law: Law, residual: float, out: Array) -> None:
    """By node, over the plain filter's density."""
    log_likelihoods, peak = _shocks(ahead, law, residual)[1], f32(-math.inf)
    store(out, 0, log_likelihoods)
    for value in out:
        peak = max(peak, value)
    likelihoods = exp(clamp(log_likelihoods - peak, _LEAST_LOG, 0.0))
    store(out, 0, likelihoods / _sum(likelihoods * load(ahead, PLAIN * WIDTH)))


@inline
def _bounded_exp(log_ratios: Array, at: int) -> Lanes:
    return exp(clamp(load(log_ratios, at), _LEAST_LOG / 2, -_LEAST_LOG))


@kernel
def _ratios(ahead: Array, law: Law, returns: Array, log_ratios: Array, chances: Array) -> Array:
    out, likelihoods = np.empty(len(returns)), np.empty(WIDTH, np.float32)
    for outcome in range(len(returns)):
        _likelihoods(ahead, law, returns[outcome], likelihoods)
        copula = every(0.0)
        for strength in range(len(chances)):
            copula += chances[strength] * _bounded_exp(log_ratios, (outcome * len(chances) + strength) * WIDTH)
        out[outcome] = math.log(_sum(load(ahead, COUPLED * WIDTH) * load(likelihoods, 0) * copula))
    return out


@kernel
def _absorbed(
    ahead: Array, law: Law, residual: float, before: Array, transitions: Array, ratios: Array, chances: Array
) -> tuple[Array, Array, float]:
    """The next joint, posterior and ratio of densities. Brings `ahead` past the day, and uses up `ratios`."""
    points, likelihoods = before.shape[1], np.empty(WIDTH, np.float32)
    joint, posterior = np.empty((WIDTH, points), np.float32), np.empty(points, np.float32)
    _likelihoods(ahead, law, residual, likelihoods)
    for at in range(0, len(ratios), WIDTH):
        store(ratios, at, _bounded_exp(ratios, at))
    for node in range(WIDTH):
        total = every(0.0)
        for at in range(0, points, WIDTH):
            mass, copula = every(0.0), every(0.0)
            for source in range(WIDTH):
                mass += transitions[source, node] * load(before, source * points + at)
            for strength in range(len(chances)):
                copula += ratios[strength * WIDTH + node] * load(chances, strength * points + at)
            mass = clamp(mass, _LEAST * 1e-3, 1.0) * (copula * likelihoods[node])
            store(joint, node * points + at, mass)
            total += mass
        ahead[COUPLED, node] = _sum(total)
    ratio = _sum(load(ahead, COUPLED * WIDTH))
    for at in range(0, points, WIDTH):
        total = every(0.0)
        for node in range(WIDTH):
            mass = clamp(load(joint, node * points + at) * (1 / ratio), _LEAST * 1e-3, 1.0)
            store(joint, node * points + at, mass)
            total += mass
        store(posterior, at, total)
    store(ahead, PLAIN * WIDTH, clamp(load(ahead, PLAIN * WIDTH) * load(likelihoods, 0), _LEAST, 1.0))
    store(ahead, COUPLED * WIDTH, clamp(load(ahead, COUPLED * WIDTH) / ratio, _LEAST, 1.0))
    store(ahead, SIGNAL * WIDTH, _shocks(ahead, law, residual)[0])
    return joint, posterior, ratio
