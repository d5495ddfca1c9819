"""Harvey's Beta-t-EGARCH, with a slow and a fast component that each respond to size and to sign.

r_t = mean + exp(level + slow_t + fast_t) z_t, with z Student's t. Each component is an autoregression driven by the
score u = (ν + 1) z² / (ν + z²) - 1, which is bounded, so an earnings jump does not inflate the next month's VaR; and by
-z (ν + 1) / sqrt(ν (ν + z²)), its signed counterpart.
"""

import math

import numpy as np
from scipy import special

from filters.classic import innovations
from filters.classic.posterior_mode import PosteriorMode, Prior
from filters.classic.refitted import without_errors
from filters.model import Forecast
from filters.numerics.arrays import Array, f32, single, u64
from filters.numerics.distribution import cumulate
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import clamp, exp_in_range, multiply_add, sqrt

PRIORS = {
    "mean": Prior(0.0, 0.03, -1.0, 1.0),
    "level": Prior(-0.2, 1.0, -6.0, 3.0),
    "slow_persistence": Prior(0.995, 0.004, 0.9, 0.9999),
    "slow_size": Prior(0.018, 0.008, 0.0, 0.2),
    "slow_sign": Prior(0.008, 0.01, -0.1, 0.1),
    "fast_persistence": Prior(0.85, 0.08, 0.0, 0.98),
    "fast_size": Prior(0.025, 0.02, 0.0, 0.3),
    "fast_sign": Prior(0.02, 0.02, -0.2, 0.2),
    "log_excess_nu": Prior(1.5, 0.6, -2.0, 5.0),  # ln(ν - 2)
}
REACH = 7.0  # of the components' sum
MEAN, LEVEL, SLOW_PERSISTENCE, SLOW_SIZE, SLOW_SIGN, FAST_PERSISTENCE, FAST_SIZE, FAST_SIGN, LOG_EXCESS_NU = range(9)
SLOW, FAST = range(2)
# What the filter notes of each day, after the two components, for the gradient's pass back through the days.
LOG_DENSITY, Z, INVERSE_SCALE, LOG_SPREAD, NOTES = range(2, 7)


def degrees_of(estimates: Array) -> float:
    return 2 + math.exp(estimates.item(LOG_EXCESS_NU))


def log_constant(nu: float) -> float:
    """Of the t density."""
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * nu) / 2


def log_constant_slope(nu: float) -> float:
    return float(special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / nu) / 2


class ScoreDriven(PosteriorMode):
    """`state.carried` is tomorrow's two components."""

    priors, carried_size = PRIORS, 2

    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        return self._notes(estimates, self.state.returns[-days:], carried)[:, LOG_DENSITY]

    def _notes(self, estimates: Array, returns: Array, carried: Array) -> Array:
        nu = degrees_of(estimates)
        return _filter(estimates, nu, log_constant(nu), returns, carried)

    def likelihood_and_gradient(self, estimates: Array) -> tuple[float, Array]:
        nu, gradient = degrees_of(estimates), np.zeros(len(estimates))
        notes = self._notes(estimates, self.window, np.zeros(self.carried_size))
        return _pull_back(estimates, nu, log_constant_slope(nu), notes, gradient), gradient

    def _sd(self) -> float:
        estimates = self.state.estimates
        log_scale = estimates.item(LEVEL) + min(max(sum(self.state.carried.tolist()), -REACH), REACH)
        return math.exp(log_scale) / math.sqrt(1 - 2 / degrees_of(estimates))

    def pit(self, log_return: float) -> float:
        estimates = self.state.estimates
        return innovations.cdf_at((log_return - estimates.item(MEAN)) / self._sd(), [degrees_of(estimates)])

    def predict(self) -> Forecast:
        state, settings, nu = self.state, self.settings, degrees_of(self.state.estimates)
        mean = state.estimates.item(MEAN)
        shape = np.array([nu])
        shocks = innovations.draw(shape, max(settings.horizons), settings.paths, derive(self.key, state.day))
        _simulate(single(state.estimates), nu, state.carried, shocks)
        distributions = {1: innovations.scaled(mean, self._sd(), shape)} | cumulate(shocks, mean, settings.horizons)
        return Forecast(distributions, without_errors(list(PRIORS), state.estimates))


