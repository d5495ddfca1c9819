"""The quotes that a book has yet to use. They leave in order of time, however their symbols' news was interleaved."""

import heapq
from collections.abc import Collection, Iterable, Iterator

from msgspec import Struct, field

from streamer.engine.events import QuotesKept
from streamer.series.quotes import EARLIEST, Moment, Quote, Quotes

_MOST_IN_STATE = 2000  # more go to the journal, once, instead of into each new state
_QUOTES_AN_EVENT = 500


class QueueState(Struct):
    """A queue, apart from the quotes that the journal keeps."""

    through: Moment = EARLIEST
    waiting: list[Quote] = field(default_factory=list)
    heard: dict[str, Moment] = field(default_factory=dict)
    provisional: dict[str, Quote] = field(default_factory=dict)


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

    def complete_through(self, symbols: Collection[str]) -> Moment:
        return min((self.state.heard.get(symbol, EARLIEST) for symbol in symbols), default=self.latest)

    def release(self, through: Moment) -> None:
        """No more is to come up to then, so a silent symbol's last price stands for the grid's next point."""
        state = self.state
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

    def tidy(self) -> list[QuotesKept]:
        """Before the state is stored."""
        state = self.state
        first = self.first
        waiting = [quote for quote in state.waiting if quote.moment >= first] if first else []
        if len(waiting) <= _MOST_IN_STATE:
            state.waiting = waiting
            return []
        state.waiting = []
        return [QuotesKept(waiting[at : at + _QUOTES_AN_EVENT]) for at in range(0, len(waiting), _QUOTES_AN_EVENT)]
