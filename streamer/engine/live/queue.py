"""The quotes that a book has yet to use. They leave in order of time, however their symbols' news was interleaved."""

import heapq
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from msgspec import Struct

from streamer.engine.events import QuotesKept, QuotesUsed
from streamer.market.calendars import Hours
from streamer.series.ticks.quotes import EARLIEST, LATEST, Moment, Quote, Quotes

_MOST_IN_STATE = 2000  # more go to the journal, once, instead of into each new state
_QUOTES_AN_EVENT = 500


class QueueState(Struct):
    """A queue, apart from the quotes that the journal keeps."""

    through: Moment = EARLIEST
    waiting: list[Quote] = []
    heard: dict[str, Moment] = {}
    provisional: dict[str, Quote] = {}
    without_ticks: set[str] = set()  # waited for once, and never heard
    kept_through: Moment | None = None  # the last of the quotes in the journal


class Queue:
    """`add` news, and `take` what no later news can come before."""

    def __init__(self, state: QueueState, kept: Iterable[Quote]) -> None:
        self.state = state
        self._heap = sorted([*(quote for quote in kept if quote.moment > state.through), *state.waiting])

    def add(self, news: Quotes) -> None:
        state = self.state
        for quote in news.quotes:
            heapq.heappush(self._heap, quote)
        state.waiting += news.quotes
        state.heard[news.symbol] = news.heard
        if news.provisional:
            state.provisional[news.symbol] = news.provisional
        else:
            state.provisional.pop(news.symbol, None)

    @property
    def first(self) -> Moment | None:
        return self._heap[0].moment if self._heap else None

    @property
    def latest(self) -> Moment:
        """That any symbol has reached."""
        return max(self.state.heard.values(), default=EARLIEST)

    def complete_through(self, legs: Mapping[str, Hours], released: Moment) -> Moment:
        """No quote of these legs can still come up to then. None comes outside its hours."""
        state = self.state
        return min(
            (
                max(state.heard.get(symbol, EARLIEST), (date, opens, -1))
                for symbol, (date, opens, closes) in legs.items()
                if released < (date, closes, 0) and (symbol in state.heard or symbol not in state.without_ticks)
            ),
            default=LATEST,
        )

    def release(self, through: Moment, awaited: Collection[str]) -> None:
        """No more is to come up to then, so a silent symbol's last price stands for the grid's next point."""
        state = self.state
        if (first := self.first) and first <= through:
            state.without_ticks = {*state.without_ticks, *awaited} - state.heard.keys()
        for symbol in [symbol for symbol, quote in state.provisional.items() if quote.moment <= through]:
            state.waiting.append(state.provisional.pop(symbol))
            heapq.heappush(self._heap, state.waiting[-1])

    def take(self, through: Moment) -> Iterator[tuple[Moment, list[Quote]]]:
        """The quotes of each moment together. One that is late counts for the last moment taken, and not the grid."""
        while (moment := self.first) and moment <= through:
            quotes = []
            while self.first == moment:
                quotes.append(heapq.heappop(self._heap))
            self.state.through = max(self.state.through, moment)
            yield moment, quotes

    def tidy(self) -> Sequence[QuotesKept | QuotesUsed]:
        """Before the state is stored."""
        state = self.state
        first = self.first
        waiting = [quote for quote in state.waiting if quote.moment >= first] if first else []
        if len(waiting) <= _MOST_IN_STATE:
            state.waiting = waiting
            if state.kept_through is None or (first and first <= state.kept_through):
                return []
            state.kept_through = None
            return [QuotesUsed()]
        state.waiting = []
        state.kept_through = max(state.kept_through or EARLIEST, max(waiting).moment)
        return [QuotesKept(waiting[at : at + _QUOTES_AN_EVENT]) for at in range(0, len(waiting), _QUOTES_AN_EVENT)]
