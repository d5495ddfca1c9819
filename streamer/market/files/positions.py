"""Positions from a file or a frame, through the sources and formats that prices come by."""

import dataclasses
import datetime as dt
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.errors import UserError
from streamer.instruments import InstrumentTerms
from streamer.market.files.containers.formats import Grid, binary_grids, frame_grid, text_of
from streamer.market.files.containers.sources import Source, blaming, sources_in
from streamer.market.files.holdings.columns import NoPositions
from streamer.market.files.holdings.grids import grid_in, json_lines_in
from streamer.market.files.holdings.table import Key, PositionsReading, PositionTable
from streamer.market.files.holdings.terms import contradiction, updated
from streamer.market.messages import Rejection
from streamer.market.positions import Positions, parse_positions, rejected_positions, validate_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import checked_symbol, some

_SHOWN = 10  # rejections, or warnings
_MESSAGE = re.compile(r'"positions"\s*:\s*\{|"rejected"\s*:\s*"')
# These find a field even in a line that is cut short.
_PORTFOLIO = re.compile(r'"portfolio"\s*:\s*("(?:[^"\\]|\\.)*+")')
_DATE = re.compile(r'"date"\s*:\s*"((?:1[7-9]|2[01])\d\d-\d\d-\d\d)')


def read_positions(path: Path, settings: ReaderSettings, tell: Callable[[str], None]) -> list[Positions]:
    """One message for each portfolio and date, oldest first. A book with a bad row comes as `rejected`."""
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
        elif _MESSAGE.search(decoded[0]) and (lines := json_lines_in(decoded[0])):
            yield _read_messages(source, lines)
        else:
            yield PositionTable(grid_in(source, *decoded), settings).read()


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


def _key_in(line: str) -> Key | None:
    """Of a bad message, as far as it can be told."""
    date = dt.date.min
    with suppress(ValueError):
        date = dt.date.fromisoformat(match[1]) if (match := _DATE.search(line)) else date
    with suppress(ValueError):
        if match := _PORTFOLIO.search(line):
            return date, checked_symbol(json.loads(match[1]))
    return None


def _read_messages(source: Source, lines: list[tuple[int, str]]) -> PositionsReading:
    """Of two for one date the later stands, as on the topic."""
    reading = PositionsReading(source.name, understood=["JSON messages"])
    for number, line in lines:
        try:
            book = parse_positions(line.encode(errors="replace"))
        except Rejection as reason:
            reading.rejections.append(f"line {number}: {reason}")
            if (key := _key_in(line)) is None:
                continue
            book = rejected_positions(key[1], key[0], reading.rejections[-1])
        key = (book.date, book.portfolio)
        reading.books[key] = _with_terms_of(reading.books.get(key), book)
    return reading


def _with_terms_of(earlier: Positions | None, book: Positions) -> Positions:
    """A book that replaces another of its date keeps the terms that only that one gave."""
    if earlier is None:
        return book
    own = {symbol: updated(earlier.instruments.get(symbol), terms) for symbol, terms in book.instruments.items()}
    return book.model_copy(update={"instruments": earlier.instruments | own})


def _agree(first: Positions, later: Positions) -> bool:
    shared = first.instruments.keys() & later.instruments.keys()
    clash = any(contradiction(first.instruments[symbol], later.instruments[symbol]) for symbol in shared)
    return first.positions == later.positions and bool(first.rejected) == bool(later.rejected) and not clash


def _owners(readings: list[PositionsReading]) -> dict[Key, PositionsReading]:
    """Who has each book. Two files with one book's date may be its halves or its versions, and nothing says which."""
    owners: dict[Key, PositionsReading] = {}
    for reading in readings:
        for key, book in sorted(reading.books.items()):
            if (other := owners.get(key)) and _agree(other.books[key], book):
                reading.books[key] = _with_terms_of(other.books[key], book)
            elif other:
                reading.reject(key, f"{other.name} has other positions for that date")
                other.books[key] = reading.books[key]
            owners[key] = reading
    return owners


def _with_new_terms(book: Positions, known: dict[str, InstrumentTerms]) -> Positions:
    """Only those that first appear or change, which are added to `known`. Raises Rejection."""
    if not book.instruments:
        return book
    news = {}
    for symbol, stated in book.instruments.items():
        if (before := known.get(symbol)) is not stated:
            terms = updated(before, stated)
            if before is None or terms.given() != before.given():
                news[symbol] = terms
    book = validate_positions(dict(book) | {"instruments": news})
    known |= news
    return book


def _contents(books: dict[Key, Positions]) -> str:
    books = {key: book for key, book in books.items() if not book.rejected}
    if not books:
        return "no positions"
    count = sum(len(book.positions) for book in books.values())
    names = list(dict.fromkeys(name for _, name in books))
    dates = {date for date, _ in books}
    span = f"on {len(dates):,} dates, {min(dates)} to {max(dates)}" if len(dates) > 1 else f"on {min(dates)}"
    return f"{count:,} position{'s' * (count != 1)} of {some(names)} {span}"


def _tell(reading: PositionsReading, tell: Callable[[str], None]) -> None:
    tell(f"{reading.name}: {'; '.join([_contents(reading.books), *reading.understood])}")
    for warning in reading.warnings[:_SHOWN]:
        tell(f"{reading.name}: warning: {warning}")
    if (more := len(reading.warnings) - _SHOWN) > 0:
        tell(f"{reading.name}: {more:,} more warnings")
    for rejection in reading.rejections[:_SHOWN]:
        tell(f"{reading.name}: rejected {rejection}; any earlier positions stand")
    if (more := len(reading.rejections) - _SHOWN) > 0:
        tell(f"{reading.name}: rejected {more:,} more")


def _gathered(readings: list[PositionsReading], tell: Callable[[str], None]) -> list[Positions]:
    books: dict[Key, Positions] = {}
    known: dict[str, dict[str, InstrumentTerms]] = {}  # by portfolio
    for key, owner in sorted(_owners(readings).items()):
        try:
            books[key] = _with_new_terms(owner.books[key], known.setdefault(key[1], {}))
        except Rejection as reason:
            owner.reject(key, str(reason))
            books[key] = owner.books[key]
    for reading in readings:
        _tell(reading, tell)
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(name for _, name in books):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            tell(f"warning: {first!r} and {name!r} are taken for two portfolios; if they are one, spell them alike")
    return list(books.values())
