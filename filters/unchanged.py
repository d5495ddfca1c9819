"""Thin trading and coarse ticks: "no change" as an event with its own probability.

A density cannot score an atom. Shown many zero returns, a model piles its density on zero, pays for that with absurd
tails, and still wins every comparison. So where unchanged days are common, no model sees them. With π their chance:

    p(r = 0) = π,   p(r) = (1 - π) f(r) otherwise,

where f is the model's density of a move. π is the same for every model of a book, so it cancels in Bayes factors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from filters.model import Forecast
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution

_DECAY = 0.5 ** (1 / 60)
_QUICK_DECAY = 0.5 ** (1 / 4)
_SWITCH_CHANCE = 0.01  # a day, between the slow estimate and the quick one
# Of the recent days. Liquid stocks stay under the first even when their price is low, and keep the papers' likelihood.
_THIN_FROM = 0.10
_THIN_UNTIL = 0.05
_MOVING_PRIOR_DAYS = 20  # so that one early zero does not make a series thin
_MOST_LIKELY = 0.9  # a peg that has not moved for months keeps a VaR
_MOST_PARTS = 8


@dataclass
class Unchanged:
    """Learns how often a series does not move, from its recent days.

    A market that wakes up, as when a peg breaks, must not keep a calm one's VaR for months. So a quick estimate stands
    beside the slow one, and counts by its posterior probability. It can only lower the chance, which raises VaR.
    """

    days: float = 0.0  # both discounted
    unchanged: float = 0.0
    quick: float = 0.0
    trust_in_quick: float = _SWITCH_CHANCE
    thin: bool = False

    @property
    def _estimates(self) -> tuple[float, float]:
        slow = min(self.unchanged / (self.days + 1), _MOST_LIKELY)
        return slow, min(self.quick, slow)

    @property
    def chance(self) -> float:
        """Of no change tomorrow; 0 for a series on which a zero return is just another return."""
        if not self.thin:
            return 0.0
        slow, quick = self._estimates
        return slow + self.trust_in_quick * (quick - slow)

    def _weigh_estimates(self, unchanged: bool) -> None:
        slow, quick = (chance if unchanged else 1 - chance for chance in self._estimates)
        trust = self.trust_in_quick * quick / (self.trust_in_quick * quick + (1 - self.trust_in_quick) * slow)
        self.trust_in_quick = trust + _SWITCH_CHANCE * (1 - 2 * trust)

    def update(self, unchanged: bool) -> None:
        if self.thin:
            self._weigh_estimates(unchanged)
        self.quick = _QUICK_DECAY * self.quick + (1 - _QUICK_DECAY) * unchanged
        self.days = _DECAY * self.days + 1
        self.unchanged = _DECAY * self.unchanged + unchanged
        share = self.unchanged / (self.days + _MOVING_PRIOR_DAYS)
        self.thin = share > (_THIN_UNTIL if self.thin else _THIN_FROM)


def with_unchanged_days(forecast: Forecast, chance: float) -> Forecast:
    """From a forecast of so many moves to one of so many days."""
    if not chance or not forecast.distributions:
        return forecast
    one_move = forecast.distributions[1]
    distributions = {days: _over_days(moves, one_move, days, chance) for days, moves in forecast.distributions.items()}
    samples = {days: sample * np.float32(math.sqrt(1 - chance)) for days, sample in forecast.leg_samples.items()}
    # These two count moves, and say nothing exact about a number of days.
    return replace(forecast, distributions=distributions, leg_samples=samples, leg_quantiles={}, leg_laws=())


def _over_days(moves: Distribution, one_move: Distribution, days: int, chance: float) -> Distribution:
    """The number k of moves is binomial. Their sum has the shape of `moves`, and k / days of its mean and variance."""
    counts, weights = _counts_of_moves(days, chance)
    parts = []
    for count in counts.tolist():
        factor = math.sqrt(count / days)
        parts.append(one_move if count == 1 else moves.stretched(factor, moves.mean * (count / days - factor)))
    moving = parts[0] if len(parts) == 1 else Distribution.mixture(parts, weights)
    atom = chance**days
    variance = (1 - atom) * (moving.sd**2 + atom * moving.mean**2)
    return Distribution(moving.table, (1 - atom) * moving.mean, math.sqrt(variance), atom)


def _counts_of_moves(days: int, chance: float) -> tuple[Array, Array]:
    """Given at least one move. Neighbouring counts are merged, so that a long horizon costs little more."""
    counts = np.arange(1, days + 1)
    ways = np.cumsum(np.log((days - counts + 1) / counts))
    log_weights = ways + counts * math.log1p(-chance) + (days - counts) * math.log(chance)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    if days <= _MOST_PARTS:
        return counts, weights
    bins = ((np.cumsum(weights) - weights / 2) * _MOST_PARTS).astype(np.intp)
    mass = np.bincount(bins, weights)
    used = mass > 1e-9
    return np.bincount(bins, weights * counts)[used] / mass[used], mass[used] / mass[used].sum()
