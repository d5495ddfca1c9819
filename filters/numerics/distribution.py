"""A forecast distribution, as its CDF and log density on a grid. Every model's forecast takes this one form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import cdf as normal_cdf
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp, exp_or_zero, log, sqrt

POINTS = 129
_REACH = math.asinh(100.0)
_STEP = 2 * _REACH / (POINTS - 1)
# Dense in the body and out to 100 scales in the tails.
NODES = np.sinh(np.linspace(-_REACH, _REACH, POINTS))
_WIDTHS = np.sqrt(1 + NODES**2) * _STEP
_SMALLEST_DENSITY = 1e-300


@dataclass(frozen=True)
class Distribution:
    """Of a log return in percent. `table` is (3, POINTS): x, CDF and log density.

    With the chance `atom`, the return is exactly zero. The table is then of the other days, and the moments of all.
    """

    table: Array
    mean: float
    sd: float
    atom: float = 0.0

    @classmethod
    def from_values(cls, x: Array, cdf: Array, pdf: Array) -> "Distribution":
        """From a CDF and density evaluated at `x = grid(centre, scale)`."""
        return cls(*_tabulate(x, cdf, pdf))

    @classmethod
    def from_sample(cls, sample: Array) -> "Distribution":
        """From float32 draws: their empirical CDF, and a smoothed density that is nowhere zero."""
        return cls(*_tabulate_sample(sample))

    @classmethod
    def mixture(cls, parts: Sequence["Distribution"], weights: Array) -> "Distribution":
        means = np.array([part.mean for part in parts])
        mean = float(weights @ means)
        variance = weights @ (np.array([part.sd for part in parts]) ** 2 + (means - mean) ** 2)
        tables = np.array([part.table for part in parts])
        atoms = np.array([part.atom for part in parts])
        atom = float(weights @ atoms)
        return cls(_mix(tables, weights * (1 - atoms) / (1 - atom)), mean, math.sqrt(variance), atom)

    def stretched(self, factor: float, shift: float = 0.0) -> "Distribution":
        """Of `factor` times the return, plus `shift`. Only a distribution without an atom can be shifted."""
        x, cdf, log_pdf = self.table
        table = np.array([factor * x + shift, cdf, log_pdf - math.log(factor)])
        return Distribution(table, factor * self.mean + shift, factor * self.sd, self.atom)

    def cdf(self, x: float) -> float:
        return (1 - self.atom) * _evaluate(self.table, x)[0] + self.atom * (x >= 0)

    def log_pdf(self, x: float) -> float:
        """At an atom, the log of its probability."""
        if self.atom and x == 0:
            return math.log(self.atom)
        return _evaluate(self.table, x)[1] + math.log1p(-self.atom)

    def moving_levels(self, probabilities: Array) -> tuple[Array, Array]:
        """What these probabilities come to in the table, and which of them fall on the atom."""
        falls = _evaluate(self.table, 0.0)[0]
        below = probabilities / (1 - self.atom)
        above = (probabilities - self.atom) / (1 - self.atom)
        return np.clip(falls, above, below), (above <= falls) & (falls <= below)

    def quantiles(self, probabilities: Array) -> Array:
        if not self.atom:
            return _quantiles(self.table, probabilities)
        moving_levels, on_atom = self.moving_levels(probabilities)
        return np.where(on_atom, 0.0, _quantiles(self.table, moving_levels))

    def risk(self, levels: Array) -> Array:
        """(2, levels): Value-at-Risk and expected shortfall, as losses in percent of the value."""
        from filters.valuation.losses import risk  # valuation is built on this module

        return risk(self, levels)

    def crps(self, outcome: float) -> float:
        """The continuous ranked probability score, which is the energy score in one dimension."""
        moving = _crps(self.table, outcome)
        if not self.atom:
            return moving
        # From E|X - y| - E|X - X'| / 2, in which the table's own E|X - X'| cancels.
        return (1 - self.atom) * (moving - self.atom * _crps(self.table, 0.0)) + self.atom * abs(outcome)


def grid(centre: float, scale: float) -> Array:
    """Where to evaluate a distribution whose body has about this location and spread."""
    return np.asarray(centre + scale * NODES)


def cumulate(residuals: Array, drift: float, horizons: Sequence[int]) -> dict[int, Distribution]:
    """The distributions of the sums of simulated days (days, paths), for the horizons beyond one day."""
    distributions, total = {}, np.zeros(residuals.shape[1], np.float32)
    for day, row in enumerate(residuals, 1):
        total += row
        if day > 1 and day in horizons:
            distributions[day] = Distribution.from_sample(total + np.float32(day * drift))
    return distributions


def normal_scale_mixture(mean: float, log_variances: Array, weights: Array) -> Distribution:
    x = grid(mean, math.exp(float(weights @ log_variances) / 2))
    return Distribution.from_values(x, *_mix_normals(single(x - mean), single(log_variances), single(weights)))


@kernel
def _mix_normals(x: Array, log_variances: Array, weights: Array) -> tuple[Array, Array]:
    below, density = np.zeros(len(x)), np.zeros(len(x))
    for k in range(len(weights)):
        inverse_sd = exp(f32(-0.5) * log_variances[k])
        for i in range(len(x)):
            z = x[i] * inverse_sd
            below[i] += np.float64(weights[k]) * normal_cdf(clamp(z, -11.0, 11.0))
            density[i] += np.float64(weights[k] * inverse_sd) * exp_or_zero(f32(-0.5) * z * z - f32(LOG_SQRT_2PI))
    return below, density


@kernel
def _tabulate(x: Array, cdf: Array, pdf: Array) -> tuple[Array, float, float]:
    table = np.empty((3, POINTS))
    highest = 0.0
    for i in range(POINTS):
        highest = min(max(cdf[i], highest), 1.0)
        table[0, i], table[1, i], table[2, i] = x[i], highest, math.log(max(pdf[i], _SMALLEST_DENSITY))
    mass = pdf * _WIDTHS
    mean = (mass * x).sum() / mass.sum()
    return table, mean, math.sqrt((mass * (x - mean) ** 2).sum() / mass.sum())


@kernel
def _tabulate_sample(sample: Array) -> tuple[Array, float, float]:
    n = len(sample)
    quartiles = np.sort(sample[:: max(n // 63, 1) | 1])
    centre = float(quartiles[len(quartiles) // 2])
    scale = max(float(quartiles[3 * len(quartiles) // 4] - quartiles[len(quartiles) // 4]) / 1.35, 1e-6)
    x = centre + scale * NODES
    cells = np.empty(n, np.uint32)  # cell k holds the draws between nodes k - 1 and k
    for i in range(n):
        z = clamp((sample[i] - f32(centre)) * f32(1 / scale), -105.0, 105.0)
        distance = log(abs(z) + sqrt(f32(1) + z * z)) * f32(1 / _STEP)
        cells[i] = np.int32(f32((POINTS + 1) // 2) + (-distance if z < 0 else distance))
    counts = np.zeros(POINTS + 1, np.int32)
    total, squares = 0.0, 0.0
    for i in range(n):
        counts[min(cells[i], POINTS)] += 1
        # A few explosive paths under a vague prior would otherwise decide the moments.
        deviation = min(max(sample[i], x[0]), x[-1]) - centre
        total += deviation
        squares += deviation * deviation
    table = np.empty((3, POINTS))
    below = 0
    for k in range(POINTS):
        below += counts[k]
        near = 0.0
        for lag, share in enumerate((10 / 32, 5 / 32, 1 / 32)):
            near += share * (counts[max(k - lag, 0)] + counts[min(k + 1 + lag, POINTS)])
        # Four draws' worth of a t(3) tail keeps the log score finite beyond the sample.
        tail = 4 * 2 / (math.pi * math.sqrt(3)) / (1 + NODES[k] ** 2 / 3) ** 2
        table[0, k], table[1, k] = x[k], below / n
        table[2, k] = math.log((near / _WIDTHS[k] + tail) / ((n + 4) * scale))
    return table, centre + total / n, math.sqrt(max(squares / n - (total / n) ** 2, 0.0))


@inline
def cdf_cubic(table: Array, i: int) -> tuple[float, float, float, float]:
    """The CDF between nodes i and i + 1 as a cubic in the fraction of the way. Slopes are capped to keep it rising."""
    width, rise = table[0, i + 1] - table[0, i], table[1, i + 1] - table[1, i]
    left = min(math.exp(table[2, i]) * width, 3 * rise)
    right = min(math.exp(table[2, i + 1]) * width, 3 * rise)
    return table[1, i], left, 3 * rise - 2 * left - right, left + right - 2 * rise


@inline
def cubic_at(cubic: tuple[float, float, float, float], t: float) -> float:
    return cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3]))


@inline
def _bend(table: Array, i: int) -> float:
    i = min(max(i, 1), POINTS - 2)
    x, y = table[0], table[2]
    return float(
        ((y[i + 1] - y[i]) / (x[i + 1] - x[i]) - (y[i] - y[i - 1]) / (x[i] - x[i - 1])) / (x[i + 1] - x[i - 1])
    )


@kernel
def _evaluate(table: Array, x: float) -> tuple[float, float]:
    nodes = table[0]
    if x <= nodes[0] or x >= nodes[-1]:
        edge = 0 if x <= nodes[0] else POINTS - 1
        ratio = (nodes[edge] - nodes[POINTS // 2]) / (x - nodes[POINTS // 2])
        tail = (table[1, edge] if edge == 0 else 1 - table[1, edge]) * ratio**3
        return tail if edge == 0 else 1 - tail, table[2, edge] + 4 * math.log(ratio)
    i = min(int(np.searchsorted(nodes, x)) - 1, POINTS - 2)
    t = (x - nodes[i]) / (nodes[i + 1] - nodes[i])
    # The milder of the two neighbouring curvatures: exact for a normal, and no overshoot where a density ends.
    left, right = _bend(table, i), _bend(table, i + 1)
    bend = 0.0 if left * right <= 0 else (left if abs(left) < abs(right) else right)
    log_pdf = table[2, i] + t * (table[2, i + 1] - table[2, i]) + bend * (x - nodes[i]) * (x - nodes[i + 1])
    return cubic_at(cdf_cubic(table, i), t), log_pdf


@kernel
def _mix(tables: Array, weights: Array) -> Array:
    middle = POINTS // 2
    centre = (weights * tables[:, 0, middle]).sum()
    log_scale = (weights * np.log((tables[:, 0, -1] - tables[:, 0, middle]) / NODES[-1])).sum()
    mixed = np.zeros((3, POINTS))
    mixed[0] = centre + math.exp(log_scale) * NODES
    for i in range(POINTS):
        density = _SMALLEST_DENSITY
        for m in range(len(weights)):
            cdf, log_pdf = _evaluate(tables[m], mixed[0, i])
            mixed[1, i] += weights[m] * cdf
            density += weights[m] * math.exp(log_pdf)
        mixed[2, i] = math.log(density)
    return mixed


@kernel
def locate_quantile(table: Array, probability: float) -> tuple[int, float]:
    """The node below the quantile, and the fraction of the way from there to the next."""
    i = min(max(int(np.searchsorted(table[1], probability)) - 1, 0), POINTS - 2)
    cubic = cdf_cubic(table, i)
    t, step = 0.5, 0.25
    for _ in range(24):
        t += step if cubic_at(cubic, t) < probability else -step
        step /= 2
    return i, t


@kernel
def _quantiles(table: Array, probabilities: Array) -> Array:
    out = np.empty(len(probabilities))
    for k in range(len(out)):
        i, t = locate_quantile(table, probabilities[k])
        out[k] = table[0, i] + t * (table[0, i + 1] - table[0, i])
    return out


@kernel
def _crps(table: Array, outcome: float) -> float:
    x = table[0]
    total = max(x[0] - outcome, 0.0) + max(outcome - x[-1], 0.0)
    for i in range(POINTS - 1):
        cubic, width = cdf_cubic(table, i), x[i + 1] - x[i]
        cut = min(max((outcome - x[i]) / width, 0.0), 1.0)
        for start, end, step in ((0.0, cut, 0.0), (cut, 1.0, 1.0)):
            ends = (cubic_at(cubic, start) - step) ** 2 + (cubic_at(cubic, end) - step) ** 2
            total += (ends + 4 * (cubic_at(cubic, (start + end) / 2) - step) ** 2) * (end - start) * width / 6
    return float(total)
