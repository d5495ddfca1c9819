"""Thins a symbol's intraday prices to quotes. Which ones are kept follows from the prices alone."""

import math

from streamer.market.calendars import Hours
from streamer.series.ticks.quotes import Quote, Quotes, TapeState

_ORDINARY_STEPS = 4.0  # times the usual one; a longer step must be borne out by the next price
_DECAY = 0.95
_STEPS_A_RANGE = 16
_MOST_DOUBTED = 16
_LEAP_SECONDS = 3000.0  # under the hour that a wrong time zone adds
_LEAP_PAUSES = 20.0


class Tape:
    """Quotes the last price up to each point of the grid, each new high or low, and each move that is not tiny."""

    def __init__(self, symbol: str, grid_seconds: float, state: TapeState) -> None:
        self.state = state
        self._symbol = symbol
        self._grid = grid_seconds
        self._quotes: list[Quote] = []
        self._has_news = False

    def take(self, time: float, price: float, hours: Hours) -> None:
        """`hours` are those of the first session that closes at or after the price."""
        state = self.state
        is_repeat = (time == state.time and price in state.doubted) or (time, price) == state.ahead
        if time < state.time or is_repeat:  # which would bear itself out
            return
        ahead, state.ahead = state.ahead, None
        if ahead and time >= ahead[0] and hours.date == state.date:
            self._take(*ahead, hours)
        elif hours.date == state.date and state.price is not None and time < hours.close:
            pause = time - state.time
            usual = pause if state.usual_pause is None else state.usual_pause
            state.usual_pause = _DECAY * usual + (1 - _DECAY) * min(pause, _LEAP_SECONDS)
            if pause > max(_LEAP_SECONDS, _LEAP_PAUSES * usual):  # if its time is false, all true ones would look late
                state.ahead = (time, price)
                return
        self._take(time, price, hours)

    def _take(self, time: float, price: float, hours: Hours) -> None:
        state = self.state
        self._has_news = True
        if state.due is not None and time > state.due:
            self._quotes.append(self._quote(state.due, 0))
            state.answer_due = state.price != state.sure
            state.due = None
        if hours.date != state.date:
            state = self.state = TapeState(
                hours.date, state.time, usual_step=state.usual_step, usual_pause=state.usual_pause
            )
        state.rank = state.rank + 1 if time == state.time else 0
        state.doubted = state.doubted[-_MOST_DOUBTED:] if state.rank else ()
        state.time = time
        if not hours.open <= time < hours.close:
            return
        self._weigh(price)
        if price != state.sure:
            state.doubted += (price,)
        point = (math.floor(time / self._grid) + 1) * self._grid
        on_grid = time == point - self._grid and not state.rank
        state.due = None if on_grid or point >= hours.close else point
        for_own_book = self._is_new_low(price) or on_grid or state.answer_due
        if self._is_notable(price) or for_own_book:
            self._quotes.append(self._quote(time, state.rank, on_grid, for_own_book))
            state.quoted = price if price == state.sure else None
            state.answer_due = for_own_book and price != state.sure

    def _is_new_low(self, price: float) -> bool:
        state = self.state
        if state.sure is None:
            return True
        reached = max(price, state.sure)
        is_new = state.lowest is None or reached < state.lowest
        state.lowest = reached if is_new else state.lowest
        return is_new

    def _weigh(self, price: float) -> None:
        """A price that leaps is replaced by the median of the last three, so no single one can move `sure` far."""
        state = self.state
        last = state.price
        if last is not None:
            step = abs(price - last)
            ordinary = _ORDINARY_STEPS * state.usual_step
            sure_before = state.sure
            if step <= ordinary:
                state.sure = price
            elif state.before is not None:
                middle = sorted((state.before, last, price))[1]
                state.sure = price if abs(price - middle) <= ordinary else middle
            if state.sure is not None and sure_before is not None and state.sure != sure_before:
                moved = abs(state.sure - sure_before)
                state.usual_step += (1 - _DECAY) * (min(moved, 2 * ordinary or moved) - state.usual_step)
        state.before = last
        state.price = price

    def _is_notable(self, price: float) -> bool:
        state = self.state
        if price != state.sure:
            return True
        if state.low is None or state.high is None or not state.low <= price <= state.high:
            state.low = price if state.low is None else min(state.low, price)
            state.high = price if state.high is None else max(state.high, price)
            return True
        return state.quoted is None or _STEPS_A_RANGE * abs(price - state.quoted) > state.high - state.low

    def _quote(self, time: float, rank: int, on_grid: bool = True, for_own_book: bool = True) -> Quote:
        state = self.state
        assert state.price is not None
        before = state.before if state.sure is None else None
        return Quote(state.date, time, rank, self._symbol, on_grid, state.price, state.sure, before, for_own_book)

    def collect(self) -> Quotes | None:
        if not self._has_news:
            return None
        state = self.state
        provisional = None if state.due is None else self._quote(state.due, 0)
        news = Quotes(self._symbol, self._quotes, (state.date, state.time, state.rank), provisional)
        self._quotes = []
        self._has_news = False
        return news
