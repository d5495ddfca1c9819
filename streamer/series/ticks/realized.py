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
class SamplingGrid:
    """Keeps one price for each interval, whatever the number and order of the ticks."""

    hours: Hours
    cells: dict[int, Tick] = field(default_factory=dict)  # cell k ends at the open plus k intervals
    first: Tick | None = None  # after the open
    offered: int = 0  # prices since the last session, within this one's hours or not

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

    def _ticks(self) -> list[Tick]:
        if self.first is None:
            return []
        ticks = [self.cells[cell] for cell in sorted(self.cells)]
        if 0 not in self.cells and ticks[0] != self.first:
            ticks.insert(0, self.first)
        return ticks

    def _spans_the_session(self, ticks: list[Tick]) -> bool:
        return bool(ticks) and ticks[-1].time - ticks[0].time >= _LEAST_SPAN * (self.hours.close - self.hours.open)

    @property
    def short(self) -> bool:
        """Whether prices enough have come, but for other hours than the session's."""
        return self.offered >= _LEAST_PRICES and not self._spans_the_session(self._ticks())

    def realized_variance(self, in_points: bool) -> float | None:
        """In percent or points squared; None where the prices are too few, or cover too little of the session."""
        ticks = self._ticks()
        cells = (self.hours.close - self.hours.open) / GRID_SECONDS
        if len(ticks) < min(_LEAST_PRICES, cells / 2) or not self._spans_the_session(ticks):
            return None
        levels = [tick.price if in_points else 100 * math.log(tick.price) for tick in ticks]
        levels = _without_spikes(levels, *_spike_limits(levels, in_points))
        return math.fsum((after - before) ** 2 for before, after in pairwise(levels)) or None


def _spike_limits(levels: list[float], in_points: bool) -> tuple[float, float]:
    """The least leap that can be a spike within the session, and at either end of it."""
    moves = [abs(after - before) for before, after in pairwise(levels)]
    if in_points:  # no size is large in itself, and a coarse series is mostly unchanged
        limit = _SPIKE_SCALES * median([move for move in moves if move] or [0.0])
        return limit, limit * _SMALLEST_EDGE_SPIKE / _SMALLEST_SPIKE
    limit = max(_SPIKE_SCALES * median(moves), _SMALLEST_SPIKE)
    return limit, max(limit, _SMALLEST_EDGE_SPIKE)


def _without_spikes(levels: list[float], limit: float, edge: float) -> list[float]:
    """Drop one or two prices that leap away and come straight back. A move that stays is real."""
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
