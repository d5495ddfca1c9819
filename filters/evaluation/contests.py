"""Which of two sides the data prefers now, on one book or on many, where that may change on any day.

In a contest, each day's return is taken to come from the second side's density with a chance w, and else from the
first's. So w is 0 or 1 if one side is right, and a half if they are equally good. On any day it may be drawn afresh
from `SHARES`. That is a hidden Markov model, whose filter gives the probability that the second side is the better.
Equally good sides settle at a half, and so do not trade places by luck.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel

SHARES = np.linspace(0, 1, 5)
_FOR_THE_SECOND = np.array([0, 0, 0.5, 1, 1])
_BOUND = 2.0  # on a day's evidence, so that no single day can raise an alarm
_MEMORY = 0.996  # of the books' correlation
_PERSISTENCE = 3.0  # what books share lasts, as a market's volatility does, and so varies this much more over weeks
_AS_SURE = 0.1  # of a side as on its surest day, give or take
_MOST_LEARNING = 10.0  # c: half the number of a large model's parameters
_STEP_COST = 2.0  # in log likelihood, since the step's day was chosen to fit
_RANGE = (0.03, 0.5, 0.95)  # of a change's day


@dataclass(frozen=True)
class Change:
    """When a contest turned, as positions among its days."""

    earliest: int
    likeliest: int
    latest: int


@dataclass
class Contests:
    """Any number of them, side by side. A day's `leads` are the second side's log scores less the first's."""

    posterior: Array  # (contests, shares)
    moments: Array  # (contests, 2): smoothed mean squares of one book's lead, and mean products of two books'
    log_bayes_factors: Array  # over all days; NaN until the first
    hazard: float  # the chance that w is drawn afresh on a day

    @classmethod
    def of(cls, count: int, hazard: float) -> "Contests":
        posterior = np.full((count, len(SHARES)), 1 / len(SHARES))
        return cls(posterior, np.zeros((count, 2)), np.full(count, np.nan), hazard)

    @property
    def probabilities(self) -> Array:
        """That the second side is the better now."""
        return np.asarray(self.posterior @ _FOR_THE_SECOND)

    def update(self, leads: Array) -> tuple[Array, Array]:
        """Take a day's (books, contests), NaN where absent. Gives each share's likelihood, and each book's weight."""
        return _update(leads, self.posterior, self.moments, self.log_bayes_factors, self.hazard, SHARES)

    def worth(self, books: int) -> float:
        """How many independent books so many are worth, on average over the contests."""
        squares, products = self.moments.T
        known = squares > 0
        correlation = np.mean(np.maximum(products[known] / squares[known], 0)) if known.any() else 1.0
        return books * _weight_of_one(books, float(correlation)) if books else 0.0


@kernel
def leads_of(log_scores: Array, sides: Array) -> Array:
    """(books, contests), from (books, columns). A side is the equal mixture of its columns.

    `sides` is (contests, pairs, 2), padded with -1. A pair counts only where both of its columns have a score.
    """
    leads = np.empty((len(log_scores), len(sides)))
    for book in range(len(log_scores)):
        for contest in range(len(sides)):
            base, first, second = math.nan, 0.0, 0.0
            for pair in range(sides.shape[1]):
                one, other = log_scores[book, sides[contest, pair, 0]], log_scores[book, sides[contest, pair, 1]]
                if sides[contest, pair, 0] >= 0 and not math.isnan(one + other):
                    base = max(one, other) if math.isnan(base) else base
                    first += math.exp(min(max(one - base, -700.0), 700.0))
                    second += math.exp(min(max(other - base, -700.0), 700.0))
            leads[book, contest] = math.log(second / first) if first else math.nan
    return leads


@kernel
def _weight_of_one(books: int, correlation: float) -> float:
    lasting = _PERSISTENCE * correlation / (1 + (_PERSISTENCE - 1) * correlation)
    return 1 / (1 + (books - 1) * lasting)


@inline
def _weight(moments: Array, books: int, total: float, squares: float) -> float:
    """Of each book. Today counts toward their correlation, so a crash that hits all of them counts about once."""
    if books == 1:
        return 1.0
    moments[0] = _MEMORY * moments[0] + squares / books
    moments[1] = _MEMORY * moments[1] + (total * total - squares) / (books * (books - 1))
    return _weight_of_one(books, max(moments[1], 0.0) / max(moments[0], 1e-300))


