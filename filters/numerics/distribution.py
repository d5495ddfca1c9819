"""A forecast distribution, as its CDF and log density on a grid. Every model's forecast takes this one form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics import sums
from filters.numerics.arrays import Array, f32, single
from filters.numerics.jit import inline, kernel
from filters.numerics.normal import cdf as normal_cdf
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp, exp_or_zero, log, sqrt

POINTS = 129
_REACH = math.asinh(100.0)
_STEP = 2 * _REACH / (POINTS - 1)
# Dense in the body and out to 100 scales in the tails.
NODES = np.sinh(np.linspace(-_REACH, _REACH, POINTS))
_FURTHEST = float(NODES[-1])
_WIDTHS = np.sqrt(1 + NODES**2) * _STEP
_SMALLEST_DENSITY = 1e-300
_NEXT_TO_ZERO = 1e-300
# Four draws' worth of a t(3) tail keeps a sample's log score finite beyond its range.
_SAMPLE_TAIL = 4 * 2 / (math.pi * math.sqrt(3)) / (1 + NODES**2 / 3) ** 2
Cubic = tuple[float, float, float, float]  # lowest power first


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
        shares = list(zip(weights.tolist(), parts, strict=True))
        mean = sum(weight * part.mean for weight, part in shares)
        variance = sum(
            weight * (part.sd * part.sd + (part.mean - mean) * (part.mean - mean)) for weight, part in shares
        )
        atom = sum(weight * part.atom for weight, part in shares)
        moving = np.array([weight * (1 - part.atom) / (1 - atom) for weight, part in shares])
        return cls(_mix(np.array([part.table for part in parts]), moving), mean, math.sqrt(variance), atom)

    def stretched(self, factor: float, shift: float = 0.0) -> "Distribution":
        """Of `factor` times the return, plus `shift`. Only a distribution without an atom can be shifted."""
        x, cdf, log_pdf = self.table
        table = np.array([factor * x + shift, cdf, log_pdf - math.log(factor)])
        return Distribution(table, factor * self.mean + shift, factor * self.sd, self.atom)

    def cdf(self, x: float) -> float:
        return (1 - self.atom) * _evaluate(self.table, float(x))[0] + self.atom * (x >= 0)

    def log_pdf(self, x: float) -> float:
        """At an atom, the log of its probability."""
        if self.atom and x == 0:
            return math.log(self.atom)
        return _evaluate(self.table, float(x))[1] + math.log1p(-self.atom)

    def moving_levels(self, probabilities: Array) -> tuple[Array, Array]:
        """What these probabilities come to in the table, and which of them fall on the atom."""
        falls = _evaluate(self.table, 0.0)[0]
        below = probabilities / (1 - self.atom)
        above = (probabilities - self.atom) / (1 - self.atom)
        return np.clip(falls, above, below), (above <= falls) & (falls <= below)

    def quantiles(self, probabilities: Array) -> Array:
        if not self.atom:
            return np.asarray(quantiles_in(self.table[None], probabilities)[0])
        moving_levels, on_atom = self.moving_levels(probabilities)
        return np.where(on_atom, 0.0, quantiles_in(self.table[None], moving_levels)[0])

    def crps(self, outcome: float) -> float:
        """The continuous ranked probability score, which is the energy score in one dimension."""
        moving = _crps(self.table, float(outcome))
        if not self.atom:
            return moving
        # From E|X - y| - E|X - X'| / 2, in which the table's own E|X - X'| cancels.
        return (1 - self.atom) * (moving - self.atom * _crps(self.table, 0.0)) + self.atom * abs(outcome)


def scores_in(tables: Array, atom: float, outcome: float) -> Array:
    """(tables, 3): the log density, CDF and CRPS at an outcome, which is taken for a move even if it is zero."""
    if not atom:
        return _scores(tables, float(outcome))
    parts = (Distribution(table, math.nan, math.nan, atom) for table in tables)
    return np.array([(part.log_pdf(outcome or _NEXT_TO_ZERO), part.cdf(outcome), part.crps(outcome)) for part in parts])


def grid(centre: float, scale: float) -> Array:
    """Where to evaluate a distribution whose body has about this location and spread."""
    return np.asarray(centre + scale * NODES)


def cumulate(residuals: Array, drift: float, horizons: Sequence[int]) -> dict[int, Distribution]:
    """The distributions of the sums of simulated days (days, paths), for the horizons beyond one day."""
    distributions = {}
    residuals = single(residuals)
    total = np.zeros(residuals.shape[1], np.float32)
    summed = 0
    for days in sorted({days for days in horizons if 1 < days <= len(residuals)}):
        _add_rows(total, residuals[summed:days])
        summed = days
        distributions[days] = Distribution.from_sample(total + np.float32(days * drift))
    return distributions


@kernel
def _add_rows(total: Array, rows: Array) -> None:
    for row in range(len(rows)):
        for i in range(len(total)):
            total[i] += rows[row, i]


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
    mass = 0.0
    total = 0.0
    for i in range(POINTS):
        highest = min(max(cdf[i], highest), 1.0)
        table[0, i] = x[i]
        table[1, i] = highest
        table[2, i] = math.log(max(pdf[i], _SMALLEST_DENSITY))
        mass += pdf[i] * _WIDTHS[i]
        total += pdf[i] * _WIDTHS[i] * x[i]
    mean = total / mass
    squares = 0.0
    for i in range(POINTS):
        squares += pdf[i] * _WIDTHS[i] * ((x[i] - mean) * (x[i] - mean))
    return table, mean, math.sqrt(squares / mass)


@inline
def _centre_and_scale(sample: Array) -> tuple[float, float]:
    """From the quartiles of some 63 draws, evenly spaced."""
    stride = max(len(sample) // 63, 1) | 1
    count = (len(sample) + stride - 1) // stride
    ordered = np.empty(count, np.float32)
    for k in range(count):
        draw = sample[k * stride]
        place = k
        while place and ordered[place - 1] > draw:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = draw
    return float(ordered[count // 2]), max(float(ordered[3 * count // 4] - ordered[count // 4]) / 1.35, 1e-6)


@kernel
def _tabulate_sample(sample: Array) -> tuple[Array, float, float]:
    n = len(sample)
    centre, scale = _centre_and_scale(sample)
    cells = np.empty(n, np.uint32)  # cell k holds the draws between nodes k - 1 and k
    deviations = np.empty(n, np.float32)  # in scales
    for i in range(n):
        z = clamp((sample[i] - f32(centre)) * f32(1 / scale), -105.0, 105.0)
        distance = log(abs(z) + sqrt(f32(1) + z * z)) * f32(1 / _STEP)
        cells[i] = np.int32(f32((POINTS + 1) // 2) + (-distance if z < 0 else distance))
        # A few explosive paths under a vague prior would otherwise decide the moments.
        deviations[i] = clamp(z, -_FURTHEST, _FURTHEST)
    counts = np.zeros(POINTS + 1, np.int32)
    for i in range(n):
        counts[min(cells[i], np.uint32(POINTS))] += 1
    shift = sums.total(deviations) / n
    spread = math.sqrt(max(sums.dot(deviations, deviations) / n - shift * shift, 0.0))
    table = np.empty((3, POINTS))
    below = 0
    for k in range(POINTS):
        below += counts[k]
        near = 10 * (counts[k] + counts[k + 1])
        near += 5 * (counts[max(k - 1, 0)] + counts[min(k + 2, POINTS)])
        near += counts[max(k - 2, 0)] + counts[min(k + 3, POINTS)]
        table[0, k] = centre + scale * NODES[k]
        table[1, k] = below / n
        table[2, k] = math.log((near / 32 / _WIDTHS[k] + _SAMPLE_TAIL[k]) / ((n + 4) * scale))
    return table, centre + scale * shift, scale * spread


@inline
def cubic_between(table: Array, i: int, left_density: float, right_density: float) -> Cubic:
    """The CDF between nodes i and i + 1 as a cubic in the fraction of the way. Slopes are capped to keep it rising."""
    width = table[0, i + 1] - table[0, i]
    rise = table[1, i + 1] - table[1, i]
    left = min(left_density * width, 3 * rise)
    right = min(right_density * width, 3 * rise)
    return table[1, i], left, 3 * rise - 2 * left - right, left + right - 2 * rise


@inline
def cdf_cubic(table: Array, i: int) -> Cubic:
    return cubic_between(table, i, math.exp(table[2, i]), math.exp(table[2, i + 1]))


@inline
def cubic_at(cubic: Cubic, t: float) -> float:
    return cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3]))


@inline
def _interval(row: Array, value: float) -> int:
    """The last node at which a rising row is below the value, among those that begin an interval; or else the first."""
    i = 0
    step = POINTS // 2  # a power of two
    while step:
        i += step if row[i + step] < value else 0
        step //= 2
    return i


@inline
def _bend(table: Array, i: int) -> float:
    i = min(max(i, 1), POINTS - 2)
    before = (table[2, i] - table[2, i - 1]) / (table[0, i] - table[0, i - 1])
    after = (table[2, i + 1] - table[2, i]) / (table[0, i + 1] - table[0, i])
    return float((after - before) / (table[0, i + 1] - table[0, i - 1]))


@inline
def _log_density(table: Array, i: int, x: float, t: float, left_bend: float, right_bend: float) -> float:
    """With the milder of two neighbouring curvatures: exact for a normal, and no overshoot where a density ends."""
    bend = 0.0 if left_bend * right_bend <= 0 else (left_bend if abs(left_bend) < abs(right_bend) else right_bend)
    return float(table[2, i] + t * (table[2, i + 1] - table[2, i]) + bend * (x - table[0, i]) * (x - table[0, i + 1]))


@inline
def _beyond(table: Array, x: float) -> tuple[float, float]:
    """The CDF and log density outside the grid, where the tail falls as x⁻³."""
    edge = 0 if x <= table[0, 0] else POINTS - 1
    ratio = (table[0, edge] - table[0, POINTS // 2]) / (x - table[0, POINTS // 2])
    tail = (table[1, edge] if edge == 0 else 1 - table[1, edge]) * (ratio * ratio * ratio)
    return tail if edge == 0 else 1 - tail, table[2, edge] + 4 * math.log(ratio)


@kernel
def _evaluate(table: Array, x: float) -> tuple[float, float]:
    if x <= table[0, 0] or x >= table[0, -1]:
        return _beyond(table, x)
    i = _interval(table[0], x)
    t = (x - table[0, i]) / (table[0, i + 1] - table[0, i])
    return cubic_at(cdf_cubic(table, i), t), _log_density(table, i, x, t, _bend(table, i), _bend(table, i + 1))


@kernel
def _mix(tables: Array, weights: Array) -> Array:
    middle = POINTS // 2
    centre = 0.0
    log_scale = 0.0
    for m in range(len(weights)):
        centre += weights[m] * tables[m, 0, middle]
        log_scale += weights[m] * math.log((tables[m, 0, -1] - tables[m, 0, middle]) / NODES[-1])
    mixed = np.empty((3, POINTS))  # with the density itself until the end
    for k in range(POINTS):
        mixed[0, k] = centre + math.exp(log_scale) * NODES[k]
        mixed[1, k] = 0.0
        mixed[2, k] = _SMALLEST_DENSITY
    densities = np.empty(POINTS)
    slopes = np.empty(POINTS - 1)
    bends = np.empty(POINTS)  # those of `_bend`, with each slope worked out once
    for m in range(len(weights)):
        table = tables[m]
        for i in range(POINTS):
            densities[i] = math.exp(table[2, i])
        for i in range(POINTS - 1):
            slopes[i] = (table[2, i + 1] - table[2, i]) / (table[0, i + 1] - table[0, i])
        for i in range(POINTS - 2):
            bends[i + 1] = (slopes[i + 1] - slopes[i]) / (table[0, i + 2] - table[0, i])
        bends[0] = bends[1]
        bends[POINTS - 1] = bends[POINTS - 2]
        i = 0
        for k in range(POINTS):
            x = mixed[0, k]
            if x <= table[0, 0] or x >= table[0, -1]:
                cdf, log_pdf = _beyond(table, x)
            else:
                while i < POINTS - 2 and table[0, i + 1] < x:  # both grids rise, so one walk serves all nodes
                    i += 1
                t = (x - table[0, i]) / (table[0, i + 1] - table[0, i])
                cdf = cubic_at(cubic_between(table, i, densities[i], densities[i + 1]), t)
                log_pdf = _log_density(table, i, x, t, bends[i], bends[i + 1])
            mixed[1, k] += weights[m] * cdf
            mixed[2, k] += weights[m] * math.exp(log_pdf)
    for k in range(POINTS):
        mixed[2, k] = math.log(mixed[2, k])
    return mixed


@kernel
def locate_quantiles(table: Array, probabilities: Array) -> Array:
    """For each, the node below its quantile plus the fraction of the way from there to the next."""
    count = len(probabilities)
    places = np.empty(count)
    cubics = np.empty((5, count))  # and last, the node
    for k in range(count):
        i = _interval(table[1], probabilities[k])
        cubics[0, k], cubics[1, k], cubics[2, k], cubics[3, k] = cdf_cubic(table, i)
        cubics[4, k] = i
        places[k] = 0.5
    step = 0.25
    for _ in range(24):  # side by side, so that no bisection waits for its own last step
        for k in range(count):
            cubic = (cubics[0, k], cubics[1, k], cubics[2, k], cubics[3, k])
            places[k] += step if cubic_at(cubic, places[k]) < probabilities[k] else -step
        step /= 2
    for k in range(count):
        places[k] += cubics[4, k]
    return places


@inline
def x_at(table: Array, place: float) -> float:
    """Of a place that `locate_quantiles` has given."""
    i = int(place)
    return float(table[0, i] + (place - i) * (table[0, i + 1] - table[0, i]))


@kernel
def quantiles_in(tables: Array, probabilities: Array) -> Array:
    """(tables, probabilities), whatever atoms their distributions have."""
    out = np.empty((len(tables), len(probabilities)))
    for m in range(len(tables)):
        places = locate_quantiles(tables[m], probabilities)
        for k in range(len(places)):
            out[m, k] = x_at(tables[m], places[k])
    return out


@inline
def _squared_gap(cubic: Cubic, start: float, end: float, step: float) -> float:
    """Six times ∫ (F - step)² between two fractions of an interval, by Simpson's rule."""
    first = cubic_at(cubic, start) - step
    middle = cubic_at(cubic, (start + end) / 2) - step
    last = cubic_at(cubic, end) - step
    return (first * first + last * last + 4 * (middle * middle)) * (end - start)


@kernel
def _crps(table: Array, outcome: float) -> float:
    total = 0.0
    right = math.exp(table[2, 0])
    for i in range(POINTS - 1):
        left = right
        right = math.exp(table[2, i + 1])
        cubic = cubic_between(table, i, left, right)
        width = table[0, i + 1] - table[0, i]
        if table[0, i + 1] <= outcome or table[0, i] >= outcome:
            total += _squared_gap(cubic, 0.0, 1.0, 1.0 if table[0, i] >= outcome else 0.0) * width
        else:
            cut = (outcome - table[0, i]) / width
            total += (_squared_gap(cubic, 0.0, cut, 0.0) + _squared_gap(cubic, cut, 1.0, 1.0)) * width
    return float(total / 6 + max(table[0, 0] - outcome, 0.0) + max(outcome - table[0, -1], 0.0))


@kernel
def _scores(tables: Array, outcome: float) -> Array:
    out = np.empty((len(tables), 3))
    for m in range(len(tables)):
        out[m, 1], out[m, 0] = _evaluate(tables[m], outcome)
        out[m, 2] = _crps(tables[m], outcome)
    return out
