"""Putting a record together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import msgspec
import numpy as np
from msgspec import Struct, structs

from filters.evaluation.backtests import traffic_light
from filters.model import Forecast, Score
from filters.numerics.arrays import Array
from streamer.models.observer import BookDay
from streamer.models.scoreboard import JOINT_LOG_SCORE, JOINT_MC_ERROR, LOG_SCORE, MC_ERROR, Scoreboard
from streamer.published.alerts import Notice
from streamer.published.numbers import finite, known, short
from streamer.published.records import Backtest, Diagnostics, Light, ModelEntry, Outlook, Parameter, Record
from streamer.settings import Settings
from streamer.valuation.open_forecasts import Due
from streamer.valuation.risk import RiskMeasures, density_of


@dataclass
class Lesson:
    """What a book has learnt from one day. A day that is held out teaches nothing."""

    scores: Array  # (4, models), NaN where a model gave none
    notices: list[Notice]
    observed: bool = False
    fresh: Mapping[str, Score] = field(default_factory=dict)  # as the models gave them just now
    pool_score: float = math.nan
    due: Mapping[int, Due] = field(default_factory=dict)


class Prospects(Struct):
    """The part of a record that looks ahead. A held day repeats it."""

    outlooks: dict[str, Outlook] = msgspec.field(default_factory=dict)  # by model, and the pool's
    waiting: dict[str, str] = msgspec.field(default_factory=dict)  # why a model has not started


class RecordWriter:
    """Writes one book's records."""

    def __init__(self, book: str, settings: Settings) -> None:
        self._book = book
        self._settings = settings
        self._legs = settings.legs_of(book)
        self._risk = RiskMeasures(settings.levels, self._legs)

    def model_outlook(self, forecast: Forecast, weight: float, value: float) -> Outlook:
        outlook = _with_diagnostics(forecast.details)
        outlook.weight = weight
        outlook.parameters = _parameters(forecast)
        outlook.forecast = self._risk.of(forecast, value)
        if self._settings.densities == "all" and forecast.distributions:
            outlook.forecast["1"].density = density_of(forecast.distributions[1])
        if outlook.correlations:
            # A JSON object's keys have no order that a reader can rely on, so the matrix names its rows in a list.
            outlook.correlation_legs = list(self._legs)
        return outlook

    def pool_outlook(self, forecast: Forecast, value: float) -> Outlook:
        horizons = self._risk.of(forecast, value)
        horizons["1"].density = density_of(forecast.distributions[1])
        return Outlook(forecast=horizons)

    def record(self, day: BookDay, lesson: Lesson, board: Scoreboard, prospects: Prospects) -> Record:
        outlooks = prospects.outlooks
        if day.held == "portfolio_worthless":
            outlooks = dict.fromkeys(outlooks, Outlook())
        record = Record(
            book=self._book,
            kind="portfolio" if self._legs else "asset",
            date=day.date,
            value=day.value,
            log_return=day.log_return,
            realized_variance=day.realized_variance,
            preferred=board.preferred,
            reference=board.reference,
            warming_up=board.warming_up,
            held=day.held or msgspec.UNSET,
            backtest=_backtest(board.state.recent, self._settings.levels[0]),
            outcomes={str(days): due.outcome for days, due in lesson.due.items()},
            waiting=prospects.waiting or msgspec.UNSET,
            models=_entries(lesson, board, outlooks),
            alerts=[notice.addressed(self._book, day.date) for notice in lesson.notices],
        )
        if self._legs:
            record.joint_reference = board.joint_reference
            record.legs = dict(zip(self._legs, short(day.leg_shares), strict=False))
        return record


def _with_diagnostics(details: Mapping[str, Any]) -> Outlook:
    """A detail that has no field of its own goes under `details`."""
    if not details:
        return Outlook()
    fields = {name: _plain(value) for name, value in details.items()}
    if others := {name: fields.pop(name) for name in details if name not in Diagnostics.__struct_fields__}:
        fields["details"] = others
    return msgspec.convert(fields, Outlook)


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return finite(float(value))
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _parameters(forecast: Forecast) -> dict[str, Parameter]:
    moments = [finite(number) for number in short(np.array(list(forecast.parameters.values())))]
    return dict(zip(forecast.parameters, map(Parameter, moments[::2], moments[1::2]), strict=True))


def _backtest(recent: Array, level: float) -> Backtest:
    breaches = int(recent.sum())
    return Backtest(level, len(recent), breaches, cast(Light, traffic_light(breaches, len(recent), level)))


def _entries(lesson: Lesson, board: Scoreboard, outlooks: Mapping[str, Outlook]) -> dict[str, ModelEntry]:
    entries = {}
    standings = zip(board.names, lesson.scores.T.tolist(), board.state.bayes_factors.T.tolist(), strict=True)
    for name, scores, (bayes_factor, joint_bayes_factor) in standings:
        if name not in outlooks and math.isnan(scores[LOG_SCORE]):
            continue
        entry = _entry(name, scores[LOG_SCORE], bayes_factor, lesson, outlooks.get(name) or Outlook())
        entry.mc_error = known(scores[MC_ERROR])
        if not math.isnan(joint_bayes_factor) or not math.isnan(scores[JOINT_LOG_SCORE]):
            entry.joint_log_score = known(scores[JOINT_LOG_SCORE])
            entry.joint_log_bayes_factor = known(joint_bayes_factor)
            entry.joint_mc_error = known(scores[JOINT_MC_ERROR])
        entries[name] = entry
    if "pool" in outlooks:
        entries["pool"] = _entry("pool", lesson.pool_score, board.state.pool_bayes_factor, lesson, outlooks["pool"])
    return entries


def _entry(name: str, log_score: float, bayes_factor: float, lesson: Lesson, outlook: Outlook) -> ModelEntry:
    scores = {str(days): due.scores[name] for days, due in lesson.due.items() if name in due.scores}
    today = scores.get("1")
    if today and not math.isnan(log_score):  # the model's own figure is exact far beyond the reach of its table
        today.log_score = log_score
    return ModelEntry(
        log_score=known(log_score),
        pit=today.pit if today else None,
        log_bayes_factor=known(bayes_factor),
        scores=scores,
        **structs.asdict(outlook),
    )
