"""What the network sees: moving means at several speeds, each over the series' own level, so no unit matters."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel

# A day's inputs, NaN where missing.
DAY, MOVE, GAP, VARIANCE, VOLUME, INDEX_MOVE, INDEX_VARIANCE = range(7)
# The rows of the moving means. Each `HAS_` row is the weight that the others of its kind have gathered.
SIZE, RANGE, NIGHT, SIGNED, HAS_MOVE, HAS_BAR = range(6)
INDEX_SIZE, INDEX_RANGE, INDEX_SIGNED, TOGETHER, HAS_INDEX, TRADED, HAS_VOLUME = range(6, 13)
_DECAYS = (0.0, 0.6, 0.87, 0.96, 0.99, 0.997)
_SPEEDS = len(_DECAYS)
_QUICK, _MONTHS, _YEAR = 2, 3, 4  # among the speeds
_KEPT_DAYS = 384  # of surprises, by the calendar: a year and the days around it
_QUARTER = 91
_SD_TO_SIZE = math.sqrt(2 / math.pi)
_LARGEST = 12.0  # a day's size counts up to this many levels
FEATURES = 79


@dataclass
class FeatureState:
    """All that the features are made of."""

    means: Array = field(default_factory=lambda: np.zeros((HAS_VOLUME + 1, _SPEEDS)))
    surprises: Array = field(default_factory=lambda: np.zeros((2, _KEPT_DAYS)))  # of size and of volume
    last_day: Array = field(default_factory=lambda: np.zeros(1))

    def take(self, days: Array) -> tuple[Array, Array]:
        """From inputs (days, 7), each day's features and level. The level is 0 until something has moved."""
        features = np.zeros((len(days), FEATURES), np.float32)
        levels = np.zeros(len(days))
        _take(self.means, self.surprises, self.last_day, days, features, levels)
        return features, levels


@kernel
def _take(means: Array, surprises: Array, last_day: Array, days: Array, features: Array, levels: Array) -> None:
    for t in range(len(days)):
        today = int(days[t, DAY])
        for day in range(max(int(last_day[0]) + 1, today - _KEPT_DAYS), today + 1):
            surprises[0, day % _KEPT_DAYS] = 0.0
            surprises[1, day % _KEPT_DAYS] = 0.0
        last_day[0] = today
        _learn(means, surprises, days[t])
        levels[t] = _level(means, SIZE, RANGE, HAS_MOVE)
        if levels[t] > 0:
            at = _describe_own(means, levels[t], features[t])
            at = _describe_index(means, levels[t], features[t], at)
            _describe_calendar(surprises, today, features[t], at)


@kernel
def _mean(means: Array, row: int, weight: int, speed: int) -> float:
    return float(means[row, speed] / means[weight, speed]) if means[weight, speed] > 1e-12 else 0.0


@kernel
def _level(means: Array, sizes: int, ranges: int, weight: int) -> float:
    total = 0.0
    for speed in range(_MONTHS, _YEAR + 1):
        total += _mean(means, sizes, weight, speed) + _mean(means, ranges, weight, speed)
    return total / 4


@kernel
def _add(means: Array, row: int, value: float) -> None:
    for speed in range(_SPEEDS):
        means[row, speed] = _DECAYS[speed] * means[row, speed] + (1 - _DECAYS[speed]) * value


@inline
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _learn(means: Array, surprises: Array, day: Array) -> None:
    """Without a bar, the move stands in for its parts."""
    level = _level(means, SIZE, RANGE, HAS_MOVE)
    usual = (_mean(means, SIZE, HAS_MOVE, _QUICK) + _mean(means, RANGE, HAS_MOVE, _QUICK)) / 2
    # Not while the level rests on a few days, which may have been very quiet.
    limit = _LARGEST * level if level > 0 and means[HAS_MOVE, _QUICK] > 0.9 else math.inf
    move = _within(day[MOVE], limit)
    has_bar = day[VARIANCE] > 0
    spread = min(_SD_TO_SIZE * math.sqrt(day[VARIANCE]), limit) if has_bar else abs(move)
    night = min(abs(day[GAP]), limit) if has_bar and not math.isnan(day[GAP]) else 0.4 * abs(move)
    _add(means, SIZE, abs(move))
    _add(means, RANGE, spread)
    _add(means, NIGHT, night)
    _add(means, SIGNED, move)
    _add(means, HAS_MOVE, 1.0)
    _add(means, HAS_BAR, 1.0 if has_bar else 0.0)
    slot = int(day[DAY]) % _KEPT_DAYS
    if level > 0:
        surprises[0, slot] = max(math.log((spread + night + abs(move) / 2) / (usual + level) + 1e-9), 0.0)

    has_index = not math.isnan(day[INDEX_MOVE])
    market = day[INDEX_MOVE] if has_index else 0.0
    has_range = has_index and day[INDEX_VARIANCE] > 0
    _add(means, INDEX_SIZE, abs(market))
    _add(means, INDEX_RANGE, _SD_TO_SIZE * math.sqrt(day[INDEX_VARIANCE]) if has_range else abs(market))
    _add(means, INDEX_SIGNED, market)
    _add(means, TOGETHER, move * np.sign(market))
    _add(means, HAS_INDEX, 1.0 if has_index else 0.0)

    has_volume = day[VOLUME] > 0
    traded = math.log(day[VOLUME]) if has_volume else 0.0
    if has_volume and means[HAS_VOLUME, _MONTHS] > 0.1:
        surprises[1, slot] = min(max(traded - _mean(means, TRADED, HAS_VOLUME, _MONTHS) - 0.2, 0.0), 2.0)
    _add(means, TRADED, traded)
    _add(means, HAS_VOLUME, 1.0 if has_volume else 0.0)


