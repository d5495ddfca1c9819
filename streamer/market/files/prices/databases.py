"""The research databases' own ways of writing prices and corporate actions."""

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

Columns = dict[str, list[Any]]  # by the message's field, a value or None for each row
FACTORS = ("split_gain", "split_total")  # the new shares for each old one, less 1; the splits that are still to come


def without_signs(values: Sequence[float | None]) -> list[float | None]:
    """CRSP marks the midpoint of a bid and an ask by a minus, and no price by 0."""
    return [abs(value) if value else None for value in values]


def _is_usable(value: float | None) -> bool:
    return value is not None and 0 < value < math.inf


def as_splits(fields: Columns, rows: Sequence[int]) -> None:
    """Writes one symbol's `split` from its factors. `rows` are oldest first."""
    splits = fields["split"]
    if gains := fields.get("split_gain"):
        for row in rows:
            splits[row] = 1 + gains[row] if gains[row] and _is_usable(1 + gains[row]) else None
    elif totals := fields.get("split_total"):
        for before, row in pairwise(row for row in rows if _is_usable(totals[row])):
            splits[row] = float(f"{totals[before] / totals[row]:.6g}") if totals[before] != totals[row] else None
    dividends = fields.get("dividend", [])
    for row in rows if dividends else ():
        # A spin-off is given twice: as a factor, and as what it was worth.
        split, price, paid = splits[row], fields["close"][row], dividends[row]
        if split and price and paid and math.isclose(paid / price, split - 1, rel_tol=0.1):
            dividends[row] = None


def merge_events(fields: Columns, rows: Sequence[int], dates: Sequence[Hashable], cells: Sequence[Any]) -> None:
    """CRSP gives a day a row for each of its distributions. The first gets them all, and the others no price."""
    closes, dividends, splits = fields["close"], fields.get("dividend"), fields.get("split")
    kept = rows[0]
    for before, row in pairwise(rows):
        if dates[row] != dates[kept] or closes[row] != closes[kept]:
            kept = row
            continue
        if dividends and cells[row] != cells[before]:
            dividends[kept] = ((dividends[kept] or 0.0) + (dividends[row] or 0.0)) or None
        if splits and splits[row] and cells[row] != cells[before]:
            splits[kept] = (splits[kept] or 1.0) * splits[row]
        for column in fields.values():
            column[row] = column[row] if column is fields["date"] else None
