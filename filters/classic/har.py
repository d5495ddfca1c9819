"""Corsi's HAR model of realized variance, driving Student-t returns.

Least squares forecasts tomorrow's ln RV from the logs of the last day's, week's and month's RV, and from the size of
a fall today. Maximum likelihood on the returns then maps that forecast f to ln σ² = scale + slope × f, which also
takes in the overnight move.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.classic import innovations
from filters.classic.refitted import (
    WINDOW_DAYS,
    Refitted,
    RefittedState,
    Terms,
    maximise,
    robust_covariance,
    with_errors,
    without_errors,
)
from filters.model import Context, Fit, Forecast, Observation
from filters.numerics.arrays import Array, f32, nothing, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import kernel
from filters.numerics.random import derive, twin_normals
from filters.numerics.vector_math import at_least, clamp, exp, log

_WEEK, _MONTH = 5, 22
_LARGEST_FALL = 4.0
_NAMES = ("constant", "daily", "weekly", "monthly", "fall", "noise", "mean", "scale", "slope", "nu")
NOISE, MEAN, SCALE, SLOPE, NU = range(5, 10)


@dataclass
class HarState(RefittedState):
    """A refitted model's state, with the history of realized variances."""

    realized: Array = field(default_factory=nothing)  # by day of `returns`, gaps filled
    observed: Array = field(default_factory=nothing)
    last_realized: float = math.nan


class Har(Refitted):
    """`state.carried` is the forecast of tomorrow's ln RV."""

    state: HarState

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state = HarState()

    def start(self, observation: Observation) -> None:
        super().start(observation)
        self.state.last_realized = observation.realized_variance

    def remember(self, observation: Observation) -> None:
        super().remember(observation)
        state, observed = self.state, observation.realized_variance > 0
        if observed:
            state.last_realized = max(observation.realized_variance, self.settings.variance_floor)
        elif len(state.estimates):
            # The forecast, nudged by the day's return, so that the model still follows the market if RV stops.
            surprise = min((observation.log_return / self._sd()) ** 2, 25.0)
            # The weekly and monthly terms want the mean of RV, and the daily one, a logarithm, its median.
            lift = state.estimates[NOISE] ** 2 / 2 * (1 - state.estimates[1])
            state.last_realized = math.exp(state.carried[0] + lift) * (0.85 + 0.15 * surprise)
        state.realized, state.observed = (
            np.append(state.realized, state.last_realized),
            np.append(state.observed, observed),
        )

    def _regressors(self, days: int) -> Array:
        """A row for each of the last `days` days that has a month behind it."""
        realized, returns = (
            self.state.realized[-days - _MONTH + 1 :],
            self.state.returns[-days - _MONTH + 1 :][_MONTH - 1 :],
        )
        sums = np.append(0, np.cumsum(realized))
        week, month = ((sums[_MONTH:] - sums[_MONTH - span : -span]) / span for span in (_WEEK, _MONTH))
        fall = np.clip(-returns / np.sqrt(month), 0, _LARGEST_FALL)
        return np.column_stack([np.ones(len(fall)), np.log([realized[_MONTH - 1 :], week, month]).T, fall])

    def _regression(self) -> tuple[Array, Array]:
        rows = self._regressors(WINDOW_DAYS)[:-1]
        usable = self.state.observed[-len(rows) :] > 0
        if usable.sum() < 40:
            raise FloatingPointError("too few days have a realized variance")
        return rows[usable], np.log(self.state.realized[-len(rows) :][usable])

    def _terms(self, coefficients: Array) -> Terms:
        forecasts = self._regressors(WINDOW_DAYS)[:-1] @ coefficients
        returns = self.state.returns[-len(forecasts) :]

        def terms(parameters: Array) -> Array:
            log_sd = (parameters[1] + parameters[2] * forecasts) / 2
            return np.asarray(
                innovations.log_density((returns - parameters[0]) * np.exp(-log_sd), parameters[3:]) - log_sd
            )

        return terms

    def estimate(self, thorough: bool) -> Array:
        rows, targets = self._regression()
        coefficients = np.linalg.lstsq(rows, targets, rcond=None)[0]
        starts = [self.state.estimates[MEAN:]] if len(self.state.estimates) else []
        starts += [np.array([0, math.log(self.window.var()) - targets.mean(), 1, 8])] * thorough
        sd = float(self.window.std())
        bounds = [(-sd, sd), (-30.0, 30.0), (0.5, 1.5), *innovations.FAMILIES["t"].bounds]
        return np.array(
            [*coefficients, (targets - rows @ coefficients).std(), *maximise(self._terms(coefficients), starts, bounds)]
        )

    def run(self) -> None:
        self.state.carried = self._regressors(1) @ self.state.estimates[:NOISE]

    def _sd(self) -> float:
        return math.exp((self.state.estimates[SCALE] + self.state.estimates[SLOPE] * self.state.carried[0]) / 2)

    def step(self) -> float:
        estimates, sd = self.state.estimates, self._sd()
        self.run()
        return float(
            innovations.log_density((self.state.returns[-1] - estimates[MEAN]) / sd, estimates[NU:])
        ) - math.log(sd)

    def predict(self) -> Forecast:
        state, estimates, settings = self.state, self.state.estimates, self.settings
        key, days = derive(self.key, state.day), max(settings.horizons)
        shocks = innovations.draw(estimates[NU:], days, settings.paths, key)
        noise = twin_normals(days, settings.paths, derive(key, "RV"), -1.0)
        _simulate(single(estimates), single(state.realized[-_MONTH:]), float(state.carried[0]), shocks, noise)
        first = innovations.scaled(float(estimates[MEAN]), self._sd(), estimates[NU:])
        return Forecast(
            {1: first} | cumulate(shocks, float(estimates[MEAN]), settings.horizons), without_errors(_NAMES, estimates)
        )

    def describe(self) -> Fit:
        """The likelihood is that of the returns. The second stage's errors take the first as known."""
        estimates, (rows, targets) = self.state.estimates, self._regression()
        bread, scores = np.linalg.pinv(rows.T @ rows), rows * (targets - rows @ estimates[:NOISE])[:, None]
        terms = self._terms(estimates[:NOISE])
        found = with_errors(_NAMES[:NOISE], estimates[:NOISE], bread @ scores.T @ scores @ bread)
        found["noise"] = (float(estimates[NOISE]), float(estimates[NOISE]) / math.sqrt(2 * len(rows)))
        found |= with_errors(_NAMES[MEAN:], estimates[MEAN:], robust_covariance(terms, estimates[MEAN:]))
        values = terms(estimates[MEAN:])
        return Fit(len(values), estimates=found, log_likelihood=float(values.sum()))


