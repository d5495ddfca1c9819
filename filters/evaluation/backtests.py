"""Tests and losses for Value-at-Risk and expected shortfall. Losses and VaR are in one unit, positive when bad."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from filters.evaluation.comparisons import UNDEFINED, Test
from filters.numerics.arrays import Array


def _bernoulli(hits: int, days: int, rate: float) -> float:
    return float(special.xlogy(hits, rate) + special.xlog1py(days - hits, -rate))


def _ratio_test(gain: float, degrees: int) -> Test:
    return Test(max(2 * gain, 0.0), float(special.chdtrc(degrees, max(2 * gain, 0.0))))


def kupiec(breaches: int, days: int, level: float) -> Test:
    """Of the breach rate. Zero breaches count too: 0 ln 0 is 0."""
    if days == 0:
        return UNDEFINED
    return _ratio_test(_bernoulli(breaches, days, breaches / days) - _bernoulli(breaches, days, level), 1)


def christoffersen(breached: Array, level: float) -> tuple[Test, Test]:
    """Of independence from one day to the next, and of that and the rate together. Undefined without a breach."""
    before, after = breached[:-1], breached[1:]
    if not before.any() or before.all():
        return UNDEFINED, UNDEFINED
    markov = sum(_bernoulli(int(part.sum()), len(part), float(part.mean())) for part in (after[before], after[~before]))
    independence = _ratio_test(markov - _bernoulli(int(after.sum()), len(after), float(after.mean())), 1)
    return independence, _ratio_test(
        (independence.statistic + kupiec(int(breached.sum()), len(breached), level).statistic) / 2, 2
    )


def repeats(breached: Array) -> int:
    """The breaches that came straight after another."""
    return int(np.count_nonzero(breached[:-1] & breached[1:]))


@lru_cache(maxsize=1024)
def traffic_light(breaches: int, days: int, level: float) -> str:
    """The Basel zone: yellow once a right VaR would give no more breaches than these 95% of the time, red at 99.99%."""
    probability = special.bdtr(breaches, days, level) if breaches else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def far_too_high(loss_over_var: Array, level: float) -> bool:
    """Whether half the VaR would have done: moves of either sign passed it at no more than twice the level's rate.

    The light cannot tell, as a right VaR often goes a year without a breach. Half of a right 1% VaR is passed on 11% of
    days under a t(3), and on 24% under a normal. It takes 100 days, and at least 1 / level.
    """
    days = len(loss_over_var)
    return days >= max(100, 1 / level) and beyond_half(loss_over_var) <= 2 * level * days


def beyond_half(loss_over_var: Array) -> int:
    return int(np.count_nonzero(np.abs(loss_over_var) > 0.5))


def shortfall_test(pits: Array, level: float) -> Test:
    """Du and Escanciano's test of the whole tail below the level. A positive statistic means risk is understated."""
    if not len(pits):
        return UNDEFINED
    depth = np.maximum(level - pits, 0).mean() / level
    statistic = float((depth - level / 2) * math.sqrt(len(pits) / (level * (1 / 3 - level / 4))))
    return Test(statistic, float(2 * special.ndtr(-abs(statistic))))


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
