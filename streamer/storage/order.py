"""Telling a journal that holds the same days twice. Each entry is sound by itself, so only their order shows it."""

import datetime as dt
from array import array
from bisect import bisect_left
from collections import defaultdict
from functools import partial

from streamer.engine.events import DayPublished, Revision, Vacated
from streamer.errors import StateError
from streamer.journal_event import Event
from streamer.series.events import Close, CloseDropped, Finished, Revised, SessionClosed


class Order:
    """Takes one name's events in turn. Its closes, sessions and days must each move forward, apart from revisions."""

    def __init__(self, name: str) -> None:
        self._name = name
        # As ordinals, by kind and, in format 1, by symbol. A backup holds these for every name at once.
        self._dates: dict[tuple[str, str], array[int]] = defaultdict(partial(array, "i"))

    def check(self, event: Event) -> None:
        """Raises StateError."""
        match event:
            case DayPublished() if event.day.held != "withdrawn":
                self._advance(event.kind, "", event.day.date)
            case Finished():
                self._advance(event.kind, "", event.day.date)
            case Close() | SessionClosed():
                self._advance(event.kind, event.symbol, event.date)
            case Revision():
                self._go_back("day", "", event.first)
            case Revised():
                self._go_back("finished", "", event.first)
            case CloseDropped():
                self._go_back("close", event.symbol, event.date)
            case Vacated():
                self._dates.clear()

    def _advance(self, kind: str, symbol: str, date: dt.date) -> None:
        dates = self._dates[kind, symbol]
        if dates and date <= (last := dt.date.fromordinal(dates[-1])):
            raise StateError(
                f"the journal repeats itself: {self._name} has {date} again after {last}. It was copied with "
                "aborted transactions in it, or two consumer groups wrote to it; put a sound one back with "
                "`volstream restore`"
            )
        dates.append(date.toordinal())

    def _go_back(self, kind: str, symbol: str, first: dt.date) -> None:
        dates = self._dates[kind, symbol]
        del dates[bisect_left(dates, first.toordinal()) :]
