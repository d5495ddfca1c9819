"""Every statistic of a report, as one JSON document."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from filters.evaluation import backtests, comparisons
from filters.numerics.arrays import Array
from streamer.errors import UserError
from streamer.published.records import Record
from streamer.published.summaries import or_none
from streamer.report.records import COLUMNS, BookRecords
from streamer.report.trials import Trial, trials_of
from streamer.report.wording import LEADER_AND_PREFERRED, TOO_HIGH, counted, step_name, unit_name

Figures = dict[str, Any]  # statistics by name, nested as `report --json` prints them
_CAPITAL_COST = 0.04  # a year, for the firm's loss
_STEPS_A_YEAR = {"day": 252, "week": 52, "fortnight": 26, "month": 12, "quarter": 4, "year": 1}
_RECENT = 250  # tested forecasts, for the traffic light


@dataclass(frozen=True)
class Question:
    """Which forecasts a report is to judge, and against what."""

    first: str = ""  # ISO dates, of the outcomes
    last: str = "9"
    horizon: int = 1
    proxy: Literal["squared", "realized"] = "squared"


class _Series:
    """One model's numbers on the days of the report, each lined up with the forecast that was made for it."""

    def __init__(self, book: BookRecords, name: str, trials: Sequence[Trial]) -> None:
        self.levels = book.levels
        width = len(COLUMNS) + 2 * len(self.levels)

        def table(days: list[str]) -> Array:
            found = [book.rows[day].models.get(name) if day in book.rows else None for day in days]
            out = np.full((len(days), width), np.nan)
            for index, numbers in enumerate(found):
                if numbers is not None:
                    out[index, : len(numbers)] = numbers
            return out.T

        self._today = table([trial.date for trial in trials])
        self._made = table([trial.since for trial in trials])

    def __getitem__(self, column: str) -> Array:
        return np.asarray((self._made if column in ("mean", "sd") else self._today)[COLUMNS.index(column)])

    def risk(self, level: str) -> tuple[Array, Array]:
        first = len(COLUMNS) + self.levels.index(level)
        return self._made[first], self._made[first + len(self.levels)]

    def mc_variance(self, column: str, days: Array) -> float:
        """Of the sum of its scores from the first of these days to the last."""
        errors = self[column][days]
        before = self._made[COLUMNS.index(column)][days][0]
        return (
            max(float(errors[-1] ** 2 - (0.0 if math.isnan(before) else before**2)), 0.0)
            if not math.isnan(errors[-1])
            else 0.0
        )


def _mean(values: Array) -> float:
    return float(np.nanmean(values)) if not np.isnan(values).all() else math.nan


def _bayes_factor(own: _Series, reference: _Series, prefix: str) -> Figures:
    differences = own[f"{prefix}log_score"] - reference[f"{prefix}log_score"]
    common = ~np.isnan(differences)
    if not common.any():
        return {}
    total, itself = float(differences[common].sum()), own is reference
    error = (
        0.0
        if itself
        else math.sqrt(sum(series.mc_variance(f"{prefix}mc_error", common) for series in (own, reference)))
    )
    reading = "reference" if itself else comparisons.kass_raftery(total, error)
    return {f"{prefix}log_bayes_factor": total, f"{prefix}mc_error": error, f"{prefix}evidence": reading}


def _density(own: _Series, reference: _Series | None, joint_reference: _Series | None, horizon: int) -> Figures | None:
    scored = ~np.isnan(own["log_score"])
    if not scored.any():
        return None
    pits = own["pit"][~np.isnan(own["pit"])]
    found: Figures = {
        "days": int(scored.sum()),
        "mean_log_score": _mean(own["log_score"]),
        "crps": _mean(own["energy_score"]),
        "pit_histogram": np.histogram(pits, 20, (0, 1))[0].tolist(),
        "kolmogorov_smirnov": comparisons.kolmogorov_smirnov(pits[::horizon])._asdict(),
    }
    if reference is not None:
        found |= _bayes_factor(own, reference, "") if horizon == 1 else {}
        gains = {
            "vuong": own["log_score"] - reference["log_score"],
            "diebold_mariano": reference["energy_score"] - own["energy_score"],
        }
        found["log_score_gain"] = _mean(gains["vuong"])
        found |= {test: comparisons.mean_test(gain[~np.isnan(gain)], horizon)._asdict() for test, gain in gains.items()}
    if joint_reference is not None and not np.isnan(own["joint_energy_score"]).all():
        found |= {
            "energy_score": _mean(own["joint_energy_score"]),
            "mean_joint_log_score": _mean(own["joint_log_score"]),
        }
        found |= _bayes_factor(own, joint_reference, "joint_")
    return found


