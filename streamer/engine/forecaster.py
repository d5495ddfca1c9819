"""A book's modelling side: one day in, one record out."""

import datetime as dt
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from filters.evaluation.runaway import LEAST_MOVES, find_runaways
from filters.model import Forecast
from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.state import load_arrays, to_arrays
from filters.valuation.losses import loss_of
from streamer.engine.events import Published
from streamer.engine.records import Forecasts, RecordWriter, ScoredDay
from streamer.market.steps import step_of
from streamer.models.bank import Bank, BankNotes
from streamer.models.measure import source_of
from streamer.models.observer import BookDay, Observer
from streamer.models.pooling import pooled
from streamer.models.scoreboard import Scoreboard, score_table
from streamer.published.alerts import Cause, ModelDegraded, Notice
from streamer.published.records import ExpectedJumps, Record
from streamer.published.summaries import DaySummary
from streamer.settings import Settings
from streamer.valuation.open_forecasts import OpenForecastNotes, OpenForecasts

_QUIET_DAYS = 20  # between two warnings about one model
_REJOINS = "It rejoins by itself, with no further alert. Unless this recurs, it needs no action."
_DATES_OF_A_STEP = 13


class ForecasterNotes(Struct):
    """The part of a forecaster's state that is not arrays."""

    prospects: Forecasts
    warned: dict[str, int]
    excluded: tuple[str, ...]
    bank: BankNotes
    open: list[OpenForecastNotes]


