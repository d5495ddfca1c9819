"""The moves of `latent_path` for a volatility without a dependence, on one group of `WIDTH` chains at a time.

    y_t = exp(h_t / 2) ε_t,   h_t = μ + φ h_t-1 + ρ e_t-1 + τ η_t

ε is normal and ρ is 0, or else both are as in `student_leverage`. A path is (days + 1, WIDTH), and `theta` is
(`FIELDS`, WIDTH). The Gaussian stand-in takes each day's likelihood as a parabola in h, and its e as a line in h.
"""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array, f32
from filters.numerics.jit import inline, kernel
from filters.numerics.lanes import WIDTH, Lanes, clamp, every, exp, if_positive, load, log, mean, sqrt, store
from filters.numerics.random import subkey
from filters.particle.volatility import LOG_VARIANCE_CAP

MU, PHI, TAU2, RHO, NU = range(5)
FIELDS = 5
RESIDUAL, PRECISION, SHIFT, LINE_LEVEL, LINE_SLOPE = range(5)
SUMMARY_ROWS = 11
BLOCK_DAYS = 24


class PathData(NamedTuple):
    """What all chains share: the data, the stand-in's terms, and the model's constants."""

    days: Array  # (days + 1, 5), with the columns from RESIDUAL on; row 0 is the day before the first return
    start_mean: float
    start_variance: float
    floor: float
    student: bool


@inline
def _shock(series: PathData, t: int, h: Lanes) -> tuple[Lanes, Lanes]:
    """ε_t, and ln σ²."""
    log_variance = clamp(h, series.floor, LOG_VARIANCE_CAP)
    return series.days[t, RESIDUAL] * exp(-0.5 * log_variance), log_variance


@inline
def _tamed(shock: Lanes, nu: Lanes) -> Lanes:
    return shock * sqrt((nu + 1.0) / (nu - 2.0 + shock * shock))


@kernel
def _log_density(series: PathData, theta: Array, path: Array, first: int, last: int, out: Array) -> None:
    """Of the rows `first` to `last` and their returns, less the terms that do not depend on the path."""
    mu, phi, rho, nu = (
        load(theta, MU * WIDTH),
        load(theta, PHI * WIDTH),
        load(theta, RHO * WIDTH),
        load(theta, NU * WIDTH),
    )
    before = load(path, max(first - 1, 0) * WIDTH)
    innovations, deviance, tails, leverage = every(0.0), every(0.0), every(0.0), every(0.0)
    if first == 0:
        deviance = (before - series.start_mean) * (before - series.start_mean) / series.start_variance
    elif series.student:
        leverage = rho * _tamed(_shock(series, first - 1, before)[0], nu)
    inverse_excess = 1.0 / (nu - 2.0)
    for t in range(max(first, 1), last + 1):
        h = load(path, t * WIDTH)
        innovation = h - mu - phi * before - leverage
        innovations += innovation * innovation
        shock, log_variance = _shock(series, t, h)
        if series.student:
            deviance += log_variance
            tails += log(1.0 + shock * shock * inverse_excess)
            leverage = rho * _tamed(shock, nu)
        else:
            deviance += log_variance + shock * shock
        before = h
    store(out, 0, -0.5 * (deviance + (nu + 1.0) * tails + innovations / load(theta, TAU2 * WIDTH)))


@inline
def _transition(series: PathData, theta: Array, t: int) -> tuple[Lanes, Lanes]:
    """The stand-in's intercept and slope of h_t+1 on h_t."""
    rho = load(theta, RHO * WIDTH)
    intercept = load(theta, MU * WIDTH) + rho * series.days[t, LINE_LEVEL]
    return intercept, load(theta, PHI * WIDTH) + rho * series.days[t, LINE_SLOPE]


