"""Every statistic of a report, as one JSON document."""

import datetime as dt
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from filters.evaluation.confidence_set import LEVEL
from filters.evaluation.description import correlations_of
from filters.evaluation.verdict import FALSE_ALARMS
from filters.numerics.arrays import Array
from streamer.errors import UserError
from streamer.published.attention import concerns_of, lacks_of
from streamer.published.records import GroupRecord, Record
from streamer.published.summaries import or_none
from streamer.report.across import AcrossBooks
from streamer.report.backtests import RECENT, backtest_figures, var_correlations, verdict_of
from streamer.report.contest import Contest, calm_and_volatile, periods_between
from streamer.report.densities import density_figures, variance_figures
from streamer.report.groups import group_digest
from streamer.report.honesty import VarVerdict
from streamer.report.records import BookRecords
from streamer.report.sample import described
from streamer.report.series import Figures, ModelSeries, Question
from streamer.report.summary import sentences_on
from streamer.report.trials import trials_of
from streamer.report.wording import LEADER_AND_PREFERRED, TOO_HIGH, counted, newest_positions, step_name


def _head(
    book: BookRecords, dates: Sequence[str], verdict: VarVerdict | None, contest: Contest, newest: dt.date | None
) -> Figures:
    latest = book.latest
    span = dates or [latest.date.isoformat()]
    incomplete_days = sum(row.incomplete for date, row in book.rows.items() if date >= span[0])
    return {
        "from": span[0],
        "to": span[-1],
        "days": len(dates),
        "step": step_name(latest),
        "unit": latest.unit or "percent",
        "leader": latest.leader,
        "preferred": latest.preferred,
        "traits": msgspec.to_builtins(latest.traits or {}),
        "reference": latest.reference,
        "joint_reference": latest.joint_reference or None,
        **({"basis": latest.basis} if latest.basis else {}),
        "positions_as_of": latest.positions_as_of.isoformat() if latest.positions_as_of else None,
        "incomplete": msgspec.to_builtins(lacks_of(latest)),
        "incomplete_days": incomplete_days,
        "summary": sentences_on(latest, verdict, contest, book.suspects, incomplete_days, newest),
        "var_verdict": msgspec.to_builtins(verdict),
        "attention": [concern._asdict() for concern in concerns_of(latest)],
    }


def _rank_agreement(models: Figures) -> float:
    """Spearman's correlation between the orders that the joint log score and the energy score put the models in."""
    densities = [model["density"] for model in models.values() if "energy_score" in (model["density"] or {})]
    scores = np.array([[own["mean_joint_log_score"], -own["energy_score"]] for own in densities]).reshape(-1, 2)
    ranks = scores[~np.isnan(scores).any(axis=1)].argsort(axis=0).argsort(axis=0)
    return float(correlations_of(list(ranks.T.astype(float)))[0, 1])


def _of_legs(latest: Record, horizon: int, models: Figures) -> Figures:
    forecasts = {name: entry.at(horizon) for name, entry in latest.models.items()}
    quantiles = {name: own.leg_quantiles for name, own in forecasts.items() if own and own.leg_quantiles}
    return {"leg_quantiles": quantiles, "joint_rank_agreement": _rank_agreement(models)} if quantiles else {}


def _contests(
    models: Figures, series: Mapping[str, ModelSeries], book: BookRecords, periods: Mapping[str, Array], horizon: int
) -> Contest:
    """Add to the models' figures what compares them with each other. Gives the contest on the book's own return."""
    contests = []
    for prefix, reference in (("", book.latest.reference), ("joint_", book.latest.joint_reference or None)):
        contest = Contest({name: own[f"{prefix}log_score"] for name, own in series.items()}, reference, horizon)
        for name, p_value in contest.p_values.items():
            models[name]["density"][f"{prefix}confidence_set_p"] = p_value
        for name, figures in contest.by_period(periods).items():
            models[name][f"{prefix}periods"] = figures
        contests.append(contest)
    return contests[0]


