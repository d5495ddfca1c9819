"""The few of a symbol's intraday prices that live updates need."""

import datetime as dt
from statistics import median

from msgspec import Struct

# A session's date, seconds since 1970, and how many of the symbol's earlier prices have that same time.
Moment = tuple[dt.date, float, int]
EARLIEST: Moment = (dt.date.min, 0.0, 0)
LATEST: Moment = (dt.date.max, 0.0, 0)


class Quote(Struct, frozen=True, order=True, array_like=True, gc=False):
    """A price, and the nearest to it that does not rest on one tick alone."""

    date: dt.date
    time: float
    rank: int
    symbol: str
    on_grid: bool
    price: float
    sure: float | None  # None for a session's first price, and for a second that leaps
    before: float | None
    for_own_book: bool  # which needs only the grid, new lows, and the answer to a doubt about either

    @property
    def moment(self) -> Moment:
        return self.date, self.time, self.rank

    def supported(self, close: float) -> float:
        """Early in a session, the last close is a witness too."""
        if self.sure is not None:
            return self.sure
        return close if self.before is None else median([close, self.before, self.price])


class Quotes(Struct, frozen=True, array_like=True):
    """One symbol's news. Every later quote of it lies after `heard`."""

    symbol: str
    quotes: list[Quote]
    heard: Moment
    provisional: Quote | None  # its quote for the grid's next point, if no further price comes before that


class TapeState(Struct, array_like=True, gc=False):
    """All that a tape remembers. Prices are of the session at hand."""

    date: dt.date = dt.date.min
    time: float = 0.0
    rank: int = 0
    price: float | None = None
    before: float | None = None
    sure: float | None = None
    quoted: float | None = None  # the last price that was quoted, if it was sure
    low: float | None = None
    high: float | None = None
    usual_step: float = 0.0
    due: float | None = None  # the point of the grid that the last price will be quoted for
    doubted: tuple[float, ...] = ()  # the last few prices at `time` that were not believed
    usual_pause: float | None = None  # seconds between two prices
    ahead: tuple[float, float] | None = None  # a tick so much later than the last that it waits for the next
    lowest: float | None = None  # that two prices have reached
    answer_due: bool = False  # the symbol's own book was last sent a price that is not sure
