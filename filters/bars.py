"""What a day's open, high and low say about its variance."""

import math
from dataclasses import dataclass

_BODY = 2 * math.log(2) - 1  # Garman and Klass's weight on the move from the open to the close
_REACH = 5.0  # usual ranges beyond both closes; a price further out is more often a misprint than news
_DECAY = 0.9


@dataclass(frozen=True, slots=True)
class Bar:
    """A day's overnight gap and the variance within its session, in the unit of its return."""

    gap: float
    variance: float


class BarReader:
    """Takes one series' days in order, and learns their usual range."""

    def __init__(self, usual: float = math.inf) -> None:
        self.usual = usual

    def read(self, move: float, opening: float | None, high: float, low: float) -> Bar | None:
        """The prices are distances from the close. None where they say nothing that the close does not.

        An open that is missing or stale counts as the last close, so the overnight move falls into the range.
        """
        span = high - low
        if not span > 0 or max(low, -high) > span:  # a close that far outside is of another day, or another basis
            return None
        reach = max(_REACH * self.usual, abs(move))
        highest = max(-move, 0.0) + reach
        lowest = min(-move, 0.0) - reach
        start = -move if opening is None else min(max(opening, lowest), highest)
        span = min(max(high, start, 0.0), highest) - max(min(low, start, 0.0), lowest)
        self.usual = span if math.isinf(self.usual) else _DECAY * self.usual + (1 - _DECAY) * span
        return Bar(move + start, span * span / 2 - _BODY * start * start)
