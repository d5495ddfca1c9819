"""Whether a file's prices still jump at the splits and dividends that it states."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from streamer.market.files.prices.bars import Column

_NEIGHBOURS = 20  # days on each side, whose moves show what is usual
_FIRST_SD = 0.02
_LEAST_SD = 0.002
_LARGE = 0.3  # the log of a split's ratio: 3-for-2 is large, and 4-for-3 is not
# Log odds of a jump against none.
_LEANING = 0.5
_LIKELY = 1.5
_PLAIN = 4.0


class Basis(NamedTuple):
    """What is already in a symbol's prices, and so must not be applied again."""

    has_splits: bool
    has_dividends: bool


class _Move(NamedTuple):
    """From one price to the next, in logs."""

    size: float
    split: float  # the fall that the stated split would bring
    dividend: float  # and the stated dividend


def basis_of(prices: Column, splits: Column, dividends: Column, claimed: Basis) -> Basis:
    """What the headings claim, unless the prices say otherwise. A split in doubt is kept, for the series to check."""
    if all(split in (None, 0, 1) for split in splits):
        return claimed
    moves = _moves(prices, splits, dividends)
    odds = {k: _odds(move.size, move.split, _usual(moves, k)) for k, move in enumerate(moves) if move.split}
    one_jumps = max(odds.values(), default=0) > _PLAIN
    if not claimed.has_splits:
        large = [k for k in odds if abs(moves[k].split) > _LARGE]
        flat = all(odds[k] < -_LIKELY and abs(moves[k].size / moves[k].split) < 0.5 for k in large)
        return claimed._replace(has_splits=bool(large) and flat and not one_jumps)
    if sum(odds.values()) < _LEANING and not one_jumps:
        return claimed
    # Where only some splits jump, the vendor did adjust the prices, and missed those.
    as_traded = sum(odds.values()) > _LIKELY and min(odds.values()) > -_PLAIN
    has_dividends = claimed.has_dividends and (not as_traded or _dividend_odds(moves) < -_PLAIN)
    return Basis(has_splits=False, has_dividends=has_dividends)


def _usable(value: float | None) -> float:
    return value if value and 1e-100 <= value <= 1e100 else 0.0


def _moves(prices: Column, splits: Column, dividends: Column) -> list[_Move]:
    priced = []
    split = 0.0
    for close, stated, dividend in zip(prices, splits, dividends, strict=True):
        split += math.log(_usable(stated) or 1)  # on a row without a price, it shows in the next
        if price := _usable(close):
            priced.append(_Move(math.log(price), split, math.log1p(_usable(dividend) / price)))
            split = 0.0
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