@inline
def within_reach(slow: float, fast: float) -> float:
    return slow + fast if abs(slow + fast) < REACH else math.copysign(REACH, slow + fast)


@inline
def news(z: float, nu: float) -> tuple[float, float]:
    """The score of size, and that of sign."""
    return (nu + 1) * z * z / (nu + z * z) - 1, -z * (nu + 1) / math.sqrt(nu * (nu + z * z))


@inline
def slopes(
    z: float, nu: float, log_spread: float, by_density: float, by_size: float, by_sign: float
) -> tuple[float, float]:
    """In z and in ν, of a weighted sum of the t's log kernel and the news. `log_spread` is ln(1 + z² / ν)."""
    inverse = 1 / (nu + z * z)
    sign_over_z = -(nu + 1) * math.sqrt(inverse / nu)
    by_z = inverse * ((nu + 1) * z * (2 * nu * inverse * by_size - by_density) + nu * sign_over_z * by_sign)
    by_nu = (
        by_density * ((1 + 1 / nu) * z * z * inverse - log_spread) / 2
        + by_size * z * z * (z * z - 1) * inverse * inverse
        + by_sign * z * sign_over_z * (1 / (nu + 1) - (1 / nu + inverse) / 2)
    )
    return by_z, by_nu


@inline
def moved(estimates: Array, slow: float, fast: float, size: float, sign: float) -> tuple[float, float]:
    """The next day's components."""
    return (
        estimates[SLOW_PERSISTENCE] * slow + estimates[SLOW_SIZE] * size + estimates[SLOW_SIGN] * sign,
        estimates[FAST_PERSISTENCE] * fast + estimates[FAST_SIZE] * size + estimates[FAST_SIGN] * sign,
    )


@inline
def add_slopes(gradient: Array, persistence: int, by_next: float, component: float, size: float, sign: float) -> None:
    """To those of one component's three parameters."""
    gradient[persistence] += by_next * component
    gradient[persistence + 1] += by_next * size
    gradient[persistence + 2] += by_next * sign


@kernel
def _filter(estimates: Array, nu: float, constant: float, returns: Array, components: Array) -> Array:
    slow, fast, notes = components[SLOW], components[FAST], np.empty((len(returns), NOTES))
    for t in range(len(returns)):
        log_scale = estimates[LEVEL] + within_reach(slow, fast)
        notes[t, INVERSE_SCALE] = math.exp(-log_scale)
        z = (returns[t] - estimates[MEAN]) * notes[t, INVERSE_SCALE]
        notes[t, SLOW], notes[t, FAST], notes[t, Z] = slow, fast, z
        size, sign = news(z, nu)
        slow, fast = moved(estimates, slow, fast, size, sign)
        notes[t, LOG_SPREAD] = math.log(1 + z * z / nu)
        notes[t, LOG_DENSITY] = constant - (nu + 1) / 2 * notes[t, LOG_SPREAD] - log_scale
    components[SLOW], components[FAST] = slow, fast
    return notes


