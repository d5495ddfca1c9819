"""From a file of positions or instruments to its rows, none of which may get lost."""

import json
from contextlib import suppress
from typing import Any

from streamer.errors import UserError, shown
from streamer.market.files.containers.formats import Grid, json_grid, json_objects, text_grid
from streamer.market.files.containers.sources import Source
from streamer.market.files.holdings.columns import LABEL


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


def grid_in(source: Source, text: str, encoding: str) -> Grid:
    """Of CSV, or of JSON with an object for each row."""
    if lines := json_lines_in(text):
        return json_grid(source, [_json_row(*line) for line in lines])
    grid = text_grid(source, text, encoding)
    least = 1 if max(map(len, grid.rows), default=0) <= 2 else 2  # separators in a row, and hardly in a remark
    for line, row in enumerate(grid.rows, 1) if '"' in text else ():
        for cell in row:
            # The rows after an open quote would vanish into its cell.
            if isinstance(cell, str) and "\n" in cell and cell.partition("\n")[2].count(grid.separator) >= least:
                raise UserError(f"line {line}: a quotation mark is not closed")
    return grid