def _variance(own: _Series, proxy: Array, horizon: int) -> Figures | None:
    forecast = own["sd"] ** 2 + own["mean"] ** 2
    usable = ~np.isnan(forecast + proxy)
    if not usable.any():
        return None
    proxy, forecast = proxy[usable], forecast[usable]
    return comparisons.variance_losses(proxy, forecast) | {
        "directional_accuracy": comparisons.directional_accuracy(proxy[::horizon], forecast[::horizon]),
        "mincer_zarnowitz": comparisons.mincer_zarnowitz(proxy, forecast, horizon),
    }


def _over(losses: Array, var: Array) -> Array:
    """A VaR of zero or less is not too high, whatever the loss."""
    return np.asarray(np.divide(losses, var, out=np.full(len(var), np.inf), where=var > 0))


def _backtest(own: _Series, trials: Sequence[Trial], level: str, horizon: int, step: str) -> Figures | None:
    (var, es), alpha = own.risk(level), float(level)
    usable = ~np.isnan(var)
    if not usable.any():
        return None
    losses = np.array([trial.loss for trial in trials])
    ruined = np.isnan([trial.move for trial in trials])
    pits = np.where(ruined & ~np.isnan(es), 0.0, own["pit"])  # a ruin lies below every return
    losses, var, es, pits = losses[usable], var[usable], es[usable], pits[usable][::horizon]
    breached = losses > var
    apart = breached[::horizon]
    recent = apart[-_RECENT:]
    loss_over_var = _over(losses, var)[::horizon][-_RECENT:]
    independence, coverage = backtests.christoffersen(apart, alpha)
    return {
        "days": len(var),
        "breaches": int(breached.sum()),
        "breach_rate": float(breached.mean()),
        "tested_days": len(apart),
        "kupiec": backtests.kupiec(int(apart.sum()), len(apart), alpha)._asdict(),
        "christoffersen_independence": independence._asdict(),
        "christoffersen_coverage": coverage._asdict(),
        "traffic_light": backtests.traffic_light(int(recent.sum()), len(recent), alpha),
        "too_high": backtests.far_too_high(loss_over_var, alpha),
        "expected_shortfall": backtests.shortfall_test(pits[~np.isnan(pits)], alpha)._asdict(),
        "loss_over_expected_shortfall": _mean(np.where(breached, losses / np.where(es > 0, es, np.nan), np.nan)),
    } | backtests.var_losses(losses, var, alpha, _CAPITAL_COST * horizon / _STEPS_A_YEAR[step])


def _head(latest: Record, dates: Sequence[str]) -> Figures:
    span = dates or [latest.date.isoformat()]
    head = {
        "from": span[0],
        "to": span[-1],
        "days": len(dates),
        "step": step_name(latest),
        "unit": unit_name(latest),
        "leader": latest.leader,
        "preferred": latest.preferred,
        "reference": latest.reference,
        "joint_reference": latest.joint_reference or None,
    }
    return head | ({"basis": latest.basis} if latest.basis else {})


def _untested(latest: Record, question: Question) -> Figures | None:
    """Positions that were given only for the last close have no past to judge, but their risk is still wanted."""
    if latest.basis and latest.pooled(question.horizon) and latest.date.isoformat() >= question.first:
        return _head(latest, []) | {"models": {}}
    return None


