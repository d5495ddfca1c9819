"""A book's modelling side: one day in, one record out."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.evaluation.backtests import traffic_light
from filters.model import Forecast, Observation, Score
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution
from filters.state import load_arrays, to_arrays
from streamer.engine.bank import Bank
from streamer.engine.open_forecasts import OpenForecasts, Outcome
from streamer.engine.records import SCHEMA, ForecastWriter, Json, alert, known, short
from streamer.engine.scoreboard import JOINT_LOG_SCORE, JOINT_MC_ERROR, LOG_SCORE, MC_ERROR, Scoreboard
from streamer.market.days import Day, Notice
from streamer.settings import Settings

# The running mean is shrunk toward zero as by this many days of zero returns: a prior sd of σ / 32.
_MEAN_PRIOR_DAYS = 1000
_QUIET_DAYS = 20  # between two warnings about one model


@dataclass(frozen=True, slots=True)
class Published:
    """What went out about a day and outranks anything recomputed later."""

    scores: Array  # (4, models), NaN where a model gave none
    var: tuple[float, ...]  # the pool's for the next day, by level
    preferred: str | None
    restarted: tuple[str, ...] = ()  # because their forecasts failed


class Observer:
    """Turns a book's days into what its models see."""

    def __init__(self, settings: Settings) -> None:
        self._running_mean = settings.mean == "running"
        self._days, self._total = -1, 0.0

    def see(self, day: Day) -> Observation | None:
        """None for a day that is held out."""
        if day.held or (day.log_return is None and self._days >= 0):
            return None
        self._days += 1
        self._total += day.log_return or 0.0
        optional = (day.log_return, day.realized_variance, day.dividend_yield)
        log_return, variance, dividend_yield = (math.nan if value is None else value for value in optional)
        drift = self._total / (self._days + _MEAN_PRIOR_DAYS) if self._running_mean else 0.0
        legs = (np.array(day.leg_returns), np.array(day.leg_shares)) if day.leg_shares else (_NO_LEGS, _NO_LEGS)
        return Observation(
            day.date.toordinal(), log_return, variance, dividend_yield, drift, legs[0], legs[1], day.stale_leg
        )


_NO_LEGS = np.empty(0)


