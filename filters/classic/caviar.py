"""Engle and Manganelli's asymmetric-slope CAViaR: q_t = b0 + b1 q_t-1 + b2 r⁺_t-1 + b3 r⁻_t-1, for each level.

It forecasts the next day's quantiles and nothing else: no density, so no score and no weight in the pool.
"""

import math
from functools import partial

import numpy as np
from scipy import optimize

from filters.classic.refitted import Refitted, derivatives, with_errors, without_errors
from filters.evaluation.backtests import tick_loss
from filters.model import Fit, Forecast
from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_NAMES = ("constant", "persistence", "up", "down")


class Caviar(Refitted):
    """`state.estimates` is (levels, 4), and `state.carried` tomorrow's quantiles."""

    def _quantiles(self, level: float, parameters: Array) -> Array:
        """For each day of the window, and the day after."""
        return _recursion(parameters, self.window, float(np.quantile(self.window[:300], level)))

    def estimate(self, thorough: bool) -> Array:
        return np.array([self._fit_level(index, level, thorough) for index, level in enumerate(self.settings.levels)])

    def _fit_level(self, index: int, level: float, thorough: bool) -> Array:
        returns, scale = self.window / self.window.std(), np.array([self.window.std(), 1, 1, 1])
        first, typical = float(np.quantile(returns[:300], level)), float(np.quantile(returns, level))
        starts = [self.state.estimates[index] / scale] if len(self.state.estimates) else []
        for persistence, tilt in ((0.92, 1.0), (0.85, 0.4), (0.6, 0.7)) if thorough else ():
            slope = typical * (1 - persistence)
            starts.append(np.array([0.2 * slope, persistence, tilt * slope, (2 - tilt) * slope]))
        # With a handful of breaches to go by, an unrestricted fit can have VaR fall after a loss, even below zero.
        bounds = [(-10.0, 0.0), (0.0, 0.999), (-3.0, 0.0), (-3.0, 0.0)]
        options = {"xatol": 1e-3, "fatol": 1e-7, "maxfev": 2000}
        results = [
            optimize.minimize(
                _loss,
                np.clip(start, *np.array(bounds).T),
                (returns, first, level),
                "Nelder-Mead",
                bounds=bounds,
                options=options,
            )
            for start in starts
        ]
        best = min(results, key=lambda result: result.fun)
        if not math.isfinite(best.fun):
            raise FloatingPointError("the tick loss is not finite")
        return np.asarray(best.x * scale)

    def run(self) -> None:
        fitted = zip(self.settings.levels, self.state.estimates, strict=True)
        self.state.carried = np.array([self._quantiles(level, parameters)[-1] for level, parameters in fitted])

    def step(self) -> None:
        fitted = zip(self.state.estimates, self.state.carried.tolist(), strict=True)
        self.state.carried = np.array([_recursion(p, self.state.returns[-1:], quantile)[-1] for p, quantile in fitted])

    def _names(self, level: float) -> list[str]:
        return [f"{name}[{level}]" for name in _NAMES]

    def predict(self) -> Forecast:
        levels = self.settings.levels
        names = [name for level in levels for name in self._names(level)]
        quantiles = dict(zip(levels, np.sort(self.state.carried).tolist(), strict=True))  # separate fits may cross
        return Forecast({}, without_errors(names, self.state.estimates.reshape(-1)), {1: quantiles})

    def describe(self) -> Fit:
        """The likelihood is the asymmetric Laplace one, which the tick loss maximises, summed over the levels."""
        estimates: dict[str, tuple[float, float]] = {}
        log_likelihood, days = 0.0, len(self.window)
        for level, parameters in zip(self.settings.levels, self.state.estimates, strict=True):
            quantiles = self._quantiles(level, parameters)[:-1]
            slopes, misses = (
                derivatives(partial(self._quantiles, level), parameters)[:-1],
                np.abs(self.window - quantiles),
            )
            width = np.sort(misses)[min(max(round(35 + 500 * level), 1), days // 4)]
            bread = np.linalg.pinv(slopes[misses <= width].T @ slopes[misses <= width] / (2 * width))
            estimates |= with_errors(
                self._names(level), parameters, level * (1 - level) * bread @ slopes.T @ slopes @ bread
            )
            log_likelihood += days * (
                math.log(level * (1 - level) / tick_loss(-self.window, -quantiles, level).mean()) - 1
            )
        return Fit(days, estimates=estimates, log_likelihood=log_likelihood)


@kernel
def _recursion(parameters: Array, returns: Array, first: float) -> Array:
    quantiles = np.empty(len(returns) + 1)
    quantiles[0] = first
    for t, value in enumerate(returns):
        news = parameters[2] * max(value, 0.0) + parameters[3] * max(-value, 0.0)
        quantiles[t + 1] = parameters[0] + news + parameters[1] * quantiles[t]
    return quantiles


@kernel
def _loss(parameters: Array, returns: Array, first: float, level: float) -> float:
    misses = returns - _recursion(parameters, returns, first)[:-1]
    return float((misses * (level - (misses < 0))).mean())
