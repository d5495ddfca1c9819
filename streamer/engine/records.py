"""Putting a record together."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, cast

import msgspec
import numpy as np
from msgspec import Struct, structs

from filters.evaluation.backtests import traffic_light
from filters.evaluation.trait_filters import NO_SCORES
from filters.model import Forecast, Score
from filters.numerics.arrays import Array
from streamer.models.lineup import Lineup
from streamer.models.measure import Source
from streamer.models.observer import BookDay
from streamer.models.preferences import Turn
from streamer.models.scoreboard import JOINT_LOG_SCORE, JOINT_MC_ERROR, LOG_SCORE, MC_ERROR, Scoreboard
from streamer.published.alerts import ModelDegraded, Notice, RiskLevel, VarMiscalibrated, VarTooHigh
from streamer.published.numbers import finite, known, short
from streamer.published.records import (
    Backtest,
    Diagnostics,
    ExpectedJumps,
    HorizonForecast,
    IndexUsed,
    Light,
    ModelEntry,
    ModelForecast,
    Parameter,
    Record,
    Ruin,
    Step,
)
from streamer.published.summaries import DaySummary, ModelSummary
from streamer.settings import Settings
from streamer.valuation.open_forecasts import Due
from streamer.valuation.risk import RiskMeasures, density_of


class ScoredDay(Struct):
    """What a book has learnt from one day. A day that is held out teaches nothing."""

    scores: Array  # (4, models), NaN where a model gave none
    notices: list[Notice]
    step: Step | Literal["day"]
    observed: bool = False
    sides: Sequence[float] = NO_SCORES
    turns: Sequence[Turn] = ()
    fresh: Mapping[str, Score] = {}  # as the models gave them just now
    pool_score: float = math.nan
    due: Mapping[int, Due] = {}
    measure: Source | None = None


class Forecasts(Struct):
    """The part of a record that looks ahead. A held day repeats it."""

    by_model: dict[str, ModelForecast] = {}  # by model, and the pool's
    waiting: dict[str, str] = {}  # why a model is not running
    scale: float = 1.0
    unchanged_chance: float = 0.0
    unmade_at: float | None = None  # the book's value, on a day whose forecasts were not made
    jumps: ExpectedJumps | None = None


class RecordWriter:
    """Writes one book's records."""

    def __init__(self, lineup: Lineup, settings: Settings) -> None:
        self._lineup = lineup
        self._settings = settings
        self._index = None if lineup.on_gross else settings.index_of(lineup.book)
        self.risk = RiskMeasures(settings.levels, lineup.legs, lineup.is_linear, lineup.is_portfolio)

    def model_forecasts(
        self, forecasts: Mapping[str, Forecast], weights: Mapping[str, float], value: float
    ) -> dict[str, ModelForecast]:
        """Of the models, and of the pool if it is among them."""
        risks = self.risk.of_each(list(forecasts.values()), value)
        moments = _moments(forecasts.values())
        return {
            name: self._pool_forecast(forecast, risk)
            if name == "pool"
            else self._model_forecast(forecast, weights[name], risk, moments)
            for (name, forecast), risk in zip(forecasts.items(), risks, strict=True)
        }

    def _pool_forecast(self, forecast: Forecast, risk: dict[str, HorizonForecast]) -> ModelForecast:
        risk["1"].density = density_of(forecast.distributions[1])
        if not self._lineup.is_portfolio:
            for days, distribution in forecast.distributions.items():
                risk[str(days)].short = self.risk.of_short(distribution)
        return ModelForecast(forecast=risk)

    def _model_forecast(
        self, forecast: Forecast, weight: float, risk: dict[str, HorizonForecast], moments: Iterator[Parameter]
    ) -> ModelForecast:
        expected = _with_diagnostics(forecast.details)
        expected.weight = weight
        expected.parameters = dict(zip(forecast.parameters, moments, strict=False))
        expected.forecast = risk
        if self._settings.densities == "all" and forecast.distributions:
            expected.forecast["1"].density = density_of(forecast.distributions[1])
        if expected.correlations:
            # A JSON object's keys have no order that a reader can rely on, so the matrix names its rows in a list.
            expected.correlation_legs = list(self._lineup.legs)
        return expected

    def record(self, day: BookDay, scored: ScoredDay, board: Scoreboard, ahead: Forecasts) -> Record:
        by_model = ahead.by_model
        if day.held == "portfolio_worthless":
            by_model = dict.fromkeys(by_model, ModelForecast())
        probabilities = board.state.common_days.probabilities(board.names)
        record = Record(
            book=self._lineup.book,
            kind="portfolio" if self._lineup.is_portfolio else "asset",
            date=day.date,
            value=day.value,
            log_return=day.log_return,
            realized_variance=day.realized_variance,
            preferred=board.preferences.preferred,
            traits=board.preferences.entries(),
            leader=max(probabilities, key=probabilities.__getitem__, default=None),
            reference=board.reference,
            warming_up=board.warming_up,
            held=day.held or msgspec.UNSET,
            backtest=_backtest(board, self._settings.levels[0]),
            outcomes={str(days): due.outcome for days, due in scored.due.items()},
            waiting={name: _in_steps(why, scored.step) for name, why in ahead.waiting.items()} or msgspec.UNSET,
            models=_entries(scored, board, by_model),
            alerts=[_worded(notice, scored.step).addressed(self._lineup.book, day.date) for notice in scored.notices],
        )
        for name, probability in probabilities.items():
            if name in record.models:
                record.models[name].probability = round(probability, 9)
        if probabilities:
            record.compared_since = dt.date.fromordinal(board.state.common_days.since)
        if self._lineup.in_points:
            record.unit = "points"
        if scored.step != "day":
            record.step = scored.step
        if ahead.scale != 1:
            record.scale = ahead.scale
        if ahead.unchanged_chance:
            record.unchanged_chance = round(ahead.unchanged_chance, 6)
        if day.ruin is not None:
            record.ruin = Ruin(round(day.ruin, 6))
        if self._lineup.legs:
            record.joint_reference = board.joint_reference
        if self._lineup.on_gross:
            record.basis = "gross"
        elif self._lineup.is_portfolio:
            record.stale_leg = day.stale_leg or msgspec.UNSET
            record.legs = dict(zip(self._lineup.legs, short(day.leg_shares), strict=False))
        if day.gross is not None:
            record.pnl = day.pnl
            record.trading_pnl = day.trading_pnl or msgspec.UNSET
            record.gross = day.gross
            record.currency = self._settings.currency_of(self._lineup.book) or msgspec.UNSET
        if self._index:
            record.index = IndexUsed(self._index, day.index.log_return if day.index else None)
        record.variance_measure = scored.measure or msgspec.UNSET
        record.expected_jumps = ahead.jumps or msgspec.UNSET
        record.unsettled = day.unsettled or msgspec.UNSET
        return record

    def scores(self, day: BookDay, scored: ScoredDay, board: Scoreboard) -> DaySummary:
        """All that the journal needs of a day that has no record."""
        models = {
            name: ModelSummary(finite(score), finite(error), finite(joint), finite(joint_error))
            for name, score, error, joint, joint_error in zip(board.names, *scored.scores.tolist(), strict=True)
            if not math.isnan(score)
        }
        return DaySummary(
            date=day.date,
            value=day.value,
            log_return=day.log_return,
            preferred=board.preferences.preferred,
            alerts=[],
            models=models,
        )


