"""The tables in a sheet, among its titles, its small print and each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from streamer.market.files.cells.dates import as_text, is_written_date
from streamer.market.files.cells.names import folded
from streamer.market.files.cells.numbers import is_missing, is_number
from streamer.market.files.containers.formats import Cell, Grid, cell_at, width_of
from streamer.market.files.holdings.headings import role_and_rank

IDENTITIES = ("symbol", "identifier", "name")
AMOUNTS = ("quantity", "either", "value", "local_value", "notional", "weight")
_LONGEST_HEADING = 80


@dataclass
class FoundTable:
    """Its rows go by their lines. `roles` are those of its headings, with any that the user has given."""

    grid: Grid
    line: int
    headings: list[str]
    roles: list[str | None]
    section: str = ""  # where each row begins with the name of its table
    rows: dict[int, list[Cell]] = field(default_factory=dict)

    @property
    def lists_amounts(self) -> bool:
        return not (set(self.roles).isdisjoint(IDENTITIES) or set(self.roles).isdisjoint(AMOUNTS))

    @property
    def name(self) -> str:
        return self.section or ",".join(filter(None, self.headings))[:60]


def roles_of(headings: Iterable[str], given: Mapping[str, str]) -> list[str | None]:
    """`given` has the user's heading for some roles, which no other column then has."""
    named = {folded(heading): role for role, heading in given.items()}
    found = ((named.get(folded(heading)), role_and_rank(heading)[0]) for heading in headings)
    return [role or (usual if usual not in given else None) for role, usual in found]


def _is_words(row: list[Cell]) -> bool:
    filled = [cell for cell in row if cell != ""]
    return len(filled) > 1 and not any(
        is_number(cell) or is_written_date(cell) or len(str(cell)) > _LONGEST_HEADING or cell in ("-", "--", "N/A")
        for cell in filled
    )


def _table_at(grid: Grid, line: int, given: Mapping[str, str], is_set_apart: bool) -> FoundTable | None:
    """One with no known heading must stand apart, and be as wide as its first row."""
    row = grid.rows[line - 1]
    if not _is_words(row):
        return None
    following = grid.rows[line] if line < len(grid.rows) else []
    headings = [as_text(cell) for cell in row]
    section = headings[0] if headings[0] == cell_at(following, 0) else ""
    roles = roles_of(["" if section and not place else own for place, own in enumerate(headings)], given)
    table = FoundTable(grid, line, headings, roles, section)
    known = len(set(roles) - {None})
    is_whole = 2 < width_of(following) <= width_of(row) < 2 * sum(map(bool, headings))
    return table if table.lists_amounts or known > 2 or (is_whole and (is_set_apart or known > 1)) else None


def tables_in(grid: Grid, given: Mapping[str, str]) -> list[FoundTable]:
    """A header that is repeated, as on each page, goes on with its table."""
    tables: dict[tuple[str, ...], FoundTable] = {}
    table = None
    is_set_apart = True
    for line, row in enumerate(grid.rows, 1):
        if not any(cell != "" for cell in row):
            is_set_apart = True
            continue
        if table and table.section and row[0] != table.section:
            table = None
        if found := _table_at(grid, line, given, is_set_apart or table is None):
            table = tables.setdefault(tuple(found.headings), found)
        elif table:
            table.rows[line] = row
        is_set_apart = False
    return list(tables.values())


def has_amounts(table: FoundTable) -> bool:
    """Whether any row has one, or states with a date alone that the book is flat."""
    places = [place for place, role in enumerate(table.roles) if role in (*AMOUNTS, "date")]
    if "quantity" not in table.roles:
        places = [place for place in places if table.roles[place] != "date"]
    cells = (cell_at(row, place) for row in table.rows.values() for place in places)
    return any(not is_missing(cell) and any(map(str.isdecimal, as_text(cell))) for cell in cells)


def text_around(grid: Grid, lines: Sequence[int]) -> tuple[list[str], list[str]]:
    """The rows above the first of these lines, and those below the last."""
    above = grid.rows[: min(lines) - 1][:100]
    below = grid.rows[max(lines) :][-100:]
    first, second = ([" ".join(filter(None, map(as_text, row))) for row in rows] for rows in (above, below))
    return first, second