@kernel
def _eliminate(series: PathData, theta: Array, path: Array, first: int, end: int, steps: Array) -> None:
    """Given the path's row before `first`, the stand-in for rows up to `end` as a recursion from the right.

    h_t = level + gain h_t+1 + sqrt(variance) noise, and `steps` (rows, 3, WIDTH) gets the three, from its row 0 on.
    """
    inverse_tau2 = 1.0 / load(theta, TAU2 * WIDTH)
    precision, shift = every(1 / series.start_variance), every(series.start_mean / series.start_variance)
    if first:
        intercept, slope = _transition(series, theta, first - 1)
        precision = inverse_tau2
        shift = (intercept + slope * load(path, (first - 1) * WIDTH)) * inverse_tau2
    for t in range(first, end):
        intercept, slope = _transition(series, theta, t)
        link = slope * inverse_tau2 if t < len(path) - 1 else every(0.0)
        variance = 1.0 / (precision + (series.days[t, PRECISION] + link * slope))
        level = (shift + (series.days[t, SHIFT] - link * intercept)) * variance
        at = (t - first) * 3 * WIDTH
        store(steps, at, level)
        store(steps, at + WIDTH, link * variance)
        store(steps, at + 2 * WIDTH, variance)
        precision = inverse_tau2 - link * link * variance
        shift = intercept * inverse_tau2 + link * level


@inline
def _given_next(steps: Array, row: int, following: Lanes) -> tuple[Lanes, Lanes]:
    """Mean and variance."""
    at = row * 3 * WIDTH
    return load(steps, at) + load(steps, at + WIDTH) * following, load(steps, at + 2 * WIDTH)


@inline
def _cut(deck: Array, key: int, index: int, rows: int) -> int:
    """Where a run of normals for so many rows starts."""
    return subkey(key, index) % (len(deck) - rows * WIDTH)


@kernel
def draw(series: PathData, theta: Array, path: Array, steps: Array, deck: Array, key: int) -> None:
    """Replace the path by a draw from the stand-in."""
    _eliminate(series, theta, path, 0, len(path), steps)
    h = every(0.0)
    for t in range(len(path) - 1, -1, -1):
        centre, variance = _given_next(steps, t, h)
        h = centre + sqrt(variance) * load(deck, _cut(deck, key, t, 1))
        store(path, t * WIDTH, h)


@kernel
def expand(series: PathData, theta: Array, path: Array) -> None:
    """Fit the stand-in's terms to these chains."""
    days, nu = series.days, load(theta, NU * WIDTH)
    for t in range(1, len(path)):
        h = load(path, t * WIDTH)
        centre = mean(h)
        shock = _shock(series, t, h)[0]
        pull = curvature = 0.5 * shock * shock
        if series.student:
            rest = (nu - 2.0) / (nu - 2.0 + shock * shock)
            pull = 0.5 * (nu + 1.0) * (1.0 - rest)
            curvature = pull * rest
            tamed = _tamed(shock, nu)
            days[t, LINE_SLOPE] = mean(-0.5 * tamed * rest)
            days[t, LINE_LEVEL] = mean(tamed) - days[t, LINE_SLOPE] * centre
        days[t, PRECISION] = mean(curvature)
        # Past the floor, a run of zero returns would pull the stand-in down for ever.
        slope = mean(pull) - f32(0.5) if centre > series.floor else f32(0)
        days[t, SHIFT] = slope + days[t, PRECISION] * centre


