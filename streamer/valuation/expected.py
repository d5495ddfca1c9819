"""What is known of a book's factors beyond their past moves: announced jumps, prices that are due, and pegs."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from filters.expected_jumps import JumpSize
from filters.wide.backcast import Backcast
from filters.wide.events import Events, LegJump
from streamer.series.days import JumpAhead
from streamer.series.rows.history import PriceHistory

_PEG_SDS = (0.1, 0.17)  # percent a day, up to which a rate is surely pegged, and from which it floats
_PEG_SPAN = 183  # days
_LEAST_PEG_MOVES = 20


class Expectations:
    """At one close. `symbols` name the back-cast's factors."""

    def __init__(self, backcast: Backcast, symbols: Sequence[str], histories: Mapping[str, PriceHistory], day: int):
        self._backcast = backcast
        self._symbols = symbols
        self._histories = histories
        self._day = day
        dated = [*self._announced(), *self._due()]
        self._dates = {event.step: date for date, event in sorted(dated, reverse=True)}
        pegged = np.zeros(len(backcast.exposures))
        for row in np.flatnonzero(backcast.scenarios.rates).tolist():
            pegged[row] = self._stillness(row)
        self.pegged = list(compress(symbols, pegged))
        self.events = Events(backcast, [event for _, event in dated], pegged)

    @property
    def jumps(self) -> tuple[JumpAhead, ...]:
        """The book's own, with their sizes."""
        return tuple(JumpAhead(self._dates[step], step, round(size, 6)) for step, size in self.events.sizes.items())

    def _announced(self) -> Iterator[tuple[dt.date, LegJump]]:
        for row, symbol in enumerate(self._symbols):
            history = self._histories[symbol]
            if history.jumps and (jumps := history.jumps.get(history.days[history.index(self._day)])):
                more_days = self._size_of_jumps(row, history) ** 2 - 1
                yield from ((jump.date, LegJump(row, jump.steps, more_days)) for jump in jumps)

    def _size_of_jumps(self, row: int, history: PriceHistory) -> float:
        """From those that the window holds."""
        scenarios = self._backcast.scenarios
        eves = [day for day, jumps in history.jumps.items() if any(jump.steps == 1 for jump in jumps)]
        moves = scenarios.standardised[row, np.isin(scenarios.days, list(map(history.day_after, eves)))]
        return JumpSize.after(moves.tolist()).value

    def _due(self) -> Iterator[tuple[dt.date, LegJump]]:
        """A slow series' next price brings the moves of all the days since its last."""
        scenarios = self._backcast.scenarios
        today = dt.date.fromordinal(self._day)
        for place in np.flatnonzero(scenarios.gaps.missed * scenarios.slow[scenarios.gaps.rows]).tolist():
            row = scenarios.gaps.rows.item(place)
            date = dt.date.fromordinal(max(self._histories[self._symbols[row]].due_after(self._day), self._day + 1))
            steps = max(int(np.busday_count(today + dt.timedelta(1), date + dt.timedelta(1))), 1)
            yield date, LegJump(row, steps, scenarios.gaps.missed.item(place))

    def _stillness(self, row: int) -> float:
        """From 0 for a rate that floats to 1 for a peg. It goes by the rate's own dates, whatever else is held."""
        history = self._histories[self._symbols[row]]
        moves = np.nan_to_num(history.moves[history.between(self._day - _PEG_SPAN, self._day)])
        if len(moves) < _LEAST_PEG_MOVES or history.in_points:
            return 0.0
        return float(np.interp(np.sqrt(np.mean(moves**2)), _PEG_SDS, (1.0, 0.0)))
