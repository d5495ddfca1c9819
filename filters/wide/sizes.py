"""How large a series' next move should be, from moving means of the absolute moves before it."""

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import inline, kernel

_FAST, _MIDDLE, _SLOW = (1 - 0.5 ** (1 / half_life) for half_life in (5, 25, 150))
# The shares of the three means. Much of one factor's big move is its own news, and says little of the next day.
OF_A_FACTOR = (0.2, 0.45, 0.35)
OF_A_BOOK = (0.45, 0.35, 0.2)
_SD_OVER_MEAN = 1.3  # a normal's is 1.25, and a t(6)'s 1.33
_FIRST_MOVES = 31
LARGEST = 8.0  # in sds: of a standardised move, and of what the slower means learn from one day


@inline
def _median(values: Array, count: int) -> float:
    """Of the first few values, by insertion: numba's own takes seconds to compile."""
    ordered = np.empty(count)
    for k in range(count):
        place = k
        while place > 0 and ordered[place - 1] > values[k]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = values[k]
    return float((ordered[(count - 1) // 2] + ordered[count // 2]) / 2)


@inline
def _first_size(moves: Array) -> float:
    """The mean of the first moves, in which no outlier counts for more than a few typical ones."""
    first = np.empty(_FIRST_MOVES)
    count = 0
    for move in moves:
        if move != 0:
            first[count] = abs(move)
            count += 1
            if count == _FIRST_MOVES:
                break
    if count == 0:
        return 0.0
    cap = 2 * LARGEST * _median(first, count)
    total = 0.0
    for k in range(count):
        total += min(first[k], cap)
    return total / count


@kernel
def standardise(moves: Array, shares: tuple[float, float, float], leverage: float) -> tuple[Array, Array]:
    """For (series, dates): each move over its forecast sd, and the sd of each series' next move.

    A zero teaches nothing, so a thin stock's sd is that of the days on which it moves. With `leverage` a fall counts
    for that share more, and a rise for that share less.
    """
    standardised = np.zeros(moves.shape)
    sds = np.zeros(len(moves))
    for row in range(len(moves)):
        fast = middle = slow = _first_size(moves[row])
        sd = _SD_OVER_MEAN * fast
        for date in range(moves.shape[1]):
            move = moves[row, date]
            if move == 0:
                continue
            standardised[row, date] = min(max(move / sd, -LARGEST), LARGEST)
            size = abs(move) - leverage * move
            fast += _FAST * (size - fast)
            middle += _MIDDLE * (min(size, LARGEST * sd) - middle)
            slow += _SLOW * (min(abs(move), LARGEST * sd) - slow)
            sd = _SD_OVER_MEAN * (shares[0] * fast + shares[1] * middle + shares[2] * slow)
        sds[row] = sd
    return standardised, sds
