"""A book's modelling side: one day in, one record out."""

import datetime as dt
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from msgspec import Struct

from filters.evaluation.runaway import LEAST_MOVES, find_runaways
from filters.evaluation.trait_filters import NO_SCORES
from filters.model import Forecast, Observation
from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.state import load_arrays, to_arrays
from filters.valuation.holdings import portfolio_move
from filters.valuation.losses import loss_of
from streamer.engine.portfolio.observer import GrossObserver
from streamer.engine.portfolio.table_risk import allow_for_leverage
from streamer.engine.published_days import Published
from streamer.engine.records import Forecasts, RecordWriter, ScoredDay
from streamer.market.steps import DATES_OF_A_STEP, step_of
from streamer.models.bank import OTHER_LEGS, Bank, BankNotes
from streamer.models.lineup import Lineup
from streamer.models.measure import source_of
from streamer.models.observer import BookDay, Observer, sizes_of
from streamer.models.pooling import bent, pooled, widened
from streamer.models.scoreboard import Scoreboard, score_table
from streamer.models.shifts import history_of, shift_notices
from streamer.published.alerts import Cause, ModelDegraded, Notice
from streamer.published.records import ExpectedJumps, HorizonForecast, ModelForecast, Outcome, Record
from streamer.published.summaries import DaySummary
from streamer.settings import Settings
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.open_forecasts import Due, OpenForecastNotes, OpenForecasts

Past = Callable[[dt.date], Iterable[tuple[dt.date, Published]]]  # the days before a date
_QUIET_DAYS = 20  # between two warnings about one model
_REJOINS = "It rejoins by itself, with no further alert. Unless this recurs, it needs no action."


class ForecasterNotes(Struct):
    """The part of a forecaster's state that is not arrays."""

    forecasts: Forecasts
    warned: dict[str, int]
    excluded: tuple[str, ...]
    bank: BankNotes
    open: list[OpenForecastNotes]
    latest: Record | None