@kernel
def _update(
    leads: Array, posterior: Array, moments: Array, log_bayes_factors: Array, hazard: float, shares: Array
) -> tuple[Array, Array]:
    likelihoods, weights = np.ones(posterior.shape), np.zeros(len(posterior))
    logs = np.empty(len(shares))
    for contest in range(len(posterior)):
        books, unbounded, total, squares = 0, 0.0, 0.0, 0.0
        logs[:] = 0.0
        for book in range(len(leads)):
            if math.isnan(leads[book, contest]):
                continue
            lead = min(max(leads[book, contest], -_BOUND), _BOUND)
            books += 1
            unbounded += leads[book, contest]
            total += lead
            squares += lead * lead
            excess = math.expm1(lead)
            for share in range(1, len(shares)):
                logs[share] += math.log1p(shares[share] * excess)
        if not books:
            continue
        weights[contest] = _weight(moments[contest], books, total, squares)
        before = 0.0 if math.isnan(log_bayes_factors[contest]) else log_bayes_factors[contest]
        log_bayes_factors[contest] = before + weights[contest] * unbounded
        lowest, highest = 0.0, 0.0
        for value in logs:
            lowest, highest = min(lowest, value), max(highest, value)
        weight = min(weights[contest], _BOUND / max(highest - lowest, 1e-300))
        whole = 0.0
        for share in range(len(shares)):
            likelihoods[contest, share] = math.exp(weight * logs[share])
            prior = (1 - hazard) * posterior[contest, share] + hazard / len(shares)
            posterior[contest, share] = prior * likelihoods[contest, share]
            whole += posterior[contest, share]
        for share in range(len(shares)):
            posterior[contest, share] /= whole
    return likelihoods, weights


def last_change(leads: Array, hazard: float, held_from: int, most_doubt: float) -> tuple[Change | None, Array]:
    """When the second side took over, from all of one contest's leads (days, books); and each day's weight of a book.

    None unless, on some day from `held_from` on, hindsight gives the second side a probability of `most_doubt` or less.
    """
    contest = Contests.of(1, hazard)
    filtered, likelihoods = np.empty((2, len(leads), len(SHARES)))
    weights = np.empty(len(leads))
    for day, own in enumerate(leads):
        (likelihoods[day],), (weights[day],) = contest.update(np.ascontiguousarray(own[:, None], np.float64))
        filtered[day] = contest.posterior[0]
    turned = np.empty(len(leads))
    later = np.ones(len(SHARES))
    for day in reversed(range(len(leads))):
        smoothed = filtered[day] * later
        turned[day] = smoothed @ _FOR_THE_SECOND / smoothed.sum()
        later = later * likelihoods[day]
        later = (1 - hazard) * later / later.mean() + hazard
    if (lowest := turned[held_from:].min()) > most_doubt:
        return None, weights
    held = held_from + np.flatnonzero(turned[held_from:] <= lowest + _AS_SURE)
    # From the first side's last surest day on, the chance of having turned serves as the CDF of the change's day.
    start = int(held[-1])
    while start and turned[start - 1] < turned[start]:
        start -= 1
    cdf = np.maximum.accumulate(turned[start:])
    days = np.searchsorted(cdf, cdf[0] + np.array(_RANGE) * (cdf[-1] - cdf[0]))
    return Change(*(start + days).tolist()), weights


def is_fading(leads: Array, ages: Array, weights: Array, change: int) -> bool:
    """Whether a head start that fades explains a contest's mean leads about as well as a step on the day `change`.

    While a model learns its parameters, it loses about c / age a day. `weights` are the books that each day is worth.
    """

    def centred(values: Array) -> Array:
        return np.asarray(np.sqrt(weights) * (values - np.average(values, weights=weights)))

    bounded = centred(np.clip(leads, -_BOUND, _BOUND))
    misfits = []
    for shape, most in ((centred(-1 / ages), _MOST_LEARNING), (centred(np.arange(len(leads)) >= change), math.inf)):
        size = min(max(shape @ bounded / max(shape @ shape, 1e-300), 0.0), most)
        misfits.append(float(np.square(bounded - size * shape).sum()))
    fade, step = misfits
    return len(leads) * (fade - step) / 2 <= _STEP_COST * step
