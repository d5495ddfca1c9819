"""Whether a file's prices still jump at the splits and dividends that it states."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array

_NEIGHBOURS = 20  # days on each side, whose moves show what is usual
_FIRST_SD = 0.02
_LEAST_SD = 0.002
_LARGE = 0.3  # the log of a split's ratio: 3-for-2 is large, and 4-for-3 is not
# Log odds of a jump against none.
_LEANING = 0.5
_LIKELY = 1.5
_PLAIN = 4.0


class SplitClaim(NamedTuple):
    """What the headings say is already in the prices."""

    has_splits: bool = False
    has_dividends: bool = False


class Basis(NamedTuple):
    """What is in a symbol's prices."""

    applied: Array  # by day, whether its split is
    has_dividends: bool
    overruled: bool = False  # the prices contradict the headings
    is_sure: bool = True


class _Move(NamedTuple):
    """From one price to the next, in logs."""

    days: list[int]  # of the splits that are stated in it
    size: float
    split: float  # the fall that the stated split would bring
    dividend: float  # and the stated dividend


def basis_of(prices: Array, splits: Array, dividends: Array, claim: SplitClaim) -> Basis:
    """What the headings claim, unless the prices say otherwise. A split in doubt is left for the series to check."""
    is_split = splits != 1
    claimed = Basis(is_split & claim.has_splits, claim.has_dividends)
    if not is_split.any():
        return claimed
    moves = _moves(prices, splits, dividends)
    odds = {k: _odds(move.size, move.split, _usual(moves, k)) for k, move in enumerate(moves) if move.split}
    one_jumps = max(odds.values(), default=0) > _PLAIN
    if not claim.has_splits:
        large = [k for k in odds if abs(moves[k].split) > _LARGE]
        flat = all(odds[k] < -_LIKELY and abs(moves[k].size / moves[k].split) < 0.5 for k in large)
        return Basis(is_split, claim.has_dividends, overruled=True) if large and flat and not one_jumps else claimed
    if sum(odds.values()) < _LEANING and not one_jumps:
        return claimed
    # Where only some splits jump, the vendor did adjust the prices, and missed those.
    applied = np.zeros(len(splits), bool)
    applied[[day for k in odds if odds[k] <= -_PLAIN for day in moves[k].days]] = True
    is_raw = sum(odds.values()) > _LIKELY and not applied.any()
    has_dividends = claim.has_dividends and (not is_raw or _dividend_odds(moves) < -_PLAIN)
    return Basis(applied, has_dividends, overruled=True, is_sure=min(map(abs, odds.values())) > _PLAIN)


def _moves(prices: Array, splits: Array, dividends: Array) -> list[_Move]:
    priced = []
    days: list[int] = []
    for day, (price, split, dividend) in enumerate(np.column_stack([prices, splits, dividends]).tolist()):
        days += [day] * (split != 1)  # on a row without a price, it shows in the next
        if price > 0:
            fall = sum(math.log(splits[stated]) for stated in days)
            priced.append(_Move(days, math.log(price), fall, math.log1p(dividend / price)))
            days = []
    return [day._replace(size=day.size - before.size) for before, day in pairwise(priced)]


def _usual(moves: Sequence[_Move], index: int) -> float:
    """The standard deviation of the moves around one."""
    around = moves[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
    sizes = [abs(move.size) for move in around if not move.split]
    return max(1.25 * fmean(sizes), _LEAST_SD) if len(sizes) >= 5 else _FIRST_SD


def _odds(move: float, fall: float, sd: float) -> float:
    """The log odds that a move includes this fall, if ordinary moves are Student's t with 4 degrees of freedom."""
    return 2.5 * (math.log1p((move / sd) ** 2 / 4) - math.log1p(((move + fall) / sd) ** 2 / 4))


def _dividend_odds(moves: Sequence[_Move]) -> float:
    return sum(
        _odds(move.size, move.dividend, _usual(moves, k))
        for k, move in enumerate(moves)
        if move.dividend and not move.split
    )
