"""From a turn of preference to an alert: what changed, since when, on what evidence, and what it means for VaR."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from filters.evaluation.contests import is_fading, last_change, leads_of
from filters.evaluation.trait_filters import SIDES
from filters.numerics.arrays import Array
from filters.traits import OF_FILTERS, TRAITS
from streamer.catalogue import entry
from streamer.models.preferences import MODEL, WARM_UP_DAYS, Preferences, Turn, after_warm_up
from streamer.models.scoreboard import JOINT_LOG_SCORE, JOINT_MC_ERROR, LOG_SCORE, MC_ERROR
from streamer.published.alerts import Contributor, Notice, PreferenceShift
from streamer.published.numbers import readable
from streamer.text import some

_CONTRIBUTORS = 5


class ScoreHistory(NamedTuple):
    """One book's days through today, in the columns of its `Preferences`."""

    book: str
    days: Array  # ordinals
    log_scores: Array  # (days, columns), without the warm-up
    mc_errors: Array  # of their running sums
    var: Array  # (columns,): tomorrow's at the lowest level; NaN if it has none today


class SinceChange(NamedTuple):
    """What the days since a change show."""

    dates: Sequence[dt.date]  # the earliest, likeliest and latest for it
    by_book: Mapping[str, float]  # parts of the log Bayes factor
    mc_error: float


def history_of(preferences: Preferences, days: Sequence[tuple[dt.date, Array, Array]], var: Array) -> ScoreHistory:
    """A book's own, from each day's date, scores (4, models) and scores of the sides."""
    exact = np.zeros(len(SIDES))
    log_scores = [preferences.in_columns(own[LOG_SCORE], own[JOINT_LOG_SCORE], sides) for _, own, sides in days]
    errors = [preferences.in_columns(own[MC_ERROR], own[JOINT_MC_ERROR], exact) for _, own, _ in days]
    ordinals = np.array([date.toordinal() for date, _, _ in days])
    return ScoreHistory("", ordinals, after_warm_up(np.array(log_scores)), np.array(errors), var)


def evidence_for(turn: Turn, histories: Sequence[ScoreHistory], hazard: float) -> SinceChange | None:
    """None if there was no change."""
    days = np.unique(np.concatenate([own.days for own in histories]))
    leads = np.full((len(days), len(histories)), np.nan)
    sides = np.ascontiguousarray(turn.sides[None])
    for column, own in zip(leads.T, histories, strict=True):
        column[days.searchsorted(own.days)] = leads_of(own.log_scores.astype(np.float64), sides)[:, 0]
    change, weights = last_change(leads, hazard, int(days.searchsorted(turn.after)), _most_doubt(turn))
    may_fade = turn.scope == MODEL or (TRAITS[turn.scope] not in OF_FILTERS and not turn.after)
    if change is None or (may_fade and _fades(leads, weights, change.likeliest)):
        return None
    since = change.likeliest
    parts = weights[since:] @ np.nan_to_num(leads[since:])
    variance = sum(_mc_variance(own, turn.sides, days[since]) for own in histories)
    return SinceChange(
        [dt.date.fromordinal(days[position]) for position in (change.earliest, since, change.latest)],
        {own.book: part for own, part in zip(histories, parts.tolist(), strict=True)},
        math.sqrt(variance) * float(weights[since:].max()),
    )


def _most_doubt(turn: Turn) -> float:
    """That the former side ever was the better, for its fall to be a shift."""
    if turn.scope == MODEL:  # it may never have beaten this rival
        return 0.1
    return 1.0 if turn.after else 0.5  # a side that a shift has named is withdrawn by another


def _fades(leads: Array, weights: Array, change: int) -> bool:
    books = np.count_nonzero(~np.isnan(leads), axis=1)
    days = np.flatnonzero(books)
    means = np.nansum(leads[days], axis=1) / books[days]
    ages = WARM_UP_DAYS + np.arange(len(days))
    return is_fading(means, ages, (weights * books)[days], int(days.searchsorted(change)))


def _mc_variance(history: ScoreHistory, sides: Array, since: int) -> float:
    """It errs high: a side's members may share their noise, and the two sides are taken to share none."""
    errors = np.nan_to_num(history.mc_errors[max(history.days.searchsorted(since) - 1, 0) :, sides])
    gained = np.square(errors.max(axis=0)) - np.square(errors[0])
    return float(gained.mean(axis=0).sum())


def _var_of_sides(turn: Turn, histories: Sequence[ScoreHistory]) -> Array:
    """(books that have both, 2)."""
    pairs = [own.var[turn.sides] for own in histories]
    complete = [own[(own > 0).all(axis=1)] for own in pairs]
    return np.array([own.mean(axis=0) for own in complete if len(own)], np.float64).reshape(-1, 2)


def shift_notices(
    turns: Sequence[Turn], histories: Sequence[ScoreHistory], preferences: Preferences, level: float, unit: str | None
) -> list[Notice]:
    """`unit` is that of a book's VaR, and None for a group."""
    found = ((turn, evidence_for(turn, histories, preferences.state.contests.hazard)) for turn in turns)
    return [_notice(turn, own, _var_of_sides(turn, histories), level, unit) for turn, own in found if own]


def _notice(turn: Turn, evidence: SinceChange, var: Array, level: float, unit: str | None) -> Notice:
    earliest, since, latest = evidence.dates
    bayes_factor = sum(evidence.by_book.values())
    sentences = [
        _what_changed(turn),
        f"The change came between {earliest} and {latest}; since {since}, the log Bayes factor is {bayes_factor:.1f}.",
    ]
    ratio = float(np.median(var[:, 1] / var[:, 0])) if len(var) else None
    by_side = None
    if ratio and unit:
        by_side = dict(zip((turn.former, turn.to), var[0].round(6).tolist(), strict=True))
        before, after = (readable(own) + unit for own in by_side.values())
        sentences.append(f"The new side puts the next {100 * level:g}% VaR at {after}, and the former at {before}.")
    elif ratio:
        sentences.append(
            f"The new side puts a typical book's next {100 * level:g}% VaR {_compared(ratio)} the former's."
        )
    ahead = sorted((item for item in evidence.by_book.items() if item[1] > 0), key=lambda item: -item[1])
    contributors = [Contributor(book, round(part, 3)) for book, part in ahead[:_CONTRIBUTORS]]
    if unit is None:
        heard = sum(map(bool, evidence.by_book.values()))
        names = some([own.book for own in contributors])
        sentences.append(f"{len(ahead)} of {heard} books agree, most of all {names}.")
    alert = PreferenceShift(
        message=" ".join(sentences),
        scope=turn.scope,
        former=turn.former,
        to=turn.to,
        since=since,
        since_range=[earliest, latest],
        probability=round(turn.probability, 4),
        log_bayes_factor=round(bayes_factor, 3),
        mc_error=round(evidence.mc_error, 3),
        var=by_side or UNSET,
        var_ratio=round(ratio, 4) if ratio else UNSET,
        books=contributors if unit is None else UNSET,
    )
    return Notice(turn.scope, alert)


def _what_changed(turn: Turn) -> str:
    if turn.scope == MODEL:
        return f"The data now prefers the model {turn.to} ({entry(turn.to).title}) to {turn.former}."
    trait = TRAITS[turn.scope]
    titles = dict(zip(trait.codes, trait.titles, strict=True))
    return f"The data now prefers {titles[turn.to]} to {titles[turn.former]}. That is about {trait.question}."


def _compared(ratio: float) -> str:
    percent = round(100 * (ratio - 1))
    return f"{abs(percent)}% {'above' if percent > 0 else 'below'}" if percent else "level with"
