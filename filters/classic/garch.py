"""GARCH, GJR, TARCH and EGARCH of order (1, 1), with an AR(1) mean.

Each is a recursion s_t = ω + news(ε_t-1) + β s_t-1, where s is σ², σ or ln σ². It starts from an exponentially
weighted mean of the first 75 residuals, as the `arch` package does, so that the two likelihoods are equal.
"""

import math
from functools import cache

import numpy as np

from filters.classic import innovations, location_scale
from filters.classic.newton import Height, Objective, Region, highest
from filters.classic.refitted import Refitted, Terms, derivatives, robust_covariance, with_errors, without_errors
from filters.model import Context, Fit, Forecast
from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import clamp, exp, sqrt

LOG, SD, VARIANCE = 0, 1, 2  # what the recursion runs on
_POWERS = {"garch": VARIANCE, "gjr": VARIANCE, "tarch": SD, "egarch": LOG}
_MEAN_ABSOLUTE = math.sqrt(2 / math.pi)
_LOG_REACH = 12.0  # an EGARCH can explode
_NAMES = ("constant", "ar", "omega", "alpha", "gamma", "beta")
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
_LEAST_SD = 1e-6
_NO_NEWS = 1e-6
CONSTANT, AR, OMEGA, ALPHA, GAMMA, BETA, SHAPE = range(7)
Z, SIGMA, SLOPES = range(3)  # the rows that the filter gives


