"""Keeping the journal's size apart from the rate of intraday prices."""

from copy import copy

from msgspec import structs

from streamer.series.events import LatestTicks, Tick, Ticks
from streamer.series.ticks.intraday import IntradayFeed
from streamer.series.ticks.quotes import TapeState

_MOST_HELD = 12


class HeldTicks:
    """The intraday prices that a feed has taken, and that the journal does not yet hold for good."""

    def __init__(self, feed: IntradayFeed) -> None:
        self._feed = feed
        self._ticks: list[Tick] = []
        self._left_out = 0
        self._stored = LatestTicks()

    def resume(self, stored: LatestTicks) -> None:
        self._ticks = [Tick(*price) for price in stored.prices]
        self._left_out = stored.left_out
        self._stored = stored

    def add(self, tick: Tick) -> None:
        self._ticks.append(tick)

    def clear(self) -> None:
        self._ticks = []
        self._left_out = 0

    def _thinned(self) -> LatestTicks:
        kept = []
        for tick in self._ticks[:-1]:
            if self._feed.needs(tick):
                kept.append(tick)
            else:
                self._left_out += 1
        self._ticks = kept + self._ticks[-1:]  # the last one names the session, even from outside its hours
        return LatestTicks(tuple((tick.time, tick.price) for tick in self._ticks), self._left_out)

    def release(self) -> list[Ticks]:
        """Their event, if there are any. Call it before any other event changes the feed."""
        if not self._ticks:
            return []
        held = self._thinned()
        self.clear()
        return [Ticks(held.prices, held.left_out)]

    @property
    def stored_tape(self) -> TapeState:
        return copy(self._stored.tape) if self._stored.tape else TapeState()

    def collect(self, tape: TapeState | None) -> list[Ticks]:
        """What to store now, so that a restart finds the feed as it is."""
        held = self._thinned()
        events = self.release() if len(held.prices) > _MOST_HELD else []
        latest = structs.replace(LatestTicks() if events else held, tape=copy(tape) if tape and tape.time else None)
        if latest != self._stored:
            self._stored = latest
            events.append(latest)
        return events
