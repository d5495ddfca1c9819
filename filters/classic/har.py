"""Corsi's HAR model of realized variance, driving Student-t returns.

Least squares forecasts tomorrow's ln RV from the logs of the last day's, week's and month's RV, and from the size of
a fall today. Maximum likelihood on the returns then maps that forecast f to ln σ² = scale + slope × f, which also
takes in the overnight move.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.classic import innovations, location_scale
from filters.classic.newton import Height, Objective, Region, highest
from filters.classic.refitted import (
    WINDOW_DAYS,
    Refitted,
    RefittedState,
    robust_covariance,
    with_errors,
    without_errors,
)
from filters.model import Context, Fit, Forecast, Observation
from filters.numerics.arrays import Array, appended, f32, nothing, single
from filters.numerics.distribution import cumulate
from filters.numerics.jit import kernel
from filters.numerics.random import derive
from filters.numerics.vector_math import at_least, clamp, exp, exp_in_range, log, sqrt

_WEEK, _MONTH = 5, 22
_LARGEST_FALL = 4.0
_NAMES = ("constant", "daily", "weekly", "monthly", "fall", "noise", "mean", "scale", "slope", "nu")
CONSTANT, DAILY, WEEKLY, MONTHLY, FALL, NOISE, MEAN, SCALE, SLOPE, NU = range(10)
_ERRORS = innovations.FAMILIES["t"]
_REGION = Region([(-1.0, 1.0), (-30.0, 30.0), (0.5, 1.5), *_ERRORS.bounds])  # the mean is in sds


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
            appended(state.realized, state.last_realized),
            appended(state.observed, float(observed)),
        )

    def _regressors(self, days: int) -> Array:
        """A row for each of the last `days` days that has a month behind it."""
        realized, returns = (
            self.state.realized[-days - _MONTH + 1 :],
            self.state.returns[-days - _MONTH + 1 :][_MONTH - 1 :],
        )
        sums, rows = np.zeros(len(realized) + 1), np.ones((NOISE, len(returns)))
        realized.cumsum(out=sums[1:])
        week, month = ((sums[_MONTH:] - sums[_MONTH - span : -span]) / span for span in (_WEEK, _MONTH))
        rows[DAILY], rows[WEEKLY], rows[MONTHLY] = np.log(realized[_MONTH - 1 :]), np.log(week), np.log(month)
        rows[FALL] = np.minimum(np.maximum(-returns / np.sqrt(month), 0), _LARGEST_FALL)
        return rows.T

    def _regression(self, regressors: Array) -> tuple[Array, Array]:
        rows, targets = regressors[:-1], regressors[1:, DAILY]
        usable = self.state.observed[-len(rows) :] > 0
        count = np.count_nonzero(usable)
        if count < 40:
            raise FloatingPointError("too few days have a realized variance")
        return (rows, targets) if count == len(rows) else (rows[usable], targets[usable])

    def _objective(self, forecasts: Array, sd: float) -> Objective:
        """Of the mean in units of `sd`, the scale, the slope and 1 / ν."""
        returns, slopes = self.state.returns[-len(forecasts) :], np.zeros((3, len(forecasts)))
        slopes[1], slopes[2] = 0.5, forecasts / 2

        def objective(parameters: Array) -> Height:
            log_sd = parameters[:3].dot(slopes)
            inverse_sd = np.exp(-log_sd)
            z = (returns - parameters[0] * sd) * inverse_sd
            return location_scale.height(z, log_sd, -sd * inverse_sd[None], slopes, 1 / parameters[3:])

        return objective

    def estimate(self, thorough: bool) -> Array:
        regressors, sd = self._regressors(WINDOW_DAYS), self.window_sd
        rows, targets = self._regression(regressors)
        coefficients, units = np.linalg.lstsq(rows, targets, rcond=None)[0], np.array([sd, 1, 1, 1])
        starts = [self.state.estimates[MEAN:]] if len(self.state.estimates) else []
        if thorough:
            starts.append(np.array([0, 2 * math.log(sd) - targets.mean(), 1, *_ERRORS.start]))
        starts = [location_scale.with_nu_inverted(start / units, _ERRORS) for start in starts]
        best = highest(self._objective(regressors[:-1] @ coefficients, sd), starts, _REGION, thorough).point
        noise = (targets - rows @ coefficients).std()
        return np.concatenate([coefficients, [noise], location_scale.with_nu_inverted(best, _ERRORS) * units])

    def run(self) -> None:
        """The last row of `_regressors` times the coefficients, in plain numbers, since it is needed each day."""
        state = self.state
        constant, daily, weekly, monthly, fall, *_ = state.estimates.tolist()
        recent = state.realized[-_MONTH:].tolist()
        week, month = sum(recent[-_WEEK:]) / _WEEK, sum(recent) / _MONTH
        drop = min(max(-state.returns.item(-1) / math.sqrt(month), 0.0), _LARGEST_FALL)
        logs = daily * math.log(recent[-1]) + weekly * math.log(week) + monthly * math.log(month)
        state.carried = np.array([constant + logs + fall * drop])

    def _sd(self) -> float:
        estimates = self.state.estimates
        return math.exp((estimates.item(SCALE) + estimates.item(SLOPE) * self.state.carried.item()) / 2)

    def step(self) -> float:
        estimates, sd = self.state.estimates, self._sd()
        self.run()
        z = (self.state.returns.item(-1) - estimates.item(MEAN)) / sd
        return innovations.log_density_at(z, [estimates.item(NU)]) - math.log(sd)

    def pit(self, log_return: float) -> float:
        estimates = self.state.estimates
        return innovations.cdf_at((log_return - estimates.item(MEAN)) / self._sd(), [estimates.item(NU)])

    def predict(self) -> Forecast:
        state, estimates, settings = self.state, self.state.estimates, self.settings
        key, days = derive(self.key, state.day), max(settings.horizons)
        shocks = innovations.draw(estimates[NU:], days, settings.paths, key)
        noise = innovations.draw(nothing(), days, settings.paths, derive(key, "RV"))
        _simulate(single(estimates), single(state.realized[-_MONTH:]), float(state.carried[0]), shocks, noise)
        first = innovations.scaled(float(estimates[MEAN]), self._sd(), estimates[NU:])
        return Forecast(
            {1: first} | cumulate(shocks, float(estimates[MEAN]), settings.horizons), without_errors(_NAMES, estimates)
        )

    def describe(self) -> Fit:
        """The likelihood is that of the returns. The second stage's errors take the first as known."""
        estimates, regressors = self.state.estimates, self._regressors(WINDOW_DAYS)
        forecasts = regressors[:-1] @ estimates[:NOISE]
        returns = self.state.returns[-len(forecasts) :]

        def terms(parameters: Array) -> Array:
            log_sd = (parameters[1] + parameters[2] * forecasts) / 2
            z = (returns - parameters[0]) * np.exp(-log_sd)
            return np.asarray(innovations.log_density(z, parameters[3:]) - log_sd)

        rows, targets = self._regression(regressors)
        bread, scores = np.linalg.pinv(rows.T @ rows), rows * (targets - rows @ estimates[:NOISE])[:, None]
        found = with_errors(_NAMES[:NOISE], estimates[:NOISE], bread @ scores.T @ scores @ bread)
        found["noise"] = (float(estimates[NOISE]), float(estimates[NOISE]) / math.sqrt(2 * len(rows)))
        found |= with_errors(_NAMES[MEAN:], estimates[MEAN:], robust_covariance(terms, estimates[MEAN:]))
        values = terms(estimates[MEAN:])
        return Fit(len(values), estimates=found, log_likelihood=float(values.sum()))


