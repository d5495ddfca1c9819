"""Which day a trading book takes next, and when it stops waiting for that day's prices."""

import datetime as dt
import math
from collections.abc import Collection, Iterable

from streamer.market.calendars import hours_on
from streamer.series.rows.track import NEVER
from streamer.settings import Settings
from streamer.valuation.ledger import Ledger
from streamer.valuation.marks import Marks, ValuedBook

_LONGEST_CLOSURE_DAYS = 14


def _is_weekend(day: int) -> bool:
    return dt.date.fromordinal(day).weekday() >= 5


class Clock:
    """A book has a day wherever one of its series has a price, and wherever its positions are stated."""

    def __init__(self, ledger: Ledger, marks: Marks, settings: Settings) -> None:
        self._ledger = ledger
        self._marks = marks
        self._settings = settings
        self._released = 0  # the days through this one wait for nothing
        self._quiet_at: int | None = None  # the latest day of any series, while all input is quiet

    @property
    def reached(self) -> int:
        return max((track.reached for track in self._marks.tracks.values()), default=0)

    def release_before(self, day: int) -> None:
        self._released = max(self._released, min(day, self.reached + 1) - 1)

    def go_quiet(self) -> None:
        self._quiet_at = self.reached
        self.release_before(self._quiet_at)

    def hear(self) -> None:
        """Input has come, and the rest of the latest day may follow it."""
        self._quiet_at = None

    def wait_again_from(self, day: int) -> None:
        """Prices have come late, and more may be on their way."""
        self._released = min(self._released, day - 1)

    @property
    def quiet(self) -> bool:
        return self._quiet_at is not None

    def day_after(self, last: int) -> int:
        """A flat book keeps the days of what it held before."""
        series = self._marks.terms.series_of(self._ledger.last_symbols(last))
        days = (self._marks.tracks[symbol].day_after(last) for symbol in series)
        return min(min(days, default=NEVER), self._ledger.day_after(last))

    def awaited(self, day: int, since: int, before: ValuedBook | None) -> list[str]:
        """The series that hold the day up, among all that the book has held `since` an earlier one."""
        if day <= self._released:
            return []
        lists = {self._ledger.last_symbols(since), *(held.symbols for held in self._ledger.during(since, day))}
        needed = frozenset[str]().union(*map(self._marks.terms.series_of, lists))
        behind = [symbol for symbol in needed if self._marks.tracks[symbol].reached < day]
        missing = sorted(symbol for symbol in behind if not self._was_shut(symbol, day))
        return [] if missing and self._goes_without(missing, needed, day, before) else missing

    def _was_shut(self, symbol: str, day: int) -> bool:
        """Calendars count only where some are named: the default says nothing of a coin's weekend."""
        reached = self._marks.tracks[symbol].reached
        if not self._settings.calendars or day - reached > _LONGEST_CLOSURE_DAYS:
            return False
        calendar = self._settings.calendar_of(symbol)
        return not any(hours_on(calendar, dt.date.fromordinal(since)) for since in range(reached + 1, day + 1))

    def _goes_without(
        self, missing: Collection[str], needed: Collection[str], day: int, before: ValuedBook | None
    ) -> bool:
        """The latest day goes out after a silence, unless most of the book, or a later market, is yet to come."""
        if not self._quiet_at:
            return False
        if day > self._quiet_at:  # positions dated on the weekend after the last prices
            return all(map(_is_weekend, range(self._quiet_at + 1, day + 1)))
        expected = {symbol for symbol in missing if before and self._marks.tracks[symbol].reached >= before.day}
        if before is None or not expected:
            return True
        worth = math.fsum(abs(position.worth) for position in before.at_risk if position.symbol in expected)
        come = [symbol for symbol in needed if self._marks.tracks[symbol].reached >= day]
        return worth <= before.gross / 2 and self._last_close(expected, day) <= self._last_close(come, day)

    def _last_close(self, symbols: Iterable[str], day: int) -> float:
        if not self._settings.calendars:
            return 0.0
        sessions = (hours_on(name, dt.date.fromordinal(day)) for name in set(map(self._settings.calendar_of, symbols)))
        return max((hours.close for hours in sessions if hours), default=0.0)
