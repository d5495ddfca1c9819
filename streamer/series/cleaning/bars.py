"""What a day's open, high, low and volume say about a large move."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import TypeGuard

from streamer.series.cleaning.splits import bounded
from streamer.series.days import DayBar
from streamer.series.events import Close

_DAYS = 20
_LEAST_DAYS = 5
_SURGE = 3.0  # times the usual volume or range
_CALM = 2.5


@dataclass(frozen=True)
class BarEvidence:
    """One day against the usual. A number that the feed did not give is None."""

    volume: float | None = None  # times the usual
    travelled: bool = False  # a good part of the move happened within the day
    calm: bool | None = None  # the day's range was ordinary
    gap: float | None = None  # the part of the move that was there at the open

    def surged(self, expected: float = 1.0) -> bool:
        return self.volume is not None and self.volume >= _SURGE * expected

    @property
    def turmoil(self) -> bool:
        return self.travelled or self.surged()


class Bars:
    """A series' latest volumes and ranges."""

    def __init__(self, in_points: bool) -> None:
        self._in_points = in_points
        self._volumes: deque[float] = deque(maxlen=_DAYS)
        self._ranges: deque[float] = deque(maxlen=_DAYS)

    def learn(self, close: Close) -> None:
        if close.volume:
            self._volumes.append(close.volume)
        if span := self._range(close):
            self._ranges.append(span)

    def split(self, ratio: float) -> None:
        """A split multiplies the number of shares that trade."""
        self._volumes = deque((bounded(volume * ratio) for volume in self._volumes), _DAYS)

    def distance(self, start: float, end: float) -> float:
        return end - start if self._in_points else 100 * (math.log(end) - math.log(start))

    def _range(self, close: Close) -> float:
        if close.open is None and close.high is None and close.low is None:
            return 0.0
        prices = filter(self._usable, (close.open, close.high, close.low, close.close))
        levels = [self.distance(close.close, price) for price in prices]
        return max(levels) - min(levels)

    def distances(self, close: Close) -> DayBar | None:
        """For the models. None without a high and a low."""
        opening, high, low = (
            float(f"{self.distance(close.close, price):.5g}") if self._usable(price) else None
            for price in (close.open, close.high, close.low)
        )
        return None if high is None or low is None else DayBar(opening, high, low)

    def _usable(self, price: float | None) -> TypeGuard[float]:
        return price is not None and (self._in_points or price > 0)

    def _disowns(self, close: Close, move: float) -> bool:
        """A close far outside its own day's range is no part of that day."""
        above = self.distance(close.high, close.close) if self._usable(close.high) else 0
        below = self.distance(close.close, close.low) if self._usable(close.low) else 0
        return max(above, below) > abs(move) / 4

    def read(self, close: Close, move: float, sd: float) -> BarEvidence:
        if self._disowns(close, move):
            return BarEvidence()
        volume = None
        if close.volume and len(self._volumes) >= _LEAST_DAYS:
            volume = close.volume / median(self._volumes)
        span = self._range(close)
        usual_span = median(self._ranges) if len(self._ranges) >= _LEAST_DAYS else 1.5 * sd
        wide = span > abs(move) / 2 or span > max(abs(move) / 4, _SURGE * usual_span)
        restless = math.sqrt(close.realized_variance or 0.0) > max(abs(move) / 3, _SURGE * sd)
        gap = move - self.distance(close.open, close.close) if self._usable(close.open) else None
        return BarEvidence(volume, wide or restless, span <= _CALM * usual_span if span else None, gap)
