"""Signed quantities as people write them. A wrong sign or a wrong thousand is a wrong risk, so little is forgiven."""

import math
import re
from collections.abc import Sequence

from streamer.errors import UserError, shown
from streamer.market.files.cells.numbers import decimal_mark, doubtful_point, is_number, number, proves_mark
from streamer.market.files.containers.formats import Cell
from streamer.market.messages import Rejection

_WHOLE_OR_DECIMAL = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_BARE = re.compile(r"'?[-+]? ?[\d.,'’ ]+([eE][-+]?\d+)?|\([\d.,'’ ]+\)", re.ASCII)
_SAMPLED = 5000
_DASHES = str.maketrans("−–", "--")


def _minus_first(text: str) -> str:
    """Ledgers write it last, and word processors as a dash."""
    if not text.isascii():
        text = text.translate(_DASHES)
    return "-" + text[:-1] if text.endswith("-") and text[0].isdecimal() else text


def is_amount(cell: Cell) -> bool:
    return not isinstance(cell, str) or _WHOLE_OR_DECIMAL.fullmatch(cell) is not None or is_number(_minus_first(cell))


def signed_number(cell: Cell, mark: str) -> float | None:
    """None for a missing value, NaN for a cell that is no number."""
    return number(_minus_first(cell) if isinstance(cell, str) else cell, mark)


def quantity_mark(cells: Sequence[Cell], neighbours: Sequence[Cell], separator: str) -> tuple[str, str | None]:
    """The decimal mark, and a warning if it rests only on the separator.

    Three decimals are ordinary in a price, but 1.000 shares may well be a thousand.
    """
    # A few thousand cells nearly always settle it, and a cell with the other mark is then rejected as no number.
    if proves_mark(sample := cells[:: len(cells) // _SAMPLED + 1]):
        cells = sample
    cells = [_minus_first(cell) if isinstance(cell, str) else cell for cell in cells]
    mark = decimal_mark(cells, neighbours, separator)
    if proves_mark(cells) or proves_mark(neighbours) or (doubtful := doubtful_point(cells)) is None:
        return mark, None
    if separator != ",":
        raise UserError(
            f"the mark in {shown(doubtful)} could be for decimals or for thousands; "
            "say which is decimal with --decimal point or --decimal comma"
        )
    return mark, f"the point in {shown(doubtful)} is taken as decimal; if it marks thousands, use --decimal comma"


def quantity(cell: Cell, mark: str, is_cash: bool) -> float | None:
    """None for an empty cell. Raises Rejection."""
    if not isinstance(cell, str):
        return cell
    if mark == "." and _WHOLE_OR_DECIMAL.fullmatch(cell):
        return float(cell)
    text = _minus_first(cell)
    value = number(text, mark)
    if value is None and not text.startswith("#"):  # a spreadsheet's error is not an empty cell
        return None
    if value is None or math.isnan(value) or text.count("(") != text.count(")"):
        raise Rejection(f"the quantity {shown(cell)} is not a number")
    if not _BARE.fullmatch(text) and ("%" in text or not is_cash):
        raise Rejection(f"{shown(cell)} is not a plain number; a weight or a value is not a quantity")
    return value
