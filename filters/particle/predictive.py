"""From an equally weighted sample of particles to forecast distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import POINTS, Distribution, cumulate, grid, normal_scale_mixture
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.numerics.vector_math import LOG_SQRT_2PI, clamp, exp, exp_or_zero, log
from filters.particle.dependence import Dependence
from filters.particle.dynamics import X
from filters.particle.volatility import LOG_VARIANCE_CAP, Volatility

_BINS, _STRENGTH_BINS = 32, 16
_CELL = 0.125  # the width within which log variances are merged
_CELLS = 512
_EQUAL = np.empty(0)
_THINNING, _FEWEST_PAIRS = 4, 512
_NARROW = 0.05  # the sd of x up to which a few Gauss-Hermite nodes stand for it
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


@dataclass(frozen=True)
class Sample:
    """Equally weighted particles, and what else is known today that a forecast starts from."""

    volatility_rows: Array
    dependence_rows: Array  # with the last shock as its last row
    log_scale: float  # ln σ² - h
    predictor: float
    drift: float


def predict(
    sample: Sample, volatility: Volatility, dependence: Dependence | None, horizons: Sequence[int], key: int
) -> dict[int, Distribution]:
    if dependence is not None:
        return _coupled(sample, volatility, dependence, horizons, key)
    if volatility.thin_tailed:
        return _normal(sample, volatility, horizons, key)
    h, returns = volatility.paths(sample.volatility_rows, max(horizons), key)
    first = _first_day(sample, volatility, h[0])
    returns *= _standard_deviations(h.reshape(-1), sample.log_scale, volatility.floor).reshape(h.shape)
    return {1: first} | cumulate(returns, sample.drift, horizons)


def _first_day(sample: Sample, volatility: Volatility, h: Array) -> Distribution:
    weights, log_variances = _merged(h, _EQUAL, sample.log_scale, volatility.floor, LOG_VARIANCE_CAP)
    extra, extra_weights = volatility.error_scales(sample.volatility_rows)
    if len(extra) > 1:
        mixed, shares = np.add.outer(log_variances, extra), np.outer(weights, extra_weights)
        weights, log_variances = _merged(single(mixed).reshape(-1), shares.reshape(-1), 0.0, -math.inf, math.inf)
    return normal_scale_mixture(sample.drift, log_variances, weights)


def _normal(sample: Sample, volatility: Volatility, horizons: Sequence[int], key: int) -> dict[int, Distribution]:
    """Given the path of h, a sum of returns is normal. With them integrated out, a few of the paths are enough."""
    rows = sample.volatility_rows
    distributions = {1: _first_day(sample, volatility, volatility.paths(rows, 1, key)[0][0])}
    if max(horizons) == 1:
        return distributions
    pairs = rows.shape[1] // 2
    picks = np.arange(0, pairs, min(max(pairs // _FEWEST_PAIRS, 1), _THINNING), dtype=np.uint32)
    h, _ = volatility.paths(twice(rows, picks, volatility.statistics), max(horizons), derive(key, "longer"))
    summed = _log_summed_variances(h, sample.log_scale, volatility.floor)
    for days in horizons:
        if days > 1:
            weights, log_variances = _merged(summed[days - 1], _EQUAL, 0.0, -math.inf, math.inf)
            distributions[days] = normal_scale_mixture(days * sample.drift, log_variances, weights)
    return distributions


def _coupled(
    sample: Sample, volatility: Volatility, dependence: Dependence, horizons: Sequence[int], key: int
) -> dict[int, Distribution]:
    h, returns = volatility.paths(sample.volatility_rows, max(horizons), derive(key, "h"))
    sd = _standard_deviations(h.reshape(-1), sample.log_scale, volatility.floor).reshape(h.shape)
    rows = sample.dependence_rows
    x, shock, known = rows[X], rows[-1], sample.predictor
    for day in range(len(h)):
        x = dependence.dynamics.advance(rows, x, derive(key, day))
        if day == 0:
            first = _coupled_mixture(sample, dependence, _components(h[0], shock, x, sample, volatility.floor))
        shock = dependence.coupling.draw(returns[day], dependence.signal(known, shock, 1 / sd[day]), x)
        np.multiply(shock, sd[day], out=returns[day])
        known = returns[day] if dependence.predictor == "r" else known
    return {1: first} | cumulate(returns, sample.drift, horizons)


def _components(h: Array, last_shock: Array, x: Array, sample: Sample, floor: float) -> Array:
    """A quadrature over the particles; the rows are as in `_cells`."""
    mean, sd = moments(x)
    if sd >= _NARROW:  # it is then skewed, straddles a rotated copula's kink, and is correlated with h
        return _cells(h, last_shock, x, _STRENGTH_BINS, sample.log_scale, floor)
    cells = np.repeat(_cells(h, last_shock, x, 1, sample.log_scale, floor)[:, :, None], len(_NODES), axis=2)
    cells[0] *= _NODE_WEIGHTS
    cells[3] = mean + sd * _NODES
    return cells.reshape(len(cells), -1)


def _coupled_mixture(sample: Sample, dependence: Dependence, components: Array) -> Distribution:
    weights, log_variances, last_shocks, strengths = components
    inverse_sd, x = single(np.exp(-log_variances / 2)), single(strengths)
    z = dependence.signal(sample.predictor, single(last_shocks), inverse_sd)
    # A strong coupling moves and widens the distribution, so the grid follows the medians of the components.
    medians = dependence.coupling.draw(np.zeros_like(z), z, x) / inverse_sd
    centre = float(weights @ medians)
    scale = math.sqrt(math.exp(float(weights @ log_variances)) + float(weights @ (medians - centre) ** 2))
    points = grid(centre, scale)
    arguments = (
        np.outer(inverse_sd, single(points)).reshape(-1),
        np.repeat(z, POINTS),
        np.repeat(x, POINTS),
    )
    cdfs, log_ratios = dependence.coupling.cdf(*arguments), dependence.coupling.log_ratio(*arguments)
    return Distribution.from_values(
        points + sample.drift, *_mix_coupled(arguments[0], cdfs, log_ratios, inverse_sd, single(weights))
    )


@kernel
def _standard_deviations(h: Array, log_scale: float, floor: float) -> Array:
    out = np.empty_like(h)
    for i in range(len(h)):
        out[i] = exp(f32(0.5) * clamp(h[i] + f32(log_scale), floor, LOG_VARIANCE_CAP))
    return out


@kernel
def _log_summed_variances(h: Array, log_scale: float, floor: float) -> Array:
    """(days, paths): of the days up to each."""
    out = np.empty_like(h)
    variances = np.zeros(h.shape[1], np.float32)
    for day in range(len(h)):
        for i in range(len(variances)):
            variances[i] += exp(clamp(h[day, i] + f32(log_scale), floor, LOG_VARIANCE_CAP))
        for i in range(len(variances)):
            out[day, i] = log(variances[i])
    return out


@kernel
def _merged(values: Array, weights: Array, shift: float, low: float, high: float) -> tuple[Array, Array]:
    """The share and the mean of each occupied cell of the shifted, bounded values. Empty `weights` are equal."""
    cells, shares, sums = np.empty(len(values), np.int32), np.zeros(_CELLS), np.zeros(_CELLS)
    for i in range(len(values)):
        cells[i] = np.int32(clamp(values[i] * f32(1 / _CELL) + f32(_CELLS / 2), 0.0, _CELLS - 1.0))
    for i in range(len(values)):
        cell, weight = cells[i] & (_CELLS - 1), weights[i] if len(weights) else 1 / len(values)  # NaN has a cell too
        shares[cell] += weight
        sums[cell] += weight * values[i]
    used = 0
    for cell in range(_CELLS):
        if shares[cell] > 0:
            mean = sums[cell] / shares[cell] + shift
            shares[used], sums[used] = shares[cell], low if mean < low else high if mean > high else mean
            used += 1
    return shares[:used], sums[:used]


@kernel
def _cells(h: Array, shock: Array, x: Array, x_bins: int, log_scale: float, floor: float) -> Array:
    """A column for each occupied cell of h and x: its share, and its mean log variance, shock and x."""
    (h_mean, h_sd), (x_mean, x_sd) = moments(h), moments(x)
    h_step, x_step = _BINS / (9 * h_sd + 1e-9), x_bins / (8 * x_sd + 1e-9)
    sums = np.zeros((_BINS * x_bins, 4))
    for i in range(len(h)):
        k = int(min(max((h[i] - h_mean) * h_step + _BINS / 2, 0.0), _BINS - 1.0)) * x_bins
        k += int(min(max((x[i] - x_mean) * x_step + x_bins / 2, 0.0), x_bins - 1.0))
        sums[k, 0] += 1
        sums[k, 1] += h[i]
        sums[k, 2] += shock[i]
        sums[k, 3] += x[i]
    cells = sums[sums[:, 0] > 0].T.copy()
    for k in range(cells.shape[1]):
        count = cells[0, k]
        cells[0, k], cells[2, k], cells[3, k] = count / len(h), cells[2, k] / count, cells[3, k] / count
        cells[1, k] = min(max(cells[1, k] / count + log_scale, floor), LOG_VARIANCE_CAP)
    return cells


@kernel
def _mix_coupled(
    shocks: Array, cdfs: Array, log_ratios: Array, inverse_sd: Array, weights: Array
) -> tuple[Array, Array]:
    shocks, cdfs, log_ratios = shocks.reshape(-1, POINTS), cdfs.reshape(-1, POINTS), log_ratios.reshape(-1, POINTS)
    below, density = np.zeros(POINTS), np.zeros(POINTS)
    for k in range(len(weights)):
        for i in range(POINTS):
            log_density = log_ratios[k, i] - f32(0.5) * shocks[k, i] * shocks[k, i] - f32(LOG_SQRT_2PI)
            below[i] += np.float64(weights[k]) * cdfs[k, i]
            density[i] += np.float64(weights[k] * inverse_sd[k]) * exp_or_zero(log_density)
    return below, density


def twice(rows: Array, picks: Array, unread: Sequence[int] = ()) -> Array:
    """The picked particles, and the same again: each starts a pair of antithetic paths. `unread` rows stay unset."""
    return _twice(rows, picks, sum(1 << row for row in unread))


@kernel
def _twice(rows: Array, picks: Array, unread: int) -> Array:
    count = len(picks)
    out = np.empty((len(rows), 2 * count), np.float32)
    for row in range(len(rows)):
        source, left, right = rows[row], out[row, :count], out[row, count:]
        for i in range(0 if unread >> row & 1 else count):
            left[i] = right[i] = source[picks[i]]
    return out