@kernel
def _simulate(estimates: Array, recent: Array, first: float, shocks: Array, noise: Array) -> None:
    """Turns shocks (days, paths) into residuals, and the noise into realized variances, in place."""
    constant, daily, weekly, monthly = estimates[CONSTANT], estimates[DAILY], estimates[WEEKLY], estimates[MONTHLY]
    fall, spread, scale, slope = estimates[FALL], estimates[NOISE], estimates[SCALE], estimates[SLOPE]
    days, paths = shocks.shape
    forecast, sums = np.empty(paths, np.float32), np.empty((2, paths), np.float32)  # of the simulated days in each span
    for i in range(paths):
        forecast[i], sums[0, i], sums[1, i] = first, 0.0, 0.0
    for day in range(days):
        for i in range(paths):
            shocks[day, i] *= exp(f32(0.5) * (scale + slope * forecast[i]))
        if day == days - 1:
            return
        for i in range(paths):
            forecast[i] = clamp(forecast[i] + spread * noise[day, i], -25.0, 12.0)
            noise[day, i] = exp_in_range(forecast[i])
            sums[0, i] += noise[day, i]
            sums[1, i] += noise[day, i]
            forecast[i] = constant + daily * forecast[i]
        for row in range(2):
            span, weight, known = _MONTH if row else _WEEK, monthly if row else weekly, f32(0)
            for back in range(span - day - 1):
                known += recent[_MONTH - 1 - back]
            if day >= span:
                for i in range(paths):  # rounding must not leave less than the last day
                    sums[row, i] = at_least(sums[row, i] - noise[day - span, i], noise[day, i])
            share = f32(1 / span)
            for i in range(paths):
                forecast[i] += weight * log((known + sums[row, i]) * share)
        for i in range(paths):
            drop = -shocks[day, i] / sqrt((known + sums[1, i]) * share)
            forecast[i] += fall * clamp(drop, 0.0, _LARGEST_FALL)
