"""Beta-t-EGARCH with jumps that recur each quarter, as earnings do.

A day is a jump day with chance p = floor + echo × (how likely it is that there were jumps about 13, 26, 39 and 52
weeks earlier). Its t shock is then several times wider. The two components follow the mixture's score, so an expected
jump hardly moves them, and the day after a jump has a wider scale of its own.

A return is dated by the day before it, which is known when it is forecast.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.classic import innovations
from filters.classic.posterior_mode import PosteriorMode, Prior
from filters.classic.refitted import RefittedState, without_errors
from filters.classic.score_driven import PRIORS, REACH
from filters.model import Context, Forecast, Observation
from filters.numerics.arrays import Array, f32, nothing, single
from filters.numerics.distribution import Distribution, cumulate
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive, subkey, uniform
from filters.numerics.vector_math import clamp, exp, log, sqrt

_PRIORS = PRIORS | {
    "level": Prior(-0.3, 1.0, -6.0, 3.0),
    "slow_size": Prior(0.016, 0.006, 0.0, 0.2),
    "slow_sign": Prior(0.006, 0.006, -0.1, 0.1),
    "fast_persistence": Prior(0.91, 0.04, 0.0, 0.98),
    "fast_size": Prior(0.016, 0.01, 0.0, 0.3),
    "fast_sign": Prior(0.023, 0.01, -0.2, 0.2),
    "log_excess_nu": Prior(2.2, 0.4, -2.0, 5.0),
    "log_floor": Prior(-5.4, 0.7, -9.0, -2.5),
    "echo": Prior(0.9, 0.1, 0.0, 0.99),
    "log_jump_scale": Prior(1.1, 0.15, 0.0, 2.5),
    "aftershock": Prior(0.4, 0.15, 0.0, 1.5),  # in the log scale
}
LEVEL, LOG_EXCESS_NU, LOG_FLOOR, ECHO, LOG_JUMP_SCALE, AFTERSHOCK = 1, *range(8, 13)
# Companies keep their weekday, and now and then move by a day or a week.
_LAGS = np.add.outer(91 * np.arange(1, 5), [0, -1, 1, -7, 7]).reshape(-1)
_LAG_SHARES = np.tile([1, 0.15, 0.15, 0.15, 0.15], 4) / 6.4
_MOST_LIKELY = 0.95
_MEMORY = 512  # calendar days
SLOW, FAST, LAST_JUMP, LAST_DATE, JUMPS = range(5)


@dataclass
class SeasonalState(RefittedState):
    """A refitted model's state, with the dates that place each return in its quarter."""

    dates: Array = field(default_factory=nothing)  # by day of `returns`


class Seasonal(PosteriorMode):
    """`state.carried` is tomorrow's two components, then the chance that each past date had a jump, in a ring."""

    state: SeasonalState
    priors, carried_size = _PRIORS, JUMPS + _MEMORY

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state = SeasonalState()

    def remember(self, observation: Observation) -> None:
        self.state.dates = np.append(self.state.dates, self.state.day)
        super().remember(observation)

    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        return _filter(estimates, self.state.returns[-days:], self.state.dates[-days:], carried)

    def _coming_dates(self, count: int) -> Array:
        """From today on, on the weekdays that have traded lately."""
        today, dates = self.state.day, self.state.day + np.arange(7 * count, dtype=np.float64)
        traded = np.bincount(self.state.dates[-30:].astype(np.intp) % 7, minlength=7) > 0
        traded[today % 7] = True
        return np.asarray(dates[traded[dates.astype(np.intp) % 7]][:count])

    def predict(self) -> Forecast:
        state, settings, key = self.state, self.settings, derive(self.key, self.state.day)
        estimates, carried = state.estimates, state.carried
        mean, shape = float(estimates[0]), np.array([2 + math.exp(estimates[LOG_EXCESS_NU])])
        chances = _chances_ahead(estimates, self._coming_dates(max(settings.horizons)), carried.copy())
        sd = math.exp(_log_scale(estimates, carried)) / math.sqrt(1 - 2 / shape[0])
        parts = [innovations.scaled(mean, sd * wider, shape) for wider in (1, math.exp(estimates[LOG_JUMP_SCALE]))]
        shocks = innovations.draw(shape, len(chances), settings.paths, key)
        _simulate(single(estimates), single(carried[:LAST_DATE]), single(chances), shocks, derive(key, "jumps"))
        first = Distribution.mixture(parts, np.array([1 - chances[0], chances[0]]))
        return Forecast(
            {1: first} | cumulate(shocks, mean, settings.horizons),
            without_errors(list(_PRIORS), estimates),
            details={"jump_chance": round(float(chances[0]), 4)},
        )


@kernel
def _log_scale(estimates: Array, carried: Array) -> float:
    components = min(max(carried[SLOW] + carried[FAST], -REACH), REACH)
    return float(estimates[LEVEL] + components + estimates[AFTERSHOCK] * carried[LAST_JUMP])


