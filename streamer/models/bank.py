"""A book's models. One that fails is restarted, and stops neither its book nor the others."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from msgspec import Struct

from filters.evaluation.trait_filters import NO_SCORES, TraitFilters
from filters.model import Exposure, Forecast, Model, Observation, ReadsPositions, Score
from filters.numerics.arrays import Array
from filters.numerics.sums import total
from filters.state import load_arrays, to_arrays
from filters.wide.interface import Memory
from streamer import catalogue, limits
from streamer.errors import UserError
from streamer.models.framing import Framing, Seen, has_inputs, series_move, straight_return
from streamer.models.lineup import Lineup
from streamer.settings.bank import BankSettings

Result = TypeVar("Result")
_RELEARNT_DAYS = 250
_RESCALED_DAYS = 1000  # learnt again at a new scale; more would hold up the record for minutes
_RECENT_MOVES = 250
_UNSIZED = "its legs have too few days of returns, or cancel exactly"
OTHER_LEGS = f"it needs the same legs every day, and at most {limits.LEGS} of them"
_FAILURES = (ArithmeticError, ValueError, LookupError)
_quietly = np.errstate(all="ignore")  # what matters is checked in the results


class BankNotes(Struct):
    """The part of a bank's state that is not arrays."""

    running: list[str]
    failures: dict[str, str]
    mc_errors: dict[str, float]
    refusals: dict[str, str]


