"""A stress in reverse: the moves that most likely lie behind a loss."""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from streamer.valuation.accounts import BookExposure
from streamer.valuation.gains import GainsTable
from streamer.valuation.marks import ValuedBook

_MOSTLY = 0.5


class LikelyMove(NamedTuple):
    """One series' expected change given the loss, and what that change gains the book in money."""

    symbol: str
    change: float  # as it is quoted: in percent, or else in points
    in_points: bool
    gain: float


def reverse(exposure: BookExposure, loss: float, level: float = 0.01, most: int = 5) -> list[LikelyMove]:
    """Those that lose most, in that order. The gains of all series sum to minus the loss, as the parts of ES do.

    It is empty for a book without risk, or with too short a past.
    """
    table = exposure.table
    if table is None or table.backcast.too_short:
        return []
    backcast = table.backcast
    gross = exposure.book.gross
    if backcast.share_of_options > _MOSTLY:
        changes, gains = _nearest_scenario(table, exposure.book, loss)
    else:
        changes = -100 * loss / gross * backcast.marginal_shortfalls([level])[0]
        gains = changes * backcast.exposures * gross / 100
    moves = []
    for row in np.argsort(gains, kind="stable")[:most]:
        factor = table.factors[row]
        change = float(changes[row])
        quoted = -change / max(1 + change / 100, 0.01) if factor.inverted else change
        moves.append(LikelyMove(factor.symbol, quoted, bool(backcast.scenarios.in_points[row]), float(gains[row])))
    return [move for move in moves if move.gain < 0]


def _nearest_scenario(table: GainsTable, book: ValuedBook, loss: float) -> tuple[Array, Array]:
    """Options may lose on a move either way, whose mean is none. Each factor's gain is from its change alone."""
    backcast = table.backcast
    day = np.argmin(np.abs(backcast.revalued.known * book.gross / 100 + loss))
    changes = backcast.filtered_changes[:, day]
    return changes, table.gains_at_once(np.diag(changes))
