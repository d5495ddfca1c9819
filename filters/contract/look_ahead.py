"""The rule that a day's score is the density of the forecast published before it, and owes nothing to later data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from filters.catalogue import Entry
from filters.contract.errors import ContractError, Rule
from filters.contract.market import EXTRAS, MadeUpBook
from filters.contract.trial import Step, Trial, changed, settled_day
from filters.model import Observation, Score
from filters.numerics.distribution import POINTS, Distribution

_MONTE_CARLO_TOLERANCE = 0.08
_EXACT_TOLERANCE = 0.001  # leaves room for 32-bit arithmetic, and for a mixture's interpolated parts
_PROBABILITIES = (0.02, 0.5, 0.9)
_TAIL_PROBABILITIES = (0.0005, 0.9995)


def later_days_are_not_read(entry: Entry, market: MadeUpBook, steps: Sequence[Step]) -> None:
    """The legs' returns are rows of one table, whose later rows differ in this run."""
    table = np.array([day.leg_returns for day in market.days[1:]])
    last = settled_day(steps)
    table[last:] *= -3
    days = [replace(day, leg_returns=row) for day, row in zip(market.days[1:], table, strict=True)]
    trial = Trial(entry, replace(market, days=[market.days[0], *days]))
    for _ in range(last):
        trial.observe(trial.tomorrow)
    if names := changed(steps[last].digests, trial.step().digests):
        raise ContractError(Rule.LOOK_AHEAD, f"on day {last}, a change to later days alters {names}")


def only_forecast_days_are_scored(steps: Sequence[Step]) -> None:
    for position, (before, step) in enumerate(pairwise(steps), 1):
        scored = not math.isnan(_log_score(step.score))
        if scored and before.waiting:
            raise ContractError(Rule.LOOK_AHEAD, f"it scored day {position}, for which it had given no forecast")
        if not scored and not before.waiting:
            raise ContractError(Rule.LOOK_AHEAD, f"it forecast day {position}, and then gave no score for it")


def the_score_reads_only_the_return(trial: Trial) -> None:
    day = trial.tomorrow
    expected = _score_of(trial, day)
    others = {
        "realized_variance": replace(day, realized_variance=9 * day.realized_variance),
        "dividend_yield": replace(day, dividend_yield=2 * day.dividend_yield),
        "drift": replace(day, drift=day.drift + 0.2),
        "leg_returns": replace(day, leg_returns=-2 * day.leg_returns),
        "leg_shares": replace(day, leg_shares=day.leg_shares[::-1]),
    }
    others |= {name: replace(day, **{name: 9 * getattr(day, name)}) for name in EXTRAS}
    for name, other in others.items():
        if _score_of(trial, other) != expected:
            raise ContractError(Rule.LOOK_AHEAD, f"a day's score depends on that day's `{name}`")


def the_score_is_near_the_forecast(trial: Trial, forecast: Distribution) -> None:
    for quantile in forecast.quantiles(np.array(_PROBABILITIES)).tolist():
        outcome = _nearest_node(forecast, quantile) if _is_at_a_step(forecast, quantile) else quantile
        score = _score_of(trial, replace(trial.tomorrow, log_return=outcome))
        _require_density(score, forecast, outcome, _MONTE_CARLO_TOLERANCE)


def an_exact_score_is_the_forecast(entry: Entry, market: MadeUpBook, days: int) -> None:
    """On every day, and at the end in the tails too. Each return is moved to a node, where the table is exact."""
    trial = Trial(entry, market)
    step = trial.step()
    for _ in range(days):
        if step.waiting:
            step = trial.step()
            continue
        forecast = step.forecast.distributions[1]
        outcome = _nearest_node(forecast, trial.tomorrow.log_return)
        step = trial.step(replace(trial.tomorrow, log_return=outcome))
        _require_density(_log_score(step.score), forecast, outcome, _EXACT_TOLERANCE)
    if step.waiting:
        return
    forecast = step.forecast.distributions[1]
    for quantile in forecast.quantiles(np.array(_PROBABILITIES + _TAIL_PROBABILITIES)):
        outcome = _nearest_node(forecast, quantile)
        score = _score_of(trial, replace(trial.tomorrow, log_return=outcome))
        _require_density(score, forecast, outcome, _EXACT_TOLERANCE)


def _require_density(score: float, forecast: Distribution, outcome: float, tolerance: float) -> None:
    density = forecast.log_pdf(outcome)
    if not abs(score - density) <= tolerance:
        finding = (
            f"it scored a return of {outcome:.3f} at {score:.6f}, but the forecast published before that day "
            f"has a log density of {density:.6f} there, which is more than {tolerance:g} away"
        )
        raise ContractError(Rule.LOOK_AHEAD, finding)


def _score_of(trial: Trial, day: Observation) -> float:
    return _log_score(trial.restored().observe(day))


def _log_score(score: Score | None) -> float:
    return math.nan if score is None else score.log_score


def _nearest_node(forecast: Distribution, outcome: float) -> float:
    """Among those where the density is not vanishing: there the table holds a floor, and rounding grows."""
    nodes, _, log_densities = forecast.table
    nodes = nodes[log_densities > log_densities.max() - 20]
    return float(nodes[np.abs(nodes - outcome).argmin()])


def _is_at_a_step(forecast: Distribution, outcome: float) -> bool:
    """Whether the density leaps between the two nodes around `outcome`, as a spliced tail does: no table follows it."""
    cell = min(max(int(np.searchsorted(forecast.table[0], outcome)) - 1, 1), POINTS - 3)
    before, rise, after = np.diff(forecast.table[2, cell - 1 : cell + 3])
    return bool(abs(rise - (before + after) / 2) > _MONTE_CARLO_TOLERANCE)
