"""A book's market side: its instruments, and the rule that turns their days into the book's."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from streamer.market.days import Day, Event, Notice
from streamer.market.instrument import Instrument
from streamer.market.messages import Message, Rejection
from streamer.settings import Portfolio, Settings

_LAGGING_CLOSES = 5


class Desk:
    """For one asset."""

    def __init__(self, symbols: Iterable[str], settings: Settings) -> None:
        self.instruments = {symbol: Instrument(symbol, settings.calendar_of(symbol)) for symbol in symbols}
        self.settled = False
        self._rewind()

    def _rewind(self) -> None:
        self.through = dt.date.min
        for instrument in self.instruments.values():
            instrument.rewind()

    def _applied(self, symbol: str, events: Iterator[Event]) -> list[Event]:
        applied = []
        for event in events:
            self.instruments[symbol].apply(event)
            applied.append(event | {"symbol": symbol})
        return applied

    def accept(self, message: Message) -> list[Event]:
        """Raises Rejection, having changed nothing."""
        return self._applied(message.symbol, self.instruments[message.symbol].decide(message))

    def settle(self) -> list[Event]:
        """The book has been open long enough: a feed that has sent nothing is not waited for."""
        events, self.settled = [] if self.settled else [{"kind": "settled"}], True
        return events

    def stop_waiting(self) -> list[Event]:
        return [e for symbol, held in self.instruments.items() for e in self._applied(symbol, held.stop_waiting())]

    @property
    def waiting(self) -> bool:
        """Whether silence on the feeds would change anything."""
        return not self.settled or any(i.waits_for_intraday or i.outdated_from for i in self.instruments.values())

    def apply(self, event: Event) -> None:
        """Redo an event from the journal."""
        if event["kind"] == "settled":
            self.settled = True
        else:
            self.instruments[event["symbol"]].apply(event)

    def is_news(self, event: Event) -> bool:
        """Whether an event from a leg's own journal tells this desk something that it lacks."""
        instrument = self.instruments.get(event.get("symbol", ""))
        return instrument is not None and instrument.is_news(event)

    def known_through(self) -> dt.date:
        """The last date that every instrument has reached."""
        return min(max(held.recent_dates(1), default=dt.date.min) for held in self.instruments.values())

    def latest_date(self) -> dt.date:
        return max((date for held in self.instruments.values() for date in held.recent_dates(1)), default=dt.date.min)

    def revision_due(self, quiet: bool) -> bool:
        """A correction takes effect after the days that came before it. Late intraday prices wait for a pause."""
        return any(
            (held.corrections and held.corrections[0][0] <= self.through) or (quiet and held.outdated_from)
            for held in self.instruments.values()
        )

    def revise(self, after: dt.date) -> dt.date:
        """Apply what is due and go back to the start; returns the first date that may have changed."""
        dates = [dt.date.max]
        for instrument in self.instruments.values():
            dates += [*instrument.apply_corrections(after), instrument.outdated_from or dt.date.max]
            instrument.outdated_from = None
        self._rewind()
        return min(dates)

    def skip_through(self, date: dt.date) -> None:
        """Pass over the days that have been published."""
        while self.through < date and self.next_day(wait=False):
            pass

    def next_day(self, wait: bool = True) -> Day | None:
        day = self._next_day(wait)
        self.through = day.date if day else self.through
        return day

    def _next_day(self, wait: bool) -> Day | None:
        (instrument,) = self.instruments.values()
        return instrument.next_day(self.settled, wait)

    def obstacle(self) -> Notice | None:
        """Why the book has stopped although prices come in."""
        for symbol, instrument in self.instruments.items():
            if instrument.close_ahead is not None:
                date = instrument.close_ahead.date
                text = (
                    f"The close of {symbol} for {date} is far ahead of its last one, "
                    "and waits for the next to confirm it."
                )
                return Notice("suspect_date", f"{symbol} {date}", text, {"symbol": symbol})
        return None


