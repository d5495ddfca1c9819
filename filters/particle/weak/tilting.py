"""From the forecast without a dependence to the one with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import POINTS, Distribution
from filters.numerics.islands import systematic
from filters.numerics.jit import kernel
from filters.numerics.random import dealt_twins
from filters.numerics.vector_math import clamp, exp
from filters.particle.dependence import Dependence
from filters.particle.volatility import LOG_VARIANCE_CAP
from filters.particle.weak import strength
from filters.particle.weak.grid_filters import COUPLED, NODE, PLAIN, SIGNAL, GridFilters, Law
from filters.particle.weak.warping import warped

# Of a table: where the ratio of the densities is found. They reach ten scales, and it is held level beyond.
_NODES = np.arange(POINTS // 2 - 36, POINTS // 2 + 37, 3)
_ALL_NODES = np.arange(POINTS)
_MERGED = 3  # neighbouring strengths that count as one in a forecast
_ALL_PATHS_AT = 0.09  # a spread; the difference between twin paths, and so its noise, grows with that
_FEWEST_PATHS = 256


@dataclass(frozen=True)
class Outlook:
    """What the weak copula knows of the days ahead."""

    filters: GridFilters
    law: Law
    dependence: Dependence
    drift: float


def tilted(plain: Mapping[int, Distribution], outlook: Outlook, paths: int, key: int) -> dict[int, Distribution]:
    distributions = {1: _first_day(plain[1], outlook)}
    if max(plain) > 1:
        pairs = min(paths, max(int(paths * outlook.filters.spread**2 / _ALL_PATHS_AT**2), _FEWEST_PATHS)) // 2
        returns = _twin_returns(outlook, max(plain), pairs, key)
        distributions |= {
            days: warped(part, returns[:, :days].sum(axis=1), days * outlook.drift)
            for days, part in plain.items()
            if days > 1
        }
    return distributions


def _first_day(plain: Distribution, outlook: Outlook) -> Distribution:
    """Its density is the plain one times the ratio that will score the day."""
    chances = (strength.CHANCES @ outlook.filters.posterior).reshape(-1, _MERGED)
    merged = chances.sum(axis=1)
    strengths = (chances * strength.STRENGTHS.reshape(chances.shape)).sum(axis=1) / merged
    returns = plain.table[0, _NODES] - outlook.drift
    log_ratios = outlook.filters.log_ratios(outlook.law, outlook.dependence.coupling, returns, strengths, merged)
    ratios = np.exp(np.interp(_ALL_NODES, _NODES, log_ratios))
    return Distribution.from_values(plain.table[0], *_reweighed(plain.table, ratios))


@kernel
def _reweighed(table: Array, ratios: Array) -> tuple[Array, Array]:
    """The CDF and the density."""
    below, density = np.empty(POINTS), np.empty(POINTS)
    below[0] = table[1, 0] * ratios[0]
    for i in range(1, POINTS):
        below[i] = below[i - 1] + (table[1, i] - table[1, i - 1]) * (ratios[i - 1] + ratios[i]) / 2
    mass = below[-1] + (1 - table[1, -1]) * ratios[-1]
    for i in range(POINTS):
        below[i] /= mass
        density[i] = math.exp(table[2, i]) * ratios[i] / mass
    return below, density


def _twin_returns(outlook: Outlook, days: int, pairs: int, key: int) -> Array:
    """(2, days, paths): residuals without the copula, and with it, from the same random numbers."""
    grid, dependence = outlook.filters.grid, outlook.dependence
    noise = dealt_twins(3 * days, 2 * pairs, key).reshape(3, days, -1)
    offset = (key % 2**24 + 0.5) / 2**24
    nodes = systematic(grid[PLAIN], pairs, offset)
    # Both kinds of pick ascend, so one is shuffled.
    points = systematic(outlook.filters.posterior, pairs, offset)[noise[0, 0, :pairs].argsort()]
    moments = single([strength.MEANS[points], np.sqrt(strength.VARIANCES[points])])
    sds, x, shocks = noise
    shocks = shocks.copy()
    signal = _simulate(grid, outlook.law, nodes, moments, sds, x)
    returns = np.empty((2, *sds.shape), np.float32)
    np.multiply(shocks, sds, out=returns[0])
    lift = float(grid[NODE] @ (grid[COUPLED] - grid[PLAIN]))
    for day in range(days):
        lift *= outlook.law.phi
        shock = dependence.coupling.draw(shocks[day], signal, x[day])
        np.multiply(shock, sds[day] * np.float32(math.exp(lift / 2)), out=returns[1, day])
        signal = shock if dependence.predictor == "r" else signal
    return returns


@kernel
def _simulate(grid: Array, law: Law, nodes: Array, moments: Array, sds: Array, x: Array) -> Array:
    """Turns the normals (days, paths) in `sds` and `x` into those, and gives each path's first signal."""
    pairs = len(nodes)
    h, signal = np.empty(2 * pairs, np.float32), np.empty(2 * pairs, np.float32)
    for i in range(2 * pairs):
        h[i], signal[i] = grid[NODE, nodes[i % pairs]], grid[SIGNAL, nodes[i % pairs]]
    mu, phi, tau, log_scale = f32(law.mu), f32(law.phi), f32(math.sqrt(law.tau2)), f32(law.log_scale)
    for day in range(len(sds)):
        row = sds[day]
        for i in range(2 * pairs):
            h[i] = mu + phi * h[i] + tau * row[i]
            row[i] = exp(f32(0.5) * clamp(h[i] + log_scale, law.floor, LOG_VARIANCE_CAP))
        for twin in range(2):
            row = x[day, twin * pairs :]
            for i in range(pairs):
                row[i] = moments[0, i] + moments[1, i] * row[i]
    return signal
