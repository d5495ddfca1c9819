"""Positions and trades from files or frames, through the sources and formats that prices come by."""

import dataclasses
import datetime as dt
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.errors import UserError
from streamer.instruments import InstrumentTerms
from streamer.market.files.containers.formats import Grid, binary_grids, frame_grid, text_of
from streamer.market.files.containers.partitions import with_parts_joined
from streamer.market.files.containers.sources import Source, blaming, sources_in
from streamer.market.files.holdings.choice import NoPositions, read_sheet
from streamer.market.files.holdings.grids import grid_in, json_lines_in
from streamer.market.files.holdings.reading import UNDATED, Key, PositionsReading
from streamer.market.files.holdings.terms import contradiction, updated
from streamer.market.messages import DailyPrice, Message, Rejection
from streamer.market.positions import Positions, parse_positions, rejected_positions, validate_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import checked_symbol, some
from streamer.trades import merged_trades

Tell = Callable[[str], None]
_SHOWN = 10  # rejections, or warnings
_MESSAGE = re.compile(r'"(positions|values)"\s*:\s*\{|"trades"\s*:\s*\[|"rejected"\s*:\s*"')
# These find a field even in a line that is cut short.
_PORTFOLIO = re.compile(r'"portfolio"\s*:\s*("(?:[^"\\]|\\.)*+")')
_DATE = re.compile(r'"(?:date|timestamp)"\s*:\s*"((?:1[7-9]|2[01])\d\d-\d\d-\d\d)')


def read_holdings(
    settings: ReaderSettings, tell: Tell, known_books: Sequence[str] = (), positions: Any = None, trades: Any = None
) -> list[Positions]:
    """Oldest first, from paths or pandas frames, or else from the files of the settings. Raises UserError.

    A book with a bad row comes as `rejected`. One that has no date must yet be `dated`.
    """
    stated = _read(settings.positions if positions is None else positions, settings, of_trades=False)
    traded = _read(settings.trades if trades is None else trades, settings, of_trades=True)
    _name_trades(stated, traded, known_books)
    _warn_of_shorts(traded, {*known_books, *(key.portfolio for reading in stated for key in reading.books)})
    return _gathered(stated + traded, tell)


def dated(books: list[Positions], prices: Sequence[Message], tell: Tell) -> list[Positions]:
    """Those that have no date get that of the last close. Raises UserError."""
    if not (names := [book.portfolio for book in books if book.date == UNDATED]):
        return books
    closes = (price.date for price in prices if isinstance(price, DailyPrice) and price.close is not None)
    if (last := max(closes, default=None)) is None:
        raise UserError(f"the positions of {some(names)} have no date, and there is no close to go by; give --as-of")
    tell(f"the positions of {some(names)} have no date, and get that of the last price, {last}; --as-of gives another")
    return sorted((own.model_copy(update={"date": last}) if own.date == UNDATED else own for own in books), key=Key.of)


def json_lines(books: Sequence[Positions], tell: Tell) -> Iterator[bytes]:
    if any(book.date == UNDATED for book in books):
        tell("the positions have no date, so `replay` would give them that of the last price; --as-of gives another")
    return (book.json_bytes().replace(f',"date":"{UNDATED}"'.encode(), b"", 1) + b"\n" for book in books)


def _read(given: Any, settings: ReaderSettings, of_trades: bool) -> list[PositionsReading]:
    if isinstance(given, str | Path):
        return [
            own
            for source in with_parts_joined(sources_in(Path(given)))
            for own in _read_source(source, settings, of_trades)
        ]
    if given is None:
        return []
    stem = "trades" if of_trades else "positions"
    grid = dataclasses.replace(frame_grid(given), name=f"the {stem}", stem=stem)
    with blaming(grid.name):
        return [read_sheet(grid, settings, of_trades)]


def _read_source(source: Source | Grid, settings: ReaderSettings, of_trades: bool) -> Iterator[PositionsReading]:
    with blaming(source.name):
        if isinstance(source, Grid):
            yield read_sheet(source, settings, of_trades)
            return
        decoded = text_of(source, settings.encoding)
        if decoded is None:
            yield from _read_sheets(binary_grids(source), settings, of_trades)
        elif _MESSAGE.search(decoded[0]) and _PORTFOLIO.search(decoded[0]) and (lines := json_lines_in(decoded[0])):
            yield _read_messages(source, lines)
        else:
            yield read_sheet(grid_in(source, *decoded), settings, of_trades)


def _read_sheets(grids: list[Grid], settings: ReaderSettings, of_trades: bool) -> Iterator[PositionsReading]:
    reasons = []
    for grid in grids:
        try:
            yield read_sheet(grid, settings, of_trades)
        except NoPositions as reason:  # a workbook's cover sheet
            reasons.append(str(reason))
            yield PositionsReading(grid.name, understood=[f"skipped: {reason}"])
        except UserError as error:
            raise UserError(f"{grid.name}: {error}") from None
    if len(reasons) == len(grids):
        raise UserError(
            max(reasons, key=lambda own: ("--trades" in own, "no header" not in own), default="it has no visible sheet")
        )