def _book(book: BookRecords, question: Question, across: AcrossBooks, newest: dt.date | None) -> Figures | None:
    horizon = question.horizon
    latest = book.latest
    trials = [trial for trial in trials_of(book, horizon) if trial.date >= question.first]
    if not trials or not book.levels:
        # Positions that were given only for the last close have no past to judge, but their risk is still wanted.
        has_risk = latest.basis and latest.pooled(horizon)
        has_nothing_to_value = lacks_of(latest) and not latest.pooled(1)
        is_wanted = (has_risk or has_nothing_to_value) and latest.date.isoformat() >= question.first
        return _head(book, [], None, Contest({}, None, horizon), newest) | {"models": {}} if is_wanted else None
    dates = [trial.date for trial in trials]
    moves = np.array([book.rows[date].move for date in dates], np.float64)
    realized = np.array([book.rows[date].realized_variance for date in dates], np.float64)
    proxy = np.array([trial.move for trial in trials]) ** 2 if question.proxy == "squared" else realized
    names = dict.fromkeys(name for date in reversed(dates) for name in book.rows[date].models)
    series = {name: ModelSeries(book, name, trials) for name in names}
    references = [series.get(name or "") for name in (latest.reference, latest.joint_reference)]
    step = step_name(latest)
    verdicts = {name: verdict_of(own, trials, horizon) for name, own in series.items()}
    models: Figures = {}
    for name, own in series.items():
        tests = {level: backtest_figures(own, trials, level, horizon, step) for level in book.levels}
        models[name] = {
            "density": density_figures(own, references[0], references[1], horizon),
            "variance": variance_figures(own, proxy, horizon),
            "var": {level: test for level, test in tests.items() if test},
            "var_verdict": msgspec.to_builtins(verdicts[name]),
        }
        if entry := latest.models.get(name):
            models[name] |= {"probability": or_none(entry.probability), "excluded": entry.excluded or None}
    level = book.levels[0]
    periods = calm_and_volatile(series["pool"].risk(level)[0]) if "pool" in series else {}
    contest = _contests(models, series, book, periods | periods_between(dates, question.splits), horizon)
    across.add(latest, dates, contest)
    return (
        _head(book, dates, verdicts.get("pool"), contest, newest)
        | {"models": models, "returns": described(moves, realized)}
        | {"var_correlations": {level: var_correlations(series, level) for level in book.levels}}
        | _of_legs(latest, horizon, models)
    )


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
        f"The sampling error says how far other {step}s like these would move a figure, and the MC error how far "
        f"another seed would. A model whose `set p` is {LEVEL:g} or more is in the {1 - LEVEL:.0%} model confidence "
        "set: the data cannot tell it from the best.",
        f"Volatile {step}s are the quarter for which the pool's VaR was highest, and calm ones the rest.",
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
            f"and HAC variances and the tests of VaR allow for that; the PIT test uses one in {question.horizon}. "
            "Their scores do not add up to a Bayes factor."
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
        f"Variance forecasts are compared with {proxy}. "
        f"The traffic light covers the last {RECENT * question.horizon:,} {step}s.",
        "The verdict on a VaR weighs the number and depth of its breaches at every level together. It is set to "
        f"condemn a right one at most {FALSE_ALARMS:.0%} of the time. Each other test stands alone, so among "
        "many, some reject by chance.",
        "A small p counts against a VaR. Kupiec's tests the number of breaches, Christoffersen's that and whether they "
        "come one after another, and `ES p` their depth.",
        "DM is Diebold-Mariano, KS Kolmogorov-Smirnov and MZ Mincer-Zarnowitz. The tick, Lopez and firm's losses "
        f"are scores, better when lower. `loss beyond` is the mean of the whole loss on the {step}s of a breach, "
        f"in {unit} unless its table is in money.",
    ]


def nothing_due(records: Mapping[str, BookRecords], question: Question) -> UserError:
    """Why there is no forecast to judge."""
    latest = [book.latest for book in records.values()]
    horizons = sorted({int(days) for r in latest for entry in r.models.values() for days in entry.forecast or ()})
    reasons = [f"{name}: {why}" for record in latest for name, why in (record.waiting or {}).items()]
    if reasons and not horizons:
        return UserError(f"no model gives a forecast in these records ({reasons[0]})")
    step = _common_step(set(map(step_name, latest)))
    remedy = ""
    if horizons and question.horizon not in horizons:
        wanted = ",".join(map(str, sorted([*horizons, question.horizon])))
        remedy = f"; to add this one, replay the prices with --horizons {wanted}"
    return UserError(
        f"no forecast of {counted(question.horizon, step)} falls due in that range; "
        f"the records end on {max(r.date for r in latest)}, with horizons {horizons}{remedy}"
    )


def evaluate(
    records: dict[str, BookRecords], question: Question, groups: Mapping[str, Sequence[GroupRecord]] | None = None
) -> Figures:
    """Undefined figures are NaN, which JSON output turns into null."""
    if question.proxy == "realized" and question.horizon > 1:
        raise UserError("--proxy realized goes with --horizon 1 only")
    across = AcrossBooks(question.horizon)
    newest = newest_positions(book.latest for book in records.values())
    books = {name: found for name, book in records.items() if (found := _book(book, question, across, newest))}
    if records and not books:
        raise nothing_due(records, question)
    digests = {name: group_digest(days[-1], days, question.first) for name, days in (groups or {}).items()}
    return {
        "schema": 1,
        "horizon": question.horizon,
        "notes": notes_on(books, question) if books else [LEADER_AND_PREFERRED],
        "books": books,
        "groups": msgspec.to_builtins(digests),
        "across_books": across.figures(),
    }
