"""A statement's totals against its rows."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

_TOLERANCE = 0.001


class Summand(NamedTuple):
    """The value of a row."""

    value: float
    is_cash: bool


def shortfall(rows: Sequence[Summand], totals: Sequence[tuple[int, float]]) -> float:
    """What the rows lack of the last total that fits none of them. Each total comes with how many rows are above it.

    It fits a run of rows that ends or begins at it, with or without their cash.
    """
    sums = [[0.0, *accumulate(own.value * (with_cash or not own.is_cash) for own in rows)] for with_cash in (1, 0)]
    missing = 0.0
    since = 0
    for place, total in totals:
        slack = max(_TOLERANCE * abs(total), len(rows) / 2)
        runs = (own[place] - other for own in sums for other in own)
        if not any(abs(abs(run) - abs(total)) <= slack for run in runs):
            whole = sums[0]
            missing = min(total - whole[-1], total - (whole[place] - whole[since]), key=abs)
        since = place
    return missing