@inline
def _move_to(date: int, carried: Array, floor: float, echo: float) -> float:
    """Forget what the ring held for the days up to `date`, and give that day's chance of a jump."""
    for day in range(max(int(carried[LAST_DATE]) + 1, date - _MEMORY), date + 1):
        carried[JUMPS + day % _MEMORY] = 0
    carried[LAST_DATE], past = date, 0.0
    for k in range(len(_LAGS)):
        past += _LAG_SHARES[k] * carried[JUMPS + ((date - _LAGS[k]) & (_MEMORY - 1))]
    return min(floor + echo * past, _MOST_LIKELY)


@kernel
def _chances_ahead(estimates: Array, dates: Array, carried: Array) -> Array:
    chances = np.empty(len(dates))
    for t in range(len(dates)):
        chances[t] = _move_to(int(dates[t]), carried, math.exp(estimates[LOG_FLOOR]), estimates[ECHO])
        carried[JUMPS + int(dates[t]) % _MEMORY] = chances[t]
    return chances


@kernel
def _filter(estimates: Array, returns: Array, dates: Array, carried: Array) -> Array:
    mean, _, slow_persistence, slow_size, slow_sign, fast_persistence, fast_size, fast_sign = estimates[:LOG_EXCESS_NU]
    nu, floor = 2 + math.exp(estimates[LOG_EXCESS_NU]), math.exp(estimates[LOG_FLOOR])
    narrow, log_densities = math.exp(-estimates[LOG_JUMP_SCALE]), np.empty(len(returns))
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * nu) / 2
    for t in range(len(returns)):
        chance, log_scale = _move_to(int(dates[t]), carried, floor, estimates[ECHO]), _log_scale(estimates, carried)
        z = (returns[t] - mean) * math.exp(-log_scale)
        calm, wide = nu + z * z, nu + (narrow * z) ** 2
        # Both densities are relative to the wide one's t kernel, which keeps them in range.
        calm_density, wide_density = (1 - chance) * (wide / calm) ** ((nu + 1) / 2), chance * narrow
        jump = wide_density / (calm_density + wide_density)
        log_densities[t] = constant + math.log(wide_density / jump) - (nu + 1) / 2 * math.log(wide / nu) - log_scale
        size = (nu + 1) * (1 - nu * ((1 - jump) / calm + jump / wide)) - 1
        sign = -z * (nu + 1) * ((1 - jump) / math.sqrt(nu * calm) + jump * narrow / math.sqrt(nu * wide))
        carried[SLOW] = slow_persistence * carried[SLOW] + slow_size * size + slow_sign * sign
        carried[FAST] = fast_persistence * carried[FAST] + fast_size * size + fast_sign * sign
        carried[LAST_JUMP] = carried[JUMPS + int(dates[t]) % _MEMORY] = jump
    return log_densities


@kernel
def _simulate(estimates: Array, start: Array, chances: Array, shocks: Array, key: int) -> None:
    """Turns unit-variance shocks (days, paths) into residuals, in place."""
    _, level, slow_persistence, slow_size, slow_sign, fast_persistence, fast_size, fast_sign = estimates[:LOG_EXCESS_NU]
    paths, one, aftershock = shocks.shape[1], f32(1), estimates[AFTERSHOCK]
    slow, fast, jump = np.full(paths, start[SLOW]), np.full(paths, start[FAST]), np.full(paths, start[LAST_JUMP])
    nu, narrow = f32(2) + exp(estimates[LOG_EXCESS_NU]), exp(-estimates[LOG_JUMP_SCALE])
    to_t, z = sqrt(nu / (nu - f32(2))), np.empty(paths, np.float32)
    for day in range(len(shocks)):
        row, chance, day_key = shocks[day], chances[day], subkey(key, day)
        for i in range(paths):
            z[i] = row[i] * (to_t / narrow if uniform(day_key, i) < chance else to_t)
        for i in range(paths):
            row[i] = z[i] * exp(level + clamp(slow[i] + fast[i], -REACH, REACH) + aftershock * jump[i])
        for i in range(paths):
            jump[i] = log((nu + (narrow * z[i]) * (narrow * z[i])) / (nu + z[i] * z[i]))
        for i in range(paths):
            jump[i] = chance * narrow / (chance * narrow + (one - chance) * exp(f32(0.5) * (nu + one) * jump[i]))
        for i in range(paths):
            calm, wide = sqrt(one / (nu + z[i] * z[i])), sqrt(one / (nu + (narrow * z[i]) * (narrow * z[i])))
            size = (nu + one) * (one - nu * ((one - jump[i]) * calm * calm + jump[i] * wide * wide)) - one
            sign = -z[i] * ((nu + one) / sqrt(nu)) * ((one - jump[i]) * calm + jump[i] * narrow * wide)
            slow[i] = slow_persistence * slow[i] + slow_size * size + slow_sign * sign
            fast[i] = fast_persistence * fast[i] + fast_size * size + fast_sign * sign