@kernel
def _simulate(estimates: Array, recent: Array, first: float, shocks: Array, noise: Array) -> None:
    """Turns shocks (days, paths) into residuals, and the noise into realized variances, in place."""
    constant, daily, weekly, monthly, fall, spread, _, scale, slope, _ = estimates
    paths = shocks.shape[1]
    forecast, week, month = (
        np.full(paths, f32(first)),
        np.full(paths, recent[-_WEEK:].sum()),
        np.full(paths, recent.sum()),
    )
    for day in range(len(shocks)):
        residuals, realized = shocks[day], noise[day]
        for i in range(paths):
            residuals[i] *= exp(f32(0.5) * (scale + slope * forecast[i]))
            forecast[i] = clamp(forecast[i] + spread * realized[i], -25.0, 12.0)
            realized[i] = exp(forecast[i])
        for sums, span in ((week, _WEEK), (month, _MONTH)):
            leaving = noise[day - span] if day >= span else np.full(paths, recent[_MONTH - span + day])
            for i in range(paths):
                sums[i] = at_least(sums[i] - leaving[i], 0.0) + realized[i]
        for i in range(paths):
            log_month = log(month[i] * f32(1 / _MONTH))
            drop = clamp(-residuals[i] * exp(f32(-0.5) * log_month), 0.0, _LARGEST_FALL)
            forecast[i] = (
                constant
                + daily * forecast[i]
                + weekly * log(week[i] * f32(1 / _WEEK))
                + monthly * log_month
                + fall * drop
            )