class Analyst:
    def __init__(self, book: str, settings: Settings) -> None:
        self.book, self.settings = book, settings
        self.legs = settings.portfolio[book].legs if book in settings.portfolio else []
        self.bank, self.observer, self.open = Bank(book, settings), Observer(settings), OpenForecasts()
        self.scoreboard = Scoreboard(self.bank.names, settings)
        self.writer = ForecastWriter(settings.levels, self.legs)
        self._outlook: Json = {}  # by model, the part of its entry that looks ahead; a held day repeats it
        self._waiting: dict[str, str] = {}
        self._var = (math.nan,) * len(settings.levels)
        self._warned: dict[str, int] = {}

    def step(self, day: Day, published: Published | None = None, describe: bool = True) -> tuple[Json, Published]:
        """Take a new day, or redo a `published` one; without `describe`, skip the forecasts and the record."""
        names, notices = self.bank.names, list(day.notices)
        scores, pool_score = np.full((4, len(names)), np.nan), math.nan
        outcomes: dict[int, Outcome] = {}
        restarted: tuple[str, ...] = ()
        if observation := self.observer.see(day):
            fresh = self.bank.observe(observation)
            scores = score_table(names, fresh)
            if published is not None:
                scores = np.where(np.isnan(published.scores), scores, published.scores)
            pool_score, shifts = self.scoreboard.update(day.date, scores)
            if (
                published is not None
                and published.preferred in names
                and published.preferred != self.scoreboard.preferred
            ):
                self.scoreboard.state.preference.prefer(names.index(published.preferred))
            notices += shifts
            if len(self.bank.history) > 2:  # the first price has no record, so its VaR was never published
                loss = -100 * math.expm1(min(observation.log_return, 5000) / 100)
                notices += self.scoreboard.backtest(loss, self._var)
            outcomes, failed = self.open.settle(self.bank.history), set(self.bank.failures)
            if describe:
                self._look_ahead(day)
            restarted = tuple(name for name in self.bank.failures if name not in failed)
            for name in published.restarted if published is not None and not describe else ():
                if name in names:
                    self.bank.restart(name)
            notices += self._degradations(fresh)
        if published is not None:
            self._var = published.var
        result = Published(scores, self._var, self.scoreboard.preferred, restarted)
        return self._record(day, scores, pool_score, outcomes, notices) if describe else {}, result

    def _look_ahead(self, day: Day) -> None:
        names, forecasts = self.bank.names, self.bank.forecast()
        self._waiting = {name: f.details["waiting"] for name, f in forecasts.items() if "waiting" in f.details}
        forecasts = {name: forecast for name, forecast in forecasts.items() if name not in self._waiting}
        weights = self.scoreboard.state.pool.shares(
            np.array([name in forecasts and bool(forecasts[name].distributions) for name in names], bool)
        )
        self._outlook = {
            name: {"weight": weight, **self.writer.write(forecasts[name], day.value, self.settings.densities == "all")}
            for name, weight in zip(names, weights.round(9).tolist(), strict=True)
            if name in forecasts
        }
        self._var = (math.nan,) * len(self._var)
        if weights.any():
            forecasts["pool"] = _pooled(
                forecasts, dict(zip(names, weights.tolist(), strict=True)), self.settings.horizons
            )
            self._outlook["pool"] = {"forecast": self.writer.write(forecasts["pool"], day.value, True)["forecast"]}
            self._var = tuple(self._outlook["pool"]["forecast"]["1"]["var"].values())
        self.open.add(len(self.bank.history) - 1, self.settings.horizons, forecasts)

    def _degradations(self, scores: Mapping[str, Score]) -> list[Notice]:
        problems = {
            name: ("warning", f"{name} is unreliable today: {s.warning}.") for name, s in scores.items() if s.warning
        }
        problems |= {
            name: ("restart", f"{name} failed and was restarted: {cause}.")
            for name, cause in self.bank.failures.items()
        }
        self.bank.failures.clear()
        notices, today = [], len(self.bank.history)
        for name, (cause, text) in problems.items():
            if today - self._warned.get(f"{name} {cause}", -_QUIET_DAYS) >= _QUIET_DAYS:
                self._warned[f"{name} {cause}"] = today
                notices.append(Notice("model_degraded", name, text, {"model": name, "cause": cause}))
        return notices

    def _record(
        self, day: Day, scores: Array, pool_score: float, outcomes: Mapping[int, Outcome], notices: list[Notice]
    ) -> Json:
        board, names = self.scoreboard, self.bank.names
        record: Json = {
            "schema": SCHEMA,
            "book": self.book,
            "kind": "portfolio" if self.legs else "asset",
            "date": day.date.isoformat(),
            "value": day.value,
            "return": day.log_return,
            "realized_variance": day.realized_variance,
            "preferred": board.preferred,
            "reference": board.reference,
            "warming_up": board.warming_up,
        }
        if self.legs:
            shares = dict(zip(self.legs, short(day.leg_shares), strict=False))
            record |= {"joint_reference": board.joint_reference, "legs": shares}
        if day.held:
            record["held"] = day.held
        models = {}
        for name, own, factors in zip(names, scores.T.tolist(), board.state.bayes_factors.T.tolist(), strict=True):
            if name in self._outlook or not math.isnan(own[LOG_SCORE]):
                models[name] = _looking_back(name, own[LOG_SCORE], factors[0], outcomes) | {
                    "mc_error": known(own[MC_ERROR])
                }
                if not math.isnan(factors[1]) or not math.isnan(own[JOINT_LOG_SCORE]):
                    joint = (own[JOINT_LOG_SCORE], factors[1], own[JOINT_MC_ERROR])
                    models[name] |= zip(
                        ("joint_log_score", "joint_log_bayes_factor", "joint_mc_error"), map(known, joint), strict=True
                    )
        if "pool" in self._outlook:
            models["pool"] = _looking_back("pool", pool_score, board.state.pool_bayes_factor, outcomes)
        for name, entry in models.items():
            entry |= self._outlook.get(name, {}) if day.held != "portfolio_worthless" else {}
        recent, level = board.state.recent, self.settings.levels[0]
        breaches = int(recent.sum())
        record["backtest"] = {
            "level": level,
            "days": len(recent),
            "breaches": breaches,
            "light": traffic_light(breaches, len(recent), level),
        }
        record["outcomes"] = {
            str(days): {"since": dt.date.fromordinal(outcome.since).isoformat(), "return": outcome.log_return}
            for days, outcome in outcomes.items()
        }
        if self._waiting:
            record["waiting"] = self._waiting
        return record | {"models": models, "alerts": [alert(self.book, day.date, notice) for notice in notices]}

    def save(self) -> tuple[Json, dict[str, Array]]:
        listing, arrays = self.open.save()
        arrays |= self.bank.to_arrays() | to_arrays(self.scoreboard.state, "standings/") | {"var": np.array(self._var)}
        notes = {
            "outlook": self._outlook,
            "waiting": self._waiting,
            "warned": self._warned,
            "failures": self.bank.failures,
        }
        return notes | {"running": list(self.bank.running), "open": listing}, arrays

    def load(self, days: Sequence[Day], notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Take up the state that `save` gave after these days."""
        self.bank.history = [observation for day in days if (observation := self.observer.see(day))]
        self.bank.load(notes["running"], arrays)
        self.open.load(notes["open"], arrays)
        load_arrays(self.scoreboard.state, arrays, "standings/")
        self._outlook, self._waiting, self._warned = notes["outlook"], notes["waiting"], notes["warned"]
        self.bank.failures, self._var = notes["failures"], tuple(arrays["var"].tolist())


def score_table(names: Sequence[str], scores: Mapping[str, Score]) -> Array:
    # Rounded once, here, so that the published scores add up to the published Bayes factors.
    blank = (None,) * 4
    rows = [
        (s.log_score, s.mc_error, s.joint_log_score, s.joint_mc_error) if (s := scores.get(name)) else blank
        for name in names
    ]
    return np.array(rows, np.float64).reshape(-1, 4).T.round(6)


def _looking_back(name: str, log_score: float, bayes_factor: float, outcomes: Mapping[int, Outcome]) -> Json:
    due = {
        str(days): dict(zip(own, short(list(own.values())), strict=True))
        for days, o in outcomes.items()
        if (own := o.scores.get(name))
    }
    if "1" in due:  # the model's own figure is exact far beyond the reach of its table
        due["1"]["log_score"] = due["1"]["log_score"] if math.isnan(log_score) else log_score
    pit = due["1"]["pit"] if "1" in due else None
    return {"log_score": known(log_score), "pit": pit, "log_bayes_factor": known(bayes_factor), "scores": due}


def _pooled(forecasts: Mapping[str, Forecast], weights: Mapping[str, float], horizons: Sequence[int]) -> Forecast:
    members = [name for name in forecasts if weights[name]]
    shares = np.array([weights[name] for name in members])
    mixtures = {
        days: Distribution.mixture([forecasts[m].distributions[days] for m in members], shares) for days in horizons
    }
    # Only multivariate models know the legs. Their split applies to the pool's total, even before they have weight.
    joint = [name for name in forecasts if forecasts[name].shortfall_shares]
    votes = [weights[name] + 1e-12 for name in joint]
    splits = {
        days: np.average([forecasts[m].shortfall_shares[days] for m in joint], 0, votes) for days in horizons if joint
    }
    return Forecast(mixtures, shortfall_shares=splits)
