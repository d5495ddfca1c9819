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
from filters.classic.score_driven import (
    FAST,
    FAST_PERSISTENCE,
    FAST_SIGN,
    FAST_SIZE,
    INVERSE_SCALE,
    LEVEL,
    LOG_DENSITY,
    LOG_EXCESS_NU,
    LOG_SPREAD,
    MEAN,
    NOTES,
    PRIORS,
    REACH,
    SLOW,
    SLOW_PERSISTENCE,
    SLOW_SIGN,
    SLOW_SIZE,
    Z,
    add_slopes,
    degrees_of,
    log_constant,
    log_constant_slope,
    move_components,
    moved,
    new_components,
    news,
    scale_shocks,
    slopes,
    within_reach,
)
from filters.model import Context, Forecast, Observation
from filters.numerics.arrays import Array, appended, f32, nothing, single, u64
from filters.numerics.distribution import Distribution, cumulate
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive, uniform
from filters.numerics.vector_math import at_least, exp_in_range, log, multiply_add, sqrt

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
LOG_FLOOR, ECHO, LOG_JUMP_SCALE, AFTERSHOCK = range(9, 13)
# Companies keep their weekday, and now and then move by a day or a week.
_LAGS = np.add.outer(91 * np.arange(1, 5), [0, -1, 1, -7, 7]).reshape(-1)
_LAG_SHARES = np.tile([1, 0.15, 0.15, 0.15, 0.15], 4) / 6.4
_MOST_LIKELY = 0.95
_MEMORY = 512  # calendar days
LAST_JUMP, LAST_DATE, JUMPS = range(2, 5)  # carried after the two components
LOG_WIDE_SPREAD, CHANCE, PAST, JUMP, ALL_NOTES = range(NOTES, NOTES + 5)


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
        self.state.dates = appended(self.state.dates, self.state.day)
        super().remember(observation)

    def log_densities(self, estimates: Array, days: int, carried: Array) -> Array:
        return self._notes(estimates, days, carried)[:, LOG_DENSITY]

    def _notes(self, estimates: Array, days: int, carried: Array) -> Array:
        nu = degrees_of(estimates)
        return _filter(estimates, nu, log_constant(nu), self.state.returns[-days:], self.state.dates[-days:], carried)

    def likelihood_and_gradient(self, estimates: Array) -> tuple[float, Array]:
        nu, days, gradient = degrees_of(estimates), len(self.window), np.zeros(len(estimates))
        notes = self._notes(estimates, days, np.zeros(self.carried_size))
        dates, by_carried = self.state.dates[-days:], np.zeros(self.carried_size)
        return _pull_back(estimates, nu, log_constant_slope(nu), notes, dates, by_carried, gradient), gradient

    def _coming_dates(self, count: int) -> Array:
        """From today on, on the weekdays that have traded lately."""
        today = self.state.day
        traded = {today % 7, *(self.state.dates[-30:] % 7).tolist()}
        ahead = [days for days in range(7) if (today + days) % 7 in traded]
        return np.array([today + 7 * (k // len(ahead)) + ahead[k % len(ahead)] for k in range(count)], float)

    def _sds(self) -> tuple[float, float]:
        """Of tomorrow, if it is an ordinary day and if it has a jump."""
        estimates = self.state.estimates
        slow, fast, last_jump = self.state.carried[:LAST_DATE].tolist()
        log_scale = estimates[LEVEL] + min(max(slow + fast, -REACH), REACH) + estimates[AFTERSHOCK] * last_jump
        sd = math.exp(log_scale) / math.sqrt(1 - 2 / degrees_of(estimates))
        return sd, sd * math.exp(estimates[LOG_JUMP_SCALE])

    def pit(self, log_return: float) -> float:
        state = self.state
        chance: float = _chances_ahead(state.estimates, np.array([float(state.day)]), state.carried.copy()).item()
        residual = log_return - state.estimates.item(MEAN)
        calm, wide = (innovations.cdf_at(residual / sd, [degrees_of(state.estimates)]) for sd in self._sds())
        return calm + chance * (wide - calm)

    def predict(self) -> Forecast:
        state, settings, key = self.state, self.settings, derive(self.key, self.state.day)
        estimates, carried, nu = state.estimates, state.carried, degrees_of(state.estimates)
        mean = estimates.item(MEAN)
        shape = np.array([nu])
        chances = _chances_ahead(estimates, self._coming_dates(max(settings.horizons)), carried.copy())
        parts = [innovations.scaled(mean, sd, shape) for sd in self._sds()]
        shocks = innovations.draw(shape, len(chances), settings.paths, key)
        _simulate(single(estimates), nu, carried, chances, shocks, derive(key, "jumps"))
        first = Distribution.mixture(parts, np.array([1 - chances[0], chances[0]]))
        return Forecast(
            {1: first} | cumulate(shocks, mean, settings.horizons),
            without_errors(list(_PRIORS), estimates),
            details={"jump_chance": round(float(chances[0]), 4)},
        )


@inline
def _slot(date: int) -> int:
    return u64(JUMPS + (date & (_MEMORY - 1)))


@inline
def _forget(carried: Array, after: int, date: int) -> None:
    """Clear what the ring held for the days up to `date`."""
    for back in range(date - after if date - after < _MEMORY else _MEMORY):
        carried[_slot(date - back)] = 0.0


@inline
def _move_to(date: int, carried: Array, floor: float, echo: float) -> tuple[float, float]:
    """That day's chance of a jump, and the past jumps that it echoes."""
    _forget(carried, int(carried[LAST_DATE]), date)
    carried[LAST_DATE], past = date, 0.0
    for k in range(len(_LAGS)):
        past += _LAG_SHARES[k] * carried[_slot(date - _LAGS[k])]
    return _MOST_LIKELY if floor + echo * past > _MOST_LIKELY else floor + echo * past, past


@kernel
def _chances_ahead(estimates: Array, dates: Array, carried: Array) -> Array:
    chances = np.empty(len(dates))
    for t in range(len(dates)):
        chances[t] = _move_to(int(dates[t]), carried, math.exp(estimates[LOG_FLOOR]), estimates[ECHO])[0]
        carried[_slot(int(dates[t]))] = chances[t]
    return chances


@kernel
def _filter(estimates: Array, nu: float, constant: float, returns: Array, dates: Array, carried: Array) -> Array:
    floor, narrow = math.exp(estimates[LOG_FLOOR]), math.exp(-estimates[LOG_JUMP_SCALE])
    slow, fast, jump, notes = carried[SLOW], carried[FAST], carried[LAST_JUMP], np.empty((len(returns), ALL_NOTES))
    for t in range(len(returns)):
        chance, notes[t, PAST] = _move_to(int(dates[t]), carried, floor, estimates[ECHO])
        log_scale = estimates[LEVEL] + within_reach(slow, fast) + estimates[AFTERSHOCK] * jump
        notes[t, INVERSE_SCALE] = math.exp(-log_scale)
        z = (returns[t] - estimates[MEAN]) * notes[t, INVERSE_SCALE]
        (calm_size, calm_sign), (wide_size, wide_sign) = news(z, nu), news(narrow * z, nu)
        calm, wide = math.log(1 + z * z * (1 / nu)), math.log(1 + z * z * (narrow * narrow / nu))
        # Relative to the wide part's t kernel, which keeps it in range.
        density = chance * narrow + (1 - chance) * math.exp((nu + 1) / 2 * (wide - calm))
        carried[_slot(int(dates[t]))] = jump = chance * narrow / density
        notes[t, SLOW], notes[t, FAST], notes[t, Z] = slow, fast, z
        notes[t, LOG_SPREAD], notes[t, LOG_WIDE_SPREAD], notes[t, CHANCE], notes[t, JUMP] = calm, wide, chance, jump
        notes[t, LOG_DENSITY] = constant + math.log(density) - (nu + 1) / 2 * wide - log_scale
        size, sign = calm_size + jump * (wide_size - calm_size), calm_sign + jump * (wide_sign - calm_sign)
        slow, fast = moved(estimates, slow, fast, size, sign)
    carried[SLOW], carried[FAST], carried[LAST_JUMP] = slow, fast, jump
    return notes


@kernel
def _pull_back(
    estimates: Array, nu: float, constant_by_nu: float, notes: Array, dates: Array, by_ring: Array, gradient: Array
) -> float:
    """Gives the log likelihood, and adds its slopes to `gradient`. `by_x` is its slope in x, through all later days."""
    floor, narrow = math.exp(estimates[LOG_FLOOR]), math.exp(-estimates[LOG_JUMP_SCALE])
    total, by_slow, by_fast, by_log_scale = 0.0, 0.0, 0.0, 0.0
    for t in range(len(notes) - 1, -1, -1):
        slow, fast, z, chance, jump = notes[t, SLOW], notes[t, FAST], notes[t, Z], notes[t, CHANCE], notes[t, JUMP]
        (calm_size, calm_sign), (wide_size, wide_sign) = news(z, nu), news(narrow * z, nu)
        more_size, more_sign, date = wide_size - calm_size, wide_sign - calm_sign, int(dates[t])
        size, sign = calm_size + jump * more_size, calm_sign + jump * more_sign
        add_slopes(gradient, SLOW_PERSISTENCE, by_slow, slow, size, sign)
        add_slopes(gradient, FAST_PERSISTENCE, by_fast, fast, size, sign)
        gradient[AFTERSHOCK] += by_log_scale * jump
        by_size = by_slow * estimates[SLOW_SIZE] + by_fast * estimates[FAST_SIZE]
        by_sign = by_slow * estimates[SLOW_SIGN] + by_fast * estimates[FAST_SIGN]
        by_jump = (
            by_ring[_slot(date)] + by_log_scale * estimates[AFTERSHOCK] + by_size * more_size + by_sign * more_sign
        )
        by_ring[_slot(date)] = 0.0

        by_wide, no_jump = jump * (1 + (1 - jump) * by_jump), 1 - jump  # by the log of that part's density
        calm_z, calm_nu = slopes(z, nu, notes[t, LOG_SPREAD], 1 - by_wide, no_jump * by_size, no_jump * by_sign)
        wide_z, wide_nu = slopes(narrow * z, nu, notes[t, LOG_WIDE_SPREAD], by_wide, jump * by_size, jump * by_sign)
        by_z = calm_z + narrow * wide_z
        by_log_scale = -1 - z * by_z
        gradient[MEAN] -= by_z * notes[t, INVERSE_SCALE]
        gradient[LEVEL] += by_log_scale
        gradient[LOG_EXCESS_NU] += (calm_nu + wide_nu + constant_by_nu) * (nu - 2)
        gradient[LOG_JUMP_SCALE] -= by_wide + narrow * z * wide_z
        by_sum = by_log_scale if abs(slow + fast) < REACH else 0.0
        by_slow = estimates[SLOW_PERSISTENCE] * by_slow + by_sum
        by_fast = estimates[FAST_PERSISTENCE] * by_fast + by_sum

        by_chance = (by_wide - chance) / (chance * (1 - chance)) if chance < _MOST_LIKELY else 0.0
        gradient[LOG_FLOOR] += by_chance * floor
        gradient[ECHO] += by_chance * notes[t, PAST]
        by_past = by_chance * estimates[ECHO]
        for k in range(len(_LAGS)):
            by_ring[_slot(date - _LAGS[k])] += _LAG_SHARES[k] * by_past
        _forget(by_ring, int(dates[t - 1]), date)
        total += notes[t, LOG_DENSITY]
    return total


@inline
def _widen(shocks: Array, day: int, chance: float, wider: float, key: int) -> None:
    """Each pair's shock with this chance. The gaps are geometric, so the many other pairs need no random number."""
    to_gap, pairs, start = 1 / math.log1p(-chance), shocks.shape[1] // 2, 0
    for count in range(pairs):
        gap = log(uniform(key, day * pairs + count)) * to_gap
        if not 0 <= gap < pairs - start:
            return
        shocks[day, start + int(gap)] *= wider
        start += int(gap) + 1


@kernel
def _simulate(estimates: Array, degrees: float, start: Array, chances: Array, shocks: Array, key: int) -> None:
    """Turns unit-variance shocks (days, antithetic paths) into residuals, in place. A pair jumps together."""
    pairs = shocks.shape[1] // 2
    components = new_components(start, pairs)
    jump, calm, wide = np.empty(pairs, np.float32), np.empty(pairs, np.float32), np.empty(pairs, np.float32)
    for i in range(pairs):
        jump[i] = start[LAST_JUMP]
    aftershock, wider = estimates[AFTERSHOCK], f32(math.exp(estimates[LOG_JUMP_SCALE]))
    excess, wide_excess, power = f32(degrees - 2), f32((degrees - 2) * wider * wider), f32(degrees + 1)
    for day in range(len(shocks)):
        _widen(shocks, day, chances[day], wider, key)
        for i in range(pairs):
            calm[i], wide[i] = shocks[day, i], aftershock * jump[i]
        scale_shocks(estimates, degrees, components, wide, shocks, day)
        if day == len(shocks) - 1:
            return
        for i in range(pairs):
            shock = calm[i]
            calm_root = sqrt(multiply_add(shock, shock, excess))
            wide_root = sqrt(multiply_add(shock, shock, wide_excess))
            inverse = f32(1) / (calm_root * wide_root)
            calm[i], wide[i] = shock * wide_root * inverse, shock * calm_root * inverse
            jump[i] = wide_root * wide_root * inverse * (f32(1) / wider)
        for i in range(pairs):
            jump[i] = at_least(power * log(jump[i]), -80.0)
        odds = f32((1 - chances[day]) / chances[day] * wider)
        for i in range(pairs):
            jump[i] = f32(1) / multiply_add(odds, exp_in_range(jump[i]), 1.0)
        for i in range(pairs):
            calm_part, wide_part = (f32(1) - jump[i]) * calm[i], jump[i] * wide[i]
            calm[i], wide[i] = calm_part + wide_part, multiply_add(calm_part, calm[i], wide_part * wide[i])
        move_components(estimates, degrees, components, calm, wide)