def _with_diagnostics(details: Mapping[str, Any]) -> ModelForecast:
    """A detail that has no field of its own goes under `details`."""
    if not details:
        return ModelForecast()
    fields = {name: _plain(value) for name, value in details.items()}
    if others := {name: fields.pop(name) for name in details if name not in Diagnostics.__struct_fields__}:
        fields["details"] = others
    return msgspec.convert(fields, ModelForecast)


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return finite(float(value))
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _moments(forecasts: Iterable[Forecast]) -> Iterator[Parameter]:
    """Of all their parameters in turn, rounded in one call."""
    rounded = short([number for forecast in forecasts for pair in forecast.parameters.values() for number in pair])
    numbers = iter([number if number - number == 0 else None for number in rounded])  # as `finite`, without a call
    return map(Parameter, numbers, numbers)


def _backtest(board: Scoreboard, level: float) -> Backtest:
    days = len(board.state.recent)
    breaches = int(np.count_nonzero(board.state.recent))
    return Backtest(level, days, breaches, cast(Light, traffic_light(breaches, days, level)), board.too_high)


def _in_steps(text: str, step: str) -> str:
    """Models and tests count observations, and call them days."""
    return text if step == "day" else re.sub(r"\bdays\b", f"{step}s", text).replace(" today", f" this {step}")


def _worded(notice: Notice, step: str) -> Notice:
    if step == "day" or not isinstance(notice.alert, VarMiscalibrated | VarTooHigh | RiskLevel | ModelDegraded):
        return notice
    return Notice(notice.subject, structs.replace(notice.alert, message=_in_steps(notice.alert.message, step)))


def _entries(scored: ScoredDay, board: Scoreboard, by_model: Mapping[str, ModelForecast]) -> dict[str, ModelEntry]:
    entries = {}
    standings = zip(board.names, scored.scores.T.tolist(), board.state.bayes_factors.T.tolist(), strict=True)
    for name, scores, (bayes_factor, joint_bayes_factor) in standings:
        if name not in by_model and math.isnan(scores[LOG_SCORE]):
            continue
        entry = _entry(name, scores[LOG_SCORE], bayes_factor, scored, by_model.get(name) or ModelForecast())
        entry.mc_error = finite(scores[MC_ERROR])
        if not math.isnan(joint_bayes_factor) or not math.isnan(scores[JOINT_LOG_SCORE]):
            entry.joint_log_score = finite(scores[JOINT_LOG_SCORE])
            entry.joint_log_bayes_factor = known(joint_bayes_factor)
            entry.joint_mc_error = finite(scores[JOINT_MC_ERROR])
        entries[name] = entry
    if "pool" in by_model:
        entries["pool"] = _entry("pool", scored.pool_score, board.state.pool_bayes_factor, scored, by_model["pool"])
    return entries


def _entry(name: str, log_score: float, bayes_factor: float, scored: ScoredDay, expected: ModelForecast) -> ModelEntry:
    scores = {str(days): due.scores[name] for days, due in scored.due.items() if name in due.scores}
    today = scores.get("1")
    if today and not math.isnan(log_score):  # the model's own figure is exact far beyond the reach of its table
        today.log_score = log_score
    return ModelEntry(
        log_score=finite(log_score),
        pit=today.pit if today else None,
        log_bayes_factor=known(bayes_factor),
        scores=scores,
        **structs.asdict(expected),
    )