class PortfolioDesk(Desk):
    """Steps on the dates that every leg has. A leg's return runs from the last such date, over any it had alone."""

    def __init__(self, portfolio: Portfolio, settings: Settings) -> None:
        self.portfolio = portfolio
        super().__init__(portfolio.legs, settings)

    def _rewind(self) -> None:
        super()._rewind()
        self._heads: dict[str, Day] = {}
        self._moves = dict.fromkeys(self.instruments, 0.0)
        self._notices: list[tuple[dt.date, Notice]] = []
        self._shares: tuple[float, ...] | None = None  # None until the value is positive
        self._solvent = True
        self._interrupted = False  # a leg has come back from a long gap since the last day

    def _align(self, wait: bool) -> list[Day] | None:
        while True:
            for symbol, instrument in self.instruments.items():
                if symbol not in self._heads and (day := instrument.next_day(self.settled, wait)):
                    self._heads[symbol] = day
                    self._moves[symbol] += day.log_return or 0.0
                    self._interrupted |= day.held == "long_gap"
                    self._notices += [(day.date, notice) for notice in day.notices]
            if len(self._heads) < len(self.instruments):
                return None
            latest = max(day.date for day in self._heads.values())
            behind = [symbol for symbol, day in self._heads.items() if day.date < latest]
            if not behind:
                return [self._heads.pop(symbol) for symbol in self.instruments]
            for symbol in behind:
                del self._heads[symbol]

    def _worth(self, legs: list[Day]) -> list[float]:
        if weights := self.portfolio.weights:
            return [self.portfolio.value * weight / sum(weights.values()) for weight in weights.values()]
        held = zip(self.portfolio.holdings.values(), self.instruments.values(), legs, strict=True)
        return [units * instrument.screen.units * leg.value for units, instrument, leg in held]

    def _next_day(self, wait: bool) -> Day | None:
        legs = self._align(wait)
        if legs is None:
            return None
        worth = self._worth(legs)
        # Sorted, since which leg was read first depends on when its price came.
        notices = tuple(notice for _, notice in sorted(self._notices, key=lambda item: (item[0], item[1].subject)))
        day, self._notices = Day(legs[0].date, math.fsum(worth), notices=notices), []
        if any(leg.held == "suspect_price" for leg in legs):
            return replace(day, held="suspect_price")
        moves, self._moves = tuple(self._moves.values()), dict.fromkeys(self.instruments, 0.0)
        interrupted, self._interrupted = self._interrupted, False
        before, self._shares = self._shares, tuple(part / day.value for part in worth) if day.value > 0 else None
        growth = (
            math.fsum(s * math.exp(min(m / 100, 500)) for s, m in zip(before, moves, strict=True)) if before else 1.0
        )
        if self._shares is None or growth <= 0:
            text = (
                f"The portfolio's value is down to {min(day.value, growth * day.value):g}; "
                "it has no return or VaR until it is positive."
            )
            notice, self._solvent = (Notice("portfolio_worthless", "", text),) if self._solvent else (), False
            return replace(day, held="portfolio_worthless", notices=day.notices + notice)
        self._solvent, day = True, replace(day, leg_shares=self._shares)
        if before is None:
            return day
        if interrupted:
            return replace(day, held="long_gap")
        # One stale leg, or one of cash, must not hide the others' losses.
        if all(leg.held for leg in legs):
            return replace(day, held="stale_feed")
        return replace(
            day, log_return=100 * math.log(growth), leg_returns=moves, stale_leg=any(leg.held for leg in legs)
        )

    def obstacle(self) -> Notice | None:
        dates = {symbol: held.recent_dates(_LAGGING_CLOSES) for symbol, held in self.instruments.items()}
        leader = max(dates.values(), key=lambda recent: recent[-1:])
        if len(leader) < _LAGGING_CLOSES:
            return None
        if absent := [symbol for symbol, recent in dates.items() if not recent]:
            text = f"The portfolio cannot start: no price has come for {', '.join(absent)}."
            return Notice("stale_feed", " ".join(absent), text, {"legs": absent})
        stopped = [symbol for symbol, recent in dates.items() if recent[-1] < leader[0]]
        if self.through == dt.date.min:
            text = f"The portfolio cannot start: its legs {', '.join(dates)} have no date in common."
            return Notice("stale_feed", "overlap", text, {"legs": stopped})
        if stopped:
            text = f"The portfolio has not moved since {self.through}: prices for {', '.join(stopped)} have stopped."
            return Notice("stale_feed", " ".join(stopped), text, {"legs": stopped})
        return None


def open_desk(book: str, settings: Settings) -> Desk:
    portfolio = settings.portfolio.get(book)
    return PortfolioDesk(portfolio, settings) if portfolio else Desk([book], settings)


def books_for(message: Message, settings: Settings) -> list[str]:
    """Raises Rejection for a price under a portfolio's name."""
    if message.symbol in settings.portfolio:
        raise Rejection(f"{message.symbol} is the name of a portfolio, whose value comes from its legs")
    return settings.books_of(message.symbol)
