"""One symbol's closes into days, going back over the last few where a later close puts them in another light."""

import datetime as dt
from copy import deepcopy

from streamer.packed import Packed
from streamer.series.cleaning.cleaner import Cleaner
from streamer.series.cleaning.hindsight import REACH, Finding
from streamer.series.days import SeriesDay
from streamer.series.events import Close, Rule


class Screen:
    """Its state follows from the closes and their rules alone, so a restart or a correction finds the same again."""

    def __init__(self, symbol: str, in_points: bool) -> None:
        self.hindsights: dict[dt.date, dt.date] = {}  # a close's date, and the first earlier day that it changed
        self.latest: SeriesDay | None = None
        self._cleaner = Cleaner(symbol, in_points)
        self._behind = Cleaner(symbol, in_points)  # catches up only when there is a reason to go back
        self._since = Packed[tuple[Close, Rule]](tuple[Close, Rule])  # the closes that it has yet to take
        self._findings: dict[dt.date, Finding] = {}

    def step(self, close: Close, rule: Rule) -> list[SeriesDay]:
        """The close's day, after any earlier days that it changes."""
        findings = self._cleaner.findings(close, rule)
        self._since.append((close, rule))
        if not findings:
            self.latest = self._cleaner.step(close, rule)
            return [self.latest]
        self._findings |= findings
        self.hindsights[close.date] = min(findings)
        for settled in self._since[: -REACH - 1]:
            self._redo(self._behind, *settled)
        self._since.replace_from(0, self._since[-REACH - 1 :])
        self._cleaner = deepcopy(self._behind)
        days = [self._redo(self._cleaner, *earlier) for earlier in self._since]
        self.latest = days[-1]
        return [day for day in days if day.date >= min(findings)]

    def _redo(self, cleaner: Cleaner, close: Close, rule: Rule) -> SeriesDay:
        return cleaner.step(close, rule, self._findings.get(close.date))
