"""A book's models. One that fails is restarted, and stops neither its book nor the others."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import dropwhile
from typing import TypeVar

import numpy as np
from msgspec import Struct

from filters.model import Context, Forecast, Model, Observation, Score
from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.numerics.sums import total
from filters.state import load_arrays, to_arrays
from streamer import catalogue
from streamer.errors import UserError
from streamer.models.framing import Framing, Seen
from streamer.models.own import OwnModel
from streamer.settings import Settings

Result = TypeVar("Result")
_RELEARNT_DAYS = 250
_RESCALED_DAYS = 1000  # learnt again at a new scale; more would hold up the record for minutes
_RECENT_MOVES = 250
_FAILURES = (ArithmeticError, ValueError, LookupError)
_quietly = np.errstate(all="ignore")  # what matters is checked in the results


def build_model(name: str, book: str, settings: Settings, carrier: Callable[[], Model] | None = None) -> Model:
    key = derive(settings.seed, book, name)
    context = Context(settings.for_models(), key, settings.legs_of(book), settings.legs_in_points(book), carrier)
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


class BankNotes(Struct):
    """The part of a bank's state that is not arrays."""

    running: list[str]
    failures: dict[str, str]
    mc_errors: dict[str, float]


class Bank:
    """All the models of one book, run side by side on the same observations."""

    def __init__(self, book: str, settings: Settings) -> None:
        self.book = book
        self.settings = settings
        self.names = settings.bank(book)
        carriers = [carrier for name in self.names if (carrier := catalogue.entry(name).carrier)]
        self.members = list(dict.fromkeys([*carriers, *self.names]))  # in the order in which they take a day
        self.framing = Framing(settings.in_points(book))
        self.running: dict[str, Model] = {}
        self.latest: deque[Observation] = deque(maxlen=max(settings.horizons) + 1)  # as the models saw them
        self.failures: dict[str, str] = {}  # the cause, until it has been reported
        self.recent_moves: deque[float] = deque(maxlen=_RECENT_MOVES)  # their sizes
        self._seen: deque[Seen] = deque(maxlen=_RESCALED_DAYS)
        self._mc_errors: dict[str, float] = {}  # of the models that scored the last day that they saw

    def _build(self, name: str) -> Model:
        carrier = catalogue.entry(name).carrier
        return build_model(name, self.book, self.settings, partial(self._carrier, carrier) if carrier else None)

    def _carrier(self, name: str) -> Model:
        """Looked up each time, since a restart replaces it."""
        if name not in self.running:
            raise LookupError(f"it builds on {name}, which has failed")
        return self.running[name]

    def _guarded(self, name: str, action: Callable[[Model], Result]) -> Result | None:
        try:
            return action(self.running[name])
        except _FAILURES as error:
            self.failures[name] = str(error) or type(error).__name__
            self.restart(name)
            return None

    def restart(self, name: str) -> None:
        """From the prior, relearning the days before the last. If those fail too, from the next day on."""
        with suppress(*_FAILURES):
            self._relearn(name, list(self._seen)[-_RELEARNT_DAYS:-1])

    def _relearn(self, name: str, days: Sequence[Seen]) -> None:
        framing = self.framing
        shown = usable_days(name, [framing.shown(name, seen) for seen in days if not framing.hides(name, seen)])
        self.running.pop(name, None)
        if not shown:
            return
        model = self._build(name)
        with np.errstate(all="ignore"):
            model.start(shown[0])
            for observation in shown[1:]:
                model.observe(observation)
                model.maintain()
        self.running[name] = model

    def _rescale(self) -> None:
        for name in filter(self.framing.rescales, self.members):
            try:
                self._relearn(name, list(self._seen))
            except _FAILURES as error:
                self.failures[name] = str(error) or type(error).__name__
                self.restart(name)

    @_quietly
    def maintain(self) -> None:
        for name in list(self.running):
            self._guarded(name, lambda model: model.maintain())

    def _note(self, observation: Observation) -> Seen:
        seen = self.framing.see(observation)
        self._seen.append(seen)
        self.latest.append(seen.observation)
        if abs(seen.observation.log_return) > 0:
            self.recent_moves.append(abs(seen.observation.log_return))
        return seen

    @_quietly
    def observe(self, observation: Observation) -> dict[str, Score]:
        self.maintain()
        seen = self._note(observation)
        scores = {name: score for name in self.members if (score := self._show(name, seen))}
        if self.framing.learn(seen):
            self._rescale()
        return self._asked_for(scores)

    def _asked_for(self, results: dict[str, Result]) -> dict[str, Result]:
        return {name: results[name] for name in self.names if name in results}

    def _show(self, name: str, seen: Seen) -> Score | None:
        framing = self.framing
        if framing.hides(name, seen):
            return Score(math.log(seen.chance), self._mc_errors[name]) if name in self._mc_errors else None
        self._mc_errors.pop(name, None)
        observation = framing.shown(name, seen)
        if name not in self.running:
            if _has_inputs(name, observation) and not framing.lacks_scale(name):
                self.running[name] = self._build(name)
                self._guarded(name, lambda model: model.start(observation))
            return None
        score = self._guarded(name, lambda model: _checked_score(model.observe(observation)))
        if score is None:
            return None
        if not math.isnan(score.log_score):
            self._mc_errors[name] = score.mc_error
        return framing.score(name, score, seen)

    @_quietly
    def forecast(self) -> dict[str, Forecast]:
        forecasts = {}
        for name in self.members:
            if self.framing.lacks_scale(name) and not catalogue.entry(name).needs:
                forecasts[name] = Forecast({}, details={"waiting": "it needs a first move, to learn the series' scale"})
            elif name in self.running and (forecast := self._guarded(name, _checked_forecast)):
                forecasts[name] = self.framing.forecast(name, forecast)
        return self._asked_for(forecasts)

    def save(self) -> tuple[BankNotes, dict[str, Array]]:
        arrays: dict[str, Array] = {}
        for name, model in self.running.items():
            arrays |= to_arrays(model.state, f"{name}/")
        return BankNotes(list(self.running), dict(self.failures), dict(self._mc_errors)), arrays

    def load(self, history: Sequence[Observation], notes: BankNotes, arrays: Mapping[str, Array]) -> None:
        """Take up the state that `save` gave after these observations."""
        for observation in history:
            self.framing.learn(self._note(observation))
        for name in notes.running:
            self.running[name] = self._build(name)
            load_arrays(self.running[name].state, arrays, f"{name}/")
        self.failures = dict(notes.failures)
        self._mc_errors = dict(notes.mc_errors)


def _checked_score(score: Score | None) -> Score | None:
    if score is None or (score.warning and math.isnan(score.log_score)):
        return score
    joint = (score.joint_log_score or 0.0) + (score.joint_mc_error or 0.0)
    if not math.isfinite(score.log_score + score.mc_error + joint):
        raise FloatingPointError("its score is not finite")
    return score


def _checked_forecast(model: Model) -> Forecast:
    forecast = model.forecast()
    numbers = [total(part.table.ravel()) + part.mean + part.sd for part in forecast.distributions.values()]
    if not math.isfinite(sum(numbers) + sum(sum(levels.values()) for levels in forecast.quantiles.values())):
        raise FloatingPointError("its forecast is not finite")
    return forecast
