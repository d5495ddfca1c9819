"""One symbol's two feeds, joined into closes. A close waits for both, so the order of their arrival does not matter."""

import datetime as dt
from collections.abc import Iterator
from itertools import islice, pairwise
from statistics import median_high

from msgspec import structs

from streamer.market.messages import Checked, CheckedTick, DailyPrice, IntradayPrice, Rejection
from streamer.packed import Packed
from streamer.series.downloads import Downloads
from streamer.series.events import (
    Close,
    CloseAhead,
    CloseDropped,
    CloseFields,
    Correction,
    FeedEvent,
    Measured,
    Rebased,
    Released,
    SessionClosed,
    SessionFields,
    SessionMissed,
    SessionVerdict,
    Tick,
    TickAhead,
    TickDropped,
    Ticks,
)
from streamer.series.ticks.intraday import IntradayFeed

# A date this far ahead may be a typing error, and would then make every true one look late. It waits for the next.
_LEAP_DAYS = 20
_FIRST_LEAP_DAYS = 95  # the second close may be the next month's or quarter's; it is withdrawn if the third is earlier
_EARLY_SECONDS = 3600
_CLOSE_FIELDS = [name for name in CloseFields.__struct_fields__ if name not in ("symbol", "ruled_split")]


class Feeds:
    """A symbol's daily and intraday prices. Every change goes through `apply`, so the journal's events restore it."""

    def __init__(self, calendar: str) -> None:
        self.closes = Packed[Close](Close)
        self.intraday = IntradayFeed(calendar)
        self.corrections: list[Correction] = []  # not yet applied
        self.outdated_from: dt.date | None = None  # a day that went out before one of its feeds had spoken
        self.released_through = dt.date.min
        self.close_ahead: Close | None = None
        self._downloads = Downloads()
        self._tick_ahead: Tick | None = None
        self._superseded: dict[dt.date, list[Close]] = {}
        self._verdicts: dict[dt.date, SessionVerdict] = {}  # on sessions that stood in for a close
        self.rewind()

    def rewind(self) -> None:
        """Make `next_close` start again from the first."""
        self.given_through = dt.date.min
        self._next_close = 0
        self._next_session = 0

    def _position(self, date: dt.date) -> int:
        return self.closes.count_below(date, key=lambda close: close.date)

    def close_on(self, date: dt.date) -> Close | None:
        """With the corrections that are still to be applied."""
        for correction in reversed(self.corrections):
            if correction.date == date:
                return correction.recast(Close)
        return self._applied_on(date)

    def _applied_on(self, date: dt.date) -> Close | None:
        position = self._position(date)
        return self.closes[position] if position < len(self.closes) and self.closes[position].date == date else None

    def decide(self, message: Checked) -> Iterator[FeedEvent]:
        """The events that a message causes, none for an exact repeat. Apply each before asking for the next."""
        price = message.price if isinstance(message, CheckedTick | IntradayPrice) else message.close
        if price is not None and price <= 0 and not self.intraday.in_points:  # it was routed under another config
            raise Rejection(f"the price {price:g} is not positive; name a yield, spread or the like in --differences")
        if isinstance(message, CheckedTick):
            return self._decide_tick(Tick(message.time, message.price))
        if isinstance(message, IntradayPrice):
            return self._decide_tick(Tick(message.timestamp.timestamp(), message.price))
        if message.close is None:
            return self._decide_verdict(message)
        close = Close(**{name: getattr(message, name) for name in _CLOSE_FIELDS})
        return self._decide_close(close, may_correct=message.correction or message.verdict is not None)

    def _decide_verdict(self, message: DailyPrice) -> Iterator[FeedEvent]:
        split = None if message.verdict == "bad_tick" else message.split
        if known := self.close_on(message.date):
            ruled = structs.replace(known, verdict=message.verdict, ruled_split=split)
            yield from self._decide_close(ruled, may_correct=True)
        elif message.verdict and message.date in self.intraday.sessions:
            yield SessionVerdict(message.date, message.verdict, split)
        else:
            raise Rejection(f"there is no close for {message.date} to rule on")

    def _decide_close(self, close: Close, may_correct: bool) -> Iterator[FeedEvent]:
        known = self.close_on(close.date)
        better_shown = may_correct and known is not None and close.adds_evidence_to(known)
        if (_same(close, known) and not better_shown) or _same(close, self.close_ahead):
            return
        if not self.closes or close.date > self.closes[-1].date:
            yield from self._decide_later(self._downloads.completed(close, self.closes[-1]) if self.closes else close)
        elif may_correct:
            yield close.recast(Correction, after=self.closes[-1].date)
        elif any(close.restates(version) for version in self._versions_on(close.date)):
            return
        elif known and self._downloads.restates(close, known):
            yield from self._downloads.decide(close, known, self.closes[-2:])
        else:
            yield from self._decide_earlier(close)

    def _decide_earlier(self, close: Close) -> Iterator[FeedEvent]:
        last = self.closes[-1].date
        if self._last_was_a_leap(close) and not self.corrections:
            yield self.closes[-1].recast(CloseDropped)
            yield close
        else:
            known = self.close_on(close.date)
            problem = "already has another close" if known else f"is older than the book's last date, {last}"
            raise Rejection(f'{close.date} {problem}; add "correction": true to change the past')

    def _versions_on(self, date: dt.date) -> list[Close]:
        """Every close that the date has had."""
        return [*self._superseded.get(date, ()), *filter(None, (self._applied_on(date), self.close_on(date)))]

    def _last_was_a_leap(self, close: Close) -> bool:
        """Whether this close contradicts the first or the second, which were taken on trust."""
        first = self.closes[0].date
        last = self.closes[-1].date
        if len(self.closes) == 1:
            return (last - close.date).days > _LEAP_DAYS
        return len(self.closes) == 2 and first < close.date < last and (last - first).days > _LEAP_DAYS

    def _longest_step(self) -> int:
        """In days, for a close that need not wait."""
        steps = [(later.date - earlier.date).days for earlier, later in pairwise(self.closes[-4:])]
        return max(_LEAP_DAYS, 2 * median_high(steps)) if steps else _FIRST_LEAP_DAYS

    def _decide_later(self, close: Close) -> Iterator[FeedEvent]:
        if self.close_ahead is not None:
            if close.date > self.close_ahead.date:
                yield self.close_ahead
                yield close
                return
            yield self.close_ahead.recast(CloseDropped)
        gap = (close.date - self.closes[-1].date).days if self.closes else 0
        leaps = gap > _LEAP_DAYS and gap > self._longest_step()
        yield close.recast(CloseAhead) if leaps else close

    def restate_last(self) -> Iterator[FeedEvent]:
        """Have the last day go out again, with the same price."""
        if self.closes and (close := self.close_on(self.closes[-1].date)):
            yield close.recast(Correction, after=close.date)
        elif ruling := self._verdicts.get(self.intraday.last_session):
            yield ruling
        elif self.intraday.sessions:
            yield SessionVerdict(self.intraday.last_session, None)

    def _decide_tick(self, tick: Tick) -> Iterator[FeedEvent]:
        if tick == self._tick_ahead or self.intraday.has_seen(tick):
            return
        self.intraday.check(tick)
        latest = self.intraday.latest
        leaps = latest is not None and tick.time - latest.time > _LEAP_DAYS * 86400
        if self._tick_ahead is not None:
            if tick.time >= self._tick_ahead.time:
                yield from self.intraday.take(self._tick_ahead)
                leaps = False
            else:
                yield TickDropped(self._tick_ahead.time, self._tick_ahead.price)
        if leaps:
            yield TickAhead(tick.time, tick.price)
        else:
            yield from self.intraday.take(tick)

    def stop_waiting(self) -> Iterator[FeedEvent]:
        """The intraday feed has gone quiet: let the closes that wait for it go."""
        if self.waits_for_intraday:
            yield from self.intraday.provisional(self.closes[-1].date)
            yield Released(self.closes[-1].date)

    def open_stand_in(self) -> SessionFields | None:
        """The open session, if its last price would stand in for a close, and has not done so yet."""
        return None if self.closes else self.intraday.unreported()

    @property
    def latest_date(self) -> dt.date:
        """Of the feed that makes the days."""
        if self.closes:
            return (self.close_ahead or self.closes[-1]).date
        return self.intraday.latest_date

    def stood_in_early(self, date: dt.date) -> bool:
        """Whether the date's close is a session's last price from well before its end."""
        session = self.intraday.sessions.get(date)
        return self._applied_on(date) is None and session is not None and session.end - session.time > _EARLY_SECONDS

    def dates_before(self, date: dt.date, count: int) -> list[dt.date]:
        position = self._position(date)
        if position:
            return [close.date for close in self.closes[max(position - count, 0) : position]]
        return [earlier for earlier in self.intraday.sessions if earlier < date][-count:]

    @property
    def waits_for_intraday(self) -> bool:
        passed = max(self.intraday.closed_through, self.released_through)
        return self.intraday.latest is not None and bool(self.closes) and self.closes[-1].date > passed

    def apply(self, event: FeedEvent) -> None:
        match event:
            case Tick():
                self._tick_ahead = None
                self.intraday.place(event)
            case Ticks():
                self._tick_ahead = None if event.prices else self._tick_ahead
                self.intraday.place_all(event)
            case Close():
                self.closes.append(event)
                self.close_ahead = None
                self.note_late(event.date)
            case SessionFields():
                self._note_session(event)
            case Correction():
                self.corrections.append(event)
            case SessionVerdict():
                self._verdicts[event.date] = event
                self.note_late(event.date)
            case Rebased():
                self._downloads.apply(event)
            case SessionMissed():
                self.intraday.miss(event)
            case Measured():
                self.intraday.measure(event.in_points)
            case CloseAhead():
                self.close_ahead = event.recast(Close)
            case CloseDropped():
                self._drop(event.recast(Close))
            case TickAhead():
                self._tick_ahead = Tick(event.time, event.price)
            case TickDropped():
                self._tick_ahead = None
            case Released():
                self.released_through = event.date

    def _drop(self, close: Close) -> None:
        if close == self.close_ahead:
            self.close_ahead = None
        else:  # the first or the second close was the false one
            self.closes.replace_from(-1)
            self.note_late((self.closes[-1].date if self.closes else dt.date.min) + dt.timedelta(1))

    def lowest_price(self) -> float:
        """Of all that it holds; 1 if there are none."""
        closes = [*self.closes, *self.corrections, self.close_ahead]
        ticks = [*self.intraday.sessions.values(), self._tick_ahead]
        prices = [close.close for close in closes if close] + [tick.price for tick in ticks if tick]
        return min(prices + self.intraday.open_prices(), default=1.0)

    def _note_session(self, session: SessionFields) -> None:
        if isinstance(session, SessionClosed):
            self._tick_ahead = None
        before = self.intraday.sessions.get(session.date)
        changed = session.realized_variance != (before.realized_variance if before else None)
        close = self.close_on(session.date)
        completes_a_close = close is not None and close.realized_variance is None and changed
        stands_in = not self.closes or session.date < self.closes[0].date
        if completes_a_close or (stands_in and not session.agrees_with(before)):
            self.note_late(session.date)
        self.intraday.sum_up(session)

    def note_late(self, date: dt.date) -> None:
        if date <= self.given_through:
            self.outdated_from = min(self.outdated_from or date, date)

    @property
    def correction_due(self) -> bool:
        """A correction takes effect after the days that came before it."""
        return bool(self.corrections) and self.corrections[0].after <= self.given_through

    def first_changed(self, after: dt.date) -> dt.date:
        """The first date that `revise` may change."""
        dates = [correction.date for correction in self.corrections if correction.after <= after]
        return min([*dates, self.outdated_from or dt.date.max])

    def revise(self, after: dt.date) -> None:
        """Apply the corrections that came before any close later than `after`, and rewind."""
        while self.corrections and self.corrections[0].after <= after:
            close = self.corrections.pop(0).recast(Close)
            position = self._position(close.date)
            later = self.closes[position:]
            if later[0].date == close.date:
                self._superseded.setdefault(close.date, []).append(later.pop(0))
            self.closes.replace_from(position, [close, *later])
        self.outdated_from = None
        self.rewind()

    def ready(self, settled: bool) -> bool:
        """Whether the next close waits for nothing. If `settled`, a feed that has sent nothing does not exist."""
        intraday = self.intraday
        passed = max(intraday.closed_through, self.released_through)
        if stand_in := self._stand_in():
            return stand_in.date <= passed and (settled or bool(self.closes))
        if self._next_close == len(self.closes):
            return False
        close = self.closes[self._next_close]
        expects_intraday = not settled or (intraday.latest is not None and close.realized_variance is None)
        return not expects_intraday or close.date <= passed

    def next_close(self) -> Close | None:
        """Ready or not, with its session's realized variance."""
        if close := self._stand_in():
            self._next_session += 1
        elif self._next_close < len(self.closes):
            close = self.closes[self._next_close]
            self._next_close += 1
            session = self.intraday.sessions.get(close.date)
            if session and close.realized_variance is None:
                close = structs.replace(close, realized_variance=session.realized_variance)
        else:
            return None
        self.given_through = close.date
        return close

    def _stand_in(self) -> Close | None:
        """Until the first daily close, a session's last price stands in for it."""
        # These went out on their sessions' last prices, and a revision will follow.
        while self._next_close < len(self.closes) and self.closes[self._next_close].date <= self.given_through:
            self._next_close += 1
        if self._next_close:
            return None
        session = next(islice(self.intraday.sessions.values(), self._next_session, None), None)
        if session is None or (self.closes and session.date >= self.closes[0].date):
            return None
        close = Close(session.date, session.price, realized_variance=session.realized_variance)
        ruling = self._verdicts.get(session.date)
        return structs.replace(close, verdict=ruling.verdict, ruled_split=ruling.split) if ruling else close


def _same(close: Close, known: Close | None) -> bool:
    return known is not None and close.bare() == known.bare()
