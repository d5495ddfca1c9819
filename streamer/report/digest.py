"""What the live page says of a book, from its latest record and its history."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from streamer.published.alerts import VarBreach, awaiting_verdicts
from streamer.published.attention import lacks_of
from streamer.published.records import Incomplete, Record
from streamer.published.summaries import DaySummary
from streamer.report.contest import Contest, calm_and_volatile
from streamer.report.honesty import VarVerdict, var_verdict
from streamer.report.summary import sentences_on
from streamer.report.tables import Table, period_table


class Digest(Struct):
    """A book in sentences, and its models compared."""

    summary: list[str]
    var_verdict: VarVerdict | None
    incomplete: list[Incomplete]
    confidence_set_p: dict[str, float]
    tables: list[Table]


def _loss(day: DaySummary) -> float | None:
    """A day that is held out has no return, but it counts if it breached VaR."""
    if isinstance(day.loss, float):
        return day.loss
    return next((alert.loss for alert in day.alerts if isinstance(alert, VarBreach)), None)


def _verdict(days: Sequence[DaySummary]) -> VarVerdict | None:
    due = [(before, day) for before, day in pairwise(days) if _loss(day) is not None]
    levels = dict.fromkeys(level for before, _ in due for level in before.var)
    var = {level: np.array([before.var.get(level) for before, _ in due], np.float64) for level in levels}
    pits = [0.0 if day.ruin else day.models["pool"].pit if "pool" in day.models else None for _, day in due]
    return var_verdict(np.array([_loss(day) for _, day in due]), var, np.array(pits, np.float64), horizon=1)


def digest_of(latest: Record, history: Sequence[DaySummary]) -> Digest:
    level = latest.backtest.level
    days = [day.with_loss() for day in history if day.date <= latest.date]
    var = np.array([before.var.get(repr(level)) for before, _ in pairwise(days)], np.float64)
    scores = {
        name: np.array([day.models[name].log_score if name in day.models else None for day in days[1:]], np.float64)
        for name in latest.models
    }
    contest = Contest(scores, latest.reference, horizon=1)
    periods = contest.by_period({"all": np.ones(len(var), bool)} | calm_and_volatile(var))
    verdict = _verdict(days)
    tables = list(period_table(f"Against {latest.reference}", periods))
    suspects = awaiting_verdicts(alert for day in days for alert in day.alerts)
    summary = sentences_on(latest, verdict, contest, suspects, sum(bool(day.incomplete) for day in days))
    return Digest(summary, verdict, lacks_of(latest), contest.p_values, tables)
