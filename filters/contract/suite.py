"""The contract suite: the same for the catalogue's models and for anyone else's."""

from collections.abc import Callable
from typing import Any

from filters.catalogue import Entry
from filters.contract import hidden_state, look_ahead, shapes
from filters.contract.entry import entry_of
from filters.contract.errors import ContractError, Rule
from filters.contract.market import SETTINGS, usual_market
from filters.contract.trial import Step, Trial
from filters.model import Context

_LEAST_DAYS = 125
_LEAST_FORECASTS = 25  # more than a month, so that a monthly refit is among them
_LONGEST_WAIT = 2000


def check_model(model: Entry | Callable[[Context], Any]) -> None:
    """Try a model's class, or any factory of a Context, on made-up days. Raises ContractError for a broken rule."""
    entry = _entry(model)
    market = usual_market()
    trial = Trial(entry, market)
    steps = _warm_up(trial)
    # The checks of look-ahead compare copies of the model, so they mean nothing until copies are known to agree.
    hidden_state.a_second_run_is_the_same(entry, market, steps)
    look_ahead.later_days_are_not_read(entry, market, steps)
    if entry.density:
        look_ahead.only_forecast_days_are_scored(steps)
        _check_density(trial)
        if not any(step.score.mc_error for step in steps if step.score):
            look_ahead.an_exact_score_is_the_forecast(entry, market, len(steps))
    hidden_state.the_instance_remembers_nothing(trial)


def _entry(model: Entry | Callable[[Context], Any]) -> Entry:
    if isinstance(model, Entry):
        return model
    try:
        return entry_of(model, "model")
    except ValueError as error:
        raise ContractError(Rule.INTERFACE, str(error)) from None


def _warm_up(trial: Trial) -> list[Step]:
    """Until it has been forecasting for a while."""
    steps: list[Step] = []
    while len(steps) < _LEAST_DAYS or any(step.waiting for step in steps[-_LEAST_FORECASTS:]):
        steps.append(trial.step())
        if len(steps) > _LONGEST_WAIT and steps[-1].waiting:
            reason = steps[-1].forecast.details["waiting"]
            raise ContractError(Rule.HORIZONS, f"after {_LONGEST_WAIT} days it is still waiting: {reason}")
    return steps


def _check_density(trial: Trial) -> None:
    trial.maintain()
    forecast = trial.forecast()
    shapes.every_horizon_is_given(forecast, SETTINGS)
    for days, distribution in forecast.distributions.items():
        shapes.density_integrates_to_one(days, distribution)
        shapes.losses_are_ordered(days, distribution, SETTINGS)
    shapes.spread_grows_with_the_horizon(forecast)
    look_ahead.the_score_reads_only_the_return(trial)
    look_ahead.the_score_is_near_the_forecast(trial, forecast.distributions[1])
