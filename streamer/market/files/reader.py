"""The one reader behind `replay`, `feed`, `fit` and `prices`."""

import datetime as dt
import heapq
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from streamer import limits
from streamer.errors import UserError, suggestion
from streamer.market.files.containers.formats import Grid, binary_grids, json_objects, text_grid, text_of, tidy
from streamer.market.files.containers.memory import require_room
from streamer.market.files.containers.nested import nested_grids
from streamer.market.files.containers.partitions import with_parts_joined
from streamer.market.files.containers.sources import Source, blaming, sources_in
from streamer.market.files.grids.blocks import side_by_side
from streamer.market.files.grids.layout import NoPrices, is_table_of_contents
from streamer.market.files.grids.repairs import repaired
from streamer.market.files.prices.columns import PriceColumns
from streamer.market.files.prices.conflicts import conflicts_in, frequent
from streamer.market.files.prices.large import Untidy, read_large
from streamer.market.files.prices.marks import Checker
from streamer.market.files.prices.reading import Reading
from streamer.market.files.prices.table import NoRows, PriceTable
from streamer.market.messages import DailyPrice, Message, Rejection, announces_jump, json_object
from streamer.market.steps import step_of
from streamer.settings.reader import ReaderSettings
from streamer.text import some

LARGE_BYTES = 2**22  # from which a tidy file is read by columns
_MESSAGES = "JSON messages"
_SHOWN_REJECTIONS = 10
_SHOWN_WARNINGS = 30


def _read_table(grid: Grid, settings: ReaderSettings) -> Reading:
    try:
        return PriceTable(grid, settings).read()
    except NoRows as reason:  # which another file may have
        return Reading(grid.name, [], [str(reason)])


def _read_blocks(grid: Grid, settings: ReaderSettings) -> list[Reading]:
    return [_read_table(block, settings) for block in side_by_side(repaired(grid, settings))]


def read_grid(grid: Grid, settings: ReaderSettings) -> Reading:
    readings = _read_blocks(replace(grid, column=settings.column), settings)
    return Reading(
        grid.name,
        [message for reading in readings for message in reading.messages],
        [part for reading in readings for part in reading.understood],
        [rejection for reading in readings for rejection in reading.rejections],
        [warning for reading in readings for warning in reading.warnings],
        [mark for reading in readings for mark in reading.marks],
    )


def _read_json(source: Source, text: str, settings: ReaderSettings) -> list[Reading] | None:
    """As input messages if any line is one, and otherwise as the tables in it. None if it is not JSON."""
    lines = json_objects(text)
    checker = Checker(settings)
    messages, rejections = [], []
    for number, line in lines or ():
        try:
            messages.append(checker.message(json_object(line.encode(errors="replace"), limits.MESSAGE_BYTES)))
        except Rejection as reason:
            rejections.append(f"line {number}: {reason}")
    as_messages = [Reading(source.name, messages, [_MESSAGES], rejections, marks=checker.marks)] if lines else None
    if messages or checker.marks or not text.lstrip().startswith(("{", "[")):
        return as_messages
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
        with suppress(ValueError, RecursionError):
            document = [json.loads(line) for line in text.splitlines() if tidy(line)]
    fields = {key: own for key, own in document.items() if key != "becomes"} if isinstance(document, dict) else None
    is_message = fields is not None and not any(isinstance(value, dict | list) for value in fields.values())
    if document is None or (is_message and "symbol" in document):
        return as_messages
    try:
        grids = nested_grids(source, document, settings.column)
        grids = [replace(grid, one_of_several=len(grids) > 1) for grid in grids]
        return [reading for grid in grids for reading in _read_blocks(grid, settings)]
    except NoPrices:
        if as_messages is None:
            raise
        return as_messages


def _read_sheets(grids: Sequence[Grid], settings: ReaderSettings) -> Iterator[Reading]:
    empty = []
    for grid in grids:
        try:
            if is_table_of_contents(grid, grids):
                raise NoPrices("it lists the other sheets")
            yield from _read_blocks(replace(grid, column=settings.column), settings)
        except NoPrices as reason:  # a workbook's cover sheet
            empty.append(Reading(grid.name, [], [f"skipped: {reason}"]))
    if len(empty) == len(grids):
        raise UserError(empty[0].understood[0].removeprefix("skipped: ") if empty else "it has no visible sheet")
    yield from empty


