"""The dates that a person should check. Each alert offers the message that withdraws its date."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise

from msgspec import UNSET

from streamer.market.calendars import hours_on
from streamer.published.alerts import Notice, Remedy, Ruling, SuspectDate, as_text
from streamer.series.dates import FEW, RECENT, SEVERAL, is_leap, is_weekend, rests_on_weekends, skips_a_session
from streamer.series.events import Close, CloseAhead, CloseDropped, FeedEvent, LateClose, Overtook, Tick, TickDropped
from streamer.series.feeds import Feeds

_ENOUGH = 2 * SEVERAL  # closes, to show what the usual step is
_MOST_HELD = 10  # that are told of at a time


class DateDoubts:
    """Show it each event that a message causes, and `collect` the alerts."""

    def __init__(self, symbol: str, feeds: Feeds) -> None:
        self._symbol = symbol
        self._daily = feeds.daily
        self._gate = feeds.gate
        self._late: set[dt.date] = set()
        self._weekends: list[dt.date] = []
        self._overtakers: list[dt.date] = []
        self._were_held: list[dt.date] = []
        self._found: list[Notice] = []
        self._has_new_start = False
        self._told: set[str] = set()

    def hear(self, event: FeedEvent) -> None:
        if isinstance(event, Tick):
            return
        if isinstance(event, Close | LateClose):
            self._has_new_start |= self._daily.position(event.date) < _ENOUGH
        if isinstance(event, LateClose):
            self._late.add(event.date)
        if isinstance(event, Close | LateClose) and is_weekend(event.date):
            self._weekends.append(event.date)
        elif isinstance(event, Overtook):
            self._overtakers.append(event.date)
        elif isinstance(event, CloseAhead):
            self._were_held.append(event.date)
        elif isinstance(event, TickDropped):
            self._found.append(self._of_tick(Tick(event.time, event.price), "and the next price did not bear it out"))
        elif isinstance(event, CloseDropped):
            self._told.discard(str(event.date))

    def _of_tick(self, tick: Tick, outcome: str) -> Notice:
        time = dt.datetime.fromtimestamp(tick.time, dt.UTC)
        text = f"An intraday price of {self._symbol} is stamped {time:%Y-%m-%d %H:%M} UTC, which is ahead, {outcome}."
        return Notice(f"tick {time.date()}", SuspectDate(message=text, symbol=self._symbol))

    def _of_close(self, close: Close, what: str, may_confirm: bool = False) -> Notice:
        if_wrong = Remedy(self._symbol, close.date, close=close.close, withdraw=True)
        if_real = Ruling(self._symbol, close.date, "real") if may_confirm else UNSET
        text = f"The close of {self._symbol} for {close.date} {what}. If its date is wrong, send {as_text(if_wrong)}"
        text += f"; if it is right, {as_text(if_real)}." if if_real else "."
        return Notice(
            str(close.date), SuspectDate(message=text, symbol=self._symbol, if_wrong=if_wrong, if_real=if_real)
        )

    def _of_held(self, close: Close) -> Notice:
        if close.early:
            return self._of_close(close, "came before its time, and is held until then")
        return self._of_close(close, "is far ahead of its last one, and waits for the next to confirm it", True)

    def held(self, is_quiet: bool = True) -> list[Notice]:
        """Until the feed is quiet, the very next price may confirm the one that came last."""
        daily = self._daily
        closes = [daily.held[date] for date in sorted(daily.held)[:_MOST_HELD]]
        notices = [self._of_held(own) for own in closes if is_quiet or own.early or own.date != daily.just_held]
        if is_quiet and self._gate.held:
            notices.append(self._of_tick(self._gate.held[0], "and waits for the next to confirm it"))
        return notices

    @property
    def has_untold(self) -> bool:
        return any(notice.subject not in self._told for notice in self.held())

    def collect(self, is_quiet: bool) -> list[Notice]:
        """Each date is told of once. Do not ask in the middle of a run of older closes."""
        taken = [*self._on_weekends(), *self._strays(), *self._around_late_closes()]
        taken += [*self._overtaken(), *self._confirmed_at_once()]
        standing = [self._of_close(close, what) for date, what in taken if (close := self._daily.applied_on(date))]
        notices = {notice.subject: notice for notice in reversed([*self._found, *self.held(is_quiet), *standing])}
        self.forget()
        untold = [notices[subject] for subject in sorted(notices.keys() - self._told)]
        self._told.update(notices)
        return untold

    def forget(self) -> None:
        """What it has heard since it was last asked."""
        for heard in (self._late, self._weekends, self._overtakers, self._were_held, self._found):
            heard.clear()
        self._has_new_start &= len(self._daily.closes) < _ENOUGH

    def _overtaken(self) -> Iterator[tuple[dt.date, str]]:
        """A late close that fills the gap before them explains them, unless it is one of them under its true date."""
        daily = self._daily
        for date in self._overtakers:
            close = daily.applied_on(date)
            is_twin = any(close and late and late.close == close.close for late in map(daily.applied_on, self._late))
            if is_twin or skips_a_session(
                daily.dates_before(min(self._overtakers)), min(self._overtakers), daily.calendar
            ):
                yield date, "came before an earlier one"

    def _confirmed_at_once(self) -> Iterator[tuple[dt.date, str]]:
        """The last closes, if they have confirmed each other before anyone heard that the first was held."""
        daily = self._daily
        for date in self._were_held:
            if (close := daily.applied_on(date)) is None or str(date) in self._told:
                continue
            since = daily.closes[daily.position(date) :][: SEVERAL + 1]
            if close.early:
                yield date, "is ahead of the clock. Its feed goes on from there, and is taken to be simulated"
                return
            if len(since) <= SEVERAL and daily.leaps(daily.dates_before(date), date):
                yield from ((own.date, "is far ahead of the closes before it") for own in since)

    def _on_weekends(self) -> Iterator[tuple[dt.date, str]]:
        closes = self._daily.closes
        for date in self._weekends:
            position = self._daily.position(date)
            around = closes[max(position - RECENT, 0) : position + RECENT]
            if rests_on_weekends([close.date for close in around if close.date != date]):
                yield date, f"is for a {date:%A}, unlike its others"

    def _strays(self) -> Iterator[tuple[dt.date, str]]:
        """The first closes, where they come a few at a time with a leap after each. Many such are a sparser history."""
        closes = self._daily.closes
        if not self._has_new_start or self._daily.is_sparse or len(closes) < _ENOUGH:
            return
        dates = [close.date for close in closes[:_ENOUGH]]
        latest = [close.date for close in closes[-FEW - 1 :]]
        count = 0
        for place, (earlier, later) in enumerate(pairwise(dates), 1):
            if place - count <= SEVERAL and is_leap((later - earlier).days, latest):
                count = place
        if count < _ENOUGH - 1:
            yield from ((date, "is far before its others") for date in dates[:count])

    def _around_late_closes(self) -> Iterator[tuple[dt.date, str]]:
        """Many are a history, or a backlog. A few may be slips, or may show that the close after them was one."""
        daily = self._daily
        are_few = len(self._late) <= FEW
        for date in sorted(self._late):
            position = daily.position(date, inclusive=True)
            after = [close.date for close in daily.closes[position : position + RECENT]]
            if not after or after[0] in self._late:
                continue
            before = daily.dates_before(after[0])
            if not self._late.issuperset(before) and daily.leaps(before, after[0]):
                ahead = after if len(after) < RECENT else after[:1]  # many are a feed that really went on there
                yield from ((own, "is far ahead of the closes that came after it") for own in ahead)
            if are_few and rests_on_weekends([*before, *after]):
                shut = (own for own in (date, after[0]) if not hours_on(daily.calendar, own))
                yield from ((own, f"came out of turn, and {daily.calendar} was shut that day") for own in shut)
