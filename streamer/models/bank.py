"""A book's models. One that fails is restarted, and stops neither its book nor the others."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import dropwhile
from typing import TypeVar

import numpy as np

from filters.model import Context, Forecast, Model, Observation, Score
from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.state import load_arrays, to_arrays
from streamer import catalogue
from streamer.errors import UserError
from streamer.models.own import OwnModel
from streamer.settings import Settings

Result = TypeVar("Result")
_RELEARNT_DAYS = 250
_FAILURES = (ArithmeticError, ValueError, LookupError)


def build_model(name: str, book: str, settings: Settings) -> Model:
    context = Context(settings.for_models(), derive(settings.seed, book, name), settings.legs_of(book))
    if catalogue.is_own(name):
        return OwnModel(catalogue.entry(name), context)
    try:
        return catalogue.entry(name).build(context)
    except ValueError as error:
        raise UserError(f"{name} cannot run on {book}: {error}") from None


def _has_inputs(name: str, observation: Observation) -> bool:
    return not any(math.isnan(getattr(observation, need)) for need in catalogue.entry(name).needs)


def usable_days(name: str, observations: Sequence[Observation]) -> list[Observation]:
    """From the first day that has the model's inputs."""
    return list(dropwhile(lambda observation: not _has_inputs(name, observation), observations))


class Bank:
    """All the models of one book, run side by side on the same observations."""

    def __init__(self, book: str, settings: Settings) -> None:
        self.book = book
        self.settings = settings
        self.names = settings.bank(book)
        self.running: dict[str, Model] = {}
        self.history: list[Observation] = []
        self.failures: dict[str, str] = {}  # the cause, until it has been reported

    def _guarded(self, name: str, action: Callable[[Model], Result]) -> Result | None:
        try:
            with np.errstate(all="ignore"):  # what matters is checked in the results
                return action(self.running[name])
        except _FAILURES as error:
            self.failures[name] = str(error) or type(error).__name__
            self.restart(name)
            return None

    def restart(self, name: str) -> None:
        """From the prior, relearning the days before the last. If those fail too, from the next day on."""
        recent = usable_days(name, self.history[-_RELEARNT_DAYS:-1])
        self.running.pop(name, None)
        if not recent:
            return
        model = build_model(name, self.book, self.settings)
        try:
            with np.errstate(all="ignore"):
                model.start(recent[0])
                for observation in recent[1:]:
                    model.observe(observation)
                    model.maintain()
        except _FAILURES:
            return
        self.running[name] = model

    def maintain(self) -> None:
        for name in list(self.running):
            self._guarded(name, lambda model: model.maintain())

    def observe(self, observation: Observation) -> dict[str, Score]:
        self.maintain()
        self.history.append(observation)
        scores = {}
        for name in self.names:
            if name not in self.running:
                if _has_inputs(name, observation):
                    self.running[name] = build_model(name, self.book, self.settings)
                    self._guarded(name, lambda model: model.start(observation))
            elif score := self._guarded(name, lambda model: _checked_score(model.observe(observation))):
                scores[name] = score
        return scores

    def forecast(self) -> dict[str, Forecast]:
        forecasts = ((name, self._guarded(name, _checked_forecast)) for name in self.names if name in self.running)
        return {name: forecast for name, forecast in forecasts if forecast is not None}

    def to_arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for name, model in self.running.items():
            arrays |= to_arrays(model.state, f"{name}/")
        return arrays

    def load(self, names: Sequence[str], arrays: Mapping[str, Array]) -> None:
        for name in names:
            self.running[name] = build_model(name, self.book, self.settings)
            load_arrays(self.running[name].state, arrays, f"{name}/")


def _checked_score(score: Score | None) -> Score | None:
    if score is None or (score.warning and math.isnan(score.log_score)):
        return score
    joint = (score.joint_log_score or 0.0) + (score.joint_mc_error or 0.0)
    if not math.isfinite(score.log_score + score.mc_error + joint):
        raise FloatingPointError("its score is not finite")
    return score


def _checked_forecast(model: Model) -> Forecast:
    forecast = model.forecast()
    numbers = [part.table.sum() + part.mean + part.sd for part in forecast.distributions.values()]
    if not math.isfinite(sum(numbers) + sum(sum(levels.values()) for levels in forecast.quantiles.values())):
        raise FloatingPointError("its forecast is not finite")
    return forecast
