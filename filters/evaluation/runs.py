"""Christoffersen's tests of breaches that follow each other, with p-values from counting the ways to arrange them."""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import special

from filters.evaluation.comparisons import UNDEFINED, Test
from filters.numerics.arrays import Array

_TIE = 1e-9  # statistics that differ by less are equal


def _best_fit(hits: Array, days: Array | int) -> Array:
    """The log likelihood at the observed rate. Zero breaches count too: 0 ln 0 is 0."""
    return np.asarray(special.xlogy(hits, hits) + special.xlogy(days - hits, days - hits) - special.xlogy(days, days))


def rate_statistic(breaches: Array | int, days: int, level: float) -> Array:
    """Kupiec's likelihood ratio."""
    counts = np.asarray(breaches)
    at_level = counts * math.log(level) + (days - counts) * math.log1p(-level)
    return np.asarray(np.maximum(2 * (_best_fit(counts, days) - at_level), 0.0))


def _independence_statistic(days: int, breaches: Array, repeated: Array, first: int, last: int) -> Array:
    """`first` and `last` are 1 if that day is a breach."""
    before = breaches - last
    after = breaches - first
    markov = _best_fit(repeated, before) + _best_fit(after - repeated, days - 1 - before)
    return np.asarray(np.maximum(2 * (markov - _best_fit(after, days - 1)), 0.0))


def _log_choose(count: Array | int, chosen: Array | int) -> Array:
    return np.asarray(special.gammaln(count + 1) - special.gammaln(chosen + 1) - special.gammaln(count - chosen + 1))


def _arrangements(days: int, counts: Array, most_repeats: int) -> tuple[Array, Array, Array]:
    """Of each kind of sequence that has days of both sorts: its breaches, its statistic, and the log of its number."""
    found = []
    all_breaches, all_repeats = np.meshgrid(counts, np.arange(most_repeats + 1))
    for first, last in product((0, 1), repeat=2):
        runs = all_breaches - all_repeats
        gaps = runs + 1 - first - last
        possible = (runs >= 1) & (gaps >= 1) & (gaps <= days - all_breaches)
        breaches = all_breaches[possible]
        ways = _log_choose(breaches - 1, runs[possible] - 1) + _log_choose(days - breaches - 1, gaps[possible] - 1)
        found.append((breaches, _independence_statistic(days, breaches, all_repeats[possible], first, last), ways))
    breaches, statistics, ways = np.concatenate(found, axis=1)
    return breaches, statistics, ways


def _beyond_chance(mean: float) -> int:
    return int(mean + 8 * math.sqrt(mean) + 16)


@lru_cache(maxsize=8)
def _coverage_law(days: int, level: float) -> tuple[Array, Array]:
    """Each value of the statistic of rate and independence together, and its chance."""
    most = min(_beyond_chance(days * level), days)
    counts = np.arange(max(int(2 * days * level) - _beyond_chance(days * level), 1), most + 1)
    breaches, statistics, ways = _arrangements(days, counts, _beyond_chance(most * level))
    breaches = np.append(breaches, [0, days])
    chances = np.exp(np.append(ways, [0, 0]) + breaches * math.log(level) + (days - breaches) * math.log1p(-level))
    return np.append(statistics, [0, 0]) + rate_statistic(breaches, days, level), chances


def likelihood_test(statistic: float, statistics: Array, chances: Array) -> Test:
    """From every value that the statistic can take."""
    return Test(statistic, min(float(chances[statistics >= statistic - _TIE].sum()), 1.0))


def repeats(breached: Array) -> int:
    """The breaches that came straight after another."""
    return int(np.count_nonzero(breached[:-1] & breached[1:]))


def markov_tests(breached: Array, level: float) -> tuple[Test, Test]:
    """Of independence, given the number of breaches; and of that and the rate together."""
    if not breached[:-1].any() or breached[:-1].all():
        return UNDEFINED, UNDEFINED
    days = len(breached)
    count = int(breached.sum())
    ends = int(breached[0]), int(breached[-1])
    statistic = float(_independence_statistic(days, np.array(count), np.array(repeats(breached)), *ends))
    _, statistics, ways = _arrangements(days, np.array([count]), count)
    independence = likelihood_test(statistic, statistics, np.exp(ways - _log_choose(days, count)))
    together = statistic + float(rate_statistic(count, days, level))
    return independence, likelihood_test(together, *_coverage_law(days, level))
