"""What is usual for one series: the size of its moves, and how often it does not move at all."""

import math

_MEMORY = 0.9
_MOVES_TO_LEARN = 10
_FIRST_SD = 2.0  # percent
_ROUNDING = 1e-4  # percent; vendors' adjusted closes differ by this much where the price did not
# A move is wild beyond so many standard deviations together with so many times the largest move so far.
_WILD = ((10.0, 2.0), (15.0, 1.5), (30.0, 0.5))
_WILD_IN_POINTS = ((10.0, 2.0), (15.0, 1.5), (30.0, 1.0))  # differences also swell with the level

LEAST_STALE_REPEATS = 5
_STALE_CHANCE = 1e-4
_PRIOR_UNCHANGED = 0.5  # days
_PRIOR_CHANGED = 3.0
_RUN_MEMORY = 0.99  # for each move, so a series that seldom moves is remembered for longer


class UsualMove:
    """Measured on the days that the series moves, so a quiet run does not make the next move look improbable."""

    def __init__(self, in_points: bool) -> None:
        self.record = 0.0
        self._in_points = in_points
        self._squares = 0.0
        self._weight = 0.0
        self._moves = 0

    def learn(self, move: float, may_be_split: bool) -> None:
        if abs(move) > (0.0 if self._in_points else _ROUNDING):
            self._squares = _MEMORY * self._squares + move**2
            self._weight = _MEMORY * self._weight + 1
            self._moves += 1
            if not may_be_split:  # or one unannounced split would hide the next
                self.record = max(self.record, abs(move))

    def rescale(self, factor: float) -> None:
        self._squares *= factor**2
        self.record *= factor

    @property
    def sd(self) -> float:
        """Infinite for a series in points until it has shown its scale."""
        seen = math.sqrt(self._squares / self._weight) if self._moves else 0.0
        if self._moves >= _MOVES_TO_LEARN:
            return max(seen, 1e-30)
        return math.inf if self._in_points else max(seen, _FIRST_SD * math.sqrt(_MOVES_TO_LEARN / (self._moves + 1)))

    def is_wild(self, move: float, sd: float) -> bool:
        """The record counts too, since some markets, such as gas in a cold spell, do spike."""
        limits = _WILD_IN_POINTS if self._in_points else _WILD
        return any(abs(move) > max(sds * sd, records * self.record) for sds, records in limits)


class Repeats:
    """The current run of unchanged closes, and whether the series' earlier runs make it improbable."""

    def __init__(self) -> None:
        self.run = 0
        self.stale_from: int | None = None  # the length at which this run became improbable, if it has
        self._chance = 1.0
        self._unchanged = 0.0
        self._changed = 0.0

    def repeat(self) -> None:
        # The beta-binomial predictive, which allows for how little a short history says.
        unchanged = _PRIOR_UNCHANGED + self._unchanged + self.run
        self._chance *= unchanged / (unchanged + _PRIOR_CHANGED + self._changed)
        self.run += 1
        if self.stale_from is None and self.run >= LEAST_STALE_REPEATS and self._chance < _STALE_CHANCE:
            self.stale_from = self.run

    def end(self) -> None:
        """Only the plausible part of a run is learnt: an outage must not make a liquid stock look thin."""
        self._unchanged = _RUN_MEMORY * self._unchanged + (self.stale_from or self.run)
        self._changed = _RUN_MEMORY * self._changed + 1
        self.run = 0
        self.stale_from = None
        self._chance = 1.0

    @property
    def stretch(self) -> float:
        """How many times the usual move is to be expected, where this run is longer than the usual one."""
        usual_days = 1 + self._unchanged / (self._changed + 1)
        return math.sqrt(max((self.run + 1) / usual_days, 1.0))