def _name_trades(stated: list[PositionsReading], traded: list[PositionsReading], known_books: Sequence[str]) -> None:
    """Where either side names no book, the trades of one belong to the only one that has positions."""
    books = {key.portfolio for reading in stated for key in reading.books} or set(known_books)
    named = {key.portfolio for reading in traded if not reading.is_named_by_file for key in reading.books}
    is_one = len(named) == 1 and any(reading.is_named_by_file for reading in stated)
    for reading in traded:
        own = {key.portfolio for key in reading.books}
        if not (reading.is_named_by_file or is_one) or own <= books:
            continue
        if len(books) > 1:
            raise UserError(f"{reading.name}: its trades may be those of {some(sorted(books))}; give --account")
        name = min(books or {key.portfolio for key in traded[0].books} or own)
        renamed = [message.model_copy(update={"portfolio": name}) for message in reading.books.values()]
        reading.books = {Key.of(message): message for message in renamed}


def _warn_of_shorts(traded: list[PositionsReading], with_positions: set[str]) -> None:
    """A list that covers only the last year may sell what was bought before."""
    held: dict[tuple[str, str], float] = defaultdict(float)
    for book in (book for reading in traded for book in reading.books.values()):
        for trade in book.trades or () if book.portfolio not in with_positions else ():
            held[book.portfolio, trade.symbol] += trade.quantity
    if shorts := sorted({symbol for (_, symbol), quantity in held.items() if quantity < -1e-9}):
        traded[-1].warnings.append(
            f"from a flat book, the trades end short of {some(shorts)}; give any earlier holdings as --positions"
        )


def _key_in(line: str) -> Key | None:
    """Of a bad message, as far as it can be told."""
    date = dt.date.min
    with suppress(ValueError):
        date = dt.date.fromisoformat(match[1]) if (match := _DATE.search(line)) else date
    with suppress(ValueError):
        if match := _PORTFOLIO.search(line):
            return Key(date, checked_symbol(json.loads(match[1])))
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
            book = rejected_positions(key.portfolio, key.date, reading.rejections[-1])
        key = Key.of(book)
        reading.books[key] = _after(reading.books.get(key), book)
    return reading


def _after(earlier: Positions | None, book: Positions) -> Positions:
    """A message that follows another of its key keeps the terms that only that one gave, and the trades."""
    if earlier is None:
        return book
    own = {symbol: updated(earlier.instruments.get(symbol), terms) for symbol, terms in book.instruments.items()}
    kept: dict[str, Any] = {"instruments": earlier.instruments | own}
    if book.trades is not None and not (book.correction and not earlier.correction):
        kept |= {"trades": merged_trades(earlier.trades or (), book.trades), "correction": earlier.correction}
    return book.model_copy(update=kept)


def _agree(first: Positions, later: Positions) -> bool:
    shared = first.instruments.keys() & later.instruments.keys()
    clash = any(contradiction(first.instruments[symbol], later.instruments[symbol]) for symbol in shared)
    is_same = first.positions == later.positions and (bool(first.positions) or first.values == later.values)
    return is_same and bool(first.rejected) == bool(later.rejected) and not clash


def _owners(readings: list[PositionsReading]) -> dict[Key, PositionsReading]:
    """Who has each book. Two files with one book's date may be its halves or its versions, and nothing says which."""
    owners: dict[Key, PositionsReading] = {}
    for reading in readings:
        for key, book in sorted(reading.books.items()):
            if ((other := owners.get(key)) and book.trades is not None) or (
                other and _agree(other.books[key], book)
            ):  # exports of overlapping periods
                reading.books[key] = _after(other.books[key], book)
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
    book = validate_positions(json.loads(book.model_copy(update={"instruments": news}).json_bytes()))
    known |= news
    return book


def _contents(books: dict[Key, Positions]) -> str:
    books = {key: book for key, book in books.items() if not book.rejected}
    if not books:
        return "no positions"
    count = sum(len(book.symbols if book.trades is None else book.trades) for book in books.values())
    what = "position" if any(book.trades is None for book in books.values()) else "trade"
    names = list(dict.fromkeys(key.portfolio for key in books))
    dates = {key.date for key in books}
    span = f" on {len(dates):,} dates, {min(dates)} to {max(dates)}" if len(dates) > 1 else f" on {min(dates)}"
    return f"{count:,} {what}{'s' * (count != 1)} of {some(names)}{span * (dates != {UNDATED})}"


def _tell(reading: PositionsReading, tell: Tell) -> None:
    tell(f"{reading.name}: {'; '.join([_contents(reading.books), *reading.understood])}")
    for warning in reading.warnings[:_SHOWN]:
        tell(f"{reading.name}: warning: {warning}")
    if (more := len(reading.warnings) - _SHOWN) > 0:
        tell(f"{reading.name}: {more:,} more warnings")
    for rejection in reading.rejections[:_SHOWN]:
        tell(f"{reading.name}: rejected {rejection}; any earlier positions stand")
    if (more := len(reading.rejections) - _SHOWN) > 0:
        tell(f"{reading.name}: rejected {more:,} more")


def _gathered(readings: list[PositionsReading], tell: Tell) -> list[Positions]:
    books: dict[Key, Positions] = {}
    known: dict[str, dict[str, InstrumentTerms]] = {}  # by portfolio
    for key, owner in sorted(_owners(readings).items()):
        try:
            books[key] = _with_new_terms(owner.books[key], known.setdefault(key.portfolio, {}))
        except Rejection as reason:
            owner.reject(key, str(reason))
            books[key] = owner.books[key]
    for reading in readings:
        _tell(reading, tell)
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(key.portfolio for key in books):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            tell(f"warning: {first!r} and {name!r} are taken for two portfolios; if they are one, spell them alike")
    return list(books.values())
