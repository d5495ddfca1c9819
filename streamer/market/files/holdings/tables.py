"""The tables in a sheet, among its titles, its small print and each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

from streamer.market.files.cells.dates import as_text, is_written_date
from streamer.market.files.cells.names import folded
from streamer.market.files.cells.numbers import is_missing
from streamer.market.files.containers.formats import Cell, Grid, cell_at, width_of
from streamer.market.files.holdings.headings import role_and_rank
from streamer.market.files.holdings.quantities import is_amount

IDENTITIES = ("symbol", "identifier", "name")
AMOUNTS = ("quantity", "short_quantity", "either", "value", "local_value", "notional", "weight")
_LONGEST_HEADING = 80
_SEARCHED_ROWS = 100


@dataclass(eq=False, repr=False)
class FoundTable:
    """Its rows go by their lines. `roles` are those of its headings, with any that the user has given."""

    grid: Grid
    line: int
    headings: list[str]
    roles: list[str | None]
    section: str = ""  # where each row begins with the name of its table
    rows: dict[int, list[Cell]] = field(default_factory=dict)
    neighbours: Sequence["FoundTable"] = ()  # all those of its sheet

    @property
    def lists_amounts(self) -> bool:
        return not (set(self.roles).isdisjoint(IDENTITIES) or set(self.roles).isdisjoint(AMOUNTS))

    @cached_property
    def last_of_run(self) -> int:
        """The last line before the first gap."""
        return next(line for line in count(self.line) if line + 1 not in self.rows)

    @property
    def name(self) -> str:
        return self.section or ",".join(filter(None, self.headings))


def roles_of(headings: Iterable[str], given: Mapping[str, str]) -> list[str | None]:
    """`given` has the user's heading for some roles, which no other column then has."""
    named = {folded(heading): role for role, heading in given.items()}
    found = ((named.get(folded(heading)), role_and_rank(heading)[0]) for heading in headings)
    return [role or (usual if usual not in given else None) for role, usual in found]


def _is_words(row: list[Cell]) -> bool:
    filled = [cell for cell in row if cell != ""]
    return len(filled) > 1 and not any(
        is_amount(cell) or is_written_date(cell) or len(str(cell)) > _LONGEST_HEADING or cell in ("-", "--", "N/A")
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
    if "long_quantity" in roles and "quantity" not in roles:
        roles[roles.index("long_quantity")] = "quantity"
    else:
        roles = [None if role == "short_quantity" else role for role in roles]
    if set(roles).isdisjoint(IDENTITIES) and {"quantity", "price", "value"} <= set(roles) and not (roles[0] or section):
        roles[0] = "name"
    table = FoundTable(grid, line, headings, roles, section)
    known = len(set(roles) - {None})
    is_whole = 2 - bool(known) < width_of(following) <= width_of(row) < 2 * sum(map(bool, headings))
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
    found_all = list(tables.values())
    for table in found_all:
        table.neighbours = found_all
    return found_all


def has_amounts(table: FoundTable) -> bool:
    """Whether any row has one, or states with a date alone that the book is flat."""
    places = [place for place, role in enumerate(table.roles) if role in (*AMOUNTS, "date")]
    if "quantity" not in table.roles:
        places = [place for place in places if table.roles[place] != "date"]
    cells = (cell_at(row, place) for row in table.rows.values() for place in places)
    return any(not is_missing(cell) and any(map(str.isdecimal, as_text(cell))) for cell in cells)


def text_around(table: FoundTable, lines: Sequence[int]) -> tuple[list[str], list[str]]:
    """The remarks above the first of these lines, and those below the last."""
    above = range(1, min(min(lines), _SEARCHED_ROWS))
    below = range(max(max(lines), len(table.grid.rows) - _SEARCHED_ROWS) + 1, len(table.grid.rows) + 1)

    dated = [own for own in table.neighbours if not {"date", "trade_date"}.isdisjoint(own.roles)]

    def is_remark(line: int) -> bool:
        """One that follows a dated table is set apart from it, and short."""
        owner = next((own for own in dated if line in own.rows), None)
        return owner is None or (sum(map(bool, owner.rows[line])) < 3 and line > owner.last_of_run)

    def remarks(span: range) -> list[str]:
        return [" ".join(filter(None, map(as_text, table.grid.rows[line - 1]))) for line in filter(is_remark, span)]

    return remarks(above), remarks(below)
