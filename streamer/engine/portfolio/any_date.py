"""The clock of the gross basis: a day wherever one of the book's series has a price, or its positions are stated."""

import datetime as dt
import math
from collections.abc import Collection, Iterable
from itertools import islice

from streamer.engine.portfolio.clock import LAGGING_DAYS, Clock, NextDay
from streamer.engine.portfolio.observer import GrossObserver
from streamer.market.calendars import hours_on
from streamer.published.alerts import Notice, StaleFeed
from streamer.series.rows.history import NEVER
from streamer.text import some
from streamer.valuation.instruments import Bond
from streamer.valuation.ledger import Statement
from streamer.valuation.marks import ValuedBook

_LONGEST_CLOSURE_DAYS = 14


def _is_weekend(day: int) -> bool:
    return dt.date.fromordinal(day).weekday() >= 5


class AnyDate(Clock):
    """A leg that was sold counts until the forecasts that were made with it have been scored."""

    def next_day(self) -> NextDay:
        last = self.last_day
        series = self._accounts.series_on(last)
        priced = (self._histories[symbol].day_after(last) for symbol in series)
        day = min(min(priced, default=NEVER), self._accounts.ledger.day_after(last), self._next_conversion(series))
        day = min(day, self._next_maturity())
        return NextDay(day, self._awaited(day)) if day < NEVER else NextDay()

    def _next_maturity(self) -> int:
        """A bond needs no price to be repaid. Its day is the first on which the curve gets there."""
        accounts = self._accounts
        if not (self._days and accounts.sources):
            return NEVER
        bonds = (leg.instrument for leg in accounts.valued(self.last_day).positions if isinstance(leg.instrument, Bond))
        if (first := min(bonds, key=lambda bond: bond.expiry, default=None)) is None:
            return NEVER
        tenors = accounts.marks.directory.tenors(first.currency).values()
        return min((self._histories[symbol].day_after(first.expiry - 1) for symbol in tenors), default=NEVER)

    def _next_conversion(self, series: frozenset[str]) -> int:
        """One that is announced ahead is no day until prices get there. Cash brings none, and is given a few days."""
        lineage = self._accounts.marks.lineage
        dates = []
        for symbol in lineage.converting & series:
            through = self.reached + (0 if any(lineage.heirs(symbol)) else LAGGING_DAYS)
            dates.append(lineage.facts(symbol).conversion_after(self.last_day, through) or NEVER)
        return min(dates, default=NEVER)

    def _open_since(self, position: int) -> int:
        """The oldest day whose forecasts can still be open before the day at this position."""
        counted = (index for index in range(position - 1, -1, -1) if GrossObserver.counts(self._days[index]))
        return self._days[next(islice(counted, self._settings.horizons[-1], None), 0)].date.toordinal()

    def first_touched(self, symbol: str, changed: int) -> int:
        if changed > self.last_day:
            return changed
        position = self._days.count_below(changed, key=lambda day: day.date.toordinal())
        items = self._days[position - 1].open_items if position else ()
        if items and symbol in self._needed_for(Statement.of(0, {item.symbol: 1.0 for item in items}), changed):
            return changed
        statements = self._accounts.ledger.during(self._open_since(position), self.last_day)
        holding = (statement.day for statement in statements if symbol in self._ever_needed(statement))
        return max(next(holding, NEVER), changed)

    def _ever_needed(self, statement: Statement) -> frozenset[str]:
        return self._needed_for(self._accounts.ledger.last_held(statement.day), statement.day)

    def _needed_for(self, held: Statement, day: int) -> frozenset[str]:
        marks = self._accounts.marks
        series = marks.series_of(held, day) | marks.series_of(held, self.last_day)
        sources = marks.sources_of(held, day) | marks.sources_of(held, self.last_day)
        guides = self._accounts.guides(series, day).values()
        return marks.lineage.relatives(series.union(held.symbols)).union(guides, sources)

    def is_waiting(self, next_day: NextDay) -> bool:
        return bool(next_day.awaited) and self._quiet_at is None

    def obstacle(self, next_day: NextDay) -> Notice | None:
        if not next_day.awaited or self._quiet_at is None:
            return None
        # A running book waits for the rest of each day, and that is no fault.
        if self._days and next_day.day <= max(self.last_day + LAGGING_DAYS, self.reached):
            return None
        date = dt.date.fromordinal(next_day.day)
        text = f"The book waits for the prices of {date}, for {some(next_day.awaited, 10)}."
        if self._accounts.daybook.has(next_day.day):
            text += ' If its positions of that date are misdated, send that date with "withdraw": true.'
        return Notice("awaited", StaleFeed(message=text, legs=list(next_day.awaited[:10]), date=date))

    def _awaited(self, day: int) -> list[str]:
        if day <= self._released:
            return []
        accounts = self._accounts
        since = self._open_since(len(self._days)) if self._days else day
        statements = [accounts.ledger.last_held(since), *accounts.ledger.during(since, day)]
        distinct = {statement.symbols: statement for statement in statements}.values()
        needed = frozenset[str]().union(*(accounts.marks.series_of(statement, day) for statement in distinct))
        guides = accounts.guides(needed, day).values()
        behind = [symbol for symbol in needed.union(guides) if self._histories[symbol].reached < day]
        missing = [symbol for symbol in behind if not (self._was_shut(symbol, day) or self._has_expired(symbol, day))]
        missing = sorted([*missing, *accounts.marks.lineage.unread(needed)])
        before = accounts.valued(self.last_day) if self._days else None
        return [] if missing and self._goes_without(missing, needed, day, before) else missing

    def _was_shut(self, symbol: str, day: int) -> bool:
        """Calendars count only where some are named: the default says nothing of a coin's weekend."""
        reached = self._histories[symbol].reached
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
        if not any(self._histories[symbol].days for symbol in needed):  # its record can only say so
            return True
        if day > self._quiet_at:  # positions dated on the weekend after the last prices
            return all(map(_is_weekend, range(self._quiet_at + 1, day + 1)))
        held = self._accounts.series_on(day).intersection(missing)  # what has left the book may have left the market
        expected = {symbol for symbol in held if before and self._histories[symbol].reached >= before.day}
        if before is None or not expected:
            return True
        priced = (leg for leg in before.at_risk if leg.instrument.price)
        worth = math.fsum(abs(leg.worth) for leg in priced if leg.series[0].symbol in expected)
        come = [symbol for symbol in needed if self._histories[symbol].reached >= day]
        return worth <= before.gross / 2 and self._last_close(expected, day) <= self._last_close(come, day)

    def _last_close(self, symbols: Iterable[str], day: int) -> float:
        if not self._settings.calendars:
            return 0.0
        sessions = (hours_on(name, dt.date.fromordinal(day)) for name in set(map(self._settings.calendar_of, symbols)))
        return max((hours.close for hours in sessions if hours), default=0.0)
