"""Telling counts and codes from prices by their numbers, where no heading that is known says so."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median

_LEAST_ROWS = 5
_CALENDAR_STEPS = (range(1, 2), range(7, 8), range(28, 34))  # in days; a month may end on a weekend
_LEAST_VOLUME = 1000
_WILD = 0.1  # a volume's usual step, in logarithms, is about 0.25
_CALMER = 4  # a price's is many times smaller


def counts_rows(values: Sequence[float], before_dates: bool) -> bool:
    """After the dates, only a count from the start is sure not to be a made-up price."""
    steps = {later - earlier for earlier, later in pairwise(values)}
    return len(values) >= _LEAST_ROWS and steps in ({1}, {-1}) and (before_dates or min(values) == 1)


def counts_days(texts: Sequence[str]) -> bool:
    """As a spreadsheet's dates from 1954 to 2064 do once they have lost their format: one way, by a calendar's step."""
    if len(texts) < _LEAST_ROWS or not all(re.fullmatch(r"[2-5]\d{4}", text, re.ASCII) for text in texts):
        return False
    steps = [int(later) - int(earlier) for earlier, later in pairwise(texts)]
    if min(steps) <= 0 <= max(steps):
        return False
    return any(2 * sum(abs(step) in usual for step in steps) > len(steps) for usual in _CALENDAR_STEPS)


def is_one_code(texts: Iterable[str]) -> bool:
    """The same long run of digits in every row. Cash, at 1 or 100, is shorter."""
    distinct = set(texts) - {""}
    return len(distinct) == 1 and re.fullmatch(r"\d{5,}", distinct.pop()) is not None


def _usual_step(values: Sequence[float]) -> float:
    return median(abs(math.log(later / earlier)) for earlier, later in pairwise(values))


def has_volume_beside_price(columns: Sequence[Sequence[float]]) -> bool:
    """Whether one of these columns of positive numbers leaps between large whole ones, while another creeps."""
    columns = [values for values in columns if len(values) >= _LEAST_ROWS]
    whole = [values for values in columns if median(values) >= _LEAST_VOLUME and all(map(float.is_integer, values))]
    wildest = max(map(_usual_step, whole), default=0.0)
    return wildest > _WILD and wildest > _CALMER * min(map(_usual_step, columns))
