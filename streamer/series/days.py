"""A finished day."""

import datetime as dt

from msgspec import Struct

from streamer.published.alerts import Notice


class DayBar(Struct, frozen=True, array_like=True):
    """A day's other prices as distances from its close, in the unit of its return."""

    open: float | None
    high: float
    low: float


class JumpAhead(Struct, frozen=True):
    """A date on which a jump is expected, and how many sessions ahead it is."""

    date: dt.date
    steps: int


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
    """A change of level that was held out and has stayed, on which no one has ruled."""

    date: dt.date  # of the first such change
    split: float  # what `units` would be multiplied by, if all of them were splits or changes of unit


class SeriesDay(Day, frozen=True, omit_defaults=True):
    """A symbol's day. Its `value` is the close."""

    units: float = 1.0  # shares now, for each share held at the start
    unsettled: Unsettled | None = None
    gap_move: float | None = None  # over a long gap: the models do not see it, but a holder has had it
    interrupted: bool = False  # that gap comes of lost input, and the market was open

    @property
    def shares(self) -> float:
        """The `units` to value by. A change of level that was held out must not come back as a gain or a loss."""
        return self.units * (self.unsettled.split if self.unsettled else 1.0)