class Garch(Refitted):
    """`state.carried` is tomorrow's s. Estimates always hold a γ, which plain GARCH fixes at zero."""

    def __init__(self, kind: str, errors: str, context: Context) -> None:
        super().__init__(context)
        self.power, self.errors = _POWERS[kind], innovations.FAMILIES[errors]
        names = (*_NAMES, *self.errors.names)
        self.free = np.array([kind != "garch" or name != "gamma" for name in names])
        self.names = [name for name, free in zip(names, self.free, strict=True) if free]
        self._region = _region(self.power, self.errors, tuple(self.free))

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
        before, after = returns[:-1] - returns[:-1].sum() / (len(returns) - 1), returns[1:]
        spread, weights = float(before.dot(before)), _BACKCAST_WEIGHTS[: len(after)]
        slope = float(before.dot(after)) / spread if spread else 0.0
        residuals = after[: len(weights)] - after.sum() / len(after) - slope * before[: len(weights)]
        level = float(weights.dot(np.abs(residuals) ** (self.power or 2)) / weights.sum())
        return math.log(max(level, 1e-12)) if self.power == LOG else level

    def log_likelihood(self, returns: Array) -> Terms:
        backcast = self._backcast(returns)

        def terms(free: Array) -> Array:
            estimates = self._full(free)
            rows = _filter(estimates, self.power, returns, backcast)[0]
            return np.asarray(innovations.log_density(rows[Z], estimates[SHAPE:]) - np.log(rows[SIGMA]))

        return terms

    def _objective(self, returns: Array) -> Objective:
        """Of the free parameters, with ν inverted."""
        backcast, regressors = self._backcast(returns), np.full((2, len(returns) - 1), -1.0)
        regressors[AR] = -returns[:-1]
        moving = slice(None) if self.free[GAMMA] else self.free[:SHAPE]

        def objective(free: Array) -> Height:
            estimates = location_scale.with_nu_inverted(self._full(free), self.errors)
            rows = _filter(estimates, self.power, returns, backcast)[0]
            sd, slopes = rows[SIGMA], rows[SLOPES:][moving]
            return location_scale.height(rows[Z], np.log(sd), regressors / sd, slopes, estimates[SHAPE:])

        return objective

    def estimate(self, thorough: bool) -> Array:
        # The optimiser sees returns of unit variance, so that its bounds mean the same for every asset.
        scale = self.window_sd
        starts = [self._rescaled(self.state.estimates, 1 / scale)] if len(self.state.estimates) else []
        if self.power == LOG:
            guesses = [(0.0, 0.12, -0.05, 0.98), (0.0, 0.3, 0.0, 0.7)]
        else:
            guesses = [(0.02, 0.05, 0.04, 0.91), (0.3, 0.15, 0.04, 0.55)]
        # Without news, a drifting σ is a local optimum that the last estimates would never leave.
        if thorough or abs(starts[0][ALPHA]) + abs(starts[0][GAMMA]) < _NO_NEWS:
            starts += [np.array([0, 0, *guess, *self.errors.start]) for guess in guesses]
        starts = [location_scale.with_nu_inverted(start, self.errors)[self.free] for start in starts]
        best = highest(self._objective(self.window / scale), starts, self._region, thorough).point
        return self._rescaled(location_scale.with_nu_inverted(self._full(best), self.errors), scale)

    def run(self) -> None:
        window = self.window
        self.state.carried = np.array([_filter(self.state.estimates, self.power, window, self._backcast(window))[1]])

    def _sd(self, level: float) -> float:
        if self.power == LOG:
            return math.exp(level / 2)
        return max(level if self.power == SD else math.sqrt(max(level, 0.0)), _LEAST_SD)

    def step(self) -> float:
        """One day of `_filter`, in plain numbers: a call to a kernel costs more than this."""
        state, level = self.state, self.state.carried.item()
        constant, ar, omega, alpha, gamma, beta, *shape = state.estimates.tolist()
        residual, sd = state.returns.item(-1) - constant - ar * state.returns.item(-2), self._sd(level)
        if self.power == LOG:
            news = alpha * (abs(residual / sd) - _MEAN_ABSOLUTE) + gamma * residual / sd
            state.carried[0] = min(max(omega + news + beta * level, -2 * _LOG_REACH), _LOG_REACH)
        else:
            size = abs(residual) if self.power == SD else residual * residual
            state.carried[0] = omega + (alpha + gamma * (residual < 0)) * size + beta * level
        return innovations.log_density_at(residual / sd, shape) - math.log(sd)

    def pit(self, log_return: float) -> float:
        state = self.state
        residual = log_return - state.estimates.item(CONSTANT) - state.estimates.item(AR) * state.returns.item(-1)
        return innovations.cdf_at(residual / self._sd(state.carried.item()), state.estimates[SHAPE:].tolist())

    def predict(self) -> Forecast:
        state, estimates, settings = self.state, self.state.estimates, self.settings
        level, last, shape = float(state.carried[0]), float(state.returns[-1]), estimates[SHAPE:]
        first = innovations.scaled(float(estimates[CONSTANT] + estimates[AR] * last), self._sd(level), shape)
        shocks = innovations.draw(shape, max(settings.horizons), settings.paths, derive(self.key, state.day))
        longer = cumulate(_simulate(single(estimates), self.power, level, last, shocks), 0.0, settings.horizons)
        return Forecast({1: first} | longer, without_errors(self.names, estimates[self.free]))

    def describe(self) -> Fit:
        estimates, scale = self.state.estimates, self.window_sd
        unit = self._rescaled(estimates, 1 / scale)[self.free]
        jacobian = derivatives(lambda free: self._rescaled(self._full(free), scale)[self.free], unit)
        covariance = jacobian @ robust_covariance(self.log_likelihood(self.window / scale), unit) @ jacobian.T
        terms = self.log_likelihood(self.window)(estimates[self.free])
        return Fit(
            len(terms),
            estimates=with_errors(self.names, estimates[self.free], covariance),
            log_likelihood=float(terms.sum()),
        )


@cache
def _region(power: int, errors: innovations.Errors, free: tuple[bool, ...]) -> Region:
    if power == LOG:
        # Short samples often favour α < 0, under which a large move lowers σ, and the recursion then runs wild.
        bounds, limits = [(-3.0, 3.0), (0.0, 2.0), (-1.0, 1.0), (0.0, 0.9999)], None
    else:
        bounds = [(1e-8, 10.0), (0.0, 1.0), (-1.0, 2.0), (0.0, 1.0)]
        rows = np.zeros((2, len(free) + 1))
        rows[0, ALPHA : BETA + 1], rows[0, -1], rows[1, ALPHA:BETA] = (1, 0.5, 1), 1, -1  # stationary; positive
        limits = rows[:, np.append(free, True)]
    bounds = [(-2.0, 2.0), (-0.99, 0.99), *bounds, *errors.bounds]
    return Region([bound for bound, is_free in zip(bounds, free, strict=True) if is_free], limits)