def _book(book: BookRecords, question: Question) -> Figures | None:
    horizon = question.horizon
    trials = [trial for trial in trials_of(book, horizon) if trial.date >= question.first]
    if not trials or not book.levels:
        return _untested(book.latest, question)
    dates = [trial.date for trial in trials]
    returns = np.array([trial.move for trial in trials])
    proxy = (
        returns**2
        if question.proxy == "squared"
        else np.array([book.rows[d].realized_variance for d in dates], np.float64)
    )
    series = {
        name: _Series(book, name, trials)
        for name in dict.fromkeys(n for d in reversed(dates) for n in book.rows[d].models)
    }
    reference = book.latest.reference
    joint_reference = book.latest.joint_reference or None
    step = step_name(book.latest)
    models: Figures = {}
    for name, own in series.items():
        models[name] = {
            "density": _density(own, series.get(reference or ""), series.get(joint_reference or ""), horizon),
            "variance": _variance(own, proxy, horizon),
            "var": {level: test for level in book.levels if (test := _backtest(own, trials, level, horizon, step))},
        }
        if latest := book.latest.models.get(name):
            models[name] |= {"probability": or_none(latest.probability), "excluded": latest.excluded or None}
    return _head(book.latest, dates) | {"models": models}


def _common_step(steps: set[str]) -> str:
    return next(iter(steps)) if len(steps) == 1 else "step"


def notes_on(books: Figures, question: Question) -> list[str]:
    """How to read these books' figures."""
    step = _common_step({book["step"] for book in books.values()})
    units = {book["unit"] for book in books.values()}
    tests = [test for book in books.values() for model in book["models"].values() for test in model["var"].values()]
    notes = [
        "Log Bayes factors and tests compare each model with the reference "
        f"over the {step}s that both scored; positive favours the model, and the evidence is for or against it.",
        f"Means cover each model's own {step}s, and some start later; "
        f"compare means only between rows with the same {step}s.",
    ]
    if any(book["leader"] for book in books.values()):
        notes.append(LEADER_AND_PREFERRED)
    if any("basis" in book for book in books.values()):
        notes.append(
            "A book that trades is judged on its profit and loss, in percent of its gross when the forecast was made. "
            f"Beyond one {step}, that is what the positions of that {step} would have made if left alone."
        )
    if question.horizon > 1:
        notes.append(
            f"Forecasts of {question.horizon} {step}s overlap. Means use them all, "
            "and HAC variances allow for that; the PIT and VaR "
            f"tests use one in {question.horizon}. Their scores do not add up to a Bayes factor."
        )
    if any(test["breaches"] == 0 for test in tests):
        notes.append(
            "With no breach, Kupiec's test still holds; Christoffersen's and the loss beyond VaR are undefined."
        )
    if any(test["too_high"] for test in tests):
        notes.append(
            f"`{TOO_HIGH}` means over twice what the moves call for, which the light cannot see: it counts breaches."
        )
    squares = "squared changes" if units == {"points"} else "squared returns"
    proxy = squares if question.proxy == "squared" else "realized variance, which leaves out the overnight move"
    unit = next(iter(units)) if len(units) == 1 else "the book's own unit, percent or points"
    return [
        *notes,
        f"Variance forecasts are compared with {proxy}. The traffic light covers the last {_RECENT} tested {step}s.",
        "DM is Diebold-Mariano, KS Kolmogorov-Smirnov and MZ Mincer-Zarnowitz. The tick, Lopez and firm's losses "
        f"are better when lower; `loss beyond` is the mean loss past VaR, in {unit}.",
    ]


def evaluate(records: dict[str, BookRecords], question: Question) -> Figures:
    """Undefined figures are NaN, which JSON output turns into null."""
    if question.proxy == "realized" and question.horizon > 1:
        raise UserError("--proxy realized goes with --horizon 1 only")
    books = {name: found for name, book in records.items() if (found := _book(book, question))}
    if not books:
        latest = [book.latest for book in records.values()]
        horizons = sorted({int(days) for r in latest for entry in r.models.values() for days in entry.forecast or ()})
        step = _common_step(set(map(step_name, latest)))
        raise UserError(
            f"no forecast of {counted(question.horizon, step)} falls due in that range; "
            f"the records end on {max(r.date for r in latest)}, with horizons {horizons}"
        )
    return {"schema": 1, "horizon": question.horizon, "notes": notes_on(books, question), "books": books}
