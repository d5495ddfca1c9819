"""A finished day."""

import datetime as dt
import math

from msgspec import Struct

from streamer.published.alerts import Notice


class DayBar(Struct, frozen=True, array_like=True):
    """A day's other prices as distances from its close, in the unit of its return."""

    open: float | None
    high: float
    low: float


class JumpAhead(Struct, frozen=True, omit_defaults=True):
    """A date on which a jump is expected, and how many sessions ahead it is."""

    date: dt.date
    steps: int
    size: float | None = None  # a portfolio's, in ordinary days' sds; an asset learns its own


class Day(Struct, frozen=True, omit_defaults=True):
    """Without a `log_return` it is the first, or is `held` out of the models for the reason given."""

    date: dt.date
    value: float
    log_return: float | None = None
    realized_variance: float | None = None
    dividend_yield: float | None = None
    held: str | None = None
    notices: tuple[Notice, ...] = ()
    bar: DayBar | None = None
    volume: float | None = None  # in the shares of the first day
    jumps: tuple[JumpAhead, ...] = ()


class Unsettled(Struct, frozen=True):
    """Days that traded as splits, which no one has stated or confirmed."""

    date: dt.date  # of the first
    split: float  # all of them together


class SeriesDay(Day, frozen=True, omit_defaults=True):
    """A symbol's day. Its `value` is the close, which counts in money even where the models may not see the move."""

    units: float = 1.0  # shares now, for each share held at the start
    unsettled: Unsettled | None = None
    gap_move: float | None = None  # only in rows without `paid`: the move over a long gap
    interrupted: bool = False  # a long gap comes of lost input, and the market was open
    paid: float | None = None  # cash today, for a share held at the start; absent from a close that does not count
    unit: float = 1.0  # turns the close into the unit of the first
    ruled: bool = False  # it has had a verdict

    @property
    def guess(self) -> float:
        return self.unsettled.split if self.unsettled else 1.0

    @property
    def mark(self) -> float:
        """What a share held at the start is worth."""
        return self.value * self.units * self.guess * self.unit

    def holds_like(self, other: "SeriesDay") -> bool:
        """Whether a holder has the same shares by both."""
        pairs = ((self.units, other.units), (self.guess, other.guess), (self.unit, other.unit))
        return self.held == "suspect_price" or all(math.isclose(*pair) for pair in pairs)
