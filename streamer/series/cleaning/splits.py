"""Which split fits a move. A split is new shares for one old, and a move is a log return in percent."""

import math

_RATIOS = (5 / 4, 4 / 3, 3 / 2, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000, 10000)
_CLEAR_ODDS = 200.0
_LARGE = 30.0  # a reading this large loses to one an eighth of its size, however wild the market has been


def after_split(move: float, split: float) -> float:
    """What is left of a move once a split is allowed for."""
    return move + 100 * math.log(split)


def bounded(ratio: float) -> float:
    return min(max(ratio, 1e-100), 1e100)  # the journal cannot hold an infinity


def is_small(split: float) -> bool:
    """Under 3-for-2, which is the size of many a bad day."""
    return max(split, 1 / split) < 1.4


def is_change_of_unit(split: float | None) -> bool:
    """As from pence to pounds."""
    return split is not None and round(max(split, 1 / split), 6) in (100, 1000)


def nearest_split(move: float) -> float:
    ratio = min(_RATIOS, key=lambda ratio: abs(after_split(-abs(move), ratio)))
    return ratio if move < 0 else 1 / ratio


def usual_split(move: float, sd: float) -> float | None:
    """The usual split, or change of unit, that an ordinary day would bring to this move."""
    split = nearest_split(move)
    tolerance = min(max(3 * sd, 4.0), 12 * abs(math.log(split)))
    return None if abs(after_split(move, split)) > tolerance else split


def clearly_likelier(move: float, other: float, sd: float) -> bool:
    """Whether `move` is an ordinary day's, and `other`, a second reading of the same prices, is not."""
    if abs(other) > max(_LARGE, 8 * abs(move)):
        return True
    # The ratio of two Student's t densities with four degrees of freedom.
    odds = ((2 + (other / sd) ** 2) / (2 + (move / sd) ** 2)) ** 2.5
    return odds > _CLEAR_ODDS and abs(move) < min(4 * sd, abs(other) / 3)
