"""Which day a portfolio takes next, and when it stops waiting for that day's prices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from streamer.models.observer import BookDay
from streamer.packed import Packed
from streamer.published.alerts import Notice
from streamer.series.rows.history import NEVER, PriceHistory
from streamer.settings import Settings
from streamer.valuation.accounts import Accounts
from streamer.valuation.instruments import Contract

LAGGING_DAYS = 5


class NextDay(NamedTuple):
    """A portfolio's next day as an ordinal, and the series that hold it up."""

    day: int = NEVER
    awaited: Sequence[str] = ()
    is_sure: bool = True  # False if a leg's later price could show that it is no day of the book
    is_for_stress: bool = False  # only its stresses or its contracts' pasts need what is awaited

    @property
    def is_ready(self) -> bool:
        return self.day < NEVER and not self.awaited


class Clock(ABC):
    """It is given the days that have gone out, and told of silences."""

    def __init__(self, accounts: Accounts, days: Packed[BookDay], settings: Settings) -> None:
        self._accounts = accounts
        self._days = days
        self._settings = settings
        self._released = 0  # the days through this one wait for nothing
        self._quiet_at: int | None = None  # the latest day of any series, while all input is quiet

    @abstractmethod
    def next_day(self) -> NextDay: ...

    @abstractmethod
    def first_touched(self, symbol: str, changed: int) -> int:
        """The first day of the book that may rest on a symbol's days from `changed` on."""

    @abstractmethod
    def is_waiting(self, next_day: NextDay) -> bool:
        """Whether a silence could bring it."""

    @abstractmethod
    def obstacle(self, next_day: NextDay) -> Notice | None: ...

    def with_stress_series(self, next_day: NextDay) -> NextDay:
        """A day that is ready waits for those and for its sources until any silence, which spares a revision."""
        if not next_day.is_ready or next_day.day <= self._released or self.is_quiet:
            return next_day
        series = sorted(self._accounts.stress_series)
        behind = [symbol for symbol in series if 0 < self._histories[symbol].reached < next_day.day]
        behind += sorted(filter(partial(self._is_due, next_day.day), self._sources_on(next_day.day)))
        return NextDay(next_day.day, behind, is_for_stress=bool(behind))

    def _sources_on(self, day: int) -> frozenset[str]:
        accounts = self._accounts
        return accounts.marks.sources_of(accounts.ledger.last_held(day), day) if accounts.sources else frozenset()

    def _is_due(self, day: int, symbol: str) -> bool:
        """Of a series that some contract has its risk from. Many of those have ended, or are yet to begin."""
        reached = self._histories[symbol].reached
        return (self.last_day or reached) <= reached < day and not self._has_expired(symbol, day)

    @property
    def last_day(self) -> int:
        return self._days[-1].date.toordinal() if self._days else 0

    @property
    def reached(self) -> int:
        return self._accounts.latest_date.toordinal()

    @property
    def is_quiet(self) -> bool:
        return self._quiet_at is not None

    @property
    def _histories(self) -> Mapping[str, PriceHistory]:
        return self._accounts.marks.histories

    def _has_expired(self, symbol: str, day: int) -> bool:
        """An option or a bond needs no price on its last day."""
        instrument = self._accounts.marks.instruments.of(symbol, day)
        return instrument.expiry < day + isinstance(instrument, Contract)

    def release_before(self, day: int) -> None:
        self._released = max(self._released, min(day, self.reached + 1) - 1)

    def go_quiet(self) -> None:
        self._quiet_at = self.reached
        self.release_before(self._quiet_at)

    def hear(self, day: int = NEVER) -> None:
        """Input has come from this day on, and the rest of the latest day may follow it."""
        self._quiet_at = None

    def wait_again_from(self, day: int) -> None:
        """Prices have come late, and more may be on their way."""
        self._released = min(self._released, day - 1)
