"""One verdict on a series of VaR forecasts, from every level, the depth of the breaches and every overlapping period.

The statistic is the smallest one-sided p-value of all the evidence. Its own p-value is how often right forecasts give
one as small (Westfall and Young's method), so tests that say much the same cost little power.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from filters.evaluation.right_forecasts import RightForecasts, TailSum, depths
from filters.numerics.arrays import Array

FALSE_ALARMS = 0.05  # the chance that a right VaR is called too low or too high
_FEWEST_EXPECTED = 2.0  # breaches in separate periods; with fewer, even a VaR that is half the right size may pass
# Depth stops at 1, so it says little of a few losses that are far beyond VaR. Their count says more.
_FAR_TAIL = 10  # times as rare as the lowest level

Finding = Literal["too_low", "too_high", "held", "too_short"]
Measure = Literal["breaches", "shortfall", "far_tail"]


class Evidence(NamedTuple):
    """One measure at one level, beside what right forecasts would give. Its p-value is one-sided, and of it alone."""

    measure: Measure
    level: float
    days: int
    observed: float
    expected: float
    p_value: float


class Verdict(NamedTuple):
    """What a VaR's record shows. The evidence is the strongest for that finding, or else the strongest of all."""

    finding: Finding
    p_value: float
    evidence: Evidence


class _Seen(NamedTuple):
    measure: Measure
    tally: TailSum
    total: float
    ties: int = 0  # losses that equal VaR, and that the PIT puts in the tail


def _seen(losses: Array, var: Mapping[float, Array], pits: Array) -> Iterator[_Seen]:
    for level, limits in var.items():
        # A thin market's VaR may be no move at all. It is then breached less often than its level, and is still right.
        ties = int(np.count_nonzero((losses == limits) & (pits < level)))
        days = int(np.count_nonzero(~np.isnan(limits)))
        yield _Seen("breaches", TailSum(level, days), int(np.count_nonzero(losses > limits)), ties)
    for level, limits in var.items():
        known = pits[~np.isnan(pits + limits)]
        yield _Seen("shortfall", TailSum(level, len(known), of_depth=True), float(depths(known, level).sum()))
    known = pits[~np.isnan(pits + var[min(var)])]
    far = min(var) / _FAR_TAIL
    yield _Seen("far_tail", TailSum(far, len(known)), int(np.count_nonzero(known < far)))


@lru_cache(maxsize=16)
def _smallest_by_chance(right: RightForecasts, tallies: tuple[TailSum, ...]) -> Array:
    return np.asarray(np.min([right.tails(tally, right.simulated(tally)) for tally in tallies], axis=(0, 1)))


def _strongest(seen: list[_Seen], p_values: list[float]) -> Evidence:
    """Beyond the reach of a simulation the p-values are equal, and the distance from what was expected decides."""

    def weakness(pair: tuple[_Seen, float]) -> tuple[float, float]:
        own, p_value = pair
        return p_value, -abs(own.total - own.tally.expected) / own.tally.sd

    own, p_value = min(zip(seen, p_values, strict=True), key=weakness)
    return Evidence(own.measure, own.tally.level, own.tally.days, own.total, own.tally.expected, p_value)


def verdict_on(losses: Array, var: Mapping[float, Array], pits: Array, horizon: int) -> Verdict | None:
    """For forecasts made day after day. `var` is by level; it and `pits` are NaN where unknown. None without a VaR."""
    var = {level: limits for level, limits in sorted(var.items()) if not np.isnan(limits).all()}
    if not var:
        return None
    right = RightForecasts(horizon, max(var))
    seen = [own for own in _seen(losses, var, pits) if own.tally.days]
    by_chance = _smallest_by_chance(right, tuple(own.tally for own in seen))

    def judged(finding: Finding, p_values: list[float]) -> Verdict:
        evidence = _strongest(seen, p_values)
        as_small = int(np.count_nonzero(by_chance <= evidence.p_value))
        return Verdict(finding, (as_small + 1) / (len(by_chance) + 1), evidence)

    low = judged("too_low", [float(right.tails(own.tally, own.total)[1]) for own in seen])
    high = judged("too_high", [float(right.tails(own.tally, own.total + own.ties)[0]) for own in seen])
    for verdict in (low, high):  # where both hold, the one that costs money comes first
        if verdict.p_value <= FALSE_ALARMS:
            return verdict
    is_short = seen[0].tally.expected / horizon < _FEWEST_EXPECTED
    nearest = min(low, high, key=lambda verdict: verdict.evidence.p_value)
    return nearest._replace(finding="too_short" if is_short else "held")
