"""The columns of a large tidy CSV file, read with pyarrow. It gives those that a grid would, or declines.

The layout is found from the first rows, in the usual way.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import read_dates
from streamer.market.files.cells.names import are_fields
from streamer.market.files.containers.formats import text_grid, text_of, tidy
from streamer.market.files.containers.sources import Source
from streamer.market.files.grids.blocks import side_by_side
from streamer.market.files.grids.repairs import repaired
from streamer.market.files.grids.symbols import id_column, series_column, shared_symbols
from streamer.market.files.prices.columns import Fields, PriceColumns, places_in
from streamer.market.files.prices.conflicts import conflicts_in
from streamer.market.files.prices.fields import Field
from streamer.market.files.prices.pricing import Pricing
from streamer.market.files.prices.reading import Reading
from streamer.market.files.prices.table import PriceTable
from streamer.market.files.prices.timing import days_of
from streamer.market.messages import AMENDMENTS
from streamer.settings.reader import ReaderSettings

_HEAD_BYTES = 2**18
_BLOCK_BYTES = 2**20
_MOST_FAULTS = 10_000  # more show that the first rows misled
_FIRST_LINE = 2
Readers = dict[str, tuple[int, Callable[[Any], Array]]]  # by name, a column and how to read a batch of it


class Untidy(Exception):
    """Why a file must be read cell by cell."""


def _head(source: Source, settings: ReaderSettings) -> PriceTable:
    head = source._replace(data=source.data[:_HEAD_BYTES].rpartition(b"\n")[0] + b"\n")
    try:
        decoded = text_of(head, settings.encoding)
        if decoded is None or decoded[1] != "utf-8" or decoded[0].lstrip().startswith(("{", "[")):
            raise Untidy("this is not CSV in UTF-8")
        grid = replace(text_grid(head, *decoded), column=settings.column)
        if grid.separator == " " or side_by_side(repaired(grid, settings))[0] is not grid:
            raise Untidy("this is not one plain table")
        return PriceTable(grid, settings)
    except UserError as error:
        raise Untidy(f"in its first rows, {error}") from None


def _require_tidy(table: PriceTable) -> None:
    layout, settings = table.layout, table.settings
    series = layout.series[0]
    obstacles = {
        "its first line is not its only header": (layout.header_row, layout.first) != (0, 1),
        "it has a column for each symbol": len(layout.series) > 1 or series.symbol is not None,
        "its times are in a column of their own": layout.time is not None,
        "--returns, --where, --bar-times start and joined symbols need each cell": bool(
            settings.returns or settings.where or settings.bar_times == "start" or len(layout.symbols) > 1
        ),
        "it has corrections or verdicts": not series.extras.keys().isdisjoint(AMENDMENTS),
        "its prices have signs or series": table.is_signed(series) or series_column(layout, layout.symbols) is not None,
    }
    if reason := next((reason for reason, holds in obstacles.items() if holds), None):
        raise Untidy(reason)


def _as_array(values: Any, kind: type) -> Array:
    """`to_numpy` would import pandas. There must be no null."""
    return np.frombuffer(values.buffers()[1], kind)[values.offset : values.offset + len(values)].copy()


def _by_distinct(read: Callable[[list[str]], Array], cells: Any) -> Array:
    encoded = cells.dictionary_encode()
    return np.asarray(read(list(map(tidy, encoded.dictionary.to_pylist())))[_as_array(encoded.indices, np.int32)])


def _places(known: dict[str, int]) -> Callable[[Any], Array]:
    return partial(_by_distinct, partial(places_in, known))


def _field(field: Field, cells: Any) -> Array:
    import pyarrow

    with suppress(pyarrow.ArrowInvalid):
        if field.mark == "." and np.isfinite(values := _as_array(cells.cast(pyarrow.float64()), np.float64)).all():
            return values
    return _by_distinct(field.read, cells)


def _microseconds(cells: Any, zone: str | None) -> Array:
    import pyarrow
    import pyarrow.compute

    try:
        return _as_array(cells.cast(pyarrow.timestamp("us", "UTC")), np.int64)
    except pyarrow.ArrowInvalid:
        if zone is None:
            raise
        return _as_array(pyarrow.compute.assume_timezone(cells.cast(pyarrow.timestamp("us")), zone), np.int64)


def _read(source: Source, head: PriceTable, readers: Readers) -> Fields:
    import pyarrow
    from pyarrow import csv

    names = [str(column) for column in range(len(head.grid.rows[0]))]
    wanted = sorted({str(column) for column, _ in readers.values()})
    rows = source.data.count(b"\n") + 1
    arrays: Fields = {}
    count = 0
    try:
        batches = csv.open_csv(
            pyarrow.BufferReader(source.data),
            csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, skip_rows=1, column_names=names),
            csv.ParseOptions(delimiter=head.grid.separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(wanted, pyarrow.string()), include_columns=wanted),
            memory_pool=pyarrow.system_memory_pool(),
        )
        for batch in batches:
            for name, (column, read) in readers.items():
                values = read(batch.column(str(column)))
                if name not in arrays:
                    arrays[name] = np.empty(rows, values.dtype)
                arrays[name][count : count + len(values)] = values
            count += len(batch)
    except (ValueError, LookupError) as error:
        raise Untidy(f"a row is not like the first ones ({shown(str(error))})") from None
    return {name: values[:count] for name, values in arrays.items()}


def _days(texts: list[str], head: PriceTable) -> Array:
    found = read_dates(texts, head.layout.serial, head.settings.date_order)
    for text, item in zip(texts, found, strict=True):
        if text and not (item and item[1] in (None, dt.time())):
            raise Untidy(f"{shown(text)} is no plain date")
    return days_of(item[0] if item else dt.date.min for item in found)


def _columns(source: Source, head: PriceTable, warnings: list[str]) -> PriceColumns:
    layout = head.layout
    dates: dict[str, int] = {}
    symbols: dict[str, int] = {}
    ids: dict[str, int] = {}
    readers: Readers = {own.name: (own.column, partial(_field, own)) for own in head.fields(layout.series[0])}
    times = _places(dates) if head.daily else partial(_microseconds, zone=head.timing.zone_name())
    readers["stamp"] = (layout.date, times)
    if layout.symbol is not None:
        readers["symbol"] = (layout.symbol, _places(symbols))
    if (lasting := id_column(layout, layout.symbols)) is not None:
        readers["id"] = (lasting, _places(ids))
    fields = _read(source, head, readers)

    stamps = fields.pop("stamp")
    dated = stamps != dates.get("", -1) if head.daily else np.ones(len(stamps), bool)
    if head.daily:
        stamps = _days(list(dates), head)[stamps]
        if not np.isnan(fields["close"][~dated]).all():
            raise Untidy("a price has no date")
    elif not -8.5e15 < stamps.min() <= stamps.max() < 7.2e15:
        raise Untidy("a year in it is not between 1700 and 2200")
    if are_fields(symbols):
        raise Untidy("it has a row for each field of a day")
    names: dict[str, int] = {}
    owners = places_in(names, head.renamed(list(symbols) or head.symbols[:1], warnings))
    owners = owners[fields.pop("symbol")] if symbols else np.zeros(len(stamps), np.int32)
    columns = PriceColumns(list(names), owners, stamps, head.daily, fields, _oldest_first(stamps, dated))
    if lasting is not None:
        securities, places = list(ids), fields.pop("id")
        pairs = ((symbol, securities[k]) for symbol, rows in columns.by_symbol() for k in np.unique(places[rows]))
        warnings += shared_symbols(layout.headings[lasting], pairs)
    return columns


def _oldest_first(stamps: Array, dated: Array) -> Array:
    rows = np.flatnonzero(dated).astype(np.int32)
    if stamps[rows[0]] > stamps[rows[-1]]:
        rows = rows[::-1]
    return rows[np.argsort(stamps[rows], kind="stable")]


def _require_no_conflict(prices: PriceColumns) -> None:
    """Judging one takes the other cells of its rows."""
    for _, rows in prices.by_symbol():
        rows = rows[~np.isnan(prices.fields["close"][rows])]
        days, closes = prices.stamps[rows], prices.fields["close"][rows]
        doubted = rows[np.isin(days, days[1:][(days[1:] == days[:-1]) & (closes[1:] != closes[:-1])])]
        if len(doubted) and (conflicts := conflicts_in(replace(prices, order=doubted))):
            raise Untidy(f"{conflicts[0].words}, one of them in line {doubted[conflicts[0].later] + _FIRST_LINE}")


def _announcements_first(prices: PriceColumns) -> PriceColumns:
    rows = prices.order
    announces = np.isnan(prices.fields["close"])[rows]
    return replace(prices, order=rows[np.lexsort((~announces, prices.stamps[rows]))]) if announces.any() else prices


def read_large(source: Source, settings: ReaderSettings) -> Reading:
    """Raises Untidy, or UserError."""
    head = _head(source, settings)
    _require_tidy(head)
    rejections: list[str] = []

    def reject(rejection: str) -> None:
        if len(rejections) == _MOST_FAULTS:
            raise Untidy(f"over {_MOST_FAULTS:,} of its rows are unusable, such as {rejection}")
        rejections.append(rejection)

    lines = range(_FIRST_LINE, _FIRST_LINE + len(source.data))
    pricing = Pricing(settings, lines, lambda _, column: f"its cell under {head.layout.listed([column])}")
    try:
        prices = _columns(source, head, pricing.settler.warnings)
    except UserError as error:
        raise Untidy(str(error)) from None
    prices = pricing.prices(prices, head.layout.series[0], reject)
    if prices.daily:
        _require_no_conflict(prices)
        prices = _announcements_first(prices)
    return head.reading(prices, pricing, rejections, Counter())
