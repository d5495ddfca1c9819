"""Harvey's Beta-t-EGARCH, with a slow and a fast component that each respond to size and to sign.

r_t = mean + exp(level + slow_t + fast_t) z_t, with z Student's t. Each component is an autoregression driven by the
score u = (ν + 1) z² / (ν + z²) - 1, which is bounded, so an earnings jump does not inflate the next month's VaR; and by
-z (ν + 1) / sqrt(ν (ν + z²)), its signed counterpart.
"""

import math

import numpy as np

from filters.classic import innovations
from filters.classic.posterior_mode import PosteriorMode, Prior
from filters.classic.refitted import without_errors
from filters.model import Forecast
from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import clamp, exp, sqrt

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


def _shape(estimates: Array) -> Array:
    return np.array([2 + math.exp(estimates[-1])])


class ScoreDriven(PosteriorMode):
    """`state.carried` is tomorrow's two components."""

    priors, carried_size = PRIORS, 2

    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        shape = _shape(estimates)
        z, log_scales = _filter(estimates, float(shape[0]), self.state.returns[-days:], carried)
        to_unit = math.sqrt(1 - 2 / shape[0])
        return np.asarray(innovations.log_density(z * to_unit, shape) + math.log(to_unit) - log_scales)

    def predict(self) -> Forecast:
        state, settings, shape = self.state, self.settings, _shape(self.state.estimates)
        mean, to_sd = float(state.estimates[0]), 1 / math.sqrt(1 - 2 / shape[0])
        scale = math.exp(state.estimates[1] + np.clip(state.carried.sum(), -REACH, REACH))
        shocks = innovations.draw(shape, max(settings.horizons), settings.paths, derive(self.key, state.day))
        _simulate(single(state.estimates), float(shape[0]), single(state.carried), shocks)
        distributions = {1: innovations.scaled(mean, scale * to_sd, shape)} | cumulate(shocks, mean, settings.horizons)
        return Forecast(distributions, without_errors(list(PRIORS), state.estimates))


@kernel
def _filter(estimates: Array, nu: float, returns: Array, components: Array) -> tuple[Array, Array]:
    mean, level, slow_persistence, slow_size, slow_sign, fast_persistence, fast_size, fast_sign, _ = estimates
    slow, fast = components
    shocks, log_scales = np.empty(len(returns)), np.empty(len(returns))
    for t in range(len(returns)):
        log_scales[t] = level + min(max(slow + fast, -REACH), REACH)
        shocks[t] = z = (returns[t] - mean) * math.exp(-log_scales[t])
        size, sign = (nu + 1) * z * z / (nu + z * z) - 1, -z * (nu + 1) / math.sqrt(nu * (nu + z * z))
        slow = slow_persistence * slow + slow_size * size + slow_sign * sign
        fast = fast_persistence * fast + fast_size * size + fast_sign * sign
    components[0], components[1] = slow, fast
    return shocks, log_scales


@kernel
def _simulate(estimates: Array, degrees: float, components: Array, shocks: Array) -> None:
    """Turns unit-variance shocks (days, paths) into residuals, in place."""
    _, level, slow_persistence, slow_size, slow_sign, fast_persistence, fast_size, fast_sign, _ = estimates
    slow, fast = np.full(shocks.shape[1], components[0]), np.full(shocks.shape[1], components[1])
    nu, to_t = f32(degrees), f32(math.sqrt(degrees / (degrees - 2)))
    for day in range(len(shocks)):
        row = shocks[day]
        for i in range(len(row)):
            z = row[i] * to_t
            row[i] = z * exp(level + clamp(slow[i] + fast[i], -REACH, REACH))
            sign = -z * (nu + f32(1)) / sqrt(nu * (nu + z * z))
            size = sign * sign * (nu / (nu + f32(1))) - f32(1)
            slow[i] = slow_persistence * slow[i] + slow_size * size + slow_sign * sign
            fast[i] = fast_persistence * fast[i] + fast_size * size + fast_sign * sign
