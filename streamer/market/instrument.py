"""One symbol's two feeds, joined into days. A day waits for both, so the order of their arrival does not matter.

All state changes go through `apply`, so that replaying the journal's events restores it.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import Any

from streamer.market.days import Close, Day, Event
from streamer.market.intraday import IntradayFeed
from streamer.market.messages import DailyPrice, IntradayPrice, Message, Rejection, Verdict
from streamer.market.realized import Tick
from streamer.market.screen import Screen

# A date this far ahead may be a typing error, and would then make every true one look late. It waits for the next.
_LEAP_DAYS = 20


def _close_of(fields: dict[str, Any]) -> Close:
    return Close(dt.date.fromisoformat(fields["date"]), *map(fields.get, Close._fields[1:]))  # type: ignore[arg-type]


def _close_event(kind: str, close: Close) -> Event:
    fields = {name: value for name, value in close._asdict().items() if value is not None}
    return {"kind": kind, **fields, "date": close.date.isoformat()}


class Instrument:
    def __init__(self, symbol: str, calendar: str) -> None:
        self.symbol = symbol
        self.closes: list[Close] = []
        self.intraday = IntradayFeed(calendar)
        self.corrections: list[tuple[dt.date, Close]] = []  # each with the date of the last close before it came
        self.outdated_from: dt.date | None = None  # a day that went out before one of its feeds had spoken
        self.released_through = dt.date.min
        self.close_ahead: Close | None = None
        self._tick_ahead: Tick | None = None
        self._superseded: set[Close] = set()
        self._verdicts: dict[dt.date, Verdict] = {}  # on sessions that stood in for a close
        self.rewind()

    def rewind(self) -> None:
        self.screen, self.stepped_through = Screen(self.symbol), dt.date.min
        self._next_close = self._next_session = 0

    def _position(self, date: dt.date) -> int:
        return bisect_left(self.closes, date, key=lambda close: close.date)

    def _close_on(self, date: dt.date) -> Close | None:
        """With the corrections that are still to be applied."""
        for _, close in reversed(self.corrections):
            if close.date == date:
                return close
        position = self._position(date)
        return self.closes[position] if position < len(self.closes) and self.closes[position].date == date else None

    def recent_dates(self, count: int) -> list[dt.date]:
        return [close.date for close in self.closes[-count:]] or list(self.intraday.sessions)[-count:]

    def is_news(self, event: Event) -> bool:
        if event["kind"] == "close":
            return not self.closes or event["date"] > self.closes[-1].date.isoformat()
        if event["kind"] == "correction":
            return _close_of(event) != self._close_on(_close_of(event).date)
        if event["kind"] == "dropped":
            return "close" in event and self.closes == [_close_of(event)]
        if event["kind"] == "verdict":
            return bool(self._verdicts.get(dt.date.fromisoformat(event["date"])) != event["verdict"])
        if event["kind"] == "session":
            return bool(event["date"] > self.intraday.closed_through.isoformat())
        return event["kind"] == "tick" and (self.intraday.latest is None or event["time"] > self.intraday.latest.time)

    def decide(self, message: Message) -> Iterator[Event]:
        """The events that a message causes, none for an exact repeat. Apply each before asking for the next."""
        if isinstance(message, IntradayPrice):
            return self._decide_tick(Tick(message.timestamp.timestamp(), message.price))
        return self._decide_close(message)

    def _decide_close(self, message: DailyPrice) -> Iterator[Event]:
        known = self._close_on(message.date)
        if message.close is not None:
            close = _close_of(message.fields())
        elif known is not None:
            close = known._replace(verdict=message.verdict)
        elif message.date in self.intraday.sessions:
            yield {"kind": "verdict", "date": message.date.isoformat(), "verdict": message.verdict}
            return
        else:
            raise Rejection(f"there is no close for {message.date} to rule on")
        last = self.closes[-1].date if self.closes else None
        if close in (known, self.close_ahead):
            return
        if last is not None and close.date <= last:
            if message.correction or message.verdict:
                yield _close_event("correction", close) | {"after": last.isoformat()}
            elif len(self.closes) == 1 and (last - close.date).days > _LEAP_DAYS and not self.corrections:
                yield _close_event("dropped", self.closes[0])
                yield _close_event("close", close)
            elif close not in self._superseded:
                problem = "already has another close" if known else f"is older than the book's last date, {last}"
                raise Rejection(f'{close.date} {problem}; add "correction": true to change the past')
            return
        if self.close_ahead is not None:
            confirmed = close.date > self.close_ahead.date
            yield _close_event("close" if confirmed else "dropped", self.close_ahead)
            if confirmed:
                last = None
        usual = (self.closes[-1].date - self.closes[-2].date).days if len(self.closes) > 1 else 1
        leaps = last is not None and (close.date - last).days > max(_LEAP_DAYS, 2 * usual)
        yield _close_event("close_ahead" if leaps else "close", close)

    def _decide_tick(self, tick: Tick) -> Iterator[Event]:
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
                yield {"kind": "dropped", **self._tick_ahead._asdict()}
        yield from [{"kind": "tick_ahead", **tick._asdict()}] if leaps else self.intraday.take(tick)

    def stop_waiting(self) -> Iterator[Event]:
        """The intraday feed has gone quiet: let the closes that wait for it go."""
        if self.waits_for_intraday:
            yield from self.intraday.provisional(self.closes[-1].date)
            yield {"kind": "released", "date": self.closes[-1].date.isoformat()}

    @property
    def waits_for_intraday(self) -> bool:
        passed = max(self.intraday.closed_through, self.released_through)
        return self.intraday.latest is not None and bool(self.closes) and self.closes[-1].date > passed

    def apply(self, event: Event) -> None:
        kind = event["kind"]
        if kind == "close":
            self.closes.append(_close_of(event))
            self.close_ahead = None
            self._note_late(self.closes[-1].date)
        elif kind == "correction":
            self.corrections.append((dt.date.fromisoformat(event["after"]), _close_of(event)))
        elif kind == "verdict":
            self._verdicts[dt.date.fromisoformat(event["date"])] = event["verdict"]
            self._note_late(dt.date.fromisoformat(event["date"]))
        elif kind == "close_ahead":
            self.close_ahead = _close_of(event)
        elif kind == "tick_ahead":
            self._tick_ahead = Tick(event["time"], event["price"])
        elif kind == "dropped":
            self._drop(event)
        elif kind == "released":
            self.released_through = dt.date.fromisoformat(event["date"])
        else:
            self._apply_intraday(event)

    def _drop(self, event: Event) -> None:
        if "time" in event:
            self._tick_ahead = None
        elif _close_of(event) == self.close_ahead:
            self.close_ahead = None
        else:
            self._note_late(dt.date.min + dt.timedelta(1))
            self.closes.clear()

    def _apply_intraday(self, event: Event) -> None:
        if event["kind"] != "provisional":
            self._tick_ahead = None
        if event["kind"] != "tick":
            date = dt.date.fromisoformat(event["date"])
            before, close = self.intraday.sessions.get(date), self._close_on(date)
            changed = event["realized_variance"] != (before.realized_variance if before else None)
            if (close and close.realized_variance is None and changed) or (self.closes and date < self.closes[0].date):
                self._note_late(date)
        self.intraday.apply(event)

    def _note_late(self, date: dt.date) -> None:
        if date <= self.stepped_through:
            self.outdated_from = min(self.outdated_from or date, date)

    def apply_corrections(self, through: dt.date) -> list[dt.date]:
        """Those that came before any close after `through`; returns their dates."""
        due = [close for after, close in self.corrections if after <= through]
        del self.corrections[: len(due)]
        for close in due:
            position = self._position(close.date)
            if self.closes[position].date == close.date:
                self._superseded.add(self.closes.pop(position))
            self.closes.insert(position, close)
        return [close.date for close in due]

    def next_day(self, settled: bool, wait: bool = True) -> Day | None:
        """`settled` says that a feed which has sent nothing so far may be taken not to exist."""
        intraday, close = self.intraday, self._from_session()
        # These went out on their sessions' last prices, and a revision will follow.
        while self._next_close < len(self.closes) and self.closes[self._next_close].date <= self.stepped_through:
            self._next_close, close = self._next_close + 1, None
        if close is not None:
            if wait and (close.date > intraday.closed_through or not (settled or self.closes)):
                return None
            self._next_session += 1
        elif self._next_close < len(self.closes):
            close = self.closes[self._next_close]
            expected = not settled or (intraday.latest is not None and close.realized_variance is None)
            if wait and expected and close.date > max(intraday.closed_through, self.released_through):
                return None
            self._next_close += 1
            if close.realized_variance is None and close.date in intraday.sessions:
                close = close._replace(realized_variance=intraday.sessions[close.date].realized_variance)
        else:
            return None
        self.stepped_through = close.date
        return self.screen.step(close)

    def _from_session(self) -> Close | None:
        """Until the first daily close, a session's last price stands in for it."""
        if self._next_close:
            return None
        for date, session in islice(self.intraday.sessions.items(), self._next_session, self._next_session + 1):
            if not self.closes or date < self.closes[0].date:
                return Close(
                    date, session.last.price, None, session.realized_variance, verdict=self._verdicts.get(date)
                )
        return None
