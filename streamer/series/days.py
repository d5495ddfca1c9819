"""A finished day."""

import datetime as dt

from msgspec import Struct

from streamer.published.alerts import Notice


class Day(Struct, frozen=True, omit_defaults=True):
    """Without a `log_return` it is the first, or is `held` out of the models for the reason given."""

    date: dt.date
    value: float
    log_return: float | None = None
    realized_variance: float | None = None
    dividend_yield: float | None = None
    held: str | None = None
    notices: tuple[Notice, ...] = ()


class SeriesDay(Day, frozen=True, omit_defaults=True):
    """A symbol's day. Its `value` is the close."""

    units: float = 1.0  # shares now, for each share held at the start