@kernel
def move_path(series: PathData, theta: Array, path: Array, spare: Array, steps: Array, deck: Array, key: int) -> Array:
    """Redraw the rows between knots, accepting each block or not. Gives the path's log density (WIDTH,)."""
    rows, total = len(path), every(0.0)
    old, new = np.empty(WIDTH, np.float32), np.empty(WIDTH, np.float32)
    for knot in range(subkey(key, -1) % BLOCK_DAYS, rows + BLOCK_DAYS - 1, BLOCK_DAYS):
        first, end, last = max(knot - BLOCK_DAYS + 1, 0), min(knot, rows), min(knot, rows - 1)
        _eliminate(series, theta, path, first, end, steps)
        at = _cut(deck, key, knot, BLOCK_DAYS + 2)
        proposed = following = load(path, last * WIDTH)
        store(spare, last * WIDTH, following)
        if first:
            store(spare, (first - 1) * WIDTH, load(path, (first - 1) * WIDTH))
        # Half the sum of two squared normals is the exponential draw that decides; the rest is the Hastings term.
        squares = load(deck, at) * load(deck, at) + load(deck, at + WIDTH) * load(deck, at + WIDTH)
        for t in range(end - 1, first - 1, -1):
            noise = load(deck, at + (t - first + 2) * WIDTH)
            centre, variance = _given_next(steps, t - first, proposed)
            proposed = centre + sqrt(variance) * noise
            store(spare, t * WIDTH, proposed)
            h = load(path, t * WIDTH)
            gap = h - _given_next(steps, t - first, following)[0]
            squares += noise * noise - gap * gap / variance
            following = h
        _log_density(series, theta, path, first, last, old)
        _log_density(series, theta, spare, first, last, new)
        margin = load(new, 0) - load(old, 0) + 0.5 * squares
        total += if_positive(margin, load(new, 0), load(old, 0))
        for t in range(first, end):
            store(path, t * WIDTH, if_positive(margin, load(spare, t * WIDTH), load(path, t * WIDTH)))
    store(old, 0, total)
    return old


@kernel
def move_parameters(
    series: PathData, theta: Array, proposed: Array, margins: Array, path: Array, spare: Array, steps: Array
) -> None:
    """Carry the path along to the `proposed` parameters, with its white noise held fixed.

    `margins` come in with all other terms of the Metropolis test, and go out positive where the path has moved.
    """
    rows, before, after = len(path), steps[0], steps[1]
    _eliminate(series, theta, path, 0, rows, before)
    _eliminate(series, proposed, path, 0, rows, after)
    following, carried, product, log_jacobian = every(0.0), every(0.0), every(1.0), every(0.0)
    for t in range(rows - 1, -1, -1):
        h = load(path, t * WIDTH)
        old_centre, old_variance = _given_next(before, t, following)
        centre, variance = _given_next(after, t, carried)
        stretch = sqrt(variance / old_variance)
        carried = centre + stretch * (h - old_centre)
        store(spare, t * WIDTH, carried)
        following = h
        product *= stretch
        if t % 8 == 0:
            log_jacobian += log(product)
            product = every(1.0)
    density = np.empty(WIDTH, np.float32)
    _log_density(series, proposed, spare, 0, rows - 1, density)
    margin = load(margins, 0) + load(density, 0) + log_jacobian
    store(margins, 0, margin)
    for t in range(rows):
        store(path, t * WIDTH, if_positive(margin, load(spare, t * WIDTH), load(path, t * WIDTH)))


@kernel
def summarise(series: PathData, theta: Array, path: Array, out: Array) -> None:
    """`out` (`SUMMARY_ROWS`, WIDTH) gets the last h, the sums of `volatility`, the last e and its sums."""
    nu, before = load(theta, NU * WIDTH), load(path, 0)
    sum_h = sum_hh = sum_dh = sum_dd = tamed = sum_e = sum_ee = sum_eh = sum_ed = every(0.0)
    for t in range(1, len(path)):
        h = load(path, t * WIDTH)
        change = h - before
        sum_h += before
        sum_hh += before * before
        sum_dh += change * before
        sum_dd += change * change
        if series.student:
            sum_e += tamed
            sum_ee += tamed * tamed
            sum_eh += tamed * before
            sum_ed += tamed * change
            tamed = _tamed(_shock(series, t, h)[0], nu)
        before = h
    sums = (before, sum_h, sum_hh, before - load(path, 0), sum_dh, sum_dd, tamed, sum_e, sum_ee, sum_eh, sum_ed)
    for row in range(SUMMARY_ROWS):
        store(out, row * WIDTH, sums[row])
