"""One symbol's closes, in order of date, whatever the order in which they came."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

from msgspec import structs

from streamer.market.messages import Rejection
from streamer.packed import Packed
from streamer.series.dates import FEW, RECENT, SEVERAL, end_of, has_come, leaps, skips_a_session
from streamer.series.downloads import Downloads
from streamer.series.events import (
    Close,
    CloseAhead,
    CloseDropped,
    Correction,
    FeedEvent,
    Joined,
    LateClose,
    Overtook,
    Rebased,
    Withdrawn,
)


class DailyFeed:
    """A date that has no close takes one. A close that is ahead of the clock or of its feed is held first.

    The methods that yield events change nothing. `apply` each event before asking for the next.
    """

    def __init__(self, calendar: str) -> None:
        self.closes = Packed[Close](Close)
        self.held: dict[dt.date, Close] = {}  # all are later than the last of `closes`
        self.just_held: dt.date | None = None  # of the latest close to come, if that was held
        self.late: list[dt.date] = []  # since the last close that came in order
        self.corrections: list[Correction] = []  # not yet applied
        self.calendar = calendar
        self.is_sparse = False  # as an option is, which may not trade for weeks
        self._downloads = Downloads()
        self._superseded: dict[dt.date, list[Close]] = {}
        self._withdrawn: dict[dt.date, float | None] = {}  # with the close that each had

    @property
    def last_date(self) -> dt.date:
        return self.closes[-1].date if self.closes else dt.date.min

    def position(self, date: dt.date, inclusive: bool = False) -> int:
        """How many closes are earlier."""
        return self.closes.count_below(date, key=lambda close: close.date, inclusive=inclusive)

    def dates_before(self, date: dt.date, count: int = RECENT) -> list[dt.date]:
        position = self.position(date)
        return [close.date for close in self.closes[max(position - count, 0) : position]]

    def leaps(self, before: Sequence[dt.date], date: dt.date) -> bool:
        """Whether the gap after those dates casts doubt on this one."""
        return not self.is_sparse and leaps(before, date)

    def close_on(self, date: dt.date) -> Close | None:
        """With the corrections that are still to be applied."""
        for correction in reversed(self.corrections):
            if correction.date == date:
                return correction.recast(Close)
        return self.applied_on(date)

    def applied_on(self, date: dt.date) -> Close | None:
        if date > self.last_date:
            return None
        close = self.closes[self.position(date)]
        return close if close.date == date else None

    def is_withdrawn(self, date: dt.date) -> bool:
        return date in self._withdrawn

    def decide(self, close: Close, may_correct: bool, now: float) -> Iterator[FeedEvent]:
        """The events that a close causes, none for an exact repeat."""
        known = self.close_on(close.date)
        is_news = known is None or not (may_correct or close.restates(known) or close.is_downloaded)
        if is_news and self._runs_ahead(now) and has_come(close.date, now, self.calendar):
            yield from self._hold(own for own in self.closes if not has_come(own.date, now, self.calendar))
        if known is None:
            yield from self._decide_new(close, may_correct, now)
        elif _same(close, known) and not (may_correct and close.adds_evidence_to(known)):
            yield from self._downloads.join(close, known)
        elif may_correct:
            yield structs.replace(close, early=False).recast(Correction, after=self.last_date)
        elif any(close.restates(version) for version in self._versions_on(close.date)):
            yield from self._downloads.join(close, close)
        elif self._yields(known, now) and not self._downloads.restates(close, known):
            yield known.recast(CloseDropped)
            yield from self._take(close)
        elif self._downloads.restates(close, known):
            yield from self._downloads.join(close, known)
            yield from self._downloads.decide(close, known, self.closes[-2:])
        else:
            raise Rejection(f'{close.date} already has another close; add "correction": true to change the past')

    def _hold(self, closes: Iterable[Close]) -> Iterator[FeedEvent]:
        """These last closes, from which the feed has gone back."""
        for own in reversed(list(closes)):
            yield (self.close_on(own.date) or own).recast(CloseAhead)

    def _versions_on(self, date: dt.date) -> list[Close]:
        """Every close that the date has had before a correction, and since."""
        return [*self._superseded.get(date, ()), *filter(None, (self.applied_on(date), self.close_on(date)))]

    def _yields(self, known: Close, now: float) -> bool:
        """Whether it came early, and the date's turn is now: it has come, and the feed has not gone beyond it."""
        date = known.date
        if not has_come(date, now, self.calendar) or known != self.applied_on(date) or date in self._superseded:
            return False
        if known.early:
            return all(later.early for later in self.closes[self.position(date) :])
        return date == self.last_date and skips_a_session(self.dates_before(date), date, self.calendar)

    def _decide_new(self, close: Close, may_correct: bool, now: float) -> Iterator[FeedEvent]:
        date = close.date
        if self._withdrawn.get(date) == close.close and not may_correct:
            raise Rejection(f'this close of {date} has been withdrawn; add "correction": true to bring it back')
        if not has_come(date, now, self.calendar):
            close = structs.replace(close, early=True)
        if date < self.last_date:
            yield from self._decide_earlier(close, may_correct)
            return
        if self.closes:
            close = self._downloads.completed(close, self.closes[-1])
        held = self.held.get(date)
        is_repeat = _same(close, held)
        if held and not is_repeat and not may_correct:
            yield held.recast(CloseDropped)
        if not self._must_wait(close, now):
            yield from self._take(close)
        elif not is_repeat:
            yield close.recast(CloseAhead)

    def _must_wait(self, close: Close, now: float) -> bool:
        if close.early and not self._runs_ahead(now):
            return not self._runs_past_the_clock(close)
        if (close.date - self.last_date).days == 1 or close.verdict:
            return False
        follows_a_held_one = self.just_held is not None and self.just_held < close.date
        return not follows_a_held_one and self.leaps(self.dates_before(close.date, FEW + 1), close.date)

    def _runs_ahead(self, now: float) -> bool:
        """As a simulated feed does, of which the clock says nothing."""
        return not has_come(self.last_date, now, self.calendar)

    def _runs_past_the_clock(self, close: Close) -> bool:
        """Whether more than a few closes lead up to this one from the last that was taken, step by step."""
        run = [*sorted(date for date in self.held if date < close.date), close.date]
        before = self.dates_before(close.date)
        needed = RECENT if skips_a_session(before, run[0], self.calendar) else FEW
        return len(run) > needed and not any(leaps([*before, *run[:place]], date) for place, date in enumerate(run))

    def _take(self, close: Close) -> Iterator[FeedEvent]:
        """With the held closes that the feed has now passed."""
        for date in sorted(date for date in self.held if date < close.date):
            yield self.held[date]
        yield close if close.date > self.last_date else close.recast(LateClose)

    def _decide_earlier(self, close: Close, may_correct: bool) -> Iterator[FeedEvent]:
        position = self.position(close.date)
        later = len(self.closes) - position
        follower = self.closes[position]
        if later <= (SEVERAL if position else FEW) and self.leaps(
            [*self.dates_before(close.date), close.date], follower.date
        ):
            yield from self._hold(self.closes[position:])
            yield close
        elif may_correct:
            yield close.recast(Correction, after=self.last_date)
        else:
            overtakers = self.closes[position:] if position and later <= FEW else []
            yield close.recast(LateClose)
            yield from (Overtook(own.date) for own in overtakers if not own.early)

    @property
    def _next_held(self) -> Close | None:
        """The first that is held, if no more than a holiday lies before it."""
        first = self.held[min(self.held)] if self.held else None
        return first if first and not self.leaps(self.dates_before(first.date), first.date) else None

    def due_at(self, now: float) -> float | None:
        """When the date of a held close will be over, so that no other can be expected for it."""
        close = self._next_held
        return end_of(close.date) if close and end_of(close.date) > now else None

    def is_reached(self, now: float) -> bool:
        """Whether a held close's date is over, and it waited only for that or is the next that the feed lacks."""
        close = self._next_held
        if close is None or end_of(close.date) > now:
            return False
        if close.early or self.is_sparse:
            return True
        return not skips_a_session(self.dates_before(close.date), close.date, self.calendar)

    def release(self, now: float) -> Iterator[FeedEvent]:
        """No more closes are on their way: take the held ones that the feed has reached."""
        while self.is_reached(now):
            yield structs.replace(self.held[min(self.held)], early=True)

    def apply(self, event: FeedEvent) -> dt.date:
        """Returns the first date whose close it has put in, taken out or rescaled."""
        match event:
            case Close():
                self.closes.append(event)
                self.late = []
                self._downloads.apply(event)
                return self._note_taken(event.date)
            case LateClose():
                self.closes.insert(self.position(event.date), event.recast(Close))
                self.late.append(event.date)
                self._downloads.apply(event)
                return self._note_taken(event.date)
            case CloseAhead():
                self.held[event.date] = event.recast(Close)
                self.just_held = event.date
                return self._remove(event.date)
            case CloseDropped():
                self._let_go(event.date)
                return self._remove(event.date)
            case Withdrawn():
                known = self.close_on(event.date) or self.held.get(event.date)
                self._withdrawn[event.date] = known.close if known else None
                self.late = []  # it is no part of a run, and waits for none
                self._let_go(event.date)
                return self._remove(event.date)
            case Overtook():
                position = self.position(event.date)
                self.closes[position] = structs.replace(self.closes[position], early=True)
            case Correction():
                self.corrections.append(event)
                self._withdrawn.pop(event.date, None)
            case Rebased():
                self._downloads.apply(event)
            case Joined():
                return self._rescale(self._downloads.take_unjoined(), event.ratio)
        return dt.date.max

    def _note_taken(self, date: dt.date) -> dt.date:
        self.held.pop(date, None)
        self._withdrawn.pop(date, None)
        self.just_held = None
        return date

    def _let_go(self, date: dt.date) -> None:
        self.held.pop(date, None)
        if self.just_held == date:
            self.just_held = None

    def _remove(self, date: dt.date) -> dt.date:
        was_there = self.applied_on(date) is not None
        if was_there:
            self.closes.pop(self.position(date))
        self._superseded.pop(date, None)
        # A correction waits for the day that was the last when it came.
        self.corrections = [
            structs.replace(own, after=min(own.after, self.last_date)) for own in self.corrections if own.date != date
        ]
        return date if was_there else dt.date.max

    def _rescale(self, dates: list[dt.date], ratio: float) -> dt.date:
        closes = [close for close in map(self.applied_on, dates) if close and ratio != 1]
        for close in closes:
            self.closes[self.position(close.date)] = self._downloads.rescaled(close, ratio)
        return min((close.date for close in closes), default=dt.date.max)

    def corrections_through(self, after: dt.date) -> list[Correction]:
        """Those that came before any close later than this date."""
        return list(takewhile(lambda correction: correction.after <= after, self.corrections))

    def correct(self, after: dt.date) -> None:
        """Apply those."""
        due = self.corrections_through(after)
        del self.corrections[: len(due)]
        for correction in due:
            position = self.position(correction.date)
            if self.applied_on(correction.date):
                self._superseded.setdefault(correction.date, []).append(self.closes.pop(position))
            self.closes.insert(position, correction.recast(Close))


def _same(close: Close, known: Close | None) -> bool:
    return known is not None and close.bare() == known.bare()
