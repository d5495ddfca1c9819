"""Sequential tests that may be looked at every day: which model is preferred, and whether VaR is breached too often."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel
from filters.numerics.random import derive, generator

TRADING_DAYS = 252
_BOUND = 2.0  # on a day's score difference, so that no single day can raise an alarm
_LARGEST_ALLOWANCE = 0.02
_VARIANCE_MEMORY = 0.996
_NULL_SD = 0.15


@dataclass(frozen=True)
class Shift:
    """A change of the preferred model, with the evidence for it."""

    former: int
    preferred: int
    since: int  # the day on which the evidence began to build
    log_bayes_factor: float  # over the days since then
    mc_error: float


@dataclass
class Preference:
    """A CUSUM for each challenger against the incumbent, on bounded differences of one-day log scores.

    Each day costs the challenger an allowance of a quarter of the differences' variance, up to a cap. Two close
    models can thus be told apart in time, while two that are equally good but unlike do not trade places by chance.
    """

    incumbent: int
    sums: Array
    evidence: Array
    since: Array
    mc_variance_before: Array
    squares: Array  # (models, models): smoothed squared differences, and the smoothing's total weight
    square_weights: Array

    @classmethod
    def among(cls, models: int) -> "Preference":
        return cls(-1, *np.zeros((4, models)), *np.zeros((2, models, models)))

    def prefer(self, model: int) -> None:
        self.incumbent = model
        self.sums = np.zeros(len(self.sums))
        self.evidence = np.zeros(len(self.sums))

    def update(self, day: int, log_scores: Array, mc_variances: Array, threshold: float) -> Shift | None:
        """Take a day's scores (NaN where absent) and the Monte Carlo variances of their running sums."""
        challenger, mc_error = _accumulate(
            self.incumbent, self.sums, self.evidence, self.since, self.mc_variance_before, self.squares,
            self.square_weights, day, log_scores, mc_variances, threshold,
        )  # fmt: skip
        if challenger < 0:
            return None
        shift = Shift(
            self.incumbent, challenger, int(self.since[challenger]), float(self.evidence[challenger]), mc_error
        )
        self.prefer(challenger)
        return shift


@inline
def _after_a_day(total: float, squares: float, weight: float, difference: float) -> tuple[float, float, float]:
    """One challenger's sum, its smoothed squares and their weight."""
    bounded = min(max(difference, -_BOUND), _BOUND)
    allowance = min(squares / max(weight, 1.0) / 4, _LARGEST_ALLOWANCE)
    return (
        max(total + bounded - allowance, 0.0),
        _VARIANCE_MEMORY * squares + bounded * bounded,
        _VARIANCE_MEMORY * weight + 1,
    )


@kernel
def _accumulate(
    incumbent: int, sums: Array, evidence: Array, since: Array, mc_variance_before: Array, squares: Array,
    square_weights: Array, day: int, log_scores: Array, mc_variances: Array, threshold: float,
) -> tuple[int, float]:  # fmt: skip
    winner, winner_error = -1, 0.0
    for m in range(len(sums)):
        difference = log_scores[m] - log_scores[incumbent]
        if m == incumbent or math.isnan(difference):
            continue
        mc_variance = mc_variances[m] + mc_variances[incumbent]
        if sums[m] == 0:
            since[m], evidence[m], mc_variance_before[m] = day, 0.0, mc_variance
        sums[m], squares[incumbent, m], square_weights[incumbent, m] = _after_a_day(
            sums[m], squares[incumbent, m], square_weights[incumbent, m], difference
        )
        evidence[m] += difference
        mc_error = math.sqrt(max(mc_variance - mc_variance_before[m], 0.0))
        # Less half its variance, noise is a log likelihood ratio, and reaches a level h once in e^h tries.
        if (
            sums[m] - mc_error * mc_error / 2 >= threshold
            and evidence[m] > 0
            and (winner < 0 or sums[m] > sums[winner])
        ):
            winner, winner_error = m, mc_error
    return winner, winner_error


@cache
def shift_threshold(challengers: int, years: float) -> float:
    """The CUSUM level that `challengers` models, all exactly as good as the incumbent, reach once in `years`.

    Simulated with t(4) score differences of sd 0.15, half of whose variance is the incumbent's and so is shared.
    """
    days, rng = int(years * TRADING_DAYS), generator(derive("threshold"))
    peaks = [
        _highest_sum(rng.standard_t(4, (days, challengers + 1)) * _NULL_SD / 2)
        for _ in range(int(np.clip(4e6 / (days * (challengers + 1)), 40, 400)))
    ]
    # With exponential waiting times, a share 1/e of the runs sees no alarm within the mean time.
    return float(np.quantile(peaks, 1 / math.e))


@kernel
def _highest_sum(log_scores: Array) -> float:
    days, models = log_scores.shape
    highest = 0.0
    for m in range(1, models):
        total, squares, weight = 0.0, 0.0, 0.0
        for day in range(days):
            total, squares, weight = _after_a_day(total, squares, weight, log_scores[day, m] - log_scores[day, 0])
            highest = max(highest, total)
    return highest


@dataclass
class BreachBet:
    """The e-process of Wang, Wang and Ziegel for one VaR level: a bet that breaches are too frequent.

    If they are not, its wealth reaches 1/δ with probability at most δ, however long it is watched.
    """

    level: float
    log_wealth: float = 0.0
    recent_days: float = 0.0
    recent_breaches: float = 0.0
    days: int = 0  # since the last alarm
    breaches: int = 0

    def update(self, breached: bool) -> None:
        # The growth-optimal stake for the recent breach rate, which is pulled toward the level by one breach's worth.
        rate = (self.recent_breaches + 1) / (self.recent_days + 1 / self.level)
        stake = min(max((rate - self.level) / (1 - self.level), 0.0), 0.5)
        self.log_wealth += math.log(1 - stake + stake * breached / self.level)
        self.recent_days = 0.998 * self.recent_days + 1
        self.recent_breaches = 0.998 * self.recent_breaches + breached
        self.days += 1
        self.breaches += breached

    def restart(self) -> None:
        self.log_wealth, self.days, self.breaches = 0.0, 0, 0
