"""Repairs for tables that spread one thing over several rows or columns. Every row keeps its line."""

import re
from dataclasses import replace
from itertools import pairwise

from streamer.errors import shown
from streamer.market.files.cells.dates import as_text, is_written_date
from streamer.market.files.cells.names import WEAK_SYMBOLS, are_fields, key_of, part_of_date, role_of
from streamer.market.files.containers.formats import Cell, Grid, cell_at
from streamer.settings.reader import ReaderSettings

_SEARCHED_ROWS = 40
_MOST_COLUMNS = 12  # in which to look for labels
_JOINED = re.compile(r"\d{4}-\d\d-\d\d|\d\d-[^\W\d]+-\d{4}")


def with_joined_dates(grid: Grid, _: ReaderSettings) -> Grid:
    """A year, a month and a day in columns of their own."""
    for index, (header, below) in enumerate(pairwise(grid.rows[:_SEARCHED_ROWS])):
        if any(map(is_written_date, below)):  # so ROK, MO and DD are tickers
            break
        leading = enumerate(map(as_text, header[:_MOST_COLUMNS]))
        parts = {part: column for column, heading in leading if (part := part_of_date(heading))}
        if len(parts) < 3:
            continue
        columns = [parts["year"], parts["month"], parts["day"]]
        is_dated = any(role_of(as_text(cell)) == "date" for c, cell in enumerate(header) if c not in columns)
        if is_dated or not _JOINED.fullmatch(as_text(cell_at(_with_date(below, columns), parts["year"]))):
            break
        headings = ["" if column in columns else cell for column, cell in enumerate(header)]
        headings[parts["year"]] = "date"
        rows = [*grid.rows[:index], headings, *(_with_date(row, columns) for row in grid.rows[index + 1 :])]
        return replace(grid, rows=rows, notes=[*grid.notes, "the date is joined from three columns"])
    return grid


def _with_date(row: list[Cell], columns: list[int]) -> list[Cell]:
    parts = [as_text(cell_at(row, column)) for column in columns]
    if not all(parts):
        return row
    year, month, day = (part.zfill(2) for part in parts)
    joined = ["" if column in columns else cell for column, cell in enumerate(row)]
    joined[columns[0]] = f"{year}-{month}-{day}" if month.isdecimal() else f"{day}-{month}-{year}"
    return joined


def with_fields_across(grid: Grid, settings: ReaderSettings) -> Grid:
    """A row for each of a day's open, close and so on, as a melted table has. They would pass for symbols."""
    if settings.where or settings.symbol_column:
        return grid
    for index, header in enumerate(grid.rows[:_SEARCHED_ROWS]):
        headings = list(map(as_text, header[:_MOST_COLUMNS]))
        values = [column for column, heading in enumerate(headings) if role_of(heading) == "last"]
        if len(values) != 1:
            continue
        for column, heading in enumerate(headings):
            if role_of(heading) and key_of(heading) not in WEAK_SYMBOLS:
                continue
            fields = dict.fromkeys(filter(None, (as_text(cell_at(row, column)) for row in grid.rows[index + 1 :])))
            if are_fields(fields):
                rows = [*grid.rows[:index], *_across(grid.rows[index:], column, values[0], list(fields))]
                note = f"the fields in {shown(heading)} are read as columns"
                names_values = (grid.column or "").casefold() in (headings[values[0]].casefold(), str(values[0] + 1))
                chosen = None if names_values else grid.column
                return replace(grid, rows=rows, column=chosen, notes=[*grid.notes, note])
    return grid


def _across(table: list[list[Cell]], field: int, value: int, fields: list[str]) -> list[list[Cell]]:
    """A day's fields gather in its first row. One that comes twice starts another, and so shows as a conflict."""
    header, *body = table
    kept = [column for column in range(len(header)) if column not in (field, value)]
    rows: list[list[Cell]] = [[*(header[column] for column in kept), *fields]]
    gathering: dict[tuple[Cell, ...], list[Cell]] = {}
    for row in body:
        labels = tuple(cell_at(row, column) for column in kept)
        name = as_text(cell_at(row, field))
        if not name or any(row[len(header) :]):  # left to be judged as it is
            rows.append([*labels, *[""] * len(fields), *row[len(header) :]])
            continue
        place = len(kept) + fields.index(name)
        if labels in gathering and gathering[labels][place] == "":
            rows.append([])
        else:
            gathering[labels] = [*labels, *[""] * len(fields)]
            rows.append(gathering[labels])
        gathering[labels][place] = cell_at(row, value)
    return rows