class Forecaster:
    """Runs a book's bank through its days: `step` or `learn` for a new one, and `redo` or `skim` for an old one."""

    def __init__(self, book: str, settings: Settings) -> None:
        self.settings = settings
        self._in_points = settings.in_points(book)
        self.bank = Bank(book, settings)
        self.scoreboard = Scoreboard(self.bank.names, settings, self._in_points)
        self._observer = Observer(settings)
        self._open = OpenForecasts(derive(settings.seed, book, "pit"), settings.legs_in_points(book))
        self._writer = RecordWriter(book, settings)
        self._prospects = Forecasts()
        self._var = (math.nan,) * len(settings.levels)  # the pool's for the next day
        self._excluded: tuple[str, ...] = ()  # from that pool
        self._dates: deque[dt.date] = deque(maxlen=_DATES_OF_A_STEP)
        self._warned: dict[str, int] = {}
        self._observed = 0  # days that the bank has seen

    def step(self, day: BookDay) -> tuple[Record, Published]:
        lesson = self._learn(day, None)
        restarted = self._look_ahead(day, lesson)
        record = self._writer.record(day, lesson, self.scoreboard, self._prospects)
        return record, Published(lesson.scores, self._var, self.scoreboard.preferred, restarted, self._excluded)

    def learn(self, day: BookDay) -> DaySummary:
        """Like `step`, without forecasts or a record. It gives the day's scores, for the journal."""
        lesson = self._learn(day, None)
        self._pass_over(day, lesson, excluded=())
        self._var = (math.nan,) * len(self._var)
        self._excluded = ()
        return self._writer.scores(day, lesson, self.scoreboard)

    def redo(self, day: BookDay, published: Published) -> tuple[Record, Published]:
        """Make the day's forecasts again. The published scores and VaR stand; a model that had none adds its own."""
        lesson = self._learn(day, published)
        self._look_ahead(day, lesson)
        return self._writer.record(day, lesson, self.scoreboard, self._prospects), self._keep(published, lesson)

    def skim(self, day: BookDay, published: Published) -> Published:
        """Like `redo`, for a day whose forecasts have all fallen due: only learn from it."""
        lesson = self._learn(day, published)
        for name in published.restarted:
            if name in self.bank.members:
                self.bank.restart(name)
        self._pass_over(day, lesson, published.excluded)
        return self._keep(published, lesson)

    def _pass_over(self, day: BookDay, lesson: ScoredDay, excluded: Sequence[str]) -> None:
        if lesson.observed:
            # So that the warnings that went out then are not repeated now.
            self._degradations(lesson, dict.fromkeys(excluded, ""))
            self._prospects = Forecasts(unmade_at=day.value)

    def _keep(self, published: Published, lesson: ScoredDay) -> Published:
        self._var = published.var
        self._excluded = published.excluded
        return replace(published, scores=lesson.scores, preferred=self.scoreboard.preferred)

    def _learn(self, day: BookDay, published: Published | None) -> ScoredDay:
        """Score the day, and update the models and the standings."""
        notices = list(day.notices)
        self._dates.append(day.date)
        step = step_of(list(self._dates))
        observation = self._observer.see(day)
        if observation is None:
            if day.ruin is not None:
                notices += self._backtest(day.ruin, days_before=self._observed)
            return ScoredDay(score_table(self.bank.names, {}), notices, step)
        fresh = self.bank.observe(observation)
        self._observed += 1
        scores = score_table(self.bank.names, fresh)
        if published:
            scores = np.where(np.isnan(published.scores), scores, published.scores)
        pool_score, shifts = self.scoreboard.update(day.date, scores, self._excluded)
        if published:
            self.scoreboard.prefer(published.preferred)
        notices += shifts
        loss = loss_of(observation.log_return, self._in_points)
        notices += self._backtest(loss, days_before=self._observed - 1)
        due = self._open.settle(self._observed - 1, self.bank.latest)
        measure = source_of(observation)
        return ScoredDay(scores, notices, step, True, fresh, pool_score, due, measure)

    def _backtest(self, loss: float, days_before: int) -> list[Notice]:
        # The first price has no record, so its VaR was never published.
        return self.scoreboard.backtest(loss, self._var) if days_before > 1 else []

    def _look_ahead(self, day: BookDay, lesson: ScoredDay) -> tuple[str, ...]:
        """Forecast, unless the day is held out. Returns the models that failed at that, and were restarted."""
        value = day.value if lesson.observed else self._prospects.unmade_at
        if value is None:
            return ()
        if not lesson.observed:  # it has no forecast to repeat; and whether a refresh has run yet must not matter
            self.bank.maintain()
        failed_before = set(self.bank.failures)
        runaways = self._forecast(value)
        if day.jumps and lesson.observed:
            size = round(self.bank.framing.jump_size.value, 6)
            self._prospects.jumps = ExpectedJumps([jump.date for jump in day.jumps], size)
        restarted = tuple(name for name in self.bank.failures if name not in failed_before)
        lesson.notices += self._degradations(lesson, runaways)
        return restarted

    def _forecast(self, value: float) -> dict[str, str]:
        """Returns the models whose forecasts have run away, and how."""
        forecasts = self.bank.forecast()
        waiting = {name: f.details["waiting"] for name, f in forecasts.items() if "waiting" in f.details}
        if self.bank.framing.unchanged.thin:
            waiting = {name: why.replace("days of returns", "days that moved") for name, why in waiting.items()}
        forecasts = {name: forecast for name, forecast in forecasts.items() if name not in waiting}
        members = {name for name, forecast in forecasts.items() if forecast.distributions}
        runaways = self._runaways(forecasts)
        # With no sound model left, a VaR that is too high and says so is better than none.
        self._excluded = tuple(runaways) if members - runaways.keys() else ()
        shares = self.scoreboard.weights(members.difference(self._excluded))
        if shares.any():
            weights = dict(zip(self.bank.names, shares.tolist(), strict=True))
            forecasts["pool"] = pooled(forecasts, weights, self.settings.horizons)
        outlooks = self._writer.outlooks(
            forecasts, dict(zip(self.bank.names, shares.round(9).tolist(), strict=True)), value
        )
        for name in self._excluded:
            outlooks[name].excluded = runaways[name]
        tomorrow = outlooks["pool"].at(1) if "pool" in outlooks else None
        self._var = tuple(tomorrow.var.values()) if tomorrow else (math.nan,) * len(self._var)
        self._prospects = Forecasts(
            outlooks, waiting, self.bank.framing.scale.value, self.bank.framing.unchanged.chance
        )
        self._open.add(self._observed - 1, self.settings.horizons, forecasts)
        return runaways

    def _runaways(self, forecasts: Mapping[str, Forecast]) -> dict[str, str]:
        if len(self.bank.recent_moves) < LEAST_MOVES:
            return {}
        distributions = {name: forecast.distributions for name, forecast in forecasts.items()}
        return find_runaways(distributions, max(self.bank.recent_moves) * self.bank.framing.largest_stretch)

    def _degradations(self, lesson: ScoredDay, runaways: Mapping[str, str]) -> list[Notice]:
        problems: dict[str, tuple[Cause, str]] = {}
        for name, score in lesson.fresh.items():
            if score.warning:
                problems[name] = ("warning", f"{name} is unreliable today: {score.warning}.")
        for name, how in runaways.items():
            if self._excluded:
                text = f"{name} has run away, and is out of the pool: {how}. {_REJOINS}"
            else:
                text = f"{name} has run away, and so has every other model in the pool: {how}."
            problems[name] = ("runaway", text)
        for name, failure in self.bank.failures.items():
            problems[name] = ("restart", f"{name} failed and was restarted: {failure}.")
        self.bank.failures.clear()
        today = self._observed
        notices = []
        for name, (cause, text) in problems.items():
            if today - self._warned.get(f"{name} {cause}", -_QUIET_DAYS) >= _QUIET_DAYS:
                self._warned[f"{name} {cause}"] = today
                notices.append(Notice(name, ModelDegraded(message=text, model=name, cause=cause)))
        return notices

    def save(self) -> tuple[ForecasterNotes, dict[str, Array]]:
        listings, arrays = self._open.save()
        bank_notes, bank_arrays = self.bank.save()
        arrays |= bank_arrays
        arrays |= to_arrays(self.scoreboard.state, "standings/")
        arrays["var"] = np.array(self._var)
        return ForecasterNotes(self._prospects, dict(self._warned), self._excluded, bank_notes, listings), arrays

    def load(self, days: Sequence[BookDay], notes: ForecasterNotes, arrays: Mapping[str, Array]) -> None:
        """Take up the state that `save` gave after these days."""
        observations = [observation for day in days if (observation := self._observer.see(day))]
        self.bank.load(observations, notes.bank, arrays)
        self._observed = len(observations)
        self._dates.extend(day.date for day in days)
        self._excluded = notes.excluded
        self._open.load(notes.open, arrays)
        load_arrays(self.scoreboard.state, arrays, "standings/")
        self._prospects = notes.prospects
        self._warned = dict(notes.warned)
        self._var = tuple(arrays["var"].tolist())
