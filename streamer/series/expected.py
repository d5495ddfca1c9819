"""The dates on which a user expects a symbol to jump."""

import datetime as dt

from streamer.market.calendars import hours_on
from streamer.series.days import JumpAhead
from streamer.series.events import Expected


class JumpCalendar:
    """An announcement counts from the last close before it came. It rewrites no earlier forecast."""

    def __init__(self, calendar: str, horizon: int) -> None:
        self._calendar = calendar
        self._horizon = horizon
        self._told: dict[dt.date, list[Expected]] = {}

    def apply(self, event: Expected) -> None:
        self._told.setdefault(event.date, []).append(event)

    def is_expected(self, date: dt.date, known_on: dt.date = dt.date.max) -> bool:
        told = reversed(self._told.get(date, ()))
        return next((event.expected for event in told if event.after <= known_on), False)

    def steps_to(self, date: dt.date, today: dt.date) -> int | None:
        """None beyond the longest horizon. A jump on a day when the market is shut falls on the next session."""
        if not 0 < (date - today).days <= 2 * self._horizon + 14:
            return None
        between = (today + dt.timedelta(days) for days in range(1, (date - today).days))
        steps = 1 + sum(hours_on(self._calendar, day) is not None for day in between)
        return steps if steps <= self._horizon else None

    def ahead_of(self, today: dt.date) -> tuple[JumpAhead, ...]:
        near = ((date, self.steps_to(date, today)) for date in sorted(self._told))
        return tuple(JumpAhead(date, steps) for date, steps in near if steps and self.is_expected(date, today))
