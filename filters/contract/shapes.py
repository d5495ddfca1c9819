"""The rules that one state, score or forecast must meet by itself."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from filters.contract.details import publishable
from filters.contract.errors import ContractError, Rule
from filters.model import Forecast, Score
from filters.numerics.distribution import POINTS, Distribution
from filters.settings import ModelSettings
from filters.valuation.losses import risk


def state_is_plain(state: Any, path: str = "state") -> None:
    if not is_dataclass(state) or isinstance(state, type):
        raise ContractError(Rule.PLAIN_STATE, f"`{path}` is of type {type(state).__name__}")
    if state.__dataclass_params__.frozen:  # type: ignore[attr-defined]
        raise ContractError(Rule.PLAIN_STATE, f"`{path}` is frozen, so a snapshot cannot be loaded into it")
    for item in fields(state):
        _field_is_plain(getattr(state, item.name), f"{path}.{item.name}")


def _field_is_plain(value: Any, path: str) -> None:
    if isinstance(value, list) and all(map(is_dataclass, value)):
        for index, member in enumerate(value):
            state_is_plain(member, f"{path}[{index}]")
    elif not isinstance(value, np.ndarray | np.generic | int | float | str):
        state_is_plain(value, path)
    elif np.asarray(value).dtype.kind not in "fiubU":
        raise ContractError(Rule.PLAIN_STATE, f"`{path}` has the dtype {np.asarray(value).dtype}")


def score_is_well_formed(score: Any) -> None:
    if score is None:
        return
    if not isinstance(score, Score):
        raise ContractError(Rule.INTERFACE, f"`observe` returned {score!r}, not a Score or None")
    joint = [number for number in (score.joint_log_score, score.joint_mc_error) if number is not None]
    numbers = [score.log_score, score.mc_error, *joint]
    if not all(isinstance(number, Real) for number in numbers):
        raise ContractError(Rule.INTERFACE, f"{score} holds something other than numbers")
    only_warns = score.warning and math.isnan(score.log_score)
    if not only_warns and not math.isfinite(sum(numbers)):
        raise ContractError(Rule.DENSITY, f"{score} is not finite (NaN marks a missing input)")


def forecast_is_well_formed(forecast: Any) -> None:
    if not isinstance(forecast, Forecast):
        raise ContractError(Rule.INTERFACE, f"`forecast` returned {forecast!r}, not a Forecast")
    for name in (item.name for item in fields(forecast) if item.name != "leg_laws"):
        if not isinstance(getattr(forecast, name), Mapping):
            raise ContractError(Rule.INTERFACE, f"its forecast's `{name}` is not a mapping")
    for days, part in forecast.distributions.items():
        if not isinstance(part, Distribution) or np.shape(part.table) != (3, POINTS):
            raise ContractError(Rule.INTERFACE, f"its {days}-day forecast is not a Distribution")
        if not math.isfinite(part.table.sum() + part.mean + part.sd):
            raise ContractError(Rule.DENSITY, f"its {days}-day forecast is not finite (NaN marks a missing input)")
    for name, moments in forecast.parameters.items():
        if np.shape(moments) != (2,):
            raise ContractError(Rule.INTERFACE, f"its parameter {name!r} is {moments!r}, not a pair of mean and sd")
    try:
        publishable(forecast.details)
    except (TypeError, ValueError) as error:
        raise ContractError(Rule.DETAILS, f"its forecast cannot be published: {error}") from None


def every_horizon_is_given(forecast: Forecast, settings: ModelSettings) -> None:
    if tuple(forecast.distributions) != settings.horizons:
        given = tuple(forecast.distributions)
        raise ContractError(Rule.HORIZONS, f"it forecasts the horizons {given}, not {settings.horizons}")


def quantiles_rise_with_the_level(forecast: Forecast, settings: ModelSettings) -> None:
    quantiles = forecast.quantiles.get(1)
    if not isinstance(quantiles, Mapping) or tuple(quantiles) != settings.levels:
        finding = f"without a density, `quantiles[1]` must map each of the levels {settings.levels} to a return"
        raise ContractError(Rule.INTERFACE, finding)
    values = list(quantiles.values())
    if not np.isfinite(values).all() or values != sorted(values):
        raise ContractError(Rule.INTERFACE, f"its quantiles {values} must be finite and rise with the level")


def density_integrates_to_one(days: int, distribution: Distribution) -> None:
    even = distribution.mean + distribution.sd * np.linspace(-30, 30, 3001)
    nodes = distribution.table[0]
    # Where rare jumps decide the sd, the even points alone would step over the body.
    x = np.union1d(even, nodes[(nodes > even[0]) & (nodes < even[-1])])
    mass = np.trapezoid(np.exp([distribution.log_pdf(point) for point in x]), x)
    if not abs(mass - 1) <= 0.01:
        raise ContractError(Rule.DENSITY, f"its {days}-day density integrates to {mass:.3f}, not 1")


def losses_are_ordered(days: int, distribution: Distribution, settings: ModelSettings) -> None:
    var, es = risk(distribution, np.array(settings.levels))
    if not (np.diff(var) < 0).all():
        raise ContractError(Rule.DENSITY, f"its {days}-day VaR {var} does not fall as the level rises")
    if not (es > var).all():
        raise ContractError(Rule.DENSITY, f"its {days}-day expected shortfall {es} is not beyond its VaR {var}")


def spread_grows_with_the_horizon(forecast: Forecast) -> None:
    ratio = forecast.distributions[10].sd / forecast.distributions[1].sd
    if not 2 < ratio < 10:
        raise ContractError(Rule.HORIZONS, f"its 10-day sd is {ratio:.2f} times its 1-day sd, not 2 to 10 times")
