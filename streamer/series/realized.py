"""One session's realized variance, from the last price at or before each point of a ten-minute grid."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from streamer.market.calendars import Hours
from streamer.series.events import Tick

GRID_SECONDS = 600
_LEAST_PRICES = 12
_LEAST_SPAN = 0.8  # of the session
_SPIKE_SCALES = 20  # times the median absolute return
_SMALLEST_SPIKE = 2.0  # percent
_SMALLEST_EDGE_SPIKE = 30.0  # the first and last prices cannot be seen to revert


@dataclass
class Grid:
    """Keeps one price for each interval, whatever the number and order of the ticks."""

    hours: Hours
    cells: dict[int, Tick] = field(default_factory=dict)  # cell k ends at the open plus k intervals
    first: Tick | None = None  # after the open

    def _cell(self, tick: Tick) -> int:
        return math.ceil((tick.time - self.hours.open) / GRID_SECONDS)

    def add(self, tick: Tick) -> None:
        cell = self._cell(tick)
        # An older price than this would bring the overnight move in.
        if cell >= 0 and (cell not in self.cells or tick.time >= self.cells[cell].time):
            self.cells[cell] = tick
        if cell > 0 and (self.first is None or tick.time <= self.first.time):
            self.first = tick

    def holds(self, tick: Tick) -> bool:
        return self.cells.get(self._cell(tick)) == tick

    @property
    def last(self) -> Tick | None:
        """The latest price after the open."""
        return self.cells[max(self.cells)] if self.first else None

    def realized_variance(self) -> float | None:
        """In percent squared; None where the prices are too few, or cover too little of the session."""
        if self.first is None:
            return None
        ticks = [self.cells[cell] for cell in sorted(self.cells)]
        if 0 not in self.cells and ticks[0] != self.first:
            ticks.insert(0, self.first)
        length = self.hours.close - self.hours.open
        if (
            len(ticks) < min(_LEAST_PRICES, length / GRID_SECONDS / 2)
            or ticks[-1].time - ticks[0].time < _LEAST_SPAN * length
        ):
            return None
        levels = _without_spikes([100 * math.log(tick.price) for tick in ticks])
        return math.fsum((after - before) ** 2 for before, after in pairwise(levels)) or None


def _without_spikes(levels: list[float]) -> list[float]:
    """Drop one or two prices that leap away and come straight back. A move that stays is real."""
    typical = median(abs(after - before) for before, after in pairwise(levels))
    limit = max(_SPIKE_SCALES * typical, _SMALLEST_SPIKE)
    edge = max(limit, _SMALLEST_EDGE_SPIKE)
    middle = median(levels)
    if len(levels) > 2 and abs(levels[0] - levels[1]) > edge > abs(levels[1] - middle):
        levels = levels[1:]
    kept, index = levels[:1], 1
    while index < len(levels):
        leap = abs(levels[index] - kept[-1])
        returns = [
            ahead for ahead in range(index + 1, min(index + 3, len(levels))) if abs(levels[ahead] - kept[-1]) < leap / 4
        ]
        if leap > limit and returns:
            index = returns[0]
        elif leap > edge and index == len(levels) - 1:
            break
        else:
            kept.append(levels[index])
            index += 1
    return kept
