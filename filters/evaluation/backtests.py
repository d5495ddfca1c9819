"""Tests and losses for Value-at-Risk and expected shortfall. Losses and VaR are in one unit, positive when bad."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from filters.evaluation.comparisons import UNDEFINED, Test
from filters.evaluation.right_forecasts import ONE_DAY, RightForecasts, TailSum, depths
from filters.evaluation.runs import likelihood_test, markov_tests, rate_statistic, repeats
from filters.numerics.arrays import Array

_CLUSTER_LEVEL = 0.05


def kupiec(breaches: int, days: int, level: float, right: RightForecasts = ONE_DAY) -> Test:
    """Of the breach rate. The p-value is the chance that right forecasts give a likelihood ratio as large."""
    if days == 0:
        return UNDEFINED
    counts, chances = right.count_law(TailSum(level, days))
    return likelihood_test(float(rate_statistic(breaches, days, level)), rate_statistic(counts, days, level), chances)


def _worst(tests: Sequence[Test]) -> Test:
    """With Bonferroni's allowance for having looked at them all."""
    defined = [test for test in tests if not math.isnan(test.p_value)]
    if not defined:
        return UNDEFINED
    worst = min(defined, key=lambda test: test.p_value)
    return Test(worst.statistic, min(worst.p_value * len(tests), 1.0))


def christoffersen(breached: Array, level: float, horizon: int = 1) -> tuple[Test, Test]:
    """Of independence from one period to the next, and of that and the rate together. Undefined without a breach.

    It needs periods that do not overlap, so it takes the worst of all the ways to choose them.
    """
    independence, coverage = zip(*(markov_tests(breached[k::horizon], level) for k in range(horizon)), strict=True)
    return _worst(independence), _worst(coverage)


def clustered(breached: Array, level: float, horizon: int = 1) -> int:
    """The breaches that came straight after another, if they are too many for chance; else 0."""

    def is_clustered(apart: Array) -> bool:
        """The test also rejects breaches that are too evenly spread, which does no harm."""
        count = int(apart.sum())
        more_than_by_chance = repeats(apart) * len(apart) > count * (count - 1)
        return more_than_by_chance and markov_tests(apart, level)[0].p_value * horizon < _CLUSTER_LEVEL

    offsets = [breached[k::horizon] for k in range(horizon)]
    return sum(map(repeats, offsets)) if any(map(is_clustered, offsets)) else 0


@lru_cache(maxsize=1024)
def traffic_light(breaches: int, days: int, level: float, right: RightForecasts = ONE_DAY) -> str:
    """The Basel zone: yellow once a right VaR would give no more breaches than these 95% of the time, red at 99.99%."""
    probability = right.tails(TailSum(level, days), breaches)[0] if breaches else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def far_too_high(loss_over_var: Array, level: float, horizon: int = 1) -> bool:
    """Whether half the VaR would have done: moves of either sign passed it at no more than twice the level's rate.

    The light cannot tell, as a right VaR often goes a year without a breach. Half of a right 1% VaR is passed on 11% of
    days under a t(3), and on 24% under a normal. It takes 100 separate periods, and at least 1 / level.
    """
    days = len(loss_over_var)
    return days >= horizon * max(100, 1 / level) and beyond_half(loss_over_var) <= 2 * level * days


def beyond_half(loss_over_var: Array) -> int:
    return int(np.count_nonzero(np.abs(loss_over_var) > 0.5))


def shortfall_test(pits: Array, level: float, right: RightForecasts = ONE_DAY) -> Test:
    """Du and Escanciano's test of the whole tail below the level. A positive statistic means risk is understated."""
    if not len(pits):
        return UNDEFINED
    tally = TailSum(level, len(pits), of_depth=True)
    depth = float(depths(pits, level).sum())
    return Test((depth - tally.expected) / tally.sd, min(2 * float(np.min(right.tails(tally, depth))), 1.0))


def tick_loss(loss: Array, var: Array, level: float) -> Array:
    return np.asarray((loss - var) * ((loss > var) - level))


def var_losses(loss: Array, var: Array, level: float, capital_cost: float) -> dict[str, float]:
    """Daily means of the tick, Lopez and firm's losses; and the mean loss on the days of a breach, NaN without one."""
    breached, excess = loss > var, (loss - var) ** 2
    return {
        "tick": float(tick_loss(loss, var, level).mean()),
        "lopez": float(np.where(breached, 1 + excess, 0).mean()),
        "firm": float(np.where(breached, excess, capital_cost * var).mean()),
        "average_loss_beyond_var": float(loss[breached].mean()) if breached.any() else math.nan,
    }
