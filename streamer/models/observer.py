"""From a book's days to what its models see."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from msgspec import Struct

from filters.bars import Bar, BarReader
from filters.model import Observation
from streamer.published.alerts import Remedy
from streamer.published.records import Incomplete
from streamer.series.days import Day, JumpAhead
from streamer.settings.bank import BankSettings

# The running mean is shrunk toward zero as by this many days of zero returns: a prior sd of σ / 32.
_MEAN_PRIOR_DAYS = 1000


class IndexDay(Struct, frozen=True, array_like=True):
    """The index's return on a day, and the variance within its session."""

    log_return: float
    variance: float | None


class OpenItem(Struct, frozen=True, omit_defaults=True):
    """A gain that a portfolio has yet to book, or an event that no message has stated, on so many shares of a day."""

    kind: Literal["sale", "expiry", "conversion", "spin_off"]
    symbol: str
    since: dt.date
    quantity: float
    remedy: Remedy | None = None
    desk: str = ""  # in a parent, whose it is


class BookDay(Day, frozen=True, omit_defaults=True):
    """An asset's day, or a portfolio's with those of its legs."""

    leg_returns: tuple[float, ...] = ()
    leg_shares: tuple[float, ...] = ()  # of the value at the close
    leg_exposures: tuple[float, ...] = ()  # in place of the shares for the models, where some leg moves in points
    stale_leg: bool = False  # a leg repeats its price; on the gross basis, so many that the day is not scored
    ruin: float | None = None  # the loss in percent on a day that left a portfolio with no value
    unsettled: dict[str, dt.date] | None = None  # by leg: since when its level awaits a verdict
    pnl: float | None = None
    trading_pnl: float = 0.0  # the part of it that runs from the prices of the day's trades, and is in no return
    gross: float | None = None
    unpriced: int = 0  # positions
    index: IndexDay | None = None
    size: float | None = None  # on the gross basis: of a usual day's gain on the positions at the close, in percent
    carried_size: float | None = None  # the same for the positions of the close before, had they been left alone
    completion: float = 1.0  # the size of all the positions that made the return, over that of those which still trade
    bent_by: float = 0.0  # the return, less the straight gain that the models are shown
    log_slope: float = 0.0  # of the return, in that gain
    unscored_return: float | None = None  # on the basis of value, of a day that is held out but may still breach
    open_items: tuple[OpenItem, ...] = ()
    incomplete: tuple[Incomplete, ...] | None = None  # a portfolio's, unless an earlier release stored the day

    def agrees_with(self, published: "BookDay") -> bool:
        """They differ only where a journal of format 1 ended before the book had taken a correction."""
        ours = [self.value, self.realized_variance or 0.0, *(self.leg_returns or [self.log_return or 0.0])]
        theirs = [published.value, published.realized_variance or 0.0]
        theirs += published.leg_returns or [published.log_return or 0.0]
        # The last digit of a logarithm can differ between machines.
        close = all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9) for a, b in zip(ours, theirs, strict=False))
        return self.date == published.date and len(ours) == len(theirs) and close


def bar_of(day: Day, reader: BarReader) -> Bar | None:
    if day.bar is None or day.log_return is None:
        return None
    return reader.read(day.log_return, day.bar.open, day.bar.high, day.bar.low)


class Observer:
    """Takes a book's days in order, and keeps their running mean."""

    def __init__(self, settings: BankSettings) -> None:
        self._running_mean = settings.mean == "running"
        self._days = -1
        self._total = 0.0
        self._bars = BarReader()
        self._jump = 1.0

    def _jump_on(self, day: BookDay) -> float:
        """As the day before it expected. Call it for every day."""
        jump = self._jump
        self._jump = sizes_of(day.jumps).get(1, 1.0)
        return jump

    @staticmethod
    def counts(day: BookDay) -> bool:
        """Whether it is a step of the forecasts' horizons."""
        return day.log_return is not None

    def missed_days(self) -> list[Observation]:
        """Those that the models should learn after the last day that was seen, without being scored."""
        return []

    def see(self, day: BookDay) -> Observation | None:
        """None for a day that is held out."""
        jump = self._jump_on(day)
        if day.held or (day.log_return is None and self._days >= 0):
            return None
        self._days += 1
        self._total += day.log_return or 0.0
        bar = bar_of(day, self._bars)
        return Observation(
            day=day.date.toordinal(),
            log_return=or_nan(day.log_return),
            realized_variance=or_nan(day.realized_variance),
            dividend_yield=or_nan(day.dividend_yield),
            drift=self._total / (self._days + _MEAN_PRIOR_DAYS) if self._running_mean else 0.0,
            leg_returns=np.array(day.leg_returns) if day.leg_returns else _NO_LEGS,
            leg_shares=np.array(day.leg_exposures or day.leg_shares) if day.leg_shares else _NO_LEGS,
            stale_leg=day.stale_leg,
            gap=bar.gap if bar else math.nan,
            session_variance=bar.variance if bar else math.nan,
            volume=or_nan(day.volume),
            index_return=day.index.log_return if day.index else math.nan,
            index_variance=or_nan(day.index.variance) if day.index else math.nan,
            jumps_ahead=tuple(ahead.steps for ahead in day.jumps if ahead.size is None),
            jump=jump,
            completion=day.completion,
        )


_NO_LEGS = np.empty(0)


def sizes_of(jumps: Iterable[JumpAhead]) -> dict[int, float]:
    """A portfolio's, by step."""
    return {jump.steps: jump.size for jump in jumps if jump.size}


def or_nan(value: float | None) -> float:
    return math.nan if value is None else value