@kernel
def _pull_back(estimates: Array, nu: float, constant_by_nu: float, notes: Array, gradient: Array) -> float:
    """Gives the log likelihood, and adds its slopes to `gradient`. `by_x` is its slope in x, through all later days."""
    total, by_slow, by_fast = 0.0, 0.0, 0.0
    for t in range(len(notes) - 1, -1, -1):
        slow, fast, z = notes[t, SLOW], notes[t, FAST], notes[t, Z]
        size, sign = news(z, nu)
        add_slopes(gradient, SLOW_PERSISTENCE, by_slow, slow, size, sign)
        add_slopes(gradient, FAST_PERSISTENCE, by_fast, fast, size, sign)
        by_size = by_slow * estimates[SLOW_SIZE] + by_fast * estimates[FAST_SIZE]
        by_sign = by_slow * estimates[SLOW_SIGN] + by_fast * estimates[FAST_SIGN]
        by_z, by_nu = slopes(z, nu, notes[t, LOG_SPREAD], 1.0, by_size, by_sign)
        by_log_scale = -1 - z * by_z
        gradient[MEAN] -= by_z * notes[t, INVERSE_SCALE]
        gradient[LEVEL] += by_log_scale
        gradient[LOG_EXCESS_NU] += (by_nu + constant_by_nu) * (nu - 2)
        by_sum = by_log_scale if abs(slow + fast) < REACH else 0.0
        by_slow = estimates[SLOW_PERSISTENCE] * by_slow + by_sum
        by_fast = estimates[FAST_PERSISTENCE] * by_fast + by_sum
        total += notes[t, LOG_DENSITY]
    return total


@inline
def new_components(start: Array, pairs: int) -> Array:
    """(2, paths): each path's slow and fast component."""
    components = np.empty((2, 2 * pairs), np.float32)
    for i in range(2 * pairs):
        components[SLOW, i], components[FAST, i] = start[SLOW], start[FAST]
    return components


@inline
def scale_shocks(estimates: Array, nu: float, components: Array, extra: Array, shocks: Array, day: int) -> None:
    """Turn the first half of a day's shocks into the residuals of both halves. `extra` adds to a pair's log scale."""
    pairs, factor = len(extra), f32(math.exp(estimates[LEVEL]) * math.sqrt(nu / (nu - 2)))
    for i in range(pairs):
        twin, shock = u64(pairs + i), factor * shocks[day, i]
        own = clamp(components[SLOW, i] + components[FAST, i], -REACH, REACH)
        other = clamp(components[SLOW, twin] + components[FAST, twin], -REACH, REACH)
        shocks[day, i], shocks[day, twin] = (
            shock * exp_in_range(own + extra[i]),
            -shock * exp_in_range(other + extra[i]),
        )


@inline
def move_components(estimates: Array, nu: float, components: Array, bounded: Array, squares: Array) -> None:
    """By each pair's z / sqrt(ν + z²) and its square."""
    pairs = len(bounded)
    for row in range(2):
        first = FAST_PERSISTENCE if row == FAST else SLOW_PERSISTENCE
        persistence, size = estimates[first], estimates[first + 1]
        by_square, by_bounded = f32(size * (nu + 1)), f32(estimates[first + 2] * (nu + 1) / math.sqrt(nu))
        for i in range(pairs):
            twin, even, odd = u64(pairs + i), multiply_add(by_square, squares[i], -size), by_bounded * bounded[i]
            components[row, i] = multiply_add(persistence, components[row, i], even - odd)
            components[row, twin] = multiply_add(persistence, components[row, twin], even + odd)


@kernel
def _simulate(estimates: Array, nu: float, start: Array, shocks: Array) -> None:
    """Turns unit-variance shocks (days, antithetic paths) into residuals, in place."""
    pairs, excess = shocks.shape[1] // 2, f32(nu - 2)
    components = new_components(start, pairs)
    bounded, squares, extra = np.empty(pairs, np.float32), np.empty(pairs, np.float32), np.empty(pairs, np.float32)
    for day in range(len(shocks)):
        for i in range(pairs):
            bounded[i] = shocks[day, i] / sqrt(multiply_add(shocks[day, i], shocks[day, i], excess))
            squares[i], extra[i] = bounded[i] * bounded[i], 0.0
        scale_shocks(estimates, nu, components, extra, shocks, day)
        move_components(estimates, nu, components, bounded, squares)
