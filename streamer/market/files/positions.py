"""Positions from a file or a frame, through the sources and formats that prices come by."""

import dataclasses
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.errors import UserError, shown
from streamer.market.files.containers.formats import (
    Grid,
    binary_grids,
    frame_grid,
    json_grid,
    json_objects,
    text_grid,
    text_of,
)
from streamer.market.files.containers.sources import Source, blaming, sources_in
from streamer.market.files.holdings.columns import NoPositions
from streamer.market.files.holdings.table import Key, PositionsReading, PositionTable
from streamer.market.messages import Rejection
from streamer.market.positions import Positions, parse_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import some

_SHOWN_REJECTIONS = 10
_MESSAGE = re.compile(r'"positions"\s*:\s*\{')


def read_positions(path: Path, settings: ReaderSettings, tell: Callable[[str], None]) -> list[Positions]:
    """One message for each portfolio and date, oldest first. A book with a bad row is told of and left out."""
    return _gathered([reading for source in sources_in(path) for reading in _read_source(source, settings)], tell)


def positions_in_frame(frame: Any, settings: ReaderSettings, tell: Callable[[str], None]) -> list[Positions]:
    """The same from a pandas frame. With no portfolio column, its book is called `positions`."""
    grid = dataclasses.replace(frame_grid(frame), name="the positions", stem="positions")
    with blaming(grid.name):
        reading = PositionTable(grid, settings).read()
    return _gathered([reading], tell)


def _read_source(source: Source, settings: ReaderSettings) -> Iterator[PositionsReading]:
    with blaming(source.name):
        decoded = text_of(source, settings.encoding)
        if decoded is None:
            yield from _read_sheets(binary_grids(source), settings)
        elif lines := json_objects(decoded[0]):
            yield _read_json(source, decoded[0], lines, settings)
        else:
            grid = text_grid(source, *decoded)
            if '"' in decoded[0]:
                _refuse_open_quotes(grid)
            yield PositionTable(grid, settings).read()


def _refuse_open_quotes(grid: Grid) -> None:
    """The rows after one would vanish into its cell."""
    for line, row in enumerate(grid.rows, 1):
        for cell in row:
            if isinstance(cell, str) and "\n" in cell and cell.partition("\n")[2].count(grid.separator) >= 2:
                raise UserError(f"line {line}: a quotation mark is not closed")


def _read_sheets(grids: list[Grid], settings: ReaderSettings) -> Iterator[PositionsReading]:
    reasons = []
    for grid in grids:
        try:
            yield PositionTable(grid, settings).read()
        except NoPositions as reason:  # a workbook's cover sheet
            reasons.append(str(reason))
            yield PositionsReading(grid.name, understood=[f"skipped: {reason}"])
        except UserError as error:
            raise UserError(f"{grid.name}: {error}") from None
    if len(reasons) == len(grids):
        raise UserError(reasons[0] if reasons else "it has no visible sheet")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = {}
    for name, value in pairs:
        if name in fields:
            raise UserError(f"{shown(name)} is given twice in one JSON object")
        fields[name] = value
    return fields


def _read_json(source: Source, text: str, lines: list[tuple[int, str]], settings: ReaderSettings) -> PositionsReading:
    """As messages if any line is one, and otherwise as a table with an object for each row."""
    with suppress(ValueError, RecursionError):
        json.loads(text)  # only one whole document passes, and its items in `lines` have lost any repeated name
        json.loads(text, object_pairs_hook=_without_repeats)
    if not _MESSAGE.search(text):
        return PositionTable(json_grid(source, [_json_row(*line) for line in lines]), settings).read()
    reading = PositionsReading(source.name, understood=["JSON messages"])
    for number, line in lines:
        try:
            book = parse_positions(line.encode(errors="replace"))
        except Rejection as reason:
            reading.rejections.append(f"line {number}: {reason}")
        else:
            reading.books[book.date, book.portfolio] = book  # the later one stands, as on the topic
    return reading


def _json_row(number: int, line: str) -> dict[str, Any]:
    try:
        row = json.loads(line, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError, UserError) as error:
        raise UserError(f"line {number}: malformed JSON: {error}") from None
    if not isinstance(row, dict):
        raise UserError(f"line {number}: it should be a JSON object, not {shown(row)}")
    return row


def _reject_disagreements(readings: list[PositionsReading]) -> None:
    """Two files with one book's date may be its halves or its versions, and nothing says which."""
    first: dict[Key, PositionsReading] = {}
    disputed = set()
    for reading in readings:
        for key in sorted(reading.books.keys() | reading.rejected):
            other = first.setdefault(key, reading)
            if other.books.get(key) != reading.books.get(key):
                disputed.add(key)
                reading.reject(key, f"{other.name} has other positions for that date")
    for reading in readings:
        for key in disputed:
            reading.books.pop(key, None)


def _contents(books: dict[Key, Positions]) -> str:
    if not books:
        return "no positions"
    count = sum(len(book.positions) for book in books.values())
    names = list(dict.fromkeys(name for _, name in books))
    dates = {date for date, _ in books}
    span = f"on {len(dates):,} dates, {min(dates)} to {max(dates)}" if len(dates) > 1 else f"on {min(dates)}"
    return f"{count:,} position{'s' * (count != 1)} of {some(names)} {span}"


def _tell(reading: PositionsReading, tell: Callable[[str], None]) -> None:
    tell(f"{reading.name}: {'; '.join([_contents(reading.books), *reading.understood])}")
    for warning in reading.warnings:
        tell(f"{reading.name}: warning: {warning}")
    for rejection in reading.rejections[:_SHOWN_REJECTIONS]:
        tell(f"{reading.name}: rejected {rejection}; any earlier positions stand")
    if (more := len(reading.rejections) - _SHOWN_REJECTIONS) > 0:
        tell(f"{reading.name}: rejected {more:,} more")


def _gathered(readings: list[PositionsReading], tell: Callable[[str], None]) -> list[Positions]:
    _reject_disagreements(readings)
    books: dict[Key, Positions] = {}
    for reading in readings:
        _tell(reading, tell)
        books |= reading.books
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(name for _, name in books):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            tell(f"warning: {first!r} and {name!r} are taken for two portfolios; if they are one, spell them alike")
    return [books[key] for key in sorted(books)]
