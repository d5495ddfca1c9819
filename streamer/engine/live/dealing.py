"""What trading during a session does to it: the prices at which lots were taken on, and the risk held in between."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

from msgspec import Struct

from streamer.series.ticks.quotes import Quote
from streamer.valuation.day_trades import Lot


class RiskHeld(Struct, array_like=True):
    """In money, of the positions from one time on, as at the last close."""

    gross: float
    var: float
    sd: float


class DealingState(Struct):
    """By the time of each change."""

    through: float | None = None  # the last that counts so far
    market: dict[float, dict[str, float]] = {}
    risks: dict[float, RiskHeld] = {}


class Dealing:
    """A lot with no price of its own enters at the last quote, or at the next if the book has not had one."""

    def __init__(self, state: DealingState, lots: Sequence[Lot], quotes: Mapping[str, Quote], opens: float) -> None:
        self._state = state
        self._lots = [lot for lot in lots if lot.time > opens or lot.prices]
        self._opens = opens
        new = {lot.time for lot in self._lots if lot.time > opens} - state.market.keys()
        for lot in self._lots:
            if lot.time in new:
                last = {symbol: quotes[symbol].price for symbol in lot.change.closes if symbol in quotes}
                state.market.setdefault(lot.time, {}).update(last)
        self._add_up()

    def _add_up(self) -> None:
        self.gain_before = sum(lot.gain_before(self._state.market.get(lot.time, {})) for lot in self._lots)

    @property
    def prices(self) -> dict[str, float]:
        """The last at which each symbol was traded."""
        return {symbol: price for lot in self._lots for symbol, price in lot.prices.items()}

    def hear(self, quote: Quote) -> None:
        entering = [
            market
            for lot in self._lots
            if quote.symbol in lot.change.closes and (market := self._state.market.get(lot.time)) is not None
            if quote.symbol not in market or quote.time == lot.time
        ]
        for market in entering:
            market[quote.symbol] = quote.price
        if entering:
            self._add_up()

    def standardized(self, gains: Sequence[tuple[float, float]]) -> list[float]:
        """Gains in money at some times, with each step in sds of the largest positions that were held during it."""
        times = sorted(self._state.risks)
        sds = [self._state.risks[time].sd for time in times]
        steps = []
        for (start, before), (end, gain) in pairwise([(times[0], 0.0), *gains]):
            sd = max(sds[max(bisect_right(times, start) - 1, 0) : bisect_right(times, end)])
            steps.append((gain - before) / sd if sd else 0.0)
        return list(accumulate(steps))
