"""GARCH, GJR, TARCH and EGARCH of order (1, 1), with an AR(1) mean.

Each is a recursion s_t = ω + news(ε_t-1) + β s_t-1, where s is σ², σ or ln σ². It starts from an exponentially
weighted mean of the first 75 residuals, as the `arch` package does, so that the two likelihoods are equal.
"""

import math

import numpy as np

from filters.classic import innovations
from filters.classic.refitted import (
    Refitted,
    Terms,
    derivatives,
    maximise,
    robust_covariance,
    with_errors,
    without_errors,
)
from filters.model import Context, Fit, Forecast
from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import clamp, exp, sqrt

LOG, SD, VARIANCE = 0, 1, 2  # what the recursion runs on
_POWERS = {"garch": VARIANCE, "gjr": VARIANCE, "tarch": SD, "egarch": LOG}
_MEAN_ABSOLUTE = math.sqrt(2 / math.pi)
_LOG_REACH = 12.0  # an EGARCH can explode
_NAMES = ("constant", "ar", "omega", "alpha", "gamma", "beta")
OMEGA, ALPHA, GAMMA, BETA, SHAPE = range(2, 7)


class Garch(Refitted):
    """`state.carried` is tomorrow's s. Estimates always hold a γ, which plain GARCH fixes at zero."""

    def __init__(self, kind: str, errors: str, context: Context) -> None:
        super().__init__(context)
        self.power, self.errors = _POWERS[kind], innovations.FAMILIES[errors]
        names = (*_NAMES, *self.errors.names)
        self.free = np.array([kind != "garch" or name != "gamma" for name in names])
        self.names = [name for name, free in zip(names, self.free, strict=True) if free]

    def _full(self, free: Array) -> Array:
        full = np.zeros(len(self.free))
        full[self.free] = free
        return full

    def _rescaled(self, estimates: Array, factor: float) -> Array:
        """The estimates for returns `factor` times as large."""
        out = estimates.copy()
        out[0] *= factor
        out[OMEGA] = (
            out[OMEGA] + 2 * math.log(factor) * (1 - out[BETA])
            if self.power == LOG
            else out[OMEGA] * factor**self.power
        )
        return out

    def _backcast(self, returns: Array) -> float:
        slope, constant = np.polyfit(returns[:-1], returns[1:], 1)
        residuals = (returns[1:] - constant - slope * returns[:-1])[:75]
        level = np.average(np.abs(residuals) ** (self.power or 2), weights=0.94 ** np.arange(len(residuals)))
        return math.log(max(level, 1e-12)) if self.power == LOG else float(level)

    def log_likelihood(self, returns: Array) -> Terms:
        backcast = self._backcast(returns)

        def terms(free: Array) -> Array:
            estimates = self._full(free)
            z, sd, _ = _filter(estimates, self.power, returns, backcast)
            return innovations.log_density(z, estimates[SHAPE:]) - np.log(sd)

        return terms

    def estimate(self, thorough: bool) -> Array:
        # The optimiser sees returns of unit variance, so that its tolerances mean the same for every asset.
        scale = float(self.window.std())
        starts = [self._rescaled(self.state.estimates, 1 / scale)] if len(self.state.estimates) else []
        if self.power == LOG:
            guesses = [(0.0, 0.12, -0.05, 0.98), (0.0, 0.3, 0.0, 0.7)]
            bounds, limits = [(-3.0, 3.0), (-1.0, 2.0), (-1.0, 1.0), (0.0, 0.9999)], None
        else:
            guesses = [(0.02, 0.05, 0.04, 0.91), (0.3, 0.15, 0.04, 0.55)]
            bounds = [(1e-8, 10.0), (0.0, 1.0), (-1.0, 2.0), (0.0, 1.0)]
            rows = np.zeros((2, len(self.free) + 1))
            rows[0, ALPHA : BETA + 1], rows[0, -1], rows[1, ALPHA:BETA] = (1, 0.5, 1), 1, -1  # stationary; positive
            limits = rows[:, np.append(self.free, True)]
        starts += [np.array([0, 0, *guess, *self.errors.start]) for guess in guesses if thorough]
        bounds = [(-2.0, 2.0), (-0.99, 0.99), *bounds, *self.errors.bounds]
        free_bounds = [bound for bound, free in zip(bounds, self.free, strict=True) if free]
        best = maximise(
            self.log_likelihood(self.window / scale), [start[self.free] for start in starts], free_bounds, limits
        )
        return self._rescaled(self._full(best), scale)

    def run(self) -> None:
        self.state.carried = np.array(
            [_filter(self.state.estimates, self.power, self.window, self._backcast(self.window))[2]]
        )

    def step(self) -> float:
        state, estimates = self.state, self.state.estimates
        sd = _sd(self.power, float(state.carried[0]))
        residual = float(state.returns[-1] - estimates[0] - estimates[1] * state.returns[-2])
        state.carried = np.array([_advance(estimates, self.power, float(state.carried[0]), residual, sd)])
        return float(innovations.log_density(np.array(residual / sd), estimates[SHAPE:])) - math.log(sd)

    def predict(self) -> Forecast:
        state, estimates, settings = self.state, self.state.estimates, self.settings
        level, last, shape = float(state.carried[0]), float(state.returns[-1]), estimates[SHAPE:]
        first = innovations.scaled(float(estimates[0] + estimates[1] * last), _sd(self.power, level), shape)
        shocks = innovations.draw(shape, max(settings.horizons), settings.paths, derive(self.key, state.day))
        longer = cumulate(_simulate(single(estimates), self.power, level, last, shocks), 0.0, settings.horizons)
        return Forecast({1: first} | longer, without_errors(self.names, estimates[self.free]))

    def describe(self) -> Fit:
        estimates, scale = self.state.estimates, float(self.window.std())
        unit = self._rescaled(estimates, 1 / scale)[self.free]
        jacobian = derivatives(lambda free: self._rescaled(self._full(free), scale)[self.free], unit)
        covariance = jacobian @ robust_covariance(self.log_likelihood(self.window / scale), unit) @ jacobian.T
        terms = self.log_likelihood(self.window)(estimates[self.free])
        return Fit(
            len(terms),
            estimates=with_errors(self.names, estimates[self.free], covariance),
            log_likelihood=float(terms.sum()),
        )