@kernel
def _describe(means: Array, rows: tuple[int, int, int], weight: int, level: float, out: Array, at: int) -> int:
    """Two rows of sizes and one of signed moves, at each speed. Returns the next free place."""
    for speed in range(_SPEEDS):
        decay = _DECAYS[speed]
        # What has been missing lately fades to nothing, which says "as usual".
        trust = min(means[weight, speed] / means[HAS_MOVE, speed], 1.0)
        for k in range(2):
            size = _mean(means, rows[k], weight, speed) / level
            out[at + k] = trust * _within(math.log(0.15 + 0.85 * size), 3.0)
        out[at + 2] = _within(means[rows[2], speed] / level * math.sqrt((1 + decay) / (1 - decay)), 6.0) / 2
        at += 3
    return at


@kernel
def _describe_own(means: Array, level: float, out: Array) -> int:
    at = _describe(means, (SIZE, RANGE, SIGNED), HAS_MOVE, level, out, 0)
    usual_volume = _mean(means, TRADED, HAS_VOLUME, _YEAR)
    for speed in range(_SPEEDS - 1):
        out[at] = math.log(0.15 + 2 * _mean(means, NIGHT, HAS_MOVE, speed) / level)
        at += 1
        if speed < _YEAR:
            trust = means[HAS_VOLUME, speed] / means[HAS_MOVE, speed]
            out[at] = trust * _within(_mean(means, TRADED, HAS_VOLUME, speed) - usual_volume, 2.0)
            at += 1
    out[at] = means[HAS_BAR, 0]
    out[at + 1] = _mean(means, HAS_BAR, HAS_MOVE, _MONTHS)
    out[at + 2] = _mean(means, HAS_VOLUME, HAS_MOVE, _MONTHS)
    for speed in range(1, 4):  # how young the series is
        out[at + 2 + speed] = 1 - means[HAS_MOVE, speed]
    return at + 6


@kernel
def _describe_index(means: Array, level: float, out: Array, at: int) -> int:
    market_level = _level(means, INDEX_SIZE, INDEX_RANGE, HAS_INDEX)
    if market_level > 0:
        _describe(means, (INDEX_SIZE, INDEX_RANGE, INDEX_SIGNED), HAS_INDEX, market_level, out, at)
    at += 3 * _SPEEDS
    recent = _mean(means, HAS_INDEX, HAS_MOVE, _MONTHS)
    out[at] = means[HAS_INDEX, 0]
    out[at + 1] = recent
    out[at + 2] = _within(means[TOGETHER, _MONTHS] / means[HAS_MOVE, _MONTHS] / level, 1.5)
    out[at + 3] = _within(means[TOGETHER, _YEAR] / means[HAS_MOVE, _YEAR] / level, 1.5)
    return at + 4


@kernel
def _largest(ring: Array, first: int, last: int) -> float:
    largest = 0.0
    for day in range(first, last + 1):
        largest = max(largest, ring[day % _KEPT_DAYS])
    return largest


@kernel
def _describe_calendar(surprises: Array, today: int, out: Array, at: int) -> None:
    """Results come out each quarter, mostly on the same weekday, so a surprise tends to echo."""
    weekday = (today - 1) % 7
    tomorrow = today + (7 - weekday if weekday >= 4 else 1)
    for row in range(2):
        ring = surprises[row]
        for quarters in range(1, 5):
            then = tomorrow - quarters * _QUARTER
            if quarters == 1 or quarters == 4:
                out[at] = ring[then % _KEPT_DAYS]
                out[at + 1] = _largest(ring, then - 1, then + 1)
                out[at + 2] = max(ring[(then - 7) % _KEPT_DAYS], ring[(then + 7) % _KEPT_DAYS])
                at += 3
            else:
                out[at] = ring[then % _KEPT_DAYS]
                at += 1
        out[at] = _largest(ring, today - 20, today)
        out[at + 1] = _largest(ring, tomorrow - _QUARTER - 5, tomorrow - _QUARTER + 9)
        at += 2
    day_of_year = (tomorrow - 1) % 365.2425
    out[at] = 1.0 if weekday >= 4 else 0.0
    out[at + 1] = 1.0 if weekday == 3 else 0.0
    out[at + 2] = 1.0 if day_of_year > 354.5 else 0.0
    out[at + 3] = 1.0 if day_of_year < 3.5 else 0.0