@kernel
def _filter(estimates: Array, power: int, returns: Array, backcast: float) -> tuple[Array, float]:
    """For returns[1:], rows of z, σ and the slopes of ln σ in the six parameters; and the next s."""
    omega, alpha, gamma, beta = estimates[OMEGA], estimates[ALPHA], estimates[GAMMA], estimates[BETA]
    rows = np.empty((SLOPES + SHAPE, len(returns) - 1))
    by_constant, by_ar, by_omega, by_beta = 0.0, 0.0, 1.0, backcast
    by_alpha = 0.0 if power == LOG else backcast
    by_gamma = by_alpha / 2
    level = omega + alpha * by_alpha + gamma * by_gamma + beta * backcast
    for t in range(len(returns) - 1):
        residual = returns[t + 1] - estimates[CONSTANT] - estimates[AR] * returns[t]
        sign = math.copysign(1.0, residual)
        if power == LOG:
            sd, to_log_sd = math.exp(level / 2), 0.5
            size, signed = abs(residual / sd) - _MEAN_ABSOLUTE, residual / sd
            by_residual = (alpha * sign + gamma) / sd
            by_level = beta - by_residual * residual / 2
        else:
            sd, to_log_sd = level if power == SD else math.sqrt(abs(level)), 1 / (power * level)
            if level < 0 or sd < _LEAST_SD:
                sd, to_log_sd = _LEAST_SD, 0.0
            size, falls = abs(residual) if power == SD else residual * residual, (1 - sign) / 2
            signed, by_level = falls * size, beta
            by_residual = (alpha + gamma * falls) * (sign if power == SD else 2 * residual)
        rows[Z, t], rows[SIGMA, t] = residual / sd, sd
        for k, slope in enumerate((by_constant, by_ar, by_omega, by_alpha, by_gamma, by_beta)):
            rows[SLOPES + k, t] = to_log_sd * slope
        by_constant = by_level * by_constant - by_residual
        by_ar = by_level * by_ar - by_residual * returns[t]
        by_omega = by_level * by_omega + 1
        by_alpha = by_level * by_alpha + size
        by_gamma = by_level * by_gamma + signed
        by_beta = by_level * by_beta + level
        level = omega + alpha * size + gamma * signed + beta * level
        if power == LOG and (level < -2 * _LOG_REACH or level > _LOG_REACH):
            level = _LOG_REACH if level > 0 else -2 * _LOG_REACH
            by_constant = by_ar = by_omega = by_alpha = by_gamma = by_beta = 0.0
    return rows, level


@kernel
def _simulate(estimates: Array, power: int, level: float, last: float, shocks: Array) -> Array:
    """Turns shocks (days, paths) into returns, in place."""
    constant, ar, omega = estimates[CONSTANT], estimates[AR], estimates[OMEGA]
    alpha, gamma, beta = estimates[ALPHA], estimates[GAMMA], estimates[BETA]
    days, paths = shocks.shape
    levels, before = np.empty(paths, np.float32), np.empty(paths, np.float32)
    for i in range(paths):
        levels[i], before[i] = level, last
    for day in range(days):
        if power == LOG:
            for i in range(paths):
                z = shocks[day, i]
                before[i] = shocks[day, i] = constant + ar * before[i] + z * exp(f32(0.5) * levels[i])
                news = alpha * (abs(z) - f32(_MEAN_ABSOLUTE)) + gamma * z
                levels[i] = clamp(omega + news + beta * levels[i], -2 * _LOG_REACH, _LOG_REACH)
        else:
            for i in range(paths):
                residual = shocks[day, i] * (levels[i] if power == SD else sqrt(levels[i]))
                size = abs(residual) if power == SD else residual * residual
                weight = alpha + gamma if residual < 0 else alpha
                levels[i] = clamp(omega + weight * size + beta * levels[i], 1e-12, 1e8)
                before[i] = shocks[day, i] = constant + ar * before[i] + residual
    return shocks
