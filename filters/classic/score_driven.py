"""Harvey's Beta-t-EGARCH, with a slow and a fast component that each respond to size and to sign.

r_t = mean + exp(level + slow_t + fast_t) z_t, with z Student's t. Each component is an autoregression driven by the
score u = (ν + 1) z² / (ν + z²) - 1, which is bounded, so an earnings jump does not inflate the next month's VaR; and by
-z (ν + 1) / sqrt(ν (ν + z²)), its signed counterpart. Nine parameters are many for a few years of returns, so the fit
is the posterior mode under the normal priors below.
"""

import math

import numpy as np

from filters.classic import innovations
from filters.classic.refitted import Refitted, Terms, derivatives, maximise, with_errors, without_errors
from filters.model import Fit, Forecast
from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import clamp, exp, sqrt

# Prior mean, prior sd and bounds, for returns of unit variance.
_PARAMETERS = {
    "mean": (0.0, 0.03, -1.0, 1.0),
    "level": (-0.2, 1.0, -6.0, 3.0),
    "slow_persistence": (0.995, 0.004, 0.9, 0.9999),
    "slow_size": (0.018, 0.008, 0.0, 0.2),
    "slow_sign": (0.008, 0.01, -0.1, 0.1),
    "fast_persistence": (0.85, 0.08, 0.0, 0.98),
    "fast_size": (0.025, 0.02, 0.0, 0.3),
    "fast_sign": (0.02, 0.02, -0.2, 0.2),
    "log_excess_nu": (1.5, 0.6, -2.0, 5.0),  # ln(ν - 2)
}
_MEANS, _SDS, _LOWS, _HIGHS = np.array(list(_PARAMETERS.values())).T
_REACH = 7.0  # of the components' sum


def _shape(estimates: Array) -> Array:
    return np.array([2 + math.exp(estimates[-1])])


def _log_densities(estimates: Array, returns: Array, components: Array) -> Array:
    """Also moves `components` past the returns."""
    shape = _shape(estimates)
    z, log_scales = _filter(estimates, float(shape[0]), returns, components)
    to_unit = math.sqrt(1 - 2 / shape[0])
    return np.asarray(innovations.log_density(z * to_unit, shape) + math.log(to_unit) - log_scales)


class ScoreDriven(Refitted):
    """`state.carried` is tomorrow's two components."""

    def _units(self) -> tuple[Array, Array]:
        """Estimates are centre + spread × x, where x has a standard normal prior."""
        sd, centre, spread = float(self.window.std()), _MEANS.copy(), _SDS.copy()
        centre[1] += math.log(sd)
        spread[0] *= sd
        return centre, spread

    def _log_posterior(self) -> Terms:
        (centre, spread), returns = self._units(), self.window
        return lambda x: _log_densities(centre + spread * x, returns, np.zeros(2)) - x @ x / (2 * len(returns))

    def estimate(self, thorough: bool) -> Array:
        centre, spread = self._units()
        starts = [(self.state.estimates - centre) / spread] if len(self.state.estimates) else []
        bounds = list(zip((_LOWS - _MEANS) / _SDS, (_HIGHS - _MEANS) / _SDS, strict=True))
        terms, days = self._log_posterior(), len(self.window)
        # In these units the summed log posterior has a Hessian near the identity, which is the optimiser's first guess.
        best = maximise(
            lambda x: terms(x) * days / 4, starts + [np.zeros(len(centre))] * thorough, bounds, tolerance=1e-4
        )
        return np.asarray(centre + spread * best)

    def run(self) -> None:
        self.state.carried = np.zeros(2)
        _log_densities(self.state.estimates, self.window, self.state.carried)

    def step(self) -> float:
        return float(_log_densities(self.state.estimates, self.state.returns[-1:], self.state.carried)[0])

    def predict(self) -> Forecast:
        state, settings, shape = self.state, self.settings, _shape(self.state.estimates)
        mean, to_sd = float(state.estimates[0]), 1 / math.sqrt(1 - 2 / shape[0])
        scale = math.exp(state.estimates[1] + np.clip(state.carried.sum(), -_REACH, _REACH))
        shocks = innovations.draw(shape, max(settings.horizons), settings.paths, derive(self.key, state.day))
        _simulate(single(state.estimates), float(shape[0]), single(state.carried), shocks)
        distributions = {1: innovations.scaled(mean, scale * to_sd, shape)} | cumulate(shocks, mean, settings.horizons)
        return Forecast(distributions, without_errors(list(_PARAMETERS), state.estimates))

    def describe(self) -> Fit:
        """The errors are the posterior's, from its curvature."""
        (centre, spread), estimates, terms = self._units(), self.state.estimates, self._log_posterior()
        hessian = derivatives(lambda x: derivatives(terms, x, 1e-3).sum(axis=0), (estimates - centre) / spread, 1e-2)
        found = with_errors(list(_PARAMETERS), estimates, np.linalg.pinv(-hessian) * np.outer(spread, spread))
        return Fit(
            len(self.window),
            estimates=found,
            log_likelihood=float(_log_densities(estimates, self.window, np.zeros(2)).sum()),
        )


@kernel
def _filter(estimates: Array, nu: float, returns: Array, components: Array) -> tuple[Array, Array]:
    mean, level, slow_persistence, slow_size, slow_sign, fast_persistence, fast_size, fast_sign, _ = estimates
    slow, fast = components
    shocks, log_scales = np.empty(len(returns)), np.empty(len(returns))
    for t in range(len(returns)):
        log_scales[t] = level + min(max(slow + fast, -_REACH), _REACH)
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
            row[i] = z * exp(level + clamp(slow[i] + fast[i], -_REACH, _REACH))
            sign = -z * (nu + f32(1)) / sqrt(nu * (nu + z * z))
            size = sign * sign * (nu / (nu + f32(1))) - f32(1)
            slow[i] = slow_persistence * slow[i] + slow_size * size + slow_sign * sign
            fast[i] = fast_persistence * fast[i] + fast_size * size + fast_sign * sign
