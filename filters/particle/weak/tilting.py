"""From the forecast without a dependence to the one with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32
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
_STRIDE = 3
_NODES = np.arange(POINTS // 2 - 36, POINTS // 2 + 37, _STRIDE)
_MERGED = 3  # neighbouring strengths that count as one in a forecast
_MERGE = np.kron(np.eye(len(strength.STRENGTHS) // _MERGED, dtype=np.float32), np.ones(_MERGED, np.float32))
_MERGED_CHANCES = _MERGE @ strength.CHANCES
_MERGED_STRENGTHS = _MERGE @ (strength.CHANCES * strength.STRENGTHS[:, None])
_ALL_PATHS_AT = 0.18  # a spread; the difference between twin paths, and so its noise, grows with that
_FEWEST_PATHS = 256


@dataclass(frozen=True)
class Tilt:
    """What the weak copula knows of the days ahead."""

    filters: GridFilters
    law: Law
    dependence: Dependence
    drift: float


def tilted(plain: Mapping[int, Distribution], outlook: Tilt, paths: int, key: int) -> dict[int, Distribution]:
    distributions = {1: _first_day(plain[1], outlook)}
    if max(plain) > 1:
        pairs = min(paths, max(int(paths * outlook.filters.spread**2 / _ALL_PATHS_AT**2), _FEWEST_PATHS)) // 2
        sums = _twin_sums(outlook, max(plain), pairs, key)
        distributions |= {
            days: warped(part, sums[days - 1], days * outlook.drift) for days, part in plain.items() if days > 1
        }
    return distributions


def _first_day(plain: Distribution, outlook: Tilt) -> Distribution:
    """Its density is the plain one times the ratio that will score the day."""
    merged = _MERGED_CHANCES @ outlook.filters.posterior
    strengths = _MERGED_STRENGTHS @ outlook.filters.posterior / merged
    returns = plain.table[0, _NODES] - outlook.drift
    log_ratios = outlook.filters.log_ratios(outlook.law, outlook.dependence.coupling, returns, strengths, merged)
    return Distribution.from_values(plain.table[0], *_reweighed(plain.table, log_ratios))


@kernel
def _reweighed(table: Array, log_ratios: Array) -> tuple[Array, Array]:
    """The CDF and the density, from the log ratios at `_NODES`."""
    ratios = np.empty(POINTS)
    for i in range(POINTS):
        place = min(max((i - _NODES[0]) / _STRIDE, 0.0), len(_NODES) - 1.0)
        left = min(int(place), len(_NODES) - 2)
        ratios[i] = math.exp(log_ratios[left] + (place - left) * (log_ratios[left + 1] - log_ratios[left]))
    below, density = np.empty(POINTS), np.empty(POINTS)
    below[0] = table[1, 0] * ratios[0]
    for i in range(1, POINTS):
        below[i] = below[i - 1] + (table[1, i] - table[1, i - 1]) * (ratios[i - 1] + ratios[i]) / 2
    mass = below[-1] + (1 - table[1, -1]) * ratios[-1]
    for i in range(POINTS):
        below[i] /= mass
        density[i] = math.exp(table[2, i]) * ratios[i] / mass
    return below, density


def _twin_sums(outlook: Tilt, days: int, pairs: int, key: int) -> Array:
    """(days, 2, paths): the residuals summed to each day, without the copula and with it, from the same draws."""
    grid, dependence = outlook.filters.grid, outlook.dependence
    sds, x, shocks = dealt_twins(3 * days, 2 * pairs, key).reshape(3, days, -1)
    offset = (key % 2**24 + 0.5) / 2**24
    nodes = systematic(grid[PLAIN], pairs, offset)
    # Both kinds of pick ascend, so one is shuffled.
    points = systematic(outlook.filters.posterior, pairs, offset)[sds[0, :pairs].argsort()]
    signal = _simulate(grid, outlook.law, nodes, points, sds, x)
    coupled = np.empty_like(shocks)
    for day in range(days):
        coupled[day] = shock = dependence.coupling.draw(shocks[day], signal, x[day])
        signal = shock if dependence.predictor == "r" else signal
    return _summed(grid, outlook.law, sds, shocks, coupled)


@kernel
def _summed(grid: Array, law: Law, sds: Array, shocks: Array, coupled: Array) -> Array:
    days, paths = sds.shape
    lift = 0.0  # of the coupled filter's h over the plain one's
    for node in range(grid.shape[1]):
        lift += grid[NODE, node] * (grid[COUPLED, node] - grid[PLAIN, node])
    sums = np.zeros((days, 2, paths), np.float32)
    for day in range(days):
        lift *= law.phi
        wider = f32(math.exp(lift / 2))
        before = max(day - 1, 0)
        for i in range(paths):
            sums[day, 0, i] = sums[before, 0, i] + shocks[day, i] * sds[day, i]
            sums[day, 1, i] = sums[before, 1, i] + coupled[day, i] * sds[day, i] * wider
    return sums


@kernel
def _simulate(grid: Array, law: Law, nodes: Array, points: Array, sds: Array, x: Array) -> Array:
    """Turns the normals (days, paths) in `sds` and `x` into those, and gives each path's first signal."""
    pairs = len(nodes)
    h, signal = np.empty(2 * pairs, np.float32), np.empty(2 * pairs, np.float32)
    for i in range(2 * pairs):
        h[i], signal[i] = grid[NODE, nodes[i % pairs]], grid[SIGNAL, nodes[i % pairs]]
    moments = np.empty((2, pairs), np.float32)
    for i in range(pairs):
        moments[0, i] = strength.MEANS[points[i]]
        moments[1, i] = math.sqrt(strength.VARIANCES[points[i]])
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