class Bank:
    """All the models of one book, run side by side on the same observations."""

    def __init__(self, lineup: Lineup, settings: BankSettings) -> None:
        self.lineup = lineup
        self.settings = settings
        self.names = lineup.names
        carriers = [carrier for name in self.names if (carrier := catalogue.entry(name).carrier)]
        self.members = list(dict.fromkeys([*carriers, *self.names]))  # in the order in which they take a day
        self.framing = Framing(lineup.in_points, lineup.on_gross)
        self.running: dict[str, Model] = {}
        self.trait_filters = TraitFilters()
        self.sides: Sequence[float] = NO_SCORES  # their scores of the last day
        self.latest: deque[Observation] = deque(maxlen=max(settings.horizons) + 1)  # as the models saw them
        self.failures: dict[str, str] = {}  # the cause, until it has been reported
        self.recent_moves: deque[float] = deque(maxlen=_RECENT_MOVES)  # their sizes
        self._seen: deque[Seen] = deque(maxlen=_RESCALED_DAYS)
        self._mc_errors: dict[str, float] = {}  # of the models that scored the last day that they saw
        self._refusals: dict[str, str] = {}  # why a model could not be built for these legs
        self._named = settings.named_models
        # On the gross basis: the last close's positions and their size, and the models that need nothing else.
        self._exposure: Exposure | None = None
        self.size = math.nan if lineup.on_gross else 1.0
        self._on_table = lineup.reading("gains") if lineup.on_gross else []

    def _build(self, name: str) -> Model:
        carrier = catalogue.entry(name).carrier
        return self.lineup.build(name, self.settings, partial(self._carrier, carrier) if carrier else None)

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
        shown = self.framing.usable(name, days)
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
        if (move := abs(series_move(seen.observation))) > 0:
            self.recent_moves.append(move)
        return seen

    @_quietly
    def observe(self, observation: Observation, is_past: bool = False) -> dict[str, Score]:
        """A day that `is_past` is kept from the models whose `memories` are all their state."""
        self.maintain()
        seen = self._note(observation)
        members = [name for name in self.members if name not in self._on_table] if is_past else self.members
        # Before any model sees the day, since some forecast from their carriers.
        judged = {name: self._judge(name, seen) for name in members if self.framing.alters(name, seen)}
        scores = {name: score for name in members if (score := self._show(name, seen, judged.get(name)))}
        self.sides = self._score_sides(seen)
        if self.framing.learn(seen):
            self._rescale()
        return self._asked_for(scores)

    def _score_sides(self, seen: Seen) -> Sequence[float]:
        if not abs(move := series_move(seen.observation) / seen.jump) > 0:
            return NO_SCORES
        return [round(score, 6) for score in self.trait_filters.observe(move, seen.measure)]

    def quantiles_of_sides(self, jump: float) -> list[float]:
        """Of the book's next return, at the lowest level."""
        return [self.size * jump * own for own in self.trait_filters.quantiles(self.settings.levels[0])]

    def _asked_for(self, results: dict[str, Result]) -> dict[str, Result]:
        return {name: results[name] for name in self.names if name in results}

    def _judge(self, name: str, seen: Seen) -> Score | None:
        """The day's return under the model's last forecast, if it made one."""
        forecast = self._guarded(name, _checked_forecast) if name in self.running else None
        if forecast is None or not forecast.distributions:
            return None
        tomorrow = self.framing.forecast(name, forecast, self.size, {1: seen.jump}).distributions[1]
        move = straight_return(seen.observation)
        return Score(tomorrow.log_pdf(move) - seen.observation.log_slope, pit=replace(tomorrow, atom=0.0).cdf(move))

    def _show(self, name: str, seen: Seen, judged: Score | None) -> Score | None:
        framing = self.framing
        if framing.hides(name, seen):
            hidden = judged if framing.on_gross else Score(math.log(seen.chance))
            return Score(hidden.log_score, self._mc_errors[name]) if hidden and name in self._mc_errors else None
        self._mc_errors.pop(name, None)
        observation = framing.shown(name, seen)
        if name not in self.running:
            self._start(name, observation)
            return None
        score = self._guarded(name, lambda model: _checked_score(model.observe(observation)))
        if score is None or self._misses_positions(name, self._exposure, days_back=2):
            return None
        if not math.isnan(score.log_score):
            self._mc_errors[name] = score.mc_error
        if judged is None:
            return framing.score(name, score, seen)
        return replace(score, log_score=judged.log_score, pit=score.pit if math.isnan(score.pit) else judged.pit)

    def _start(self, name: str, observation: Observation) -> None:
        if not has_inputs(name, observation) or self.framing.lacks_scale(name):
            return
        try:
            self.running[name] = self._build(name)
        except UserError as error:
            if not (self.lineup.on_gross and catalogue.entry(name).reads == "legs"):
                raise
            self._refusals[name] = str(error)  # its legs came in a message, which must not stop the book
        else:
            self._guarded(name, lambda model: model.start(observation))

    def hold(self, exposure: Exposure, size: float) -> None:
        """Forecast for these positions from now on."""
        self._exposure = exposure
        self.size = size
        for name in self._on_table:
            if name not in self.running:
                self.running[name] = self._build(name)
        self._tell_positions(exposure)

    def _tell_positions(self, exposure: Exposure) -> None:
        """Whether or not they have a size, or a trade that was tried on a flat book would stay behind."""
        for name in self.lineup.reading("legs", "gains"):
            model = self.running.get(name)
            if isinstance(model, ReadsPositions) and not self._why_waiting(name, exposure, size=1.0):
                model.hold(exposure)

    @property
    def memories(self) -> dict[str, Memory]:
        """The journal keeps these, so that no past day needs its gains table again."""
        states = ((name, self.running[name].state) for name in self._on_table if name in self.running)
        return {name: tuple(state.memory.tolist()) for name, state in states if len(state.memory)}

    def remember(self, memories: Mapping[str, Memory]) -> None:
        for name in self._on_table:
            self.running[name].state.memory = np.array(memories.get(name, ()))

    def _misses_positions(self, name: str, exposure: Exposure | None, days_back: int) -> bool:
        """A user's model of the legs learns of positions from its observations alone."""
        if exposure is None or not catalogue.is_own(name) or catalogue.entry(name).reads != "legs":
            return False
        return len(self.latest) < days_back or not np.array_equal(
            exposure.leg_shares, self.latest[-days_back].leg_shares
        )

    def _why_waiting(self, name: str, exposure: Exposure | None, size: float) -> str | None:
        entry = catalogue.entry(name)
        if exposure and entry.reads == "legs" and not len(exposure.leg_shares):
            return OTHER_LEGS
        if math.isnan(size) and entry.reads != "gains":
            return _UNSIZED
        if name not in self.running and entry.needs:
            return f"it needs {' and '.join(entry.needs)}" if name in self._named else None
        if self.framing.lacks_scale(name) and not entry.needs:
            return "it needs a first move, to learn the series' scale"
        return self._refusals.get(name)

    def _forecasts(
        self, exposure: Exposure | None, size: float, jumps: Mapping[int, float], ask: Callable[[str], Forecast | None]
    ) -> dict[str, Forecast]:
        forecasts = {}
        for name in self.members:
            why = self._why_waiting(name, exposure, size)
            if not why and self._misses_positions(name, exposure, days_back=1):
                why = "it knows only the positions of the last day that it was shown"
            if why:
                forecasts[name] = Forecast({}, details={"waiting": why})
            elif name in self.running and (forecast := ask(name)):
                forecasts[name] = self.framing.forecast(name, forecast, size, jumps)
        return self._asked_for(forecasts)

    @_quietly
    def forecast(self, jumps: Mapping[int, float]) -> dict[str, Forecast]:
        """`jumps` are the sizes of those that are expected, by step."""
        return self._forecasts(self._exposure, self.size, jumps, lambda name: self._guarded(name, _checked_forecast))

    @_quietly
    def forecast_for(self, exposure: Exposure, size: float, jumps: Mapping[int, float]) -> dict[str, Forecast]:
        """For other positions at the same close. It changes nothing, so a model that fails is only left out."""

        def ask(name: str) -> Forecast | None:
            with suppress(*_FAILURES):
                return _checked_forecast(self.running[name])
            return None

        assert self._exposure is not None
        try:
            self._tell_positions(exposure)
            return self._forecasts(exposure, size, jumps, ask)
        finally:
            self._tell_positions(self._exposure)

    def save(self) -> tuple[BankNotes, dict[str, Array]]:
        arrays = to_arrays(self.trait_filters, "traits/")
        for name, model in self.running.items():
            arrays |= to_arrays(model.state, f"{name}/")
        return BankNotes(list(self.running), dict(self.failures), dict(self._mc_errors), dict(self._refusals)), arrays

    def load(self, history: Sequence[Observation], notes: BankNotes, arrays: Mapping[str, Array]) -> None:
        """Take up the state that `save` gave after these observations."""
        for observation in history:
            self.framing.learn(self._note(observation))
        load_arrays(self.trait_filters, arrays, "traits/")
        for name in notes.running:
            self.running[name] = self._build(name)
            load_arrays(self.running[name].state, arrays, f"{name}/")
        self.failures = dict(notes.failures)
        self._mc_errors = dict(notes.mc_errors)
        self._refusals = dict(notes.refusals)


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
