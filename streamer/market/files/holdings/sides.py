"""Which rows of holdings are short, where their quantities have no sign."""

import re
from bisect import bisect_left
from functools import cached_property

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import folded
from streamer.market.files.cells.numbers import truth
from streamer.market.files.containers.formats import Cell
from streamer.market.files.holdings.listing import Listing
from streamer.market.messages import Rejection

_SIGNS = {
    **dict.fromkeys(("long", "l", "buy", "b", "+", "1", "+1", "cash", "margin"), 1),
    **dict.fromkeys(("short", "s", "sell", "-", "-1"), -1),
}
_OF_TIME = r"(?![ -]?(term|dated|duration|maturity|name))"
_SHORT = re.compile(rf"\bshorts?\b{_OF_TIME}")
_LONG = re.compile(rf"\blongs?\b{_OF_TIME}")
_KINDS = r"(positions?|holdings|(common )?stocks?|equity|equities|securities|investments|book)"
_A_GROUP = re.compile(rf"({_KINDS}\W+)?(sold )?(shorts?|longs?)( {_KINDS})?[\W\d]*")
_OF_A_TAX_LOT = re.compile(r"term|period|duration")


class Sides:
    """By a column, or else by the heading of the rows' group or sheet."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._columns = listing.columns

    def signed(self, amount: float, line: int) -> float:
        """A short may be written with its minus or without. Raises Rejection."""
        side = self._columns.cell(self._listing.rows[line], "side")
        if not amount or "side" not in self._columns.places:
            return -abs(amount) if self._is_under_shorts(line) else amount
        sign = self._sign_of(side)
        if sign > 0 > amount:
            raise Rejection(f"it is long, but its quantity is {amount:g}")
        return sign * abs(amount)

    def _sign_of(self, side: Cell) -> int:
        heading = folded(self._columns.heading("side"))
        if _SHORT.search(heading) and not _LONG.search(heading) and (side == "" or truth(side) is not None):
            return -1 if truth(side) else 1
        if (sign := _SIGNS.get(folded(as_text(side)))) is None:
            raise Rejection(f"the side {shown(side)} is neither long nor short")
        return sign

    @cached_property
    def _groups(self) -> tuple[list[int], list[bool]]:
        """The lines that head a group of longs or of shorts, and which. Those of other groups change nothing."""
        grid = self._listing.table.grid
        remarks = ((line, row) for line, row in enumerate(grid.rows, 1) if line not in self._listing.rows)
        labels = [(line, as_text(filled[0])) for line, row in remarks if len(filled := list(filter(None, row))) == 1]
        named = ((line, folded(text).replace("_", " ")) for line, text in [(0, grid.stem), *labels])
        groups = [(line, text) for line, text in named if _A_GROUP.fullmatch(text)]
        return [line for line, _ in groups], [not _LONG.search(text) for _, text in groups]

    def _is_under_shorts(self, line: int) -> bool:
        lines, are_short = self._groups
        return bool(place := bisect_left(lines, line)) and are_short[place - 1]

    def refuse_unread(self) -> None:
        """For a book with no short. Without that column, every short would pass for a long. Raises UserError."""
        columns = self._columns
        for place, heading in enumerate(columns.headings if "side" not in columns.places else ()):
            words = {folded(as_text(cell)) for cell in set(columns.sample(place))}
            names_sides = bool(words & {"short", "sell"}) or words == {"l", "s"}
            is_read = columns.table.roles[place] in ("symbol", "name") or place == columns.places.get("short_quantity")
            is_about_shorts = _SHORT.search(folded(heading)) and len(heading) < 16 and words - {"0", "n", "no", "false"}
            if (names_sides or is_about_shorts) and not is_read and not _OF_A_TAX_LOT.search(folded(heading)):
                raise UserError(
                    f"no quantity is negative, but the column {shown(heading)} seems to tell shorts from longs; "
                    f"if it does, give --columns {shown(f'side={heading}')}, and otherwise remove it"
                )