def _read_source(source: Source | Grid, settings: ReaderSettings) -> Iterable[Reading]:
    if isinstance(source, Grid):
        return _read_blocks(replace(source, column=settings.column), settings)
    if len(source.data) >= LARGE_BYTES:
        try:
            return [read_large(source, settings)]
        except Untidy as reason:
            require_room(len(source.data), str(reason))
    if not (decoded := text_of(source, settings.encoding)):
        return _read_sheets(binary_grids(source), settings)
    readings = _read_json(source, decoded[0], settings)
    if readings:
        return readings
    return _read_blocks(replace(text_grid(source, *decoded), column=settings.column), settings)


def _moment(message: Message) -> str:
    if not isinstance(message, DailyPrice):
        return message.timestamp.isoformat(timespec="microseconds")
    # These letters sort around the "T" of the day's intraday prices.
    return f"{message.date}A" if message.is_announcement else f"{message.date}U"


def _turn(message: Message) -> str:
    return "" if announces_jump(message) else _moment(message)


def oldest_first(messages: Sequence[Message]) -> list[Message]:
    """A correction keeps its place, after the closes that came before it. An announced jump goes first of all."""
    keys, latest = [], dict[str, str]()
    for message in messages:
        key = _turn(message)
        latest[message.symbol] = max(latest.get(message.symbol, key), key)
        amends = isinstance(message, DailyPrice) and message.amends
        keys.append(f"{latest[message.symbol]}+" if amends else key)
    return [messages[index] for index in sorted(range(len(messages)), key=keys.__getitem__)]


def with_marks_among(messages: Sequence[Message], marks: Sequence[DailyPrice]) -> Sequence[Message]:
    """`messages` are oldest first. A mark goes before whatever amends its day, unless it is itself a correction."""
    if not marks:
        return messages
    plain = sorted((mark for mark in marks if not mark.correction), key=_moment)
    corrections = sorted((mark for mark in marks if mark.correction), key=_moment)
    return list(heapq.merge(plain, messages, corrections, key=_turn))


def _dates_of_each(messages: Sequence[Message]) -> list[list[dt.date]]:
    """At least the last few of each daily series."""
    closes = ((message.symbol, message.date) for message in messages if isinstance(message, DailyPrice))
    dates = defaultdict(set)
    for symbol, date in messages.last_dates() if isinstance(messages, PriceColumns) else closes:
        dates[symbol].add(date)
    return [sorted(days) for days in dates.values()]


def symbols_in(messages: Sequence[Message]) -> list[str]:
    if isinstance(messages, PriceColumns):
        return messages.present_symbols()
    return list(dict.fromkeys(message.symbol for message in messages))


def _contents(messages: Sequence[Message]) -> str:
    """Such as "60 daily and intraday prices of A, B, 2008-10-01 to 2008-10-10"."""
    dates = _dates_of_each(messages)
    # A symbol with a single price has no step of its own.
    steps = map(step_of, [days for days in dates if len(days) > 1] or dates)
    kinds = {"daily" if step == "day" else f"{step}ly" for step in steps}
    ends = [messages[0], messages[-1]] if isinstance(messages, PriceColumns) else messages
    kinds |= {"intraday" for message in ends if not isinstance(message, DailyPrice)}
    days = {_moment(message)[:10] for message in ends}
    symbols = some(symbols_in(messages))
    plural = "s" * (len(messages) != 1)
    what = f"{' and '.join(sorted(kinds))} price{plural} of"
    if all(isinstance(message, DailyPrice) and message.verdict for message in ends):
        what = f"verdict{plural} on"
    if all(isinstance(message, DailyPrice) and message.withdraw for message in ends):
        what = f"withdrawal{plural} of"
    return f"{len(messages):,} {what} {symbols}, {min(days)} to {max(days)}"


def _first_with_remedy(rejections: Sequence[str], shown: int) -> str:
    """A rejection that names --differences, where one does and none of the first few."""
    index = next((k for k, rejection in enumerate(rejections) if "--differences" in rejection), 0)
    return rejections[index] if index >= shown else ""


def _tell(reading: Reading, tell: Callable[[str], None]) -> None:
    if reading.messages:
        reading.understood.insert(0, _contents(reading.messages))
    tell(f"{reading.name}: {'; '.join(reading.understood)}")
    for warning in reading.warnings[:_SHOWN_WARNINGS]:
        tell(f"{reading.name}: warning: {warning}")
    if (more := len(reading.warnings) - _SHOWN_WARNINGS) > 0:
        tell(f"{reading.name}: {more:,} more warnings")
    for rejection in reading.rejections[:_SHOWN_REJECTIONS]:
        tell(f"{reading.name}: rejected {rejection}")
    if (more := len(reading.rejections) - _SHOWN_REJECTIONS) > 0:
        example = _first_with_remedy(reading.rejections, _SHOWN_REJECTIONS)
        tell(f"{reading.name}: rejected {more:,} more" + (example and f", such as {example}"))