@kernel
def _sd(power: int, level: float) -> float:
    return math.exp(level / 2) if power == LOG else max(level if power == SD else math.sqrt(max(level, 0.0)), 1e-6)


@inline
def _next_level(estimates: Array, power: int, level: float, residual: float, sd: float) -> float:
    omega, alpha, gamma, beta = estimates[OMEGA], estimates[ALPHA], estimates[GAMMA], estimates[BETA]
    if power == LOG:
        z = residual / sd
        return float(
            min(max(omega + alpha * (abs(z) - _MEAN_ABSOLUTE) + gamma * z + beta * level, -2 * _LOG_REACH), _LOG_REACH)
        )
    size = abs(residual) if power == SD else residual * residual
    return float(omega + (alpha + gamma * (residual < 0)) * size + beta * level)


@kernel
def _advance(estimates: Array, power: int, level: float, residual: float, sd: float) -> float:
    return _next_level(estimates, power, level, residual, sd)


@kernel
def _filter(estimates: Array, power: int, returns: Array, backcast: float) -> tuple[Array, Array, float]:
    """Standardised residuals and σ for returns[1:], and the next s."""
    z, sd = np.empty(len(returns) - 1), np.empty(len(returns) - 1)
    news = 0.0 if power == LOG else estimates[ALPHA] + estimates[GAMMA] / 2
    level = estimates[OMEGA] + (news + estimates[BETA]) * backcast
    for t in range(len(z)):
        residual = returns[t + 1] - estimates[0] - estimates[1] * returns[t]
        sd[t] = _sd(power, level)
        z[t] = residual / sd[t]
        level = _next_level(estimates, power, level, residual, sd[t])
    return z, sd, level


@kernel
def _simulate(estimates: Array, power: int, level: float, last: float, shocks: Array) -> Array:
    """Turns shocks (days, paths) into returns, in place."""
    constant, ar, omega, alpha, gamma, beta = estimates[:SHAPE]
    levels, before = np.full(shocks.shape[1], f32(level)), np.full(shocks.shape[1], f32(last))
    for day in range(len(shocks)):
        row = shocks[day]
        if power == LOG:
            for i in range(len(row)):
                z = row[i]
                row[i] = z * exp(f32(0.5) * levels[i])
                news = alpha * (abs(z) - f32(_MEAN_ABSOLUTE)) + gamma * z
                levels[i] = clamp(omega + news + beta * levels[i], -2 * _LOG_REACH, _LOG_REACH)
        else:
            for i in range(len(row)):
                residual = row[i] * (levels[i] if power == SD else sqrt(levels[i]))
                size = abs(residual) if power == SD else residual * residual
                weight = alpha + gamma if residual < 0 else alpha
                row[i], levels[i] = residual, clamp(omega + weight * size + beta * levels[i], 1e-12, 1e8)
        for i in range(len(row)):
            before[i] = row[i] = constant + ar * before[i] + row[i]
    return shocks
