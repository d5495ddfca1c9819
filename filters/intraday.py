"""The variance that is left of a session, and tomorrow's, as multiples of last night's forecast.

    to the close = the share of a day's variance still to come × today's surprise so far

Time is the fraction of the session that has passed. A move is since the last close, in sds of last night's forecast.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from scipy import special

SLOTS = 26  # quarters of an hour in New York's session
_PRIOR_NIGHT = 0.2  # of a day's variance, before the open
_PRIOR_SESSIONS = 10.0
_MEMORY = 0.996  # a session
_FADING = 0.93  # a slot
_PRIOR_SLOTS = 6.0  # with no surprise
_LARGEST_SURPRISE = 40.0  # that one step counts as
# The weight of today's variance in tomorrow's. A storm lasts, and a calm morning says little.
_CARRIED_IF_HIGHER = 0.25
_CARRIED_IF_LOWER = 0.05
_LEVERAGE = 0.12  # on the log of tomorrow's variance, for each sd lost so far
_LARGEST_LOSS = 3.0  # in sds, that counts for that
_DEGREES = 5.0
Point = tuple[float, float]  # a time and a move


def _prior() -> list[float]:
    """Busy after the open, and a little before the close."""
    shape = [1 + 3 * math.exp(-slot / 2) + 0.8 * math.exp(slot + 1 - SLOTS) for slot in range(SLOTS)]
    return [_PRIOR_NIGHT, *((1 - _PRIOR_NIGHT) * height / sum(shape) for height in shape)]


_PRIOR = _prior()


@cache
def shortfall_in_sds(level: float) -> float:
    """Of a Student t. It turns a published shortfall into a unit for moves."""
    quantile = float(special.stdtrit(_DEGREES, level))
    log_constant = math.lgamma((_DEGREES + 1) / 2) - math.lgamma(_DEGREES / 2) - math.log(math.pi * _DEGREES) / 2
    density = math.exp(log_constant) * (1 + quantile**2 / _DEGREES) ** (-(_DEGREES + 1) / 2)
    return float(density * (_DEGREES + quantile**2) / (_DEGREES - 1) / level * math.sqrt(1 - 2 / _DEGREES))


class SessionVariance(NamedTuple):
    """What a session has shown so far."""

    share_left: float
    surprise: float
    tomorrow: float  # its variance over today's, as forecast last night


class _Step(NamedTuple):
    start: float  # in slots; the night runs from -1 to 0
    end: float
    surprise: float
    expected: float


class Expectation:
    """The variance that is expected from the last close until each time."""

    def __init__(self, by_slot: Sequence[float]) -> None:
        self._by_slot = by_slot
        self._before = [0.0, *accumulate(by_slot)]
        self._whole = self._before[-1]

    def _until(self, slots: float) -> float:
        slot = min(int(slots + 1), SLOTS)
        return self._before[slot] + (slots + 1 - slot) * self._by_slot[slot]

    def share_left(self, time: float) -> float:
        return max(1 - self._until(time * SLOTS) / self._whole, 0.0)

    def steps(self, path: Sequence[Point]) -> Iterator[_Step]:
        points = [(-1.0, 0.0, 0.0), *((time * SLOTS, move, self._until(time * SLOTS)) for time, move in path)]
        for (start, before, spent_before), (end, move, spent) in pairwise(points):
            if (expected := spent - spent_before) > 0:
                yield _Step(start, end, min((move - before) * (move - before) / expected, _LARGEST_SURPRISE), expected)

    def outlook(self, path: Sequence[Point]) -> SessionVariance:
        now = path[-1][0] * SLOTS
        surprises = weights = _PRIOR_SLOTS
        realized = 0.0
        for start, end, surprise, expected in self.steps(path):
            weight = min(end - start, 1.0) * _FADING ** (now - end)
            surprises += weight * surprise
            weights += weight
            realized += surprise * expected
        share_left = self.share_left(path[-1][0])
        today = realized / self._whole + share_left * surprises / weights
        tomorrow = 1 + (_CARRIED_IF_HIGHER if today > 1 else _CARRIED_IF_LOWER) * (today - 1)
        loss = min(max(-path[-1][1], 0.0), _LARGEST_LOSS)
        return SessionVariance(share_left, surprises / weights, tomorrow * math.exp(_LEVERAGE * loss))


@dataclass
class Profile:
    """Learns when in the day a book's variance comes: in the night, and then in each slot."""

    totals: list[float] = field(default_factory=lambda: [0.0] * (SLOTS + 1))
    sessions: list[float] = field(default_factory=lambda: [0.0] * (SLOTS + 1))

    def _means(self) -> list[float]:
        seen = zip(self.totals, self.sessions, _PRIOR, strict=True)
        return [(total + _PRIOR_SESSIONS * prior) / (sessions + _PRIOR_SESSIONS) for total, sessions, prior in seen]

    def expectation(self) -> Expectation:
        return Expectation(self._means())

    def learn(self, path: Sequence[Point]) -> None:
        """From a whole session. A step's variance is shared among its slots as they were expected to have it."""
        means = self._means()
        self.totals = [_MEMORY * total for total in self.totals]
        self.sessions = [_MEMORY * sessions for sessions in self.sessions]
        for start, end, surprise, _ in Expectation(means).steps(path):
            for slot in range(int(start + 1), min(math.ceil(end + 1), SLOTS + 1)):
                covered = min(end + 1, slot + 1) - max(start + 1, slot)
                self.totals[slot] += covered * surprise * means[slot]
                self.sessions[slot] += covered
