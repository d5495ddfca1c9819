"""Which of a series' steps span input that was lost."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from streamer.market.steps import LONGEST_DAYS, step_of

_WORKING_DAYS = range(5)


@dataclass
class _Span:
    after: dt.date  # the last date before the loss
    until: dt.date = dt.date.max  # the first one after it


class Interruptions:
    """Nothing says whose prices were lost, so a step counts as interrupted only if it also passes over a day."""

    def __init__(self) -> None:
        self._spans: list[_Span] = []

    def begin(self, after: dt.date) -> None:
        if not self._spans or self._spans[-1].until < dt.date.max:
            self._spans.append(_Span(after))

    def hear(self, date: dt.date) -> None:
        if self._spans and self._spans[-1].after < date < self._spans[-1].until == dt.date.max:
            self._spans[-1].until = date

    def touch(self, date: dt.date) -> bool:
        """Whether the step to this date lies within one."""
        return any(span.after < date <= span.until for span in self._spans)


def passes_over_a_step(before: Sequence[dt.date], date: dt.date) -> bool:
    """After these recent dates. A holiday cannot be told from a lost day, and counts as one."""
    if not before:
        return False
    days = (date - before[-1]).days
    if (step := step_of(before)) != "day":
        return days > 1.5 * LONGEST_DAYS[step]
    usual = {*_WORKING_DAYS, *(earlier.weekday() for earlier in before)}
    return any((date - dt.timedelta(back)).weekday() in usual for back in range(1, min(days, 8)))
