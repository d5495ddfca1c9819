"""What the live page says of a book, from its latest record and its history."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from filters.evaluation import backtests
from streamer.published.alerts import awaiting_verdicts
from streamer.published.attention import lacks_of
from streamer.published.records import Incomplete, Record
from streamer.published.summaries import DaySummary
from streamer.report.contest import Contest, calm_and_volatile
from streamer.report.summary import Breaches, sentences_on
from streamer.report.tables import Table, period_table


class Digest(Struct):
    """A book in sentences, and its models compared."""

    summary: list[str]
    incomplete: list[Incomplete]
    confidence_set_p: dict[str, float]
    tables: list[Table]


def digest_of(latest: Record, history: Sequence[DaySummary]) -> Digest:
    level = latest.backtest.level
    days = [day.with_loss() for day in history if day.date <= latest.date]
    var = np.array([before.var.get(repr(level)) for before, _ in pairwise(days)], np.float64)
    losses = np.array([day.loss if isinstance(day.loss, float) else None for day in days[1:]], np.float64)
    breached = (losses > var)[~np.isnan(losses + var)]
    independence, _ = backtests.christoffersen(breached, level)
    scores = {
        name: np.array([day.models[name].log_score if name in day.models else None for day in days[1:]], np.float64)
        for name in latest.models
    }
    contest = Contest(scores, latest.reference, horizon=1)
    periods = contest.by_period({"all": np.ones(len(var), bool)} | calm_and_volatile(var))
    breaches = Breaches(int(breached.sum()), len(breached), backtests.repeats(breached), independence.p_value)
    tables = list(period_table(f"Against {latest.reference}", periods))
    suspects = awaiting_verdicts(alert for day in days for alert in day.alerts)
    summary = sentences_on(latest, breaches, contest, suspects, sum(bool(day.incomplete) for day in days))
    return Digest(summary, lacks_of(latest), contest.p_values, tables)
