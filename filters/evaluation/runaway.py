"""Telling when a model's forecast has lost touch with the data.

Log scores hardly notice: a model can be sharp in the body, win the pool, and have tails that no market has.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from filters.numerics.distribution import Distribution, quantiles_in

LEAST_MOVES = 20  # before which a forecast is its prior's
_PROBABILITIES = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_BEYOND_LARGEST_MOVE = 3.0
_HEAVIEST_TAIL = 25.0  # the 0.1% quantile over the 10% one; 2.4 for a normal, and 12 for a t(2)


def find_runaways(forecasts: Mapping[str, Mapping[int, Distribution]], largest_move: float) -> dict[str, str]:
    """What is wrong with those forecasts that have run away. `largest_move` is that of about a year, up or down."""
    tables = [part.table for distributions in forecasts.values() for part in distributions.values()]
    rows = iter(quantiles_in(np.array(tables), _PROBABILITIES).tolist() if tables else ())
    faults = {name: _fault({days: next(rows) for days in own}, largest_move) for name, own in forecasts.items()}
    return {name: fault for name, fault in faults.items() if fault}


def _fault(quantiles: Mapping[int, Sequence[float]], largest_move: float) -> str | None:
    for days, (lowest, low, body_low, median, body_high, high, highest) in quantiles.items():
        reach = max(median - low, high - median) / math.sqrt(days)
        if reach > _BEYOND_LARGEST_MOVE * largest_move:
            return f"its 1% quantile at the horizon {days} is {reach / largest_move:.1f} times the largest recent move"
        body = (body_high - body_low) / 2
        if days == 1 and max(median - lowest, highest - median) > _HEAVIEST_TAIL * body:
            return f"its 0.1% quantile is over {_HEAVIEST_TAIL:g} times as far out as its 10% one"
    return None