def _names_kept(message: Message, settings: ReaderSettings) -> bool:
    """Whether its symbol becomes one that is kept."""
    return isinstance(message, DailyPrice) and any(map(settings.keeps, message.becomes or ()))


def _refuse_if_unusable(reading: Reading, marks: Sequence[DailyPrice]) -> None:
    """A night's file may hold only the zero of a bankruptcy, or one negative close. More of those are a yield's."""
    zeros = sum(mark.close == 0 for mark in marks)
    negative = {mark.symbol for mark in marks if mark.close}
    if len(reading.rejections) - zeros - len(negative) > len(reading.messages):
        examples = filter(None, [reading.rejections[0], _first_with_remedy(reading.rejections, 1)])
        raise UserError(f"{reading.name}: most of its rows are unusable, such as {', and '.join(examples)}")


def _joined(readings: Sequence[Reading], wanted: Set[str], settings: ReaderSettings) -> Sequence[Message]:
    """Adds to the readings what there is to say of two closes for one day. Input messages are left to the engine."""
    parts = [
        own.only(wanted)
        if isinstance(own := reading.messages, PriceColumns)
        else [m for m in own if m.symbol in wanted or _names_kept(m, settings)]
        for reading in readings
    ]
    if len(parts) == 1 and isinstance(parts[0], PriceColumns):
        return parts[0]
    messages = [message for part in parts for message in part]
    owners = [reading for reading, part in zip(readings, parts, strict=True) for _ in range(len(part))]
    conflicts = conflicts_in(messages) if len(readings) > 1 or _MESSAGES in readings[0].understood else []
    of_tables = [conflict for conflict in conflicts if _MESSAGES not in owners[conflict.later].understood]
    if common := frequent(of_tables, messages):
        remedy = "leave one file out, or give each series its own symbol"
        if common.symbol == settings.name:
            remedy = "--name gives every file that symbol, so leave it out, and name each file after its own"
        raise UserError(
            f"{common.words}, in {owners[common.first].name} and {owners[common.later].name}, and "
            f"often different prices for the same dates; {remedy}"
        )
    for conflict in conflicts:
        owners[conflict.later].warnings.append(f"{conflict.words}; that of {owners[conflict.first].name} stands")
    dropped = {conflict.later for conflict in of_tables}
    return oldest_first([message for position, message in enumerate(messages) if position not in dropped])


def read_prices(
    paths: Sequence[Path],
    settings: ReaderSettings,
    tell: Callable[[str], None],
    *,
    with_marks: bool = False,
) -> Sequence[Message]:
    """The prices that some book wants, oldest first. What was understood is told only once every file has been read.

    A close that is not positive is rejected, unless it is `ordinary`. `with_marks`, it is passed on all the same.
    """
    readings: list[Reading] = []
    for source in with_parts_joined(chain.from_iterable(map(sources_in, paths))):
        with blaming(source.name):
            readings += _read_source(source, settings)
    marks: list[DailyPrice] = []
    for reading in readings:
        own = reading.marks if with_marks else []
        _refuse_if_unusable(reading, own)
        marks += [mark for mark in own if settings.keeps(mark.symbol)]
    symbols = list(dict.fromkeys(symbol for reading in readings for symbol in symbols_in(reading.messages)))
    wanted = {*filter(settings.keeps, symbols), *symbols_in(marks)}
    messages = with_marks_among(_joined(readings, wanted, settings), marks)
    if not messages:
        chosen = f"no price is for {some(settings.symbols)}; the files have {some(symbols)}" if symbols else None
        if chosen and len(symbols) == 1:
            chosen += "; if that is the file's name, --name gives it a symbol"
        raise UserError(
            chosen or f"{readings[0].name}: {readings[0].understood[0] if settings.where else 'it has no prices'}"
        )
    for reading in readings:
        _tell(reading, tell)
    spellings: dict[str, str] = {}
    for symbol in symbols:
        if (first := spellings.setdefault(tidy(symbol).casefold().rstrip("."), symbol)) != symbol:
            tell(f"{first!r} and {symbol!r} are taken for two symbols; if they are one, spell them alike")
    for symbol in settings.symbols if not settings.portfolio else ():
        if symbol not in wanted:
            tell(f"there are no prices for {symbol}{suggestion(symbol, symbols)}")
    return messages