class Forecaster:
    """Runs a book's bank through its days: `step` or `learn` for a new one, and `redo` or `skim` for an old one.

    On the gross basis, the positions may change at any close, so each brings new forecasts.
    """

    def __init__(
        self, lineup: Lineup, settings: Settings, accounts: Accounts | None = None, past: Past = lambda _: ()
    ) -> None:
        self.settings = settings
        self.lineup = lineup
        self.bank = Bank(lineup, settings)
        self.scoreboard = Scoreboard(lineup, settings)
        self.latest: Record | None = None  # of the last day, if its forecasts were made
        self.sides: Sequence[float] = NO_SCORES  # the trait filters' scores of the last day
        self._past = past
        self._next_jump = 1.0
        self._accounts = accounts
        self._on_gross = GrossObserver(accounts, lineup, settings) if accounts and lineup.on_gross else None
        self.observer = self._on_gross or Observer(settings)
        self._open = OpenForecasts(derive(settings.seed, lineup.book, "pit"), self._outcome if accounts else None)
        self._writer = RecordWriter(lineup, settings)
        self._forecasts = Forecasts()
        self._var = (math.nan,) * len(settings.levels)  # the pool's for the next day
        self.excluded: tuple[str, ...] = ()  # from that pool
        self._dates: deque[dt.date] = deque(maxlen=DATES_OF_A_STEP)
        self._last_date = dt.date.min
        self._warned: dict[str, int] = {}
        self._observed = 0  # days that the bank has seen
        self._exposure: BookExposure | None = None  # on the gross basis

    def step(self, day: BookDay) -> tuple[Record, tuple[str, ...]]:
        """With the models that failed at their forecasts, and were restarted."""
        scored = self._learn(day, None)
        restarted = self._look_ahead(day, scored)
        self._watch_level(scored)
        scored.notices += self._shifts(scored)
        self.latest = self._writer.record(day, scored, self.scoreboard, self._forecasts)
        return self.latest, restarted

    def learn(self, day: BookDay) -> DaySummary:
        """Like `step`, without forecasts or a record. It gives the day's scores, for the journal."""
        scored = self._learn(day, None)
        self._pass_over(day, scored, excluded=())
        self._var = (math.nan,) * len(self._var)
        self.excluded = ()
        return self._writer.scores(day, scored, self.scoreboard)

    def redo(self, day: BookDay, published: Published) -> Published:
        """Make the day's forecasts again. The published scores and VaR stand; a model that had none adds its own."""
        scored = self._learn(day, published)
        self._look_ahead(day, scored)
        kept = self._keep(published, scored)
        scored.notices += self._shifts(scored)
        self.latest = self._writer.record(day, scored, self.scoreboard, self._forecasts)
        return kept

    def skim(self, day: BookDay, published: Published) -> Published:
        """Like `redo`, for a day whose forecasts have all fallen due: only learn from it."""
        scored = self._learn(day, published)
        for name in published.restarted:
            if name in self.bank.members:
                self.bank.restart(name)
        self._pass_over(day, scored, published.excluded)
        return self._keep(published, scored)

    def _pass_over(self, day: BookDay, scored: ScoredDay, excluded: Sequence[str]) -> None:
        self.latest = None
        if scored.observed:
            # So that the warnings that went out then are not repeated now.
            self._degradations(scored, dict.fromkeys(excluded, ""))
            self._forecasts = Forecasts(unmade_at=day.value)

    def _keep(self, published: Published, scored: ScoredDay) -> Published:
        self._var = published.var
        self.excluded = published.excluded
        self._watch_level(scored)
        return published.relearnt(scored.scores, scored.sides)

    def _watch_level(self, scored: ScoredDay) -> None:
        if scored.observed:
            scored.notices += self.scoreboard.watch_level(self._var[0])

    def _shifts(self, scored: ScoredDay) -> list[Notice]:
        if not scored.turns:
            return []
        preferences = self.scoreboard.preferences
        days = [(date, own.scores, own.side_scores) for date, own in self._past(self._last_date)]
        days.append((self._last_date, scored.scores, np.array(scored.sides)))
        var = self.var_by_model
        by_model = np.array([var.get(name, math.nan) for name in self.bank.names])
        history = history_of(preferences, days, preferences.in_columns(by_model, by_model, self.var_of_sides()))
        return shift_notices(scored.turns, [history], preferences, self.settings.levels[0], self.scoreboard.unit)

    @property
    def var_by_model(self) -> dict[str, float]:
        """For the next day, at the lowest level."""
        risks = ((name, own.at(1)) for name, own in self._forecasts.by_model.items() if name != "pool")
        level = repr(self.settings.levels[0])
        return {name: risk.var[level] for name, risk in risks if risk and level in risk.var}

    def var_of_sides(self) -> list[float]:
        return [loss_of(move, self.lineup.is_linear) for move in self.bank.quantiles_of_sides(self._next_jump)]

    def _learn(self, day: BookDay, published: Published | None) -> ScoredDay:
        """Score the day, and update the models and the standings."""
        since = self._last_date
        self._note_date(day)
        scored = ScoredDay(score_table(self.bank.names, {}), list(day.notices), step_of(list(self._dates)))
        if observation := self.observer.see(day):
            self._score(observation, scored, published)
        elif day.ruin is not None:
            scored.notices += self._backtest(day.ruin, days_before=self._observed)
        elif (move := day.log_return or day.unscored_return) and (
            loss := loss_of(move, self.lineup.is_linear)
        ) > self._var[0]:
            scored.due = {1: Due(Outcome(since, move), {})}  # the day is not scored, but a report must find the breach
            scored.notices += self._backtest(loss, days_before=self._observed)
        self.sides = scored.sides
        for missed in self.observer.missed_days():
            self.bank.observe(missed, is_past=True)
        self._hold(day)
        if published:
            self.bank.remember(published.memories)
        return scored

    def _note_date(self, day: BookDay) -> None:
        self._last_date = day.date
        if not (self.lineup.on_gross and day.held):  # daily statements must not hide that the prices are weekly
            self._dates.append(day.date)

    def _hold(self, day: BookDay) -> None:
        if self._accounts and self._on_gross:
            self._exposure = self._accounts.exposure(day.date.toordinal())
            self.bank.hold(self._exposure, self._on_gross.size)

    def _score(self, observation: Observation, scored: ScoredDay, published: Published | None) -> None:
        scored.observed = True
        scored.measure = source_of(observation)
        scored.fresh = self.bank.observe(observation, is_past=published is not None)
        self._observed += 1
        scored.scores = score_table(self.bank.names, scored.fresh)
        scored.sides = self.bank.sides
        pool_score = None
        if published:
            scored.sides = published.side_scores.tolist() if published.sides else scored.sides
            stored = published.scores
            has_gained_a_model = (np.isnan(stored[0]) & ~np.isnan(scored.scores[0])).any()
            pool_score = None if has_gained_a_model else published.pool_score
            scored.scores = np.where(np.isnan(stored), scored.scores, stored)
        scored.pool_score, scored.turns = self.scoreboard.update(
            self._last_date, scored.scores, scored.sides, self.excluded, scored.fresh, pool_score
        )
        if not math.isnan(observation.log_return):
            loss = loss_of(observation.log_return, self.lineup.is_linear)
            scored.notices += self._backtest(loss, days_before=self._observed - 1)
        scored.due = self._open.settle(self._observed - 1, self.bank.latest)

    def _outcome(self, since: int, days: Sequence[Observation]) -> float:
        """A portfolio's forecast was for the positions of its day, left alone."""
        accounts = self._accounts
        assert accounts is not None
        if self.lineup.on_gross:
            held = accounts.valued(since)
            return 100 * accounts.marks.gain(held, days[-1].day) / held.gross
        moves = np.sum([day.leg_returns for day in days[1:]], axis=0)
        return portfolio_move(days[0].leg_shares.tolist(), moves.tolist(), accounts.legs_in_points)

    def _backtest(self, loss: float, days_before: int) -> list[Notice]:
        # The first price has no record, so its VaR was never published.
        return self.scoreboard.backtest(loss, self._var) if days_before > 1 or self.lineup.on_gross else []

    def _look_ahead(self, day: BookDay, scored: ScoredDay) -> tuple[str, ...]:
        """Forecast, unless the day is held out. Returns the models that failed at that, and were restarted."""
        value = day.value if scored.observed else self._forecasts.unmade_at
        if self._exposure:
            value = self._exposure.book.gross
        if value is None:
            return ()
        if not scored.observed:  # it has no forecast to repeat; and whether a refresh has run yet must not matter
            self.bank.maintain()
        failed_before = set(self.bank.failures)
        waited = self._forecasts.waiting
        jumps = sizes_of(day.jumps) or self.bank.framing.jumps
        self._next_jump = jumps.get(1, 1.0)
        runaways = self._forecast(value, jumps)
        scored.notices += self._stops(waited)
        if day.jumps and jumps:
            self._forecasts.jumps = ExpectedJumps([jump.date for jump in day.jumps], round(max(jumps.values()), 6))
        restarted = tuple(name for name in self.bank.failures if name not in failed_before)
        scored.notices += self._degradations(scored, runaways)
        return restarted

    def _forecast(self, value: float, jumps: Mapping[int, float]) -> dict[str, str]:
        """Returns the models whose forecasts have run away, and how."""
        exposure = self._exposure
        framing = self.bank.framing
        forecasts = self.bank.forecast(jumps) if exposure is None or exposure.table else {}
        waiting = {name: f.details["waiting"] for name, f in forecasts.items() if "waiting" in f.details}
        if framing.unchanged.thin:
            waiting = {name: why.replace("days of returns", "days that moved") for name, why in waiting.items()}
        forecasts = {name: forecast for name, forecast in forecasts.items() if name not in waiting}
        runaways = self._runaways(forecasts, self.bank.size, jumps)
        held = exposure or (self._accounts.exposure(self._last_date.toordinal()) if self._accounts else None)
        self.excluded, shares = self._add_pool(forecasts, runaways, held)
        weights = dict(zip(self.bank.names, shares.round(9).tolist(), strict=True))
        by_model = self._writer.model_forecasts(forecasts, weights, value)
        for name in self.excluded:
            by_model[name].excluded = runaways[name]
        if exposure and exposure.is_flat:
            by_model["pool"] = ModelForecast(forecast=self._writer.risk.of_nothing(self.settings.horizons))
        elif held and not exposure and "pool" in by_model and (risk := by_model["pool"].forecast):
            allow_for_leverage(self.lineup.book, risk, held, self.settings)
        tomorrow = by_model["pool"].at(1) if "pool" in by_model else None
        self._var = tuple(tomorrow.var.values()) if tomorrow else (math.nan,) * len(self._var)
        self._forecasts = Forecasts(by_model, waiting | dict(self.lineup.misfits), framing.scale.value, framing.atom)
        self._open.drop(self._observed - 1)
        if forecasts or exposure is None:
            since = exposure.day if exposure else self.bank.latest[-1].day
            self._open.add(self._observed - 1, since, self.settings.horizons, forecasts)
        return runaways

    def _add_pool(
        self, forecasts: dict[str, Forecast], runaways: Mapping[str, str], held: BookExposure | None
    ) -> tuple[tuple[str, ...], Array]:
        """And give all their shape. Returns the models that are left out of it, and its weights."""
        members = {name for name, forecast in forecasts.items() if forecast.distributions}
        # With no sound model left, a VaR that is too high and says so is better than none.
        excluded = tuple(runaways) if members - runaways.keys() else ()
        shares = self.scoreboard.weights(members.difference(excluded))
        if shares.any():
            weights = dict(zip(self.bank.names, shares.tolist(), strict=True))
            parts = {name: self.scoreboard.calibrated(name, own) for name, own in forecasts.items() if weights[name]}
            forecasts["pool"] = widened(pooled(parts, weights, self.settings.horizons), self._peg_variance(held))
        if held and self.lineup.on_gross:
            forecasts |= {name: bent(own, held.backcast) for name, own in forecasts.items()}
        return excluded, shares

    def _peg_variance(self, held: BookExposure | None) -> float:
        """In the unit of the book's return."""
        if held is None or (base := held.book.gross if self.lineup.on_gross else held.book.value) <= 0:
            return 0.0
        return held.peg_variance * (held.book.gross / base) ** 2

    def risks_of(self, exposure: BookExposure) -> dict[str, dict[str, HorizonForecast]]:
        """On the gross basis: each model's and the pool's, as the last record would give them with these positions."""
        if exposure.table is None:
            return {"pool": self.pooled_risk_of(exposure)} if exposure.is_flat else {}
        made = self._forecasts_for(exposure)
        return dict(zip(made, self._writer.risk.of_each(list(made.values()), exposure.book.gross), strict=True))

    def pooled_risk_of(self, exposure: BookExposure) -> dict[str, HorizonForecast]:
        """The pool's alone."""
        if exposure.table is None:
            return self._writer.risk.of_nothing(self.settings.horizons) if exposure.is_flat else {}
        pool = self._forecasts_for(exposure).get("pool")
        return self._writer.risk.of(pool, exposure.book.gross) if pool else {}

    def _forecasts_for(self, exposure: BookExposure) -> dict[str, Forecast]:
        assert self._on_gross is not None
        size = self._on_gross.size_of(exposure)
        jumps = sizes_of(exposure.jumps)
        forecasts = self.bank.forecast_for(exposure, size, jumps)
        self._add_pool(forecasts, self._runaways(forecasts, size, jumps), exposure)
        return {name: forecast for name, forecast in forecasts.items() if "waiting" not in forecast.details}

    def _runaways(self, forecasts: Mapping[str, Forecast], size: float, jumps: Mapping[int, float]) -> dict[str, str]:
        if len(self.bank.recent_moves) < LEAST_MOVES:
            return {}
        distributions = {name: forecast.distributions for name, forecast in forecasts.items()}
        return find_runaways(distributions, size * max(self.bank.recent_moves) * max(jumps.values(), default=1.0))

    def _stops(self, waited: Mapping[str, str]) -> list[Notice]:
        """Of the models that ran until the legs changed just now. `waited` has the reasons of the day before."""
        notices = []
        for name, why in self._forecasts.waiting.items():
            is_news = waited.get(name) != why
            if why == OTHER_LEGS and is_news and name in self.bank.running:
                text = f"{name} has stopped, and gives no more forecasts for this book: {why}."
                notices.append(Notice(name, ModelDegraded(message=text, model=name, cause="warning")))
        return notices

    def _degradations(self, scored: ScoredDay, runaways: Mapping[str, str]) -> list[Notice]:
        problems: dict[str, tuple[Cause, str]] = {}
        for name, score in scored.fresh.items():
            if score.warning:
                problems[name] = ("warning", f"{name} is unreliable today: {score.warning}.")
        for name, how in runaways.items():
            if self.excluded:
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
        arrays["next_jump"] = np.array(self._next_jump)
        if self._on_gross:
            arrays["stand_ins"] = self._on_gross.stand_ins
        notes = ForecasterNotes(self._forecasts, dict(self._warned), self.excluded, bank_notes, listings, self.latest)
        return notes, arrays

    def load(self, days: Sequence[BookDay], notes: ForecasterNotes, arrays: Mapping[str, Array]) -> None:
        """Take up the state that `save` gave after these days."""
        if self._on_gross:
            self._on_gross.stand_ins = arrays["stand_ins"]
        observations = []
        for day in days:
            self._note_date(day)
            if observation := self.observer.see(day):
                observations.append(observation)
                self._observed += 1
            observations += self.observer.missed_days()
        self.bank.load(observations, notes.bank, arrays)
        if days:
            self._hold(days[-1])
        self.latest = notes.latest
        self.excluded = notes.excluded
        self._open.load(notes.open, arrays)
        load_arrays(self.scoreboard.state, arrays, "standings/")
        self._forecasts = notes.forecasts
        self._warned = dict(notes.warned)
        self._var = tuple(arrays["var"].tolist())
        self._next_jump = float(arrays["next_jump"])
