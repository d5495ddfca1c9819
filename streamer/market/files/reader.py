"""The one reader behind `replay`, `feed`, `fit` and `prices`."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from streamer.errors import UserError, suggestion
from streamer.market.files.formats import Grid, binary_grids, json_grid, json_objects, text_grid, text_of, tidy
from streamer.market.files.layout import NoPrices
from streamer.market.files.sources import Source, sources_in
from streamer.market.files.table import Table, some
from streamer.market.messages import DailyPrice, Message, Rejection, announces_jump, parse
from streamer.market.steps import step_of
from streamer.settings import Settings

_SHOWN_REJECTIONS = 10
_ADJECTIVES = {
    "day": "daily",
    "week": "weekly",
    "fortnight": "fortnightly",
    "month": "monthly",
    "quarter": "quarterly",
    "year": "yearly",
}


class Reading(NamedTuple):
    """The prices in one file or sheet, with what was understood of it and what was left out."""

    name: str
    messages: list[Message]
    understood: list[str]
    rejections: list[str]
    warnings: Sequence[str] = ()  # where it was read in one of two ways


def read_grid(grid: Grid, settings: Settings) -> Reading:
    table = Table(grid, settings)
    messages = table.messages()
    return Reading(grid.name, messages, [grid.format, table.columns(), *table.notes], table.rejections, table.warnings)


def _read_json(source: Source, lines: list[tuple[int, str]], settings: Settings) -> Reading:
    """As input messages if most lines are such, and otherwise as a table with an object for each row."""
    messages, rejections = [], []
    for number, line in lines:
        try:
            messages.append(parse(line.encode(errors="replace"), in_points=settings.in_points))
        except Rejection as reason:
            rejections.append(f"line {number}: {reason}")
    if not messages:
        objects: list[Any] = []
        with suppress(ValueError, RecursionError, NoPrices):
            objects = [json.loads(line) for _, line in lines]
            if all(isinstance(item, dict) for item in objects):
                return read_grid(json_grid(source, objects), settings)
    return Reading(source.name, messages, ["JSON messages"], rejections)


def read_source(source: Source, settings: Settings) -> Iterator[Reading]:
    try:
        if decoded := text_of(source, settings.encoding):
            lines = json_objects(decoded[0])
            yield _read_json(source, lines, settings) if lines else read_grid(text_grid(source, *decoded), settings)
            return
        grids, empty = binary_grids(source), []
        for grid in grids:
            try:
                yield read_grid(grid, settings)
            except NoPrices as reason:  # a workbook's cover sheet
                empty.append(Reading(grid.name, [], [f"skipped: {reason}"], []))
        if len(empty) == len(grids):
            raise UserError(empty[0].understood[0].removeprefix("skipped: ") if empty else "it has no visible sheet")
        yield from empty
    except UserError as error:
        raise UserError(str(error) if str(error).startswith(source.name) else f"{source.name}: {error}") from None


def _moment(message: Message) -> str:
    # "U" sorts after "T": a day's close comes after its intraday prices.
    return (
        f"{message.date}U" if isinstance(message, DailyPrice) else message.timestamp.isoformat(timespec="microseconds")
    )


def oldest_first(messages: Sequence[Message]) -> list[Message]:
    """A correction keeps its place, after the closes that came before it. An announced jump goes first of all."""
    keys, latest = [], dict[str, str]()
    for message in messages:
        key = "" if announces_jump(message) else _moment(message)
        latest[message.symbol] = max(latest.get(message.symbol, key), key)
        keys.append(
            latest[message.symbol]
            if isinstance(message, DailyPrice) and (message.correction or message.verdict)
            else key
        )
    return [messages[index] for index in sorted(range(len(messages)), key=keys.__getitem__)]


def _kinds(messages: Sequence[Message]) -> str:
    """Such as "daily and intraday", or "monthly"."""
    kinds = set()
    dates: dict[str, set[dt.date]] = defaultdict(set)
    for message in messages:
        if isinstance(message, DailyPrice):
            dates[message.symbol].add(message.date)
        else:
            kinds.add("intraday")
    # A symbol with a single price has no step of its own.
    series = [days for days in dates.values() if len(days) > 1] or list(dates.values())
    kinds |= {_ADJECTIVES[step_of(sorted(days))] for days in series}
    return " and ".join(sorted(kinds))


def _first_with_remedy(rejections: Sequence[str], shown: int) -> str:
    """A rejection that names --differences, where one does and none of the first few."""
    index = next((k for k, rejection in enumerate(rejections) if "--differences" in rejection), 0)
    return rejections[index] if index >= shown else ""


def _tell(reading: Reading, tell: Callable[[str], None]) -> None:
    if messages := reading.messages:
        dates, symbols = (
            [_moment(message)[:10] for message in messages],
            list(dict.fromkeys(m.symbol for m in messages)),
        )
        reading.understood.insert(
            0, f"{len(messages):,} {_kinds(messages)} prices of {some(symbols)}, {min(dates)} to {max(dates)}"
        )
    tell(f"{reading.name}: {'; '.join(reading.understood)}")
    for warning in reading.warnings:
        tell(f"{reading.name}: warning: {warning}")
    for rejection in reading.rejections[:_SHOWN_REJECTIONS]:
        tell(f"{reading.name}: rejected {rejection}")
    if (more := len(reading.rejections) - _SHOWN_REJECTIONS) > 0:
        example = _first_with_remedy(reading.rejections, _SHOWN_REJECTIONS)
        tell(f"{reading.name}: rejected {more:,} more" + (example and f", such as {example}"))


def read_prices(paths: Sequence[Path], settings: Settings, tell: Callable[[str], None]) -> list[Message]:
    """The prices that some book wants, oldest first. What was understood is told only once every file has been read."""
    readings = [reading for path in paths for source in sources_in(path) for reading in read_source(source, settings)]
    for reading in readings:
        if len(reading.rejections) > len(reading.messages):
            examples = filter(None, [reading.rejections[0], _first_with_remedy(reading.rejections, 1)])
            raise UserError(f"{reading.name}: most of its rows are unusable, such as {', and '.join(examples)}")
    messages = [message for reading in readings for message in reading.messages]
    symbols = list(dict.fromkeys(message.symbol for message in messages))
    wanted = set(filter(settings.keeps, symbols))
    if not wanted:
        chosen = f"no price is for {some(settings.symbols)}; the files have {some(symbols)}" if symbols else None
        raise UserError(chosen or f"{readings[0].name}: it has no prices")
    for reading in readings:
        _tell(reading, tell)
    spellings: dict[str, str] = {}
    for symbol in symbols:
        if (first := spellings.setdefault(tidy(symbol).casefold().rstrip("."), symbol)) != symbol:
            tell(f"{first!r} and {symbol!r} are taken for two symbols; if they are one, spell them alike")
    for symbol in settings.symbols if not settings.portfolio else ():
        if symbol not in wanted:
            tell(f"there are no prices for {symbol}{suggestion(symbol, symbols)}")
    return oldest_first([message for message in messages if message.symbol in wanted])
