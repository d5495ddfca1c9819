"""From a file of positions or instruments to its rows, none of which may get lost."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from streamer.errors import UserError, shown
from streamer.market.files.cells.numbers import is_number
from streamer.market.files.containers.formats import Cell, Grid, json_grid, json_objects, text_grid
from streamer.market.files.containers.sources import Source
from streamer.market.files.holdings.headings import LABEL, role_and_rank


def place_of(grid: Grid, line: int) -> str:
    if grid.format in ("pandas", "Parquet", "JSON"):  # their header takes no line
        return f"row {line - 1}"
    return f"line {line}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = {}
    for name, value in pairs:
        if name in fields:
            raise UserError(f"{shown(name)} is given twice in one JSON object")
        fields[name] = value
    return fields


def json_lines_in(text: str) -> list[tuple[int, str]] | None:
    """Each object's line number and text, if this is JSON."""
    if lines := json_objects(text):
        with suppress(ValueError, RecursionError):
            json.loads(text)  # only one whole document passes, and its items in `lines` have lost any repeated name
            json.loads(text, object_pairs_hook=_without_repeats)
    return lines


def _json_row(number: int, line: str) -> dict[str, Any]:
    try:
        row = json.loads(line, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError, UserError) as error:
        raise UserError(f"line {number}: malformed JSON: {error}") from None
    if not isinstance(row, dict):
        raise UserError(f"line {number}: it should be a JSON object, not {shown(row)}")
    labels = row.pop("labels") if isinstance(row.get("labels"), dict) else {}
    return row | {LABEL + name: value for name, value in labels.items()}


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    inner = {name: own for value in item.values() if isinstance(value, dict) for name, own in _flat(value).items()}
    return inner | {name: value for name, value in item.items() if not isinstance(value, dict | list)}


def _lists_in(item: dict[str, Any]) -> Iterator[list[dict[str, Any]]]:
    for value in item.values():
        if isinstance(value, dict):
            yield from _lists_in(value)
        elif isinstance(value, list) and value and all(isinstance(own, dict) for own in value):
            yield value


def _json_tables(source: Source, objects: list[dict[str, Any]]) -> Grid:
    """One object that holds lists is a title with tables below it."""
    lists = list(_lists_in(objects[0])) if len(objects) == 1 else []
    grids = [json_grid(source, list(map(_flat, own))) for own in lists or [objects]]
    titles: list[list[Cell]] = [[f"{name} {value}"] for name, value in _flat(objects[0]).items()] if lists else []
    return replace(grids[0], rows=titles + [row for grid in grids for row in grid.rows])


def _separator(text: str) -> str | None:
    """The one that cuts some line into most known headings. Titles may be the only lines with dates."""
    lines = text[:100_000].splitlines()[:200]

    def known(mark: str) -> int:
        cut = (line[:2000].replace('"', "").split(mark) for line in lines if mark in line)
        return max((len({role_and_rank(cell.strip())[0] for cell in cells} - {None}) for cells in cut), default=0)

    def lines_cut(mark: str) -> int:
        """How many lines of figures it cuts alike, times their cells."""
        counts = Counter(line.count(mark) for line in lines if any(map(str.isdecimal, line)))
        return max((count * (cuts + 1) for cuts, count in counts.items() if cuts), default=0)

    best = max("\t;|,", key=lambda mark: (known(mark), lines_cut(mark)))
    return best if known(best) or 2 * lines_cut(best) > len(lines) else None


def grid_in(source: Source, text: str, encoding: str) -> Grid:
    """Of CSV, or of JSON with an object for each row."""
    if lines := json_lines_in(text):
        return _json_tables(source, [_json_row(*line) for line in lines])
    grid = text_grid(source, text, encoding, _separator(text))
    least = 1 if max(map(len, grid.rows), default=0) <= 2 else 2  # separators in a row, and hardly in a remark
    for line, row in enumerate(grid.rows, 1) if '"' in text else ():
        for cell in row:
            # The rows after an open quote would vanish into its cell.
            within = (own.split(grid.separator) for own in cell.split("\n")[1:]) if isinstance(cell, str) else ()
            if any(len(cells) > least and (len(cells) == len(row) or any(map(is_number, cells))) for cells in within):
                raise UserError(f"line {line}: a quotation mark is not closed")
    return grid
