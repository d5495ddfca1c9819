"""Telling a bar by its numbers, where no heading that is known names its columns."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, permutations
from statistics import fmean, median
from typing import NamedTuple

Numbers = Mapping[int, Sequence[float]]  # by column, the same few consecutive rows, oldest first
_LEAST_ROWS = 3
_MOST_COLUMNS = 16
_WIDEST = 8.0  # usual moves, for a day's range; a yield curve's ends lie further apart
_CLEAR = 0.6


class Shape(NamedTuple):
    """A column that is always the highest, one that is always the lowest, and those between them."""

    high: int
    low: int
    inner: list[int]


def _lies_within(values: Sequence[float], lows: Sequence[float], highs: Sequence[float]) -> bool:
    rows = zip(lows, values, highs, strict=True)
    return sum(low <= value <= high < 1.5 * low for low, value, high in rows) > 0.95 * len(values)


def shape_of(numbers: Numbers) -> Shape | None:
    """The one with the most columns."""
    columns = [column for column in numbers if len(numbers[column]) >= _LEAST_ROWS][:_MOST_COLUMNS]
    shapes = []
    for high, low in permutations(columns, 2):
        others = (column for column in columns if column not in (high, low))
        if inner := [column for column in others if _lies_within(numbers[column], numbers[low], numbers[high])]:
            span = median(top - bottom for top, bottom in zip(numbers[high], numbers[low], strict=True))
            if 0 < span <= _WIDEST * fmean(abs(b - a) for a, b in pairwise(numbers[inner[0]])):
                shapes.append(Shape(high, low, inner))
    return max(shapes, key=lambda shape: len(shape.inner), default=None)


def open_and_close(numbers: Numbers, shape: Shape) -> tuple[int, int] | None:
    """A day opens near the last close. None unless that shows clearly which column is which."""
    if len(shape.inner) != 2 or len(numbers[shape.high]) < 12:
        return None

    def gap(opens: int, closes: int) -> float:
        return fmean(abs(start - end) for start, end in zip(numbers[opens][1:], numbers[closes], strict=False))

    return next(((a, b) for a, b in permutations(shape.inner) if gap(a, b) < _CLEAR * gap(b, a)), None)
